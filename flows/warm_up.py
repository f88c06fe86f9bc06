"""Small simulated jobs that make numba load, or compile, all the code that a run will use.

The signal code is imported inside them, so that only the processes that run them load it.
"""

from functools import partial
from typing import TYPE_CHECKING

from flows.compiling import WarmUp
from flows.settings import Settings

if TYPE_CHECKING:
    from ecgtasks.simulate import Simulation


def warm_up_for(settings: Settings) -> WarmUp:
    """Return the warm-up of a run with these settings. Its parts share little compiled code."""
    parts = [partial(part, settings) for part in (_compress, _analyse, _clean)]
    return WarmUp(partial(_every_stage, settings), parts)


def _every_stage(settings: Settings) -> None:
    from flows.worker import rehearse

    rehearse(settings)


def _compress(settings: Settings) -> None:
    from ecgtasks.compress import compress

    if settings.compress.target != "none":
        example = _example()
        compress(example.signal_mv, example.fs_hz, settings.compress, beats=example.beats)


def _analyse(settings: Settings) -> None:
    from ecgtasks.classify import classify_beats
    from ecgtasks.delineate import delineate_waves
    from ecgtasks.detect import detect_beats

    example = _example()
    signal = example.signal_mv, example.fs_hz
    detection = detect_beats(*signal, settings.detect)
    analysis = classify_beats(*signal, settings.classify, detection=detection)
    delineate_waves(*signal, settings.delineate, analysis=analysis)


def _clean(settings: Settings) -> None:
    from ecgtasks.baseline import remove_baseline
    from ecgtasks.denoise import denoise

    example = _example()
    fs_hz, beats = example.fs_hz, example.beats
    level_mv = remove_baseline(example.signal_mv, fs_hz, settings.baseline, beats=beats)
    denoise(level_mv, fs_hz, settings.denoise, beats=beats)


def _example() -> "Simulation":
    from ecgtasks.simulate import simulate

    return simulate(40, 250, ectopic_share=0.1, wander_mv=0.1, noise_mv=0.02, hum_mv=0.05)
