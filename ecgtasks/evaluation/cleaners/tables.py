"""Sums the records up, each with the same weight, and picks each stage's winner."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgtasks.evaluation.cleaners.grid import STAGES, Candidate, paper_grid
from ecgtasks.evaluation.cleaners.measures import SPECTRUM_HZ, BlindScore, CleaningScore
from ecgtasks.evaluation.cleaners.settings import CompareSettings
from ecgtasks.evaluation.cleaners.trials import NOTHING_ADDED, RecordResult, Trial

TableRow = dict[str, Any]
Means = Mapping[Candidate, Mapping[Trial, CleaningScore]]

HIT_MEASURES = {"sir": np.argmax, "noise_power_uv2": np.argmin}  # the paper's Tables 1 and 3


@dataclass(frozen=True)
class Comparison:
    """The outcome of comparing the candidates on all the records."""

    tables: dict[str, list[TableRow]]  # scores, trials, hit_ratios and spectra
    winners: dict[str, Candidate]  # by stage; a stage that had nothing added has none


def sum_up(results: Sequence[RecordResult], settings: CompareSettings) -> Comparison:
    """Average the records' scores into tables, and pick each stage's winner.

    The winner has the highest gain in SNR among the candidates that keep the ECG's shape.
    """
    means = {
        candidate: {
            trial: CleaningScore(*_mean([result.scores[candidate][trial] for result in results]))
            for trial in trials
        }
        for candidate, trials in results[0].scores.items()
    }
    scores = []
    winners: dict[str, Candidate] = {}
    for stage in STAGES:
        rows = {c: _verdict(c, means, settings) for c in means if c.stage == stage}
        for candidate in sorted(rows, key=lambda c: -(rows[c]["snr_gain_db"] or 0)):
            row = rows[candidate]
            if row["keeps_ecg"] and row["snr_gain_db"] is not None:
                winners.setdefault(stage, candidate)
            blind = BlindScore(*_mean([result.blind_scores[candidate] for result in results]))
            scores.append(row | {"winner": winners.get(stage) == candidate} | _as_row(blind))
    trials = [
        _named(candidate) | {"added": added, "snr_db": snr_db} | _as_row(mean)
        for candidate, by_trial in means.items()
        for (added, snr_db), mean in by_trial.items()
    ]
    tables = {
        "scores": scores,
        "trials": trials,
        "hit_ratios": list(_hit_ratios(results, settings)),
        "spectra": list(_spectra(results)),
    }
    return Comparison(tables, winners)


def _verdict(candidate: Candidate, means: Means, settings: CompareSettings) -> TableRow:
    """Return a candidate's row of scores, with whether it keeps the ECG's shape.

    Gain and PRD are means over the trials with something added; the others are the worst.
    """
    own = means[candidate]
    untouched = means[Candidate(type(candidate.settings)(method="none"))]
    disturbed = [mean for trial, mean in own.items() if trial != NOTHING_ADDED]
    overall = CleaningScore(*_mean(disturbed or [own[NOTHING_ADDED]]))
    height = max((mean.qrs_height_pct for mean in own.values()), key=lambda pct: abs(pct - 100))
    st_harm = max(own[trial].st_error_uv - untouched[trial].st_error_uv for trial in own)
    keeps = abs(height - 100) <= settings.qrs_tolerance_pct and st_harm <= settings.st_tolerance_uv
    summary = overall._replace(qrs_height_pct=height, st_error_uv=st_harm)
    return _named(candidate) | _as_row(summary) | {"keeps_ecg": bool(keeps)}


def _hit_ratios(results: Sequence[RecordResult], settings: CompareSettings) -> Iterator[TableRow]:
    """Yield how often, over the records, each rule is best for its wavelet and best of all."""
    grid = paper_grid(settings)
    for measure, best_of in HIT_MEASURES.items():
        values = np.array(
            [[getattr(r.blind_scores[c], measure) for c in grid.values()] for r in results]
        )
        best = best_of(values, axis=1)
        for column, (wavelet, rule) in enumerate(grid):
            rivals = np.flatnonzero([other == wavelet for other, _ in grid])
            best_rival = rivals[best_of(values[:, rivals], axis=1)]
            yield {
                "measure": measure,
                "wavelet": wavelet,
                "rule": rule,
                "within_wavelet_pct": float(100 * np.mean(best_rival == column)),
                "overall_pct": float(100 * np.mean(best == column)),
            }


def _spectra(results: Sequence[RecordResult]) -> Iterator[TableRow]:
    """Yield each candidate's mean spectrum, a row for each frequency.

    The method `none` has the spectrum of the records themselves.
    """
    for candidate in results[0].spectra_db:
        powers_db = _mean([result.spectra_db[candidate] for result in results])
        for frequency_hz, power_db in zip(SPECTRUM_HZ.tolist(), powers_db.tolist(), strict=True):
            if not np.isnan(power_db):
                yield _named(candidate) | {"frequency_hz": frequency_hz, "power_db": power_db}


def _named(candidate: Candidate) -> TableRow:
    return {"stage": candidate.stage, "method": candidate.name}


def _as_row(figures: CleaningScore | BlindScore) -> TableRow:
    """Return the figures by name, with None for NaN."""
    return {name: None if np.isnan(x) else float(x) for name, x in figures._asdict().items()}


def _mean(rows: ArrayLike) -> NDArray[np.float64]:
    """Return the mean of each column's known values; NaN, without a warning, if it has none."""
    return np.ma.masked_invalid(np.asarray(rows, np.float64)).mean(axis=0).filled(np.nan)
