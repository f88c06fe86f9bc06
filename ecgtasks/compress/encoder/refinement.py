"""A smooth estimate of a block's code length, and the descent of gains and shapes on it.

Least squares treats all of the residual alike, but the coder does not: an error beside large
coefficients is nearly free, and one in a quiet band is dear. A group of n coefficients with a
variance of v squared steps costs about n/2 log2(1 + v / floor) bits, the worth of its error
included. That is cheap enough to rank plans by, and its gradient says how to improve a fit.
"""

from math import log, log2

import numpy as np
from scipy import fft

from ecgtasks.compress.encoder.backfit import Backfit, regression
from ecgtasks.compress.encoder.plan import BlockPlan
from ecgtasks.compress.encoder.quantiser import estimate_steps
from ecgtasks.compress.format.wavelets import DEEPEST, analyse, band_levels, band_starts, synthesise
from ecgtasks.core.arrays import Doubles, Floats, Integers
from ecgtasks.core.compiled import compiled, compiled_fast

GROUP = 4  # coefficients that share a weight; their variance draws on the groups beside them too
WAVELET = "bior6.8"
FLOOR = 0.25  # in squared steps; the same for all plans, so that their estimates compare
# Fitted to real sizes. Refinement makes gains cheaper, and a class costs more than its labels.
GAIN_WEIGHT, LABEL_WEIGHT = 0.5, 2.5
STEP_TRUST = 0.8  # the step that the residual suggests overshoots where it is mostly dropped
LEAST_CURVATURE = 0.08  # of the dearest band's, so that cheap bands take no huge strides
PRECISION = 1 << 16  # of the gradient, which passes through the integer synthesis


class CodeLength:
    """Estimates one block's bits. Its first residual fixes the steps, so that fits compare."""

    def __init__(self, fs_hz: float, mean_squares: Doubles) -> None:
        """Take each lead's allowed error as `mean_squares`, in the units of the residual."""
        self._depth, self._mean_squares = min(round(log2(fs_hz)) + 1, DEEPEST), mean_squares
        self._steps: Doubles | None = None

    def bits(self, fit: Backfit, depth: int) -> float:
        """Estimate the bits of a fit's residual, shapes, gains and labels.

        `depth` is that of the shapes' wavelet transform.
        """
        coefficients, steps = self._transform(fit.residual)
        bits = _coefficient_bits(coefficients, steps)
        uses = np.concatenate([np.square(gains).sum(axis=1) for gains in fit.gains])
        bank = analyse(np.vstack(fit.shapes), WAVELET, depth) * np.sqrt(uses)[:, None, None]
        bank = bank.transpose(1, 0, 2).reshape(len(steps), -1)
        bits += _coefficient_bits(bank, steps)
        counts = np.bincount(fit.classes)
        for gains in fit.gains:
            sizes = np.abs(gains[1:]).mean(axis=1)
            bits += GAIN_WEIGHT * gains.shape[1] * np.log2(1 + 5 * sizes).sum()  # a Laplace law
        return float(bits - LABEL_WEIGHT * counts @ np.log2(counts / counts.sum()))

    def refine(self, fit: Backfit, plan: BlockPlan) -> None:
        """Move each class's gains, then its shapes, a step down the gradient."""
        coefficients, steps = self._transform(fit.residual)
        n_samples = fit.residual.shape[1]
        starts = band_starts(n_samples, self._depth)
        weights = _weights(coefficients, steps, plan.noise_floor)
        gradient = np.empty_like(fit.residual)
        for row, weighed, weight in zip(gradient, coefficients, weights, strict=True):
            row[:] = synthesise(_weigh(weighed, weight), starts, WAVELET)[:n_samples]
        gradients = fit.windows(gradient)

        size = fft.next_fast_len(2 * fit.width, real=True)
        curvature = self._by_frequency(weights, starts, size)
        least = LEAST_CURVATURE * curvature.max(axis=1, keepdims=True)
        strides = plan.pace / np.maximum(curvature, least)

        def filtered(shapes: Floats, response: Floats) -> Floats:
            return fft.irfft(fft.rfft(shapes, size) * response, size)[..., : fit.width]

        for label, rows in enumerate(fit.members):
            slopes = gradients[rows].reshape(rows.stop - rows.start, -1) / np.float32(PRECISION)
            if len(modes := fit.shapes[label][1:]):
                bent = filtered(modes, curvature).reshape(len(modes), -1)
                slopes -= _move_gains(fit, label, slopes, bent, plan.gain_bits).T @ bent
            change = regression(fit.gains[label], slopes).reshape(fit.shapes[label].shape)
            fit.move_shapes(label, filtered(change, strides) * fit.fade)

    def _transform(self, residual: Floats) -> tuple[Floats, Doubles]:
        coefficients = analyse(residual, WAVELET, self._depth)
        if self._steps is None:
            self._steps = estimate_steps(coefficients, self._mean_squares) ** STEP_TRUST
        return coefficients, self._steps

    def _by_frequency(self, weights: Floats, starts: Integers, size: int) -> Floats:
        """Interpolate the bands' mean weights to leads x the frequencies of an FFT of `size`."""
        firsts = np.minimum(starts[:-1] // GROUP, weights.shape[1] - 1)
        counts = np.maximum(np.diff(firsts, append=weights.shape[1]), 1)
        means = np.add.reduceat(weights, firsts, axis=1) / counts
        centres = -0.5 - np.array(band_levels(self._depth))
        centres[0] -= 1.5
        octaves = np.log2(fft.rfftfreq(size) + 1e-9)
        return np.array([np.interp(octaves, centres, row) for row in means], np.float32)


def _move_gains(fit: Backfit, label: int, slopes: Floats, bent: Floats, gain_bits: float) -> Floats:
    """Choose a class's gains anew, and give how far they moved. Modes left unused are dropped.

    `bent` is the modes as the code length weighs them. Each mode is scaled so that a unit of its
    gain is worth `gain_bits`.
    """
    gains, shapes = fit.gains[label], fit.shapes[label]
    modes = shapes[1:].reshape(len(bent), -1)
    hessian = (bent @ modes.T).astype(np.float64)
    np.fill_diagonal(hessian, np.abs(hessian.diagonal()) + 1e-9)  # rounding may leave one negative
    units = np.sqrt(gain_bits / hessian.diagonal())
    chosen = _round_gains(gains[1:], modes @ slopes.T, hessian, units)
    moved = (chosen * units[:, None] - gains[1:]).astype(np.float32)
    fit.take_out(label, moved, shapes[1:])
    gains[1:] = chosen
    shapes[1:] *= units[:, None, None]
    used = gains.any(axis=1)
    fit.gains[label], fit.shapes[label] = gains[used], shapes[used]
    return moved


def _coefficient_bits(coefficients: Floats, steps: Doubles) -> float:
    """Estimate the coefficients' bits, by the formula in the module's docstring."""
    variances = _variances(coefficients, steps, FLOOR) / np.float32(FLOOR)
    return GROUP / 2 * float(np.log2(variances).sum(dtype=np.float64))


def _weights(coefficients: Floats, steps: Doubles, floor: float) -> Floats:
    """Return the second derivative of the bits in a coefficient, as leads x groups.

    The variances are held still.
    """
    inverses = (0.5 / log(2) / steps**2).astype(np.float32)[:, None]
    return _smooth(inverses / _variances(coefficients, steps, floor))


def _variances(coefficients: Floats, steps: Doubles, floor: float) -> Floats:
    """Return the variances as leads x groups, in squared steps, with `floor` added."""
    scales = (1 / GROUP / steps**2).astype(np.float32)[:, None]
    return _smooth(_group_squares(coefficients)) * scales + np.float32(floor)


@compiled_fast
def _group_squares(values: Floats) -> Floats:
    squares = np.zeros((len(values), max(values.shape[1] // GROUP, 1)), np.float32)
    for lead in range(len(values)):
        row, sums = values[lead], squares[lead]
        for i in range(len(row) // GROUP):
            for j in range(GROUP):
                sums[i] += row[GROUP * i + j] * row[GROUP * i + j]
    return squares


def _smooth(rows: Floats) -> Floats:
    smooth = rows.copy()
    smooth[:, 1:-1] = 0.3 * (rows[:, :-2] + rows[:, 2:]) + 0.4 * rows[:, 1:-1]
    return smooth


@compiled_fast
def _weigh(values: Floats, weights: Floats) -> Integers:
    """Return the coefficients times their groups' weights, as integers scaled by PRECISION."""
    weighed = np.zeros(len(values), np.int64)
    for i in range(len(values) // GROUP):
        for j in range(GROUP):
            weighed[GROUP * i + j] = values[GROUP * i + j] * weights[i] * np.float32(PRECISION)
    return weighed


@compiled
def _round_gains(gains: Floats, slopes: Floats, hessian: Doubles, units: Doubles) -> Floats:
    """Return the best gains as whole numbers of `units`, choosing one mode after another.

    Rounding leans towards zero, as far as the bits saved pay for the error.
    """
    chosen, n_beats = np.empty(gains.shape, np.float32), gains.shape[1]
    for sweep in range(2):
        for j in range(len(gains)):
            unit, stride, size = units[j], 1 / hessian[j, j], 0.05 * n_beats
            now = np.empty(n_beats)
            for i in range(n_beats):
                now[i] = chosen[j, i] * unit if sweep else gains[j, i]
                size += abs(now[i] + slopes[j, i] * stride) / unit
            lean = 0.5 - np.log2(1 + n_beats / size) * stride / (2 * unit * unit)
            for i in range(n_beats):
                ideal = (now[i] + slopes[j, i] * stride) / unit
                whole = np.floor(min(max(abs(ideal) + lean, 0.0), 2.0**20))
                chosen[j, i] = whole if ideal > 0 else -whole
                now[i] -= chosen[j, i] * unit
            for k in range(len(gains)):
                for i in range(n_beats):
                    slopes[k, i] += hessian[k, j] * now[i]
    return chosen
