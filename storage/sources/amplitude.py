"""Whether a recording's amplitude bears out its units; and which they are, if none are stated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgtasks.core.recording import MILLIVOLTS_IN, MISSING, Lead, Recording

# Peak to peak over a few seconds, wander and artefact included.
SMALLEST_ECG_MV, LARGEST_ECG_MV = 0.025, 50.0
WINDOW_S, WINDOWS = 3.0, 9


def typical_swings(recording: Recording) -> list[float]:
    """Return each lead's usual peak-to-peak size in its own units; 0 if it is flat or missing."""
    header = recording.header
    length = min(round(WINDOW_S * header.fs_hz), header.n_samples)
    count = min(WINDOWS, header.n_samples // length)
    starts = [n * (header.n_samples - length) // max(count - 1, 1) for n in range(count)]
    windows = np.array([recording.read(start, start + length).T for start in starts])
    highest = windows.max(axis=2).astype(np.int64)
    windows[windows == MISSING] = 2**31 - 1
    lowest = windows.min(axis=2)
    swings = []
    for lead, steps in zip(header.leads, (highest - lowest).T.tolist(), strict=True):
        moving = sorted(step for step in steps if step > 0)
        swings.append(moving[len(moving) // 2] / abs(lead.gain) if moving else 0.0)
    return swings


def settle_units(
    leads: Sequence[Lead], swings: Sequence[float], given: str | None
) -> tuple[tuple[Lead, ...], list[str]]:
    """Give each lead units, with a warning for each doubt. A lead that states none has ""."""
    settled, warnings = list(leads), []
    for stated in dict.fromkeys(lead.units for lead in leads):
        columns = [column for column, lead in enumerate(leads) if lead.units == stated]
        swing = max(swings[column] for column in columns)
        names = "" if len(columns) == len(leads) else " of " + _names(leads, columns)
        units = stated or given or ""
        if not units:
            units = next((unit for unit in ("mV", "uV", "V") if _possible(swing, unit)), "mV")
            warnings.append(
                f"the units{names} are not stated; {units} was assumed from the amplitude "
                "(set --units)"
            )
        elif given and not _possible(swing, units) and _possible(swing, given):
            warnings.append(
                f"the stated units{names}, {units}, give an amplitude that no ECG has; "
                f"--units {given} was used instead"
            )
            units = given
        if swing and not _possible(swing, units):
            warnings.append(
                f"the amplitude{names} is about {swing * MILLIVOLTS_IN[units]:.3g} mV, "
                "which no ECG has; check the units (--units)"
            )
        if units != stated:
            for column in columns:
                settled[column] = replace(leads[column], units=units)
    return tuple(settled), warnings


def _possible(swing: float, units: str) -> bool:
    return SMALLEST_ECG_MV <= swing * MILLIVOLTS_IN[units] <= LARGEST_ECG_MV


def _names(leads: Sequence[Lead], columns: Sequence[int]) -> str:
    return ", ".join(leads[column].name for column in columns)
