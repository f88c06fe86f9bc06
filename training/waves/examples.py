"""The many variations of the marked templates that the network learns from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal as filters
from scipy.ndimage import uniform_filter1d

from ecgtasks.core.arrays import Floats
from ecgtasks.core.trace import LEVEL_SAMPLES
from ecgtasks.delineate.network import SAMPLES
from ecgtasks.delineate.result import P_END, P_ONSET, QRS_END, QRS_ONSET, T_END, T_PEAK
from ecgtasks.delineate.templates import BEFORE
from training.databases import read_signal
from training.waves.records import DATABASES, LEAD_II
from training.waves.sources import SOURCE_BEFORE, SOURCE_HZ, SOURCE_STEPS, Source

FILTER_MARGIN = 24
WARPED_STEPS = np.arange(-2 * BEFORE - FILTER_MARGIN, 2 * (SAMPLES - BEFORE) + FILTER_MARGIN)
CYCLES = np.arange(-3, 5)[:, None]
WIDE_QRS = 0.12 * SOURCE_HZ
RARE_WEIGHT = 2.5  # of a patient with a wide QRS, or whose readers marked no P wave


@dataclass(frozen=True)
class Batch:
    """Varied templates and their targets.

    Times are samples of the network's window. NaN means not known.
    """

    shapes_mv: Floats
    marks: Floats
    has_p: Floats
    cart: Floats  # as in Source
    time_scales: Floats
    databases: np.ndarray  # index into DATABASES


class Examples:
    """Draws batches: a database, a patient of it, one of their sources, and a variation."""

    def __init__(self, sources: Sequence[Source], seed: int = 0, plain_share: float = 0) -> None:
        """Group the sources by database and patient.

        `plain_share` of the examples differ from their source only in leads and noise.
        """
        self._plain_share = plain_share
        self._rng = np.random.default_rng(seed)
        by_record: dict[str, list[Source]] = {}
        for source in sources:
            by_record.setdefault(source.record, []).append(source)
        self._patients = [
            [own for record, own in by_record.items() if record.startswith(database)]
            for database in DATABASES
        ]
        self._odds = [
            np.cumsum([RARE_WEIGHT if _is_rare(own[0]) else 1 for own in patients])
            for patients in self._patients
        ]

    def draw(self, count: int, leads: int) -> Batch:
        rng = self._rng
        shares = (0.4, 0.35, 0.25) if leads <= 2 else (0.5, 0, 0.5)  # qtdb has two leads
        databases = rng.choice(len(DATABASES), count, p=shares)
        rows = []
        for database in databases:
            odds = self._odds[database]
            own = self._patients[database][odds.searchsorted(rng.uniform(0, odds[-1]))]
            source = own[0] if rng.random() < 0.3 else own[rng.integers(len(own))]
            rows.append(self._vary(source, leads))
        shapes, marks, has_p, cart, scales = (
            np.array(column, np.float32) for column in zip(*rows, strict=True)
        )
        return Batch(self._as_recorded(shapes), marks, has_p, cart, scales, databases)

    def _vary(self, source: Source, leads: int) -> tuple:
        rng = self._rng
        shape, marks = self._choose_leads(source, leads)
        has_p = source.has_p
        scale = rng.uniform(0.55, 0.9) if rng.random() < 0.12 else np.exp(rng.normal(0, 0.08))
        knots = warped = np.array([-1e4, 1e4])
        is_plain = rng.random() < self._plain_share
        if is_plain:
            scale = np.exp(rng.normal(0, 0.03))
        elif np.isfinite(marks[[QRS_ONSET, QRS_END, T_PEAK, T_END]]).all():
            self._vary_repolarisation(shape, marks, source.rr)
            if rng.random() < 0.7:
                knots, warped = self._vary_segments(marks, source.rr)
            if np.isfinite(marks[[P_ONSET, P_END]]).all() and rng.random() < 0.35:
                has_p = self._vary_p(shape, marks, source.rr)
            if has_p == 0 and rng.random() < 0.4:
                self._add_atrial_waves(shape, source.rr)
        shift = np.clip(rng.normal(0, 4), -12, 12)
        # Smoothed, so that no sudden change of pace gives a mark away.
        places = uniform_filter1d(np.interp((WARPED_STEPS - shift) / scale, warped, knots), 13)
        marks = np.interp(marks, places, WARPED_STEPS / 2 + BEFORE)
        marks[(marks < 2) | (marks > SAMPLES - 3)] = np.nan
        places = np.clip(places + SOURCE_BEFORE, 0, len(SOURCE_STEPS) - 1.001)
        whole = places.astype(int)
        shape = shape[:, whole] + (places - whole) * np.diff(shape)[:, whole]
        if not is_plain and rng.random() < (0.35 if _is_wide(source.marks) else 0.07):
            self._add_pacing(shape, 2 * (marks - BEFORE))
        qrs, qt, long_pr = source.cart
        return shape, marks, has_p, (qrs * scale / 2, qt * scale / 2, long_pr), scale

    def _choose_leads(self, source: Source, leads: int) -> tuple[Floats, np.ndarray]:
        """Return some leads, at times mixed or inverted, and their marks.

        For one or two leads of LUDB, the marks lie half way between those leads' own and all
        leads'.
        """
        rng = self._rng
        order = rng.permutation(len(source.shape_mv))
        if leads == 1 and len(order) > 2 and rng.random() < 0.3:
            order[0] = LEAD_II
        shape, marks = source.shape_mv[order[:leads]], source.marks.copy()
        if source.lead_marks is not None and leads <= 2:
            marks += np.nan_to_num(source.lead_marks[order[:leads]] - marks).mean(axis=0) / 2
        if rng.random() < 0.3:
            shape += rng.normal(0, 0.5, (leads, 1)) * source.shape_mv[order[::-1][:leads]]
        if rng.random() < 0.4:
            shape *= rng.choice((-1, 1), (leads, 1))
        return shape * np.exp(rng.normal(0, 0.3, (leads, 1))).astype(np.float32), marks

    def _vary_repolarisation(self, shape: Floats, marks: np.ndarray, rr: float) -> None:
        """Change the T wave's height, move the ST segment, and add a U wave, in place."""
        rng = self._rng
        onset, end, t_peak, t_end = marks[[QRS_ONSET, QRS_END, T_PEAK, T_END]]
        phase = (SOURCE_STEPS - onset) % rr + onset
        heights = np.ptp(shape, axis=1, keepdims=True)
        if rng.random() < 0.4:
            level = shape[:, [int(onset) + SOURCE_BEFORE - 3]]
            reach = np.interp(phase, (end, end + 15, t_end + 5, t_end + 35), (0, 1, 1, 0))
            gain = rng.uniform(0.25, 1.7) * (-1 if rng.random() < 0.12 else 1)
            shape += (shape - level) * reach * (gain - 1)
        if rng.random() < 0.2:
            reach = np.interp(phase, (end - 12, end - 4, (end + t_peak) / 2, t_end), (0, 1, 1, 0))
            shape += heights * rng.normal(0, 0.08, heights.shape) * uniform_filter1d(reach, 7) ** 2
        if rng.random() < 0.2:
            wave = np.exp(-0.5 * ((phase - t_end - rng.uniform(20, 32)) / rng.uniform(8, 13)) ** 2)
            t_wave = shape[:, int(t_peak) + SOURCE_BEFORE] - shape[:, int(t_end) + SOURCE_BEFORE]
            shape += t_wave[:, None] * rng.uniform(0, 0.35) * wave

    def _vary_segments(self, marks: np.ndarray, rr: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the knots of a warp that changes the lengths of P, PR, QRS, ST, T and TP."""
        rng = self._rng
        cycle = marks[[P_ONSET, P_END, QRS_ONSET, QRS_END, T_PEAK, T_END]]
        if np.isnan(cycle[:2]).any():
            cycle[:2] = cycle[2] - (12, 6)
        lengths = np.diff(cycle, append=cycle[0] + rr)
        if lengths.min() < 1:
            return np.array([-1e4, 1e4]), np.array([-1e4, 1e4])
        varied = lengths * np.exp(rng.normal(0, (0.1, 0.3, 0.12, 0.17, 0.12, 0.3)))
        varied[1] += rng.uniform(0, 50) * (rng.random() < 0.15)
        varied[2] *= rng.uniform(1.2, 1.6) if rng.random() < 0.1 and lengths[2] < 28 else 1
        varied[3:] *= rng.uniform(1.1, (2.1, 2.0, 2.0)) if rng.random() < 0.12 else 1  # long QT
        varied[5] *= rng.uniform(0.02, 0.6) if rng.random() < 0.35 else 1
        moved = np.cumsum(varied) - varied
        moved -= np.interp(0, cycle, moved)
        return (cycle + CYCLES * rr).ravel(), (moved + CYCLES * varied.sum()).ravel()

    def _vary_p(self, shape: Floats, marks: np.ndarray, rr: float) -> float:
        """Take the P waves out, and mostly put them back earlier or at another height, in place."""
        rng = self._rng
        start = marks[P_ONSET] - rng.uniform(1, 8)
        stop = min(marks[P_END] + rng.uniform(1, 8), marks[QRS_ONSET] - 1)
        waves = np.zeros_like(shape)
        for offset in SOURCE_BEFORE + rr * np.arange(-2, 3):
            first, last = round(start + offset), round(stop + offset)
            if 0 <= first < last < shape.shape[1]:
                line = np.linspace(shape[:, first], shape[:, last], last - first + 1, axis=1)
                waves[:, first : last + 1] = shape[:, first : last + 1] - line
        shape -= waves
        if rng.random() < 0.2:
            marks[: P_END + 1] = np.nan
            return 0.0
        earlier = int(min(rng.uniform(0, 50), rr / 4)) * (rng.random() < 0.5)
        gain = np.exp(rng.normal(-0.1, 0.4)) * (-1 if rng.random() < 0.15 else 1)
        shape += gain * np.roll(waves, -earlier, axis=1)
        marks[: P_END + 1] -= earlier
        return 1.0

    def _add_atrial_waves(self, shape: Floats, rr: float) -> None:
        """Add flutter, which keeps step with the beats, or coarse fibrillation, in place."""
        rng = self._rng
        period = SOURCE_HZ / rng.uniform(4, 8)
        if rng.random() < 0.6:
            period = rr / max(round(rr / SOURCE_HZ * rng.uniform(4, 5.5)), 1)
        phases = 2 * np.pi * (SOURCE_STEPS / period + rng.random())
        phases = phases + rng.normal(0, 0.7, (len(shape), 1))
        waves = np.sin(phases) + rng.uniform(-0.5, 0.5) * np.sin(2 * phases + rng.uniform(0, 6))
        shape += np.ptp(shape, axis=1, keepdims=True) * rng.normal(0, 0.04, (len(shape), 1)) * waves

    def _add_pacing(self, shape: Floats, marks: np.ndarray) -> None:
        """Add a pacemaker's spike to a warped source, in place. It is no part of P or QRS."""
        rng = self._rng
        heights = np.ptp(shape, axis=1, keepdims=True)
        for mark, chance in ((P_ONSET, 0.3), (QRS_ONSET, 1.0 if _is_wide(marks) else 0.3)):
            if np.isfinite(marks[mark]) and rng.random() < chance:
                since = WARPED_STEPS - marks[mark] + rng.uniform(3, 12)
                width = rng.choice((1, 1, 2, 5))
                tail = rng.uniform(-0.1, 0.05) * np.exp(-since.clip(0) / rng.uniform(2, 15))
                if rng.random() < 0.3:  # a unipolar lead's charge takes longer to drain
                    tail = rng.normal(0, 0.4) * np.exp(-since.clip(0) / rng.uniform(3, 9))
                spike = np.where(since < width, width**-0.7, tail) * (since >= 0)
                shape += (
                    heights * rng.normal(0, np.exp(rng.normal(-0.3, 0.7)), heights.shape) * spike
                )

    def _as_recorded(self, shapes: Floats) -> Floats:
        """Add recorded noise and wander, and pass each through some recorder's band."""
        rng = self._rng
        count, leads, samples = shapes.shape
        heights = np.ptp(shapes, axis=-1, keepdims=True)
        for noise, usual in zip(_noises(), (0.004, 0.006, 0.012), strict=True):
            pieces = noise[
                rng.integers(len(noise) - samples, size=(count, leads, 1)) + np.arange(samples)
            ]
            levels = usual * np.exp(
                rng.normal(0, 0.9, (count, 1, 1)) + rng.normal(0, 0.5, heights.shape)
            )
            shapes += heights * levels * (rng.random((count, 1, 1)) < 0.5) * pieces
        bands = _bands()
        chosen = rng.integers(len(bands), size=count) * (rng.random(count) < 0.4)
        return np.array([shape @ bands[band] for shape, band in zip(shapes, chosen, strict=True)])


def _is_wide(marks: np.ndarray) -> bool:
    return marks[QRS_END] - marks[QRS_ONSET] > WIDE_QRS


def _is_rare(source: Source) -> bool:
    return _is_wide(source.marks) or (source.has_p == 0 and source.lead_marks is not None)


@cache
def _noises() -> list[Floats]:
    """Return muscle noise, electrode motion and wander, at SOURCE_HZ and an RMS of one."""
    noises = []
    for name in ("ma", "em", "bw"):
        noise_mv, fs_hz = read_signal(f"noise/{name}")
        noise = filters.resample_poly(noise_mv[:, 0], SOURCE_HZ, round(fs_hz))
        noise -= uniform_filter1d(noise, 2 * LEVEL_SAMPLES if name != "ma" else 32)
        noises.append((noise / noise.std()).astype(np.float32))
    return noises


@cache
def _bands() -> list[Floats]:
    """Return matrices that filter a warped source and halve its rate.

    The first has the product's band.
    """
    identity = np.eye(len(WARPED_STEPS))
    matrices = []
    for cutoff_hz, taps in ((40, 41), (44, 41), (36, 31), (32, 21), (27, 17), (22, 17)):
        kernel = filters.firwin(taps, cutoff_hz, window=("kaiser", 4.5), fs=SOURCE_HZ)
        matrix = filters.convolve(identity, kernel[None], "same")
        matrices.append(matrix[:, FILTER_MARGIN:-FILTER_MARGIN:2].astype(np.float32))
    return matrices
