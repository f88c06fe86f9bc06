"""Model files, and the JSON file beside each that says which patients it learned from.

`trained_on` lists the records by database. An ensemble also has `folds`, with a digit for each of
those records: the number of the member that was trained without its patient.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ecgtasks.core.network import Network, load_ensemble
from training.databases import fold_of, patient_of


def save_model(network: Network, path: Path, records: Iterable[str]) -> None:
    """Write one network, and the list of the records that it learned from."""
    _save(network.arrays, path, {"trained_on": _by_database(records)})


def save_members(members: Sequence[Network], path: Path, records: Iterable[str]) -> None:
    """Write networks of one layout, all of which learned from these records."""
    _save(_stacked(members), path, {"trained_on": _by_database(records)})


def save_ensemble(
    members: Sequence[Network],
    path: Path,
    records: Iterable[str],
    fold_of: Callable[[str], int] = fold_of,
) -> None:
    """Write networks of one layout, of which number k was trained without fold k.

    A single member counts as having seen every record.
    """
    trained_on = _by_database(records)
    folds = {
        database: "".join(str(fold_of(f"{database}/{name}")) for name in names)
        for database, names in trained_on.items()
    }
    notes = {"trained_on": trained_on, "folds": folds if len(members) > 1 else {}}
    _save(_stacked(members), path, notes)


def _stacked(members: Sequence[Network]) -> dict[str, Any]:
    return {name: np.stack([one.arrays[name] for one in members]) for name in members[0].arrays}


def _by_database(records: Iterable[str]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for record in sorted(set(records)):
        database, name = record.split("/", 1)
        names.setdefault(database, []).append(name)
    return names


def _save(arrays: dict[str, Any], path: Path, notes: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(path, **{name: a.astype(np.float16) for name, a in arrays.items()})
    path.with_suffix(".json").write_text(json.dumps(notes, separators=(",", ":")) + "\n")


def records_seen(model: Path) -> list[str]:
    """Return the records that a model learned from."""
    trained_on = json.loads(model.with_suffix(".json").read_text())["trained_on"]
    return [f"{database}/{name}" for database, names in trained_on.items() for name in names]


def unseen_members(model: Path, record: str) -> tuple[Network, ...]:
    """Return the members of an ensemble that never saw a record's patient: one, or all."""
    members = load_ensemble(model)
    fold = _folds_by_patient(model, record.startswith("ptbxl/")).get(patient_of(record))
    return members if fold is None else (members[fold],)


def fold_in(model: Path, record: str) -> int:
    """Return the fold that an ensemble gave a record's patient, or else the patient's own."""
    folds = _folds_by_patient(model, record.startswith("ptbxl/"))
    return folds.get(patient_of(record), fold_of(record))


@cache
def _folds_by_patient(model: Path, of_ptbxl: bool) -> dict[str, int]:
    """PTB-XL is looked up apart, since its patients' ids need the database to be at hand."""
    notes = json.loads(model.with_suffix(".json").read_text())
    return {
        patient_of(f"{database}/{name}"): int(fold)
        for database, folds in notes["folds"].items()
        if (database == "ptbxl") == of_ptbxl and database != "beat-annotations"
        for name, fold in zip(notes["trained_on"][database], folds, strict=True)
    }
