"""Templates with known marks, from which the training examples are made."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal as filters
from scipy.stats import trim_mean

from ecgtasks.core.arrays import Floats
from ecgtasks.core.network import Network
from ecgtasks.core.resampling import CUTOFF_HZ, cut
from ecgtasks.core.trace import LEVEL_SAMPLES, TRACE_HZ, Trace, without_wander
from ecgtasks.delineate.network import SAMPLES, mark_templates
from ecgtasks.delineate.result import MARKS, P_END, P_ONSET, QRS_END, QRS_ONSET, T_END
from ecgtasks.delineate.templates import BEFORE, running_templates
from ecgtasks.evaluation.scoring import match_beats
from training.databases import reference_table
from training.waves.records import case_of, marks_by_lead, reference_waves

# Sources have twice the network's rate and a wider window, so that they can be squeezed.
SOURCE_HZ = 2 * TRACE_HZ
SOURCE_BEFORE, SOURCE_AFTER = 320, 420
SOURCE_STEPS = np.arange(-SOURCE_BEFORE, SOURCE_AFTER, dtype=np.float32)
SINGLE_BEATS = 3  # of each template, as sources of their own
LARGEST_MOVE = 4  # samples; a cart is sometimes far off
WIDEST_SPREAD = 3  # of the network's samples; a mark that it is less sure of is no label


@dataclass(frozen=True)
class Source:
    """A template or a single beat, with what is known of its marks.

    Times are samples at SOURCE_HZ, from the beat. NaN means not known.
    """

    record: str
    shape_mv: Floats  # leads x samples
    rr: float
    marks: np.ndarray  # MARKS
    lead_marks: np.ndarray | None  # leads x MARKS
    has_p: float
    cart: tuple[float, float, float] = (np.nan,) * 3  # QRS, QT, and 1 or 0 for a long PR


def sources_of(record: str) -> Iterator[Source]:
    """Yield the product's own templates of a record, and some of their beats alone."""
    case = case_of(record)
    beats = case.analysis.beats
    times_s = beats.samples / case.fs_hz
    trace = Trace(case.signal_mv, case.fs_hz)
    templates = running_templates(trace, times_s * TRACE_HZ, (beats.labels == "V").astype(int))
    wide = filters.resample_poly(case.signal_mv.T, SOURCE_HZ, round(case.fs_hz), 1, padtype="line")
    wide = without_wander(np.ascontiguousarray(wide, np.float32), 2 * LEVEL_SAMPLES)
    marks_s = _marks_of_beats(record, times_s)
    sizes = np.bincount(templates.owners)
    rng = np.random.default_rng(0)
    for number in range(len(sizes)):
        members = templates.members[templates.owners == number]
        centres = 2 * templates.centres[templates.owners == number]
        marks = marks_s[members] * SOURCE_HZ - centres[:, None, None]
        marked = np.flatnonzero(np.isfinite(marks[:, 0, QRS_ONSET]))
        is_cart = record.startswith("chapman/")
        if number != sizes.argmax() if is_cart else not len(marked):
            continue
        windows = cut(wide, centres, SOURCE_BEFORE, SOURCE_AFTER)
        shape = trim_mean(windows, 0.25).astype(np.float32)
        rr = float(np.median(np.gradient(times_s)[members])) * SOURCE_HZ
        if is_cart:
            yield _cart_source(record, shape, rr)
            continue
        with warnings.catch_warnings(action="ignore"):  # a mark that no beat has
            typical = np.nanmedian(marks, axis=0)
        yield _marked_source(record, shape, rr, typical)
        for beat in rng.permutation(marked)[: SINGLE_BEATS * (len(marked) > 1)]:
            yield _marked_source(record, windows[beat], rr, (marks[beat] + typical) / 2)


def _marks_of_beats(record: str, times_s: np.ndarray) -> np.ndarray:
    """Return the reference's marks for the beats at `times_s`, as beats x readings x MARKS.

    The first reading is for all leads. In LUDB, each lead's own follows.
    """
    if record.startswith("chapman/"):
        return np.full((len(times_s), 1, len(MARKS)), np.nan)
    reference = reference_waves(record)
    readings = reference.marks_s[None]
    if record.startswith("ludb"):
        readings = np.concatenate([readings, marks_by_lead(record)])
    wanted, found = match_beats(reference.beats_s, times_s)
    marks_s = np.full((len(times_s), len(readings), len(MARKS)), np.nan)
    marks_s[found] = readings.swapaxes(0, 1)[wanted]
    return marks_s


def _marked_source(record: str, shape: Floats, rr: float, readings: np.ndarray) -> Source:
    has_p = np.isfinite(readings[0, P_ONSET])
    if len(readings) == 1:  # the QT database leaves some P waves unmarked
        return Source(record, shape, rr, readings[0], None, 1.0 if has_p else np.nan)
    return Source(record, shape, rr, readings[0], readings[1:], float(has_p))


def _cart_source(record: str, shape: Floats, rr: float) -> Source:
    row = reference_table("chapman")[record]
    labels = set(row["labels"].split(";"))
    has_p = 0.0 if labels & {"af", "flutter"} else 1.0 if rr > 0.43 * SOURCE_HZ else np.nan
    qrs, qt = (float(row[name] or "nan") * SOURCE_HZ / 1000 for name in ("qrs_ms", "qt_ms"))
    long_pr = float("first_degree_av_block" in labels) if has_p == 1 else np.nan
    return Source(record, shape, rr, np.full(len(MARKS), np.nan), None, has_p, (qrs, qt, long_pr))


def model_labelled(source: Source, network: Network, cart_bias: np.ndarray) -> Source:
    """Give a cart's strip the network's marks, moved half way to the cart's intervals.

    `cart_bias` is how much later the cart marks than the network, in the network's samples.
    """
    first = SOURCE_BEFORE - 2 * BEFORE
    kernel = filters.firwin(41, CUTOFF_HZ, window=("kaiser", 4.5), fs=SOURCE_HZ)
    shape = filters.convolve(source.shape_mv, kernel[None], "same").astype(np.float32)
    shapes = shape[None, :, first : first + 2 * SAMPLES : 2]
    found = mark_templates(network, shapes, np.ones(shapes.shape[:2], bool))
    marks = 2 * (found.positions[0] + cart_bias - BEFORE)
    off = np.nan_to_num(source.cart[:2] - (marks[[QRS_END, T_END]] - marks[QRS_ONSET]))
    marks[[QRS_END, T_END]] += np.clip(off / 2, -LARGEST_MOVE, LARGEST_MOVE)
    has_p = source.has_p if (found.p_chance[0] > 0.5) == source.has_p else np.nan
    if has_p != 1:
        marks[: P_END + 1] = np.nan
    marks[found.spreads[0] > WIDEST_SPREAD] = np.nan
    return replace(source, marks=marks, has_p=has_p, cart=(np.nan,) * 3)
