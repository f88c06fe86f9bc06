"""The default denoiser: take out hum, then filter the noise around what similar beats predict.

The constants of its parts were tuned on records of mitdb's DS1 with noise added.
"""

from dataclasses import replace

from ecgtasks.core.smoothing import local_mean
from ecgtasks.core.stretches import LeadStretch
from ecgtasks.denoise.hum import find_hum
from ecgtasks.denoise.noise_level import NoiseTracker
from ecgtasks.denoise.result import CleanStretch
from ecgtasks.denoise.settings import DenoiseSettings
from ecgtasks.denoise.similar_beats import predict_from_similar
from ecgtasks.denoise.wiener import noise_in

WANDER_S = 0.5  # half-width of the average that is set aside, so that wander hides no similarity


def adaptive(stretch: LeadStretch, settings: DenoiseSettings) -> CleanStretch:
    """Return the stretch without its hum and noise, and the hum that was found."""
    hum = find_hum(stretch)
    samples = stretch.samples_mv
    for wave in hum.values():
        samples = samples - wave * stretch.known
    level = samples - local_mean(samples, WANDER_S * stretch.fs_hz)
    tracker = NoiseTracker(stretch)
    predicted, noise_share = predict_from_similar(replace(stretch, samples_mv=level), tracker)
    noise = noise_in(level - predicted, predicted, noise_share, tracker, stretch.fs_hz)
    return CleanStretch(samples - noise, hum)
