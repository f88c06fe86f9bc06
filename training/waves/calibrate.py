"""Fit the confidences of the findings: `python -m training.waves.calibrate FOLDS`.

FOLDS holds the networks of `python -m training.waves.train --folds FOLDS`, so each patient is
measured by a network that never saw them.
"""

import argparse
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit, log_softmax

from ecgtasks.core.leads import TWELVE_LEADS, usual_names
from ecgtasks.delineate import DelineateSettings, Measurements
from ecgtasks.delineate.electrodes import PLACEMENTS, WIRINGS, limb_leads, placement_features
from ecgtasks.delineate.findings import (
    CALIBRATION,
    INTERVAL_KINDS,
    Readings,
    calibration_name,
    excesses,
)
from ecgtasks.evaluation.waves import score_waves
from training.databases import records_of, reference_table, training_records
from training.waves.records import (
    DATABASES,
    DIAGNOSES,
    LEAD_II,
    case_of,
    diagnoses,
    found_waves,
    reference_waves,
    unseen_delineation,
)

NAMES = (
    *INTERVAL_KINDS,
    *(f"{kind} in few leads" for kind in INTERVAL_KINDS),
    *("rbbb", "lbbb", "left_axis", "right_axis"),
)
# Few patients pass the usual limits, so the rules are also tried with each limit moved inwards.
LIMIT_STEPS = {
    "long_pr_ms": -12,
    "wide_qrs_ms": -6,
    "long_qtc_ms": -15,
    "short_qtc_ms": 20,
    "left_axis_deg": 10,
    "right_axis_deg": -8,
}
MOVES = 3
PRIOR = np.array([0.0, 1.5])  # without cases: even odds at the limit, and 0.9 at 35 past it
PLACEMENT_PENALTY = 0.05


@dataclass(frozen=True)
class Claim:
    """A finding, and whether the reference agrees."""

    record: str
    name: str  # of its calibration
    margin: float
    is_agreed: bool
    is_at_usual_limit: bool


def all_claims(folds: Path) -> list[Claim]:
    """Return the findings of every record, and of LUDB's lead II alone."""
    cases = [(record, None) for record in training_records(*DATABASES)]
    cases += [(record, LEAD_II) for record in records_of("ludb-waves")]
    return [claim for record, lead in cases for claim in _claims(record, folds, lead)]


def _claims(record: str, folds: Path, only_lead: int | None) -> Iterator[Claim]:
    """Yield a record's findings, at the usual limits and with the limits moved inwards.

    A diagnosis is compared with the physicians', and a measurement with the reference's.
    """
    found = unseen_delineation(record, folds, only_lead)
    names = usual_names(case_of(record, only_lead).lead_names)
    evidence = Readings(found.summary, found.median_beat, names, None, True, False)
    measured = _reference_measurements(record, folds, only_lead)
    reference = replace(evidence, measured=measured, names=[None] * len(names))  # so no blocks
    diagnosed = diagnoses(record) if len(names) == len(TWELVE_LEADS) else None
    usual = DelineateSettings()
    for moves in range(MOVES + 1):
        limits = {name: getattr(usual, name) + moves * step for name, step in LIMIT_STEPS.items()}
        settings = usual.model_copy(update=limits)
        agreed = {excess.kind for excess in excesses(reference, settings)}
        for excess in excesses(evidence, settings):
            is_agreed = excess.kind in agreed
            if diagnosed is not None and excess.kind in DIAGNOSES:
                if moves:
                    continue
                is_agreed = excess.kind in diagnosed
            elif excess.kind.endswith("axis") and reference.measured.qrs_axis_deg is None:
                continue
            name = calibration_name(excess.kind, evidence)
            yield Claim(record, name, excess.margin, is_agreed, not moves)


def _reference_measurements(record: str, folds: Path, only_lead: int | None) -> Measurements:
    """Return the product's measurements, less their errors against the cart or the readers."""
    found = unseen_delineation(record, folds, only_lead)
    measured, axis_deg = found.summary, None
    if record.startswith("chapman/"):
        row = reference_table("chapman")[record]
        values = {name: float(row[name]) for name in ("qrs_ms", "qt_ms")}
        axis_deg = float(row["qrs_axis_deg"])
    else:
        waves = found_waves(case_of(record, only_lead), found)
        errors = score_waves(reference_waves(record, only_lead), waves).interval_errors_ms
        values = {
            name: (getattr(measured, name) or np.nan) - (errors[name].tolist() or [np.nan])[0]
            for name in ("pr_ms", "qrs_ms", "qt_ms")
        }
    qtc_ms = values["qt_ms"] * (measured.qtc_ms or np.nan) / (measured.qt_ms or np.nan)
    return replace(measured, **values, qtc_ms=qtc_ms, qrs_axis_deg=axis_deg)


def fit_confidences(claims: Sequence[Claim]) -> dict[str, list[float]]:
    """Return the two weights of `findings.confidence` for each of NAMES."""
    return {name: _logistic([claim for claim in claims if claim.name == name]) for name in NAMES}


def _logistic(claims: Sequence[Claim]) -> list[float]:
    rows = np.array([(1, np.log1p(claim.margin / 10)) for claim in claims]).reshape(-1, 2)
    signs = np.array([1 if claim.is_agreed else -1 for claim in claims])

    def cost(weights: np.ndarray) -> float:
        return ((weights - PRIOR) ** 2).sum() / 2 - log_expit(signs * (rows @ weights)).sum()

    return minimize(cost, PRIOR, bounds=[(None, None), (0, None)]).x.round(3).tolist()


def placements(folds: Path, with_v6: bool) -> dict[str, np.ndarray]:
    """Return the features of each chapman strip as recorded, and with each of SWAPS made."""
    names = [name if with_v6 or name != "V6" else None for name in TWELVE_LEADS]
    return {
        record: np.array([placement_features(beat, names, swap @ limbs_uv) for swap in WIRINGS])
        for record in records_of("chapman")
        if (beat := unseen_delineation(record, folds, None).median_beat) is not None
        and (limbs_uv := limb_leads(beat, names)) is not None
    }


def fit_placement(features: Sequence[np.ndarray]) -> list[float]:
    """Fit weights that score each strip as recorded, which is taken as right, above its swaps."""
    rows = np.array(features)

    def cost(weights: np.ndarray) -> float:
        return PLACEMENT_PENALTY * weights @ weights - log_softmax(rows @ weights, 1)[:, 0].sum()

    return minimize(cost, np.zeros(rows.shape[-1])).x.round(3).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folds", type=Path)
    folds = parser.parse_args().folds
    weights = fit_confidences(all_claims(folds))
    for with_v6, name in PLACEMENTS.items():
        weights[name] = fit_placement([rows[0] for rows in placements(folds, with_v6).values()])
    lines = (f"  {json.dumps(name)}: {values}" for name, values in weights.items())
    CALIBRATION.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
