"""The header comment that marks a recording as a lossy copy, and goes wherever its header goes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import ceil

from ecgtasks.compress.result import LeadError
from ecgtasks.compress.target import parse_target
from ecgtasks.core.recording import Header

_NOTE = re.compile(r"Lossy copy \(ecgflow, [\w=.+-]{1,40}\): [\w .,%]{1,70}")
_PROMISES = {
    "faithful": "PRDN up to 5%, RMS up to 25 uV in any second",
    "prdn": "PRDN up to {:g}%",
    "prd": "PRD up to {:g}%",
    "max-error": "largest error up to {:g} uV",
    "ratio": "its error was not recorded",
}


def is_lossy(target: str) -> bool:
    return target not in ("lossless", "max-error=0")


def marked_lossy(header: Header, target: str, errors: Sequence[LeadError] = ()) -> Header:
    """Return the header for an archive's restored samples, with a note unless they are exact.

    The note gives the worst of the measured `errors`, or without them what `target` promises.
    """
    if not is_lossy(target):
        return header
    promise = parse_target(target)
    amount = _PROMISES[promise.kind].format(promise.value)
    if errors:
        prdn_pct = ceil(100 * max(lead.prdn_pct for lead in errors)) / 100
        largest_uv = ceil(round(max(lead.max_uv for lead in errors), 3))
        amount = f"PRDN up to {prdn_pct:g}%, largest error {largest_uv} uV"
    return replace(header, comments=(*header.comments, f"Lossy copy (ecgflow, {target}): {amount}"))


def lossy_notes(comments: Sequence[str]) -> tuple[str, ...]:
    """Return the comments that mark a lossy copy: one for each lossy archive on the way."""
    return tuple(comment for comment in comments if _NOTE.fullmatch(comment))


def lossy_warnings(comments: Sequence[str]) -> list[str]:
    """Return a warning for each comment that says the record came from a lossy archive."""
    return [f"this is not the original recording: {note}" for note in lossy_notes(comments)]
