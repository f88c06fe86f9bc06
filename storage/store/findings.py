"""Read which findings a row states, whichever release made it."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ecgtasks.core.arrays import Floats
from ecgtasks.findings import examined_kinds
from storage.store.rows import Row

# Before release 1.2, `findings` held no rhythms, and only these columns tell of them.
EARLIER_RHYTHMS = {
    "ventricular_fibrillation": "vf_s",
    "asystole": "asystoles",
    "ventricular_tachycardia": "vt_episodes",
    "pause": "pauses",
    "atrial_fibrillation": "af_s",
}


def stated_kinds(row: Row) -> set[str]:
    """Return a record's findings, with `normal_ecg` and `sinus_rhythm` if they are stated."""
    scored = (entry.partition("=")[0] for entry in row.confidences.split(";"))
    stated = {*scored, *row.findings.split(";")} - {""}
    if not row.not_examined:
        stated.update(kind for kind, column in EARLIER_RHYTHMS.items() if row[column])
    return stated


def kinds_in_row(not_examined: str) -> frozenset[str]:
    """Return the kinds of which a row alone can say whether the record has them or not."""
    return examined_kinds(not_examined) if not_examined else frozenset(EARLIER_RHYTHMS)


def finding_flags(rows: Sequence[Row], kinds: Sequence[str]) -> Floats:
    """Return records x kinds: 1 if it is stated, 0 if it is not, NaN if it was not looked for."""

    @cache
    def blank(not_examined: str) -> Floats:
        examined = kinds_in_row(not_examined)
        return np.array([0 if kind in examined else np.nan for kind in kinds], np.float32)

    flags = np.array([blank(row.not_examined) for row in rows]).reshape(-1, len(kinds))
    columns = {kind: column for column, kind in enumerate(kinds)}
    for flags_of_row, row in zip(flags, rows, strict=True):
        for kind in stated_kinds(row) & columns.keys():
            # An earlier release's row cannot say "no" to the other kinds, so its "yes" would bias.
            if row.not_examined or kind in EARLIER_RHYTHMS:
                flags_of_row[columns[kind]] = 1
    return flags
