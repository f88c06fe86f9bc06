"""Synthetic recordings, made by laying out real patients' waves in other rhythms.

Only 65 records have beat labels, and a network would learn them by heart. Hundreds of strips can
supply sinus beats, to which any ectopy is added.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample_poly

from training.beat_classes.cases import Case
from training.beat_classes.rhythms import Rhythm
from training.detector.hearts import log_uniform

Waves = NDArray[np.float64]  # ... x TIME_S x leads

FS_HZ = 250
TIME_S = np.arange(-100, 150) / FS_HZ  # from the onset of the QRS
MOST_BEATS = 12
BLOCKED_SHARE = 0.13  # of hosts, who are given a lasting bundle-branch block
LABEL_OF_KIND = dict(zip("sajflvmpd", "NSSNNVFPP", strict=True))


@dataclass(frozen=True)
class Donor:
    """The waves of one patient, from which recordings are synthesised."""

    record: str
    beats: Waves  # several normal ones
    rr_s: float
    ventricular: list[Waves]


def as_donor(record: str, case: Case, rng: Generator) -> Donor | None:
    """Cut out a case's normal and ventricular beats. Return None if too few are calm sinus."""
    rr_s, labels, beats_s = np.diff(case.beats_s), case.labels, case.beats_s[1:-1]
    if len(rr_s) < 5:
        return None
    calm = (labels[1:-1] == "N") & (labels[:-2] == "N") & (np.minimum(rr_s[:-1], rr_s[1:]) > 0.66)
    calm = np.flatnonzero(calm & (np.abs(np.diff(rr_s)) < 0.1))
    if len(calm) < 4:
        return None
    calm = calm[rng.integers(max(len(calm) - MOST_BEATS, 1)) :][:MOST_BEATS]
    signal = resample_poly(np.nan_to_num(case.signal_mv), FS_HZ, round(case.fs_hz), padtype="line")
    alone = beats_s[(labels[1:-1] == "V") & (rr_s[1:] > 0.65) & (rr_s[:-1] > 0.4)]
    ventricular = [
        _between(_from_onset(signal, np.array([beat_s]))[0], -0.01, 0.5)
        for beat_s in rng.permutation(alone)[:MOST_BEATS]
    ]
    return Donor(record, _from_onset(signal, beats_s[calm]), rr_s[calm].mean(), ventricular)


def _from_onset(signal: Waves, beats_s: Waves) -> Waves:
    """Return a window of the signal for each beat, with the QRS onset at time zero."""

    def around(times_s: Waves) -> Waves:
        return signal.take(
            np.round((times_s[:, None] + TIME_S) * FS_HZ).astype(int), 0, mode="clip"
        )

    speed = np.linalg.norm(gaussian_filter1d(around(beats_s).mean(axis=0), 1.5, 0, 1), axis=1)
    level = np.maximum(speed, np.roll(speed, 3)) / speed[np.abs(TIME_S) < 0.08].max()
    searched = (TIME_S > -0.12) & (TIME_S < -0.025)
    quiet = level[searched] <= max(0.07, level[searched].min())
    return around(beats_s + TIME_S[searched][quiet][-1])


def _between(waves: Waves, start_s: float, end_s: float) -> Waves:
    """Return the waves from `start_s` to `end_s` on a level baseline, and zero elsewhere."""
    start, stop = np.searchsorted(TIME_S, [start_s, end_s])
    first, last = (waves[..., at : at + 3, :].mean(-2, keepdims=True) for at in (start, stop - 3))
    part, ramp = np.zeros_like(waves), np.linspace(0, 1, stop - start)[:, None]
    part[..., start:stop, :] = waves[..., start:stop, :] - first - (last - first) * ramp
    return part


def _warped(waves: Waves, from_s: list[float], to_s: list[float]) -> Waves:
    """Return the waves stretched in time, so that each of `from_s` moves to its `to_s`."""
    place = np.interp(np.interp(TIME_S, to_s, from_s), TIME_S, np.arange(len(TIME_S)))
    before = place.astype(int).clip(max=len(TIME_S) - 2)
    share = (place - before)[:, None]
    return waves[..., before, :] * (1 - share) + waves[..., before + 1, :] * share


def _bump(centre_s: float, width_s: float) -> Waves:
    return np.exp(-0.5 * ((TIME_S[:, None] - centre_s) / width_s) ** 2)


def _heights(wave: Waves) -> Waves:
    heights = np.ptp(wave[(TIME_S > -0.3) & (TIME_S < 0.14)], axis=0)
    return np.sqrt(heights * heights.mean()) + 1e-4


def synthesise(host: Donor, other: Donor, leads: int, rhythm: Rhythm, rng: Generator) -> Case:
    """Lay out the host's beats in a rhythm. The V beats are `other`'s, who may be the host."""
    chosen = rng.permutation(host.beats.shape[2])[:leads]
    beats, leads = host.beats[:, :, chosen], len(chosen)
    kinds, count = rhythm.kinds, len(rhythm.kinds)
    pace = np.clip(np.sqrt(np.median(rhythm.rr_s) / host.rr_s), 0.6, 1.1)
    p_waves, complexes = _between(beats, -0.25, 0), _between(beats, -0.005, 0.48)
    longer_pr_s = rng.choice([0, 0, 0, rng.uniform(-0.02, 0.1)]) - 0.08 * (1 - pace)
    p_waves = _warped(p_waves, [-1, 1], [-1 - longer_pr_s, 1 - longer_pr_s])
    complexes = _warped(complexes, [-1, 0.1, 0.6], [-1, 0.1, 0.1 + 0.5 * pace**1.3])
    sinus_p, normal = p_waves.mean(axis=0), complexes.mean(axis=0)

    def ventricular(broad: bool = False) -> Waves:
        wave = _ventricular(other, chosen if other is host else None, normal, broad, rng)
        return _warped(wave, [-1, 0.14, 0.6], [-1, 0.14, 0.14 + 0.46 * pace])

    def aberrant() -> Waves:
        """Return a beat with a bundle-branch block.

        A left block is as broad as a paced beat, and only its P wave tells it apart.
        """
        is_left = np.count_nonzero(kinds == "S") > 8 and rng.random() < 0.7
        return ventricular(broad=rng.random() < 0.6) if is_left else _aberrant(normal, rng)

    changes = p_waves + complexes - sinus_p - normal
    if rng.random() < BLOCKED_SHARE and np.median(rhythm.rr_s) > 0.5:
        normal = ventricular(broad=True) if rng.random() < 0.7 else _aberrant(normal, rng)

    # Each beat is a weighted sum of these waves.
    waves = {"sinus P": sinus_p, "normal": normal}
    weights = {
        "sinus P": 1.0 * np.isin(kinds, list("sSmd")),
        "normal": 1.0 * np.isin(kinds, list("sajfl")),
    }
    fused = (kinds == "m") * rng.uniform(0.25, 0.6, count)
    weights["normal"] += np.where(kinds == "m", 1 - fused, 0)
    for name, share, make in (
        ("atrial", 1.0 * np.isin(kinds, list("aA")), lambda: _ectopic_p(sinus_p, rng)),
        ("ventricular", (kinds == "v") + fused, ventricular),
        ("aberrant", 1.0 * np.char.isupper(kinds), aberrant),
        ("paced", 1.0 * np.isin(kinds, list("pd")), lambda: ventricular(broad=True)),
    ):
        focus = rng.integers(
            rng.choice([1, 1, 3]) if name in ("atrial", "ventricular") else 1, size=count
        )
        for number in np.unique(focus[share > 0]):
            waves[f"{name} {number}"], weights[f"{name} {number}"] = (
                make(),
                share * (focus == number),
            )
    laid = np.tensordot(np.array(list(weights.values())).T, np.array(list(waves.values())), 1)
    # The host's own changes from beat to beat, in new combinations; and breathing.
    laid += np.tensordot(rng.normal(0, len(beats) ** -0.5, (count, len(beats))), changes, 1)
    onsets_s = 0.6 + np.cumsum(rhythm.rr_s)
    breath = np.sin(rng.uniform(1, 2.2) * onsets_s)[:, None, None]
    laid *= 1 + rng.normal(0, 0.06, leads) * breath + rng.normal(0, 0.02, (count, 1, leads))
    # A heart that has had less time to fill lies otherwise, and in a tachycardia its ST sags.
    early = np.minimum(rhythm.rr_s / np.quantile(rhythm.rr_s, 0.8) - 1, 0)[:, None, None]
    turn = rng.normal(0, rng.choice([0, 0.4]) / leads**0.5, (leads, leads))
    sag = _bump(0.14, 0.05) * _heights(normal) * rng.normal(0, rng.choice([0, 0.25]), leads)
    laid += early * (laid @ (turn + np.diag(rng.normal(0, 0.3, leads))) + sag)
    _add_spikes(laid, kinds, _heights(normal), rng)

    signal = rng.normal(0, log_uniform(rng, 0.002, 0.015), (int((onsets_s[-1] + 1) * FS_HZ), leads))
    for onset_s, wave in zip(onsets_s, laid, strict=True):
        start, late = divmod((onset_s + TIME_S[0]) * FS_HZ, 1)
        signal[int(start) : int(start) + len(TIME_S)] += (1 - late) * wave
        signal[int(start) + 1 : int(start) + 1 + len(TIME_S)] += late * wave
    signal += _atrial_waves(len(signal), onsets_s, np.char.lower(kinds), _heights(sinus_p), rng)
    labels = np.array([LABEL_OF_KIND[kind.lower()] for kind in kinds])
    case = Case(signal.astype(np.float32), FS_HZ, onsets_s + 0.055, labels)
    start_s = onsets_s[0] - rng.uniform(0, min(rhythm.rr_s[0], 0.9))
    return case.part(start_s, onsets_s[-1] + rng.uniform(0.15, 0.7) - start_s)


def _ectopic_p(sinus_p: Waves, rng: Generator) -> Waves:
    """Return a P wave from a focus that is beside the sinus node, or far from it."""
    leads, distance = sinus_p.shape[1], rng.choice([0.25, 0.6, 1, 1])
    centre_s, width_s = rng.uniform(-0.17, -0.07), rng.uniform(0.014, 0.028)
    new = rng.normal(0, 0.6, leads) * _bump(centre_s, width_s)
    new += rng.normal(0, 0.35, leads) * _bump(centre_s + 1.5 * width_s, width_s)
    delay_s = distance * rng.uniform(-0.04, 0.03)
    moved = _warped(sinus_p, [-1, 1], [-1 + delay_s, 1 + delay_s])
    return moved * (1 - distance * rng.uniform(0.3, 1.3, leads)) + distance * new * _heights(
        sinus_p
    )


def _aberrant(normal: Waves, rng: Generator) -> Waves:
    """Return a beat that starts as the normal one does, and ends with a slow wave."""
    late = rng.normal(0, 0.35, normal.shape[1]) * _heights(normal)
    slow = _bump(rng.uniform(0.075, 0.1), rng.uniform(0.014, 0.024)) - 0.25 * _bump(0.27, 0.05)
    return normal * (1 - rng.uniform(0, 0.5) * _bump(0.065, 0.02)) + late * slow


def _ventricular(
    donor: Donor, own_leads: NDArray[np.int64] | None, normal: Waves, broad: bool, rng: Generator
) -> Waves:
    """Return one of the donor's ventricular beats, or else its normal beat made broad."""
    if donor.ventricular and not broad:
        wave = donor.ventricular[rng.integers(len(donor.ventricular))]
        if own_leads is not None:
            return wave[:, own_leads]
        width = rng.uniform(0.85, 1.2)
    else:
        wave = _between(donor.beats.mean(axis=0), -0.005, 0.14)
        width = rng.uniform(1.8, 2.4) if broad else rng.uniform(1.35, 2.2)
        wave = gaussian_filter1d(wave, rng.uniform(1, 2.2), axis=0)
    wave = _warped(wave, [-1, 0, 0.1, 0.6], [-1, 0, 0.1 * width, 0.5 + 0.1 * width])
    wave = wave @ rng.normal(size=(wave.shape[1], normal.shape[1]))
    if broad or not donor.ventricular:  # its T wave points the other way
        t_wave = _bump(rng.uniform(0.29, 0.37), rng.uniform(0.045, 0.065))
        wave -= t_wave * wave.sum(axis=0) / t_wave.sum() * rng.uniform(0.5, 1.2)
    size = log_uniform(rng, 0.6, 2.4) * _heights(normal) / _heights(wave)
    return wave * size


def _add_spikes(laid: Waves, kinds: NDArray[np.str_], heights: Waves, rng: Generator) -> None:
    """Add a pacemaker's spikes in place. A beat with only an atrial spike stays normal."""
    paced, onset = np.isin(kinds, list("pd")), np.searchsorted(TIME_S, 0)
    atrial = np.isin(kinds, list("sd")) & (rng.random() < (0.3 if paced.any() else 0.02))
    least = 0.6 if "d" in kinds else 0.08  # after a P wave, nothing else shows that a beat is paced
    for beats, at in ((paced, onset - rng.integers(-2, 6)), (atrial, onset - rng.integers(38, 60))):
        size = log_uniform(rng, least, 3) * heights * rng.normal(size=len(heights))
        shape = np.r_[1, rng.uniform(-0.6, 0.6), -rng.uniform(0, 0.15) * 0.75 ** np.arange(10)]
        varying = rng.normal(1, rng.uniform(0, 0.4), (beats.sum(), 1, 1))
        laid[beats, at : at + len(shape)] += varying * shape[:, None] * size


def _atrial_waves(
    samples: int, onsets_s: Waves, kinds: NDArray[np.str_], p_heights: Waves, rng: Generator
) -> Waves:
    """Return the atrial waves of fibrillation or flutter, or zeros if `kinds` has neither."""
    leads, fluttering = len(p_heights), "l" in kinds
    if not fluttering and "f" not in kinds:
        return np.zeros((1, leads))
    present = np.interp(np.arange(samples) / FS_HZ, onsets_s, ~np.isin(kinds, list("sad")))
    hertz = rng.uniform(3.8, 5.3) if fluttering else rng.uniform(4.5, 8)
    wobble = rng.normal(0, 0.003 if fluttering else 0.13, samples)
    phase = np.cumsum(2 * np.pi * hertz / FS_HZ + wobble)[:, None]
    waves = sum(np.sin(k * phase + rng.uniform(0, 7, leads)) / k**1.5 for k in (1, 2, 3))
    size = log_uniform(rng, 0.3, 1.2) if fluttering else log_uniform(rng, 0.06, 0.6)
    return waves * present[:, None] * size * p_heights * rng.uniform(0.3, 1, leads)
