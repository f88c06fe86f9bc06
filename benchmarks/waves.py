"""Wave marks, intervals and findings on patients that the network never saw, beside NeuroKit2.

    python -m training.waves.train --folds FOLDS
    python -m benchmarks.waves --folds FOLDS [PART ...]

The parts are marks, strips, absent, confidence, swaps and st, and three that need no folds:
distortion, speed and peers (which needs the `bench` extra).
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

from benchmarks.tables import print_table
from ecgtasks.baseline import remove_baseline
from ecgtasks.classify import classify_beats
from ecgtasks.compress import compress, decompress
from ecgtasks.delineate import Delineation, delineate_waves
from ecgtasks.delineate.electrodes import PLACEMENTS, SWAPS, placement_chances
from ecgtasks.delineate.findings import confidence
from ecgtasks.delineate.result import P_ONSET, QRS_END, T_END, unpacked
from ecgtasks.denoise import denoise
from ecgtasks.evaluation.waves import Waves, WaveScore, agreement, pooled, score_waves
from training.databases import FOLDS, fold_of, records_of, reference_table, strip_diagnosis
from training.waves.calibrate import all_claims, fit_confidences, fit_placement, placements
from training.waves.records import (
    DIAGNOSES,
    LEAD_II,
    Case,
    case_of,
    delineation_of,
    diagnoses,
    found_waves,
    reference_waves,
    unseen_delineation,
    unseen_network,
)

POINTS = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_end")
INTERVALS = ("pr_ms", "qrs_ms", "qt_ms")
SLOW_HZ = 100
ST_EPISODE_S = (360, 540)
NEUROKIT_MARKS = (
    "P_Onsets",
    "P_Peaks",
    "P_Offsets",
    "R_Onsets",
    "R_Offsets",
    "T_Peaks",
    "T_Offsets",
)


def marks(folds: Path) -> None:
    """Print the errors of the wave marks and intervals against the cardiologists' marks."""

    def score(record: str, lead: int | None = None, is_slow: bool = False) -> WaveScore:
        return score_waves(
            reference_waves(record, lead), found_waves(*_run(record, folds, lead, is_slow))
        )

    strips = records_of("ludb-waves")
    _print_scores(
        {
            "LUDB, twelve leads": map(score, strips),
            "LUDB, twelve leads at 100 Hz": map(partial(score, is_slow=True), strips),
            "LUDB, lead II": map(partial(score, lead=LEAD_II), strips),
            "QT database": map(score, records_of("qtdb")),
        }
    )


def _run(record: str, folds: Path, lead: int | None, is_slow: bool) -> tuple[Case, Delineation]:
    """Delineate a record by the network that left it out, at SLOW_HZ if `is_slow`."""
    case = case_of(record, lead)
    if not is_slow:
        return case, unseen_delineation(record, folds, lead)
    signal_mv = resample_poly(case.signal_mv, SLOW_HZ, round(case.fs_hz), padtype="line")
    case = Case(signal_mv, SLOW_HZ, case.lead_names, classify_beats(signal_mv, SLOW_HZ))
    return case, delineation_of(case, unseen_network(record, folds))


def peers(_: Path) -> None:
    """Print NeuroKit2's errors. It reads one lead, and is given the product's beats."""
    sets = (("LUDB, lead II", "ludb-waves", LEAD_II), ("QT database", "qtdb", None))
    _print_scores(
        {
            f"{title}: NeuroKit2 {method}": [
                _neurokit_score(record, lead, method) for record in records_of(database)
            ]
            for title, database, lead in sets
            for method in ("dwt", "prominence")
        }
    )


def _neurokit_score(record: str, lead: int | None, method: str) -> WaveScore:
    import neurokit2

    case, reference = case_of(record, lead), reference_waves(record, lead)
    beats, fs_hz = case.analysis.beats.samples, round(case.fs_hz)
    beats = beats[np.abs(beats[:, None] / fs_hz - reference.beats_s).min(axis=1) < 5]
    first = max(beats[0] - 2 * fs_hz, 0)
    with warnings.catch_warnings(action="ignore"):
        clean = neurokit2.ecg_clean(case.signal_mv[first : beats[-1] + 2 * fs_hz, 0], fs_hz)
        found = neurokit2.ecg_delineate(clean, beats - first, fs_hz, method=method)[1]
    # Its lists may skip a beat, so each mark goes to the beat on its own side.
    marks_s = np.full((len(beats), len(NEUROKIT_MARKS)), np.nan)
    for column, name in enumerate(NEUROKIT_MARKS):
        samples = first + np.array(found[f"ECG_{name}"], float)
        samples = samples[np.isfinite(samples)]
        usual_s = {"P": -0.15, "R": 0.0, "T": 0.3}[name[0]]
        owners = np.abs(samples[:, None] - beats - usual_s * fs_hz).argmin(axis=1)
        marks_s[owners, column] = samples / fs_hz
    return score_waves(reference, Waves(beats / fs_hz, marks_s))


def _print_scores(sets: dict[str, Iterable[WaveScore]]) -> None:
    scores = {title: pooled(parts) for title, parts in sets.items()}
    print("Error SD in ms (found %)\n")
    print_table(
        [
            {"Records": title}
            | {n: "{0.error_sd_ms:.1f} ({0.found_pct:.1f})".format(s.agreement(n)) for n in POINTS}
            for title, s in scores.items()
        ]
    )
    print("Mean deviation in ms (mean error; measured %)\n")
    print_table(
        [
            {"Records": title}
            | {name: _deviation(score.interval_errors_ms[name]) for name in INTERVALS}
            | {"False P": f"{score.false_p_waves} of {score.beats_without_p}"}
            for title, score in scores.items()
        ]
    )


def _deviation(errors: np.ndarray) -> str:
    found = agreement(errors)
    return f"{found.mean_deviation_ms:.1f} ({found.mean_error_ms:+.1f}; {found.found_pct:.0f})"


def strips(folds: Path) -> None:
    """Print the agreement with the cart's measurements and the physicians' diagnoses."""
    table, rows = reference_table("chapman"), []
    sets = (("chapman", False), ("chapman", True), ("ludb-waves", False))
    for database, is_slow in sets:
        found = {record: _run(record, folds, None, is_slow)[1] for record in records_of(database)}
        row = {"Strips": database + " at 100 Hz" * is_slow}
        for name in ("qrs_ms", "qt_ms", "qrs_axis_deg") if database == "chapman" else ():
            pairs = np.array(
                [(getattr(found[r].summary, name), table[r][name]) for r in table], float
            )
            errors = pairs[:, 0] - pairs[:, 1]
            row[name] = _deviation((errors + 180) % 360 - 180 if "axis" in name else errors)
        truth = {record: diagnoses(record) for record in found}
        for kind in DIAGNOSES:
            wanted = {record for record in found if kind in truth[record]}
            claimed = {r for r in found if any(f.kind == kind for f in found[r].findings)}
            both = len(wanted & claimed)
            f1 = 200 * both / (len(wanted) + len(claimed))
            row[kind] = f"{f1:.0f} ({both} of {len(wanted)}, {len(claimed) - both} false)"
        rows.append(row)
    print("Mean deviation (mean error; measured %), and F1\n")
    print_table(rows)


def absent(folds: Path) -> None:
    """Print the share of beats that get a P wave, by the rhythm of the chapman strips."""
    rows = []
    for rhythm in ("af", "flutter", "sinus"):
        has_p: dict[str, list[bool]] = {"P marked %": [], "If the rhythm is missed": []}
        for record in (r for r in records_of("chapman") if strip_diagnosis(r) == rhythm):
            case = case_of(record)
            blind = replace(case, analysis=replace(case.analysis, episodes=()))
            found = (
                unseen_delineation(record, folds, None),
                delineation_of(blind, unseen_network(record, folds)),
            )
            for beats, delineation in zip(has_p.values(), found, strict=True):
                beats += list(np.isfinite(unpacked(delineation.beats.marks_ms[:, P_ONSET])))
        rows.append({"Rhythm": rhythm} | {name: 100 * np.mean(p) for name, p in has_p.items()})
    print_table(rows)


def st(folds: Path) -> None:
    """Print the ST episodes found in qtdb, when its first lead's ST level is moved a while."""
    rows = []
    for change_uv in (0, -60, -150, 150, -300):
        peaks_uv, others = [], 0
        for record in records_of("qtdb"):
            case = case_of(record)
            marks_s = found_waves(case, unseen_delineation(record, folds, None)).marks_s
            signal_mv = case.signal_mv.copy()
            signal_mv[:, 0] += change_uv / 1000 * _st_segments(case, marks_s)
            found = delineation_of(
                replace(case, signal_mv=signal_mv), unseen_network(record, folds)
            )
            there = [
                episode.peak_uv
                for episode in found.st_episodes
                if episode.start_s < np.mean(ST_EPISODE_S) < episode.end_s
                and episode.peak_uv * change_uv > 0
            ]
            peaks_uv += there
            others += len(found.st_episodes) - len(there)
        rows.append(
            {
                "Change, µV": change_uv,
                "Found": len(peaks_uv),
                "Median peak": np.median(peaks_uv or [np.nan]),
                "Other episodes": others,
            }
        )
    print_table(rows)


def _st_segments(case: Case, marks_s: np.ndarray) -> np.ndarray:
    """Return a weight for each sample: 1 in ST_EPISODE_S's ST segments, 0 by the end of T."""
    times_s = np.arange(len(case.signal_mv)) / case.fs_hz
    shares = np.zeros(len(times_s))
    for end_s, t_end_s in marks_s[:, [QRS_END, T_END]]:
        if ST_EPISODE_S[0] < end_s < ST_EPISODE_S[1]:
            knots_s = (end_s - 0.03, end_s, end_s + 0.1, np.fmax(t_end_s, end_s + 0.2))
            span = slice(*times_s.searchsorted((knots_s[0], knots_s[-1])))
            shares[span] = np.interp(times_s[span], knots_s, (0, 1, 1, 0))
    return shares


def confidences(folds: Path) -> None:
    """Print the findings' mean confidence beside the share that the reference agrees with.

    Each fold's confidences come from weights that were fitted on the other folds.
    """
    claims, pairs = all_claims(folds), []
    for fold in range(FOLDS):
        weights = fit_confidences([claim for claim in claims if fold_of(claim.record) != fold])
        pairs += [
            (confidence(claim.margin, weights[claim.name]), claim.is_agreed)
            for claim in claims
            if fold_of(claim.record) == fold and claim.is_at_usual_limit
        ]
    stated, agreed = np.array(pairs).T
    print_table(
        [
            {
                "Confidence": f"{low} to {high}",
                "Findings": chosen.sum(),
                "Mean confidence": stated[chosen].mean(),
                "Agreed": agreed[chosen].mean(),
            }
            for low, high in pairwise((0, 0.6, 0.8, 0.9, 1))
            if (chosen := (stated >= low) & (stated < high)).any()
        ]
    )


def swaps(folds: Path) -> None:
    """Print the share of chapman strips called swapped, as recorded and with each swap made."""
    rows = []
    for with_v6 in PLACEMENTS:
        called = []
        features = placements(folds, with_v6)
        for fold in range(FOLDS):
            weights = fit_placement([f[0] for r, f in features.items() if fold_of(r) != fold])
            own = np.array([f for record, f in features.items() if fold_of(record) == fold])
            called += list(placement_chances(own, weights)[..., 0] < 0.5)
        shares = dict(zip(("as recorded", *SWAPS), 100 * np.mean(called, axis=0), strict=True))
        rows.append({"Leads": "with V6" if with_v6 else "limbs only"} | shares)
    print_table(rows)


def _compressed(case: Case) -> np.ndarray:
    return decompress(compress(case.signal_mv, case.fs_hz, beats=case.analysis.beats.samples))[0]


def _cleaned(case: Case) -> np.ndarray:
    beats = case.analysis.beats.samples
    return denoise(
        remove_baseline(case.signal_mv, case.fs_hz, beats=beats), case.fs_hz, beats=beats
    )


def distortion(_: Path) -> None:
    """Print how far compression and cleaning move the measurements, given the same beats.

    It compares each record's medians, and each beat's ST levels.
    """
    rows = []
    for database, step in (("chapman", 5), ("qtdb", 2)):
        cases = [case_of(record) for record in records_of(database)[::step]]
        originals = [_delineated(case) for case in cases]
        for title, change in (("faithful", _compressed), ("cleaned", _cleaned)):
            moves: dict[str, list[float]] = {}
            for case, original in zip(cases, originals, strict=True):
                changed = _delineated(replace(case, signal_mv=change(case)))
                before, after = _figures(original), _figures(changed)
                for name in before.keys() & after.keys():
                    moves.setdefault(name, []).extend(np.abs(after[name] - before[name]).ravel())
            rows.append(
                {"Records": f"{len(cases)} of {database}, {title}"}
                | {
                    name: f"{np.nanmean(moves[name]):.1f} ({np.nanpercentile(moves[name], 95):.0f})"
                    for name in (*INTERVALS, "st_uv", "beat's st_uv")
                }
            )
    print("Mean absolute change (95th percentile)\n")
    print_table(rows)


def _delineated(case: Case) -> Delineation:
    return delineate_waves(
        case.signal_mv, case.fs_hz, analysis=case.analysis, lead_names=case.lead_names
    )


def _figures(found: Delineation) -> dict[str, np.ndarray]:
    if found.median_beat is None:
        return {}
    return {name: np.array([getattr(found.summary, name)], float) for name in INTERVALS} | {
        "st_uv": unpacked(found.median_beat.st_uv),
        "beat's st_uv": unpacked(found.beats.st_uv),
    }


def speed(_: Path) -> None:
    """Print the stage's processor time for a record, on one core."""
    rows = []
    for records in (records_of("mitdb")[::8], records_of("chapman")[::10]):
        cases = [case_of(record) for record in records]
        _delineated(cases[0])
        with threadpool_limits(1):
            start_s = time.process_time()
            for case in cases:
                _delineated(case)
            taken_ms = 1000 * (time.process_time() - start_s) / len(cases)
        rows.append({"Records": f"{len(cases)} like {records[0]}", "ms each": taken_ms})
    print_table(rows)


PARTS: dict[str, Callable[[Path], None]] = {
    "marks": marks,
    "peers": peers,
    "strips": strips,
    "absent": absent,
    "st": st,
    "confidence": confidences,
    "swaps": swaps,
    "distortion": distortion,
    "speed": speed,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--folds", type=Path, default=Path("folds"))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.folds)


if __name__ == "__main__":
    main()
