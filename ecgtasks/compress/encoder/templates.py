"""Fit a block's beat model: a mean shape for each class, and the modes in which its beats vary.

Modes are principal components across all leads, found after weighing each wavelet band by how
quiet it is, so that they follow what is dear to code rather than what is large. The first is
usually a shift by part of a sample, and the next the swing of the heart's axis with breathing.
"""

from dataclasses import dataclass
from math import log2

import numpy as np
from numpy.typing import NDArray

from ecgtasks.compress.encoder.backfit import Backfit, fade_out, high_pass
from ecgtasks.compress.encoder.clusters import BeatClusters, middle
from ecgtasks.compress.encoder.plan import BlockPlan
from ecgtasks.compress.encoder.refinement import CodeLength
from ecgtasks.compress.format.beats import BeatModel
from ecgtasks.compress.format.wavelets import DEEPEST, analyse, band_slices
from ecgtasks.core.arrays import Doubles, Floats
from ecgtasks.core.recording import Indices

FEWEST_BEATS = 3
FEWEST_FOR_MODES = 20  # the modes of fewer beats are mostly their noise
LOWEST_HZ = 44  # at a lower rate a beat has too few samples
SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S = 0.15, 1.0  # a window is sized for one in between
WIDEST = 2.0  # the most intervals that a window spans; the signal is padded for it
SHARP_S = 0.25  # classes are told apart by what is faster than this
MODE_HZ = 80  # bands above this hold mostly noise, and have no say in the modes
MODE_BITS = 50  # what a mode costs before any of its shape


@dataclass(frozen=True)
class BeatTemplates:
    """A block's fitted beat model, and its shapes before they are quantised."""

    model: BeatModel
    bank: Floats  # leads x samples, in each lead's steps
    depth: int


class TemplateFitter:
    """Fits one block's templates under any plan, and shares what it can between plans."""

    def __init__(self, signal: Floats, beats: Indices, fs_hz: float, mean_squares: Doubles) -> None:
        """Pad the signal and align its beats, which must come from `usable_beats`.

        `signal` is leads x samples, and `mean_squares` each lead's allowed error, both in steps.
        """
        self._fs_hz, self._n_samples = fs_hz, signal.shape[1]
        self._interval = min(float(middle(np.diff(beats))), LONGEST_INTERVAL_S * fs_hz)
        self._margin = round(WIDEST * self._interval + fs_hz / 2)
        self._signal = np.empty((len(signal), self._n_samples + 2 * self._margin), np.float32)
        self._signal[:, : self._margin], self._signal[:, self._margin :] = (
            signal[:, :1],
            signal[:, -1:],
        )
        self._signal[:, self._margin : -self._margin] = signal
        sharp = high_pass(self._signal, round(SHARP_S * fs_hz / 2))
        self._clusters = BeatClusters(sharp, beats + self._margin, fs_hz)
        self._length = CodeLength(fs_hz, mean_squares)
        self._best: tuple[float, BlockPlan, Backfit] | None = None

    def estimate_bits(self, plan: BlockPlan) -> float:
        """Return about what the block takes, before refinement; infinite if it has no templates."""
        fit = self._draft(plan)
        if fit is None:
            return np.inf
        bits = self._length.bits(fit, self._depth(plan))
        if self._best is None or bits < self._best[0]:
            self._best = bits, plan, fit
        return bits

    def fit(self, plan: BlockPlan) -> BeatTemplates | None:
        """Return the templates under this plan; None if templates cannot help."""
        fit = self._best[2] if self._best and self._best[1] == plan else self._draft(plan)
        self._best = None
        if fit is None:
            return None
        for _ in range(plan.refinements):
            self._length.refine(fit, plan)
        gains = tuple(rows.astype(np.int64) for rows in fit.gains)
        model = BeatModel(fit.width, fit.starts - self._margin, fit.classes, gains)
        bank = np.vstack(fit.shapes).transpose(1, 0, 2).reshape(len(self._signal), -1)
        return (
            BeatTemplates(model, bank, self._depth(plan)) if model.fits(self._n_samples) else None
        )

    def _depth(self, plan: BlockPlan) -> int:
        return min(max(round(log2(self._fs_hz / plan.bank_hz)), 1), DEEPEST)

    def _draft(self, plan: BlockPlan) -> Backfit | None:
        """Fit the means and modes by least squares; None if too few beats have a class."""
        beats, classes = self._clusters.classes(plan.chance_bits)
        if len(beats) < FEWEST_BEATS:
            return None
        depth, span = self._depth(plan), plan.before + plan.after
        width = max(round(min(span, WIDEST) * self._interval / 2**depth), 1) << depth
        starts = beats - round(plan.before / span * width)
        reach = round(plan.baseline_s * self._fs_hz / 2)
        fit = Backfit(self._signal.copy(), starts, classes, width, reach, plan.fade)
        fit.find_means(min(plan.mean_rounds, 2 * len(beats)))
        leftovers = fit.leftovers()
        trust = [np.ones(gains.shape[1], np.float32) for gains in fit.gains]
        if max(map(len, trust)) >= FEWEST_FOR_MODES:
            spectra = analyse(leftovers * fade_out(width, 0.03), plan.wavelet, depth)
            finest = min(max(int(log2(self._fs_hz / 2 / MODE_HZ)), 0), depth)  # bands left out
            spectra = np.ascontiguousarray(spectra[..., : width >> finest])
            emphasis = _emphasis(spectra, depth - finest, plan.whitening)
            for label, rows in enumerate(fit.members):
                if len(trust[label]) >= FEWEST_FOR_MODES:
                    gains, trust[label] = _modes(spectra[rows], emphasis, plan)
                    fit.add_modes(label, gains)
        for done in range(plan.regressions):
            fit.regress(fit.leftovers() if done else leftovers, trust)
        return fit


def usable_beats(beats: Indices, fs_hz: float) -> Indices | None:
    """Return the beats that can have templates, or None if there are too few."""
    beats = beats[np.diff(beats, prepend=-np.inf) >= SHORTEST_INTERVAL_S * fs_hz]
    return beats if len(beats) >= FEWEST_BEATS and fs_hz >= LOWEST_HZ else None


def _emphasis(spectra: Floats, depth: int, whitening: float) -> Floats:
    """Return a weight for each lead and coefficient: low in bands that are busy anyway."""
    squares = np.square(spectra[:: len(spectra) // 48 + 1]).transpose(1, 0, 2)
    emphasis = np.empty(spectra.shape[1:], np.float32)
    for band in band_slices(spectra.shape[2], depth):
        background = 2.2 * middle(squares[..., band].reshape(len(squares), -1).T)
        emphasis[:, band] = (0.6 + background[:, None]) ** -whitening
    return emphasis.ravel()


def _modes(spectra: Floats, emphasis: Floats, plan: BlockPlan) -> tuple[Floats, Floats]:
    """Return one class's whole-number gains, modes x beats, and how far to trust each beat.

    `spectra` is overwritten.
    """
    count, n_leads = spectra.shape[:2]
    whitened = spectra.reshape(count, -1)
    whitened -= np.full(count, 1 / count, np.float32) @ whitened
    whitened *= emphasis
    squares = np.square(whitened)
    energies = squares @ np.ones_like(emphasis) + 1e-6
    trust = np.minimum(plan.outlier * middle(energies) / energies, 1) ** 1.5
    floor = plan.mode_floor
    variances = trust @ squares / emphasis.astype(float) ** 2 / count + floor

    directions, strengths = _components(whitened, trust, min(plan.most_modes, count // 5))
    shapes = np.square(directions / emphasis.astype(float))
    explained = strengths[:, None] / count * shapes
    gain_costs = 0.8 * np.log2(1 + explained.sum(axis=1) / floor)
    prices = MODE_BITS * n_leads**0.5 + np.log2(1 + explained * count / 2).sum(axis=1) / 2
    amounts = directions @ whitened.T * (np.sqrt(shapes.sum(axis=1)) / plan.gain_step)[:, None]
    gains = np.sign(amounts) * np.floor(np.minimum(np.abs(amounts) + 0.42, 2**20))
    kept = gains.any(axis=1)
    for mode in np.flatnonzero(kept):
        remaining = np.maximum(variances - explained[mode], floor)
        saved = np.log2(variances / remaining).sum() - gain_costs[mode]
        kept[mode] = count * saved / 2 > plan.mode_price * prices[mode]
        variances = remaining if kept[mode] else variances
    return gains[kept].astype(np.float32), trust


def _components(rows: Floats, trust: Floats, count: int) -> tuple[Floats, Doubles]:
    """Return the leading principal directions and their energies, by two power iterations."""
    weights = np.sqrt(trust)[:, None]
    basis = rows[:: max(len(rows) // (count + 4), 1)][: count + 4].T
    for _ in range(2):
        basis = _orthonormal(rows.T @ (weights * _orthonormal(weights * (rows @ basis))))
    scores = (weights * (rows @ basis)).astype(np.float64)
    energies, turns = np.linalg.eigh(scores.T @ scores)
    return (basis @ turns).T[::-1][:count].astype(np.float32), np.abs(energies[::-1][:count])


def _orthonormal(columns: NDArray[np.floating]) -> Floats:
    """Return an orthonormal basis of the columns, several times as quickly as QR would.

    Dependent columns come out as about zero.
    """
    wide = columns.astype(np.float64)
    wide /= np.sqrt(np.einsum("ij,ij->j", wide, wide)) + 1e-30
    lower = np.linalg.cholesky(wide.T @ wide + 1e-10 * np.eye(wide.shape[1]))
    return (wide @ np.linalg.inv(lower).T).astype(np.float32)
