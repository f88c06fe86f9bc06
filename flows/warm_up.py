"""Small simulated jobs that make numba load, or compile, all the code that a run will use.

The signal code is imported inside them, so that only the processes that run them load it.
"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.compiling import WarmUp
from flows.settings import Settings

if TYPE_CHECKING:
    from ecgtasks.classify import Analysis
    from ecgtasks.simulate import Simulation

OTHER_ARCHIVES: tuple[dict[str, Any], ...] = (
    {"target": "lossless"},
    {"target": "max-error=20"},
    {"target": "prdn=5", "effort": 2},
)


def warm_up_for(settings: Settings) -> WarmUp:
    """Return the warm-up of a run with these settings. Its parts share little compiled code."""
    longest_first = _compress, _classify, _denoise, _remove_baseline, _delineate
    parts = [partial(part, settings) for part in longest_first]
    return WarmUp(partial(_every_stage, settings), parts)


def warm_up_for_archives(settings: Settings) -> WarmUp:
    """Return the warm-up of `ecgflow compress`, which finds beats and compresses."""
    return WarmUp(partial(_detect_and_compress, settings), [partial(_compress, settings), _detect])


def warm_up_for_everything(settings: Settings) -> WarmUp:
    """Return a warm-up that also uses the code that only some records or settings need."""
    return WarmUp(partial(_everything, settings), warm_up_for(settings).parts)


def cache_folder() -> Path:
    """Return the folder under which numba keeps this installation's compiled code."""
    from ecgtasks.core import convolution

    kept_in = Path(convolution.convolve.stats.cache_path)  # type: ignore[attr-defined]
    return kept_in.parents[1] if kept_in.name == "__pycache__" else kept_in.parent


def _everything(settings: Settings) -> None:
    from ecgtasks.classify import classify_beats
    from ecgtasks.compress import CompressSettings, compress, decompress
    from ecgtasks.simulate import simulate

    _every_stage(settings)
    classify_beats(simulate(120, 250, af=(20, 100)).signal_mv, 250)
    strip = simulate(10, 500, leads=12, noise_mv=0.02)
    for choice in OTHER_ARCHIVES:
        decompress(compress(strip.signal_mv, 500, CompressSettings(**choice), beats=strip.beats))


def _every_stage(settings: Settings) -> None:
    from flows.worker import warm_up

    warm_up(settings)


def _compress(settings: Settings) -> None:
    from ecgtasks.compress import compress

    if settings.compress.target != "none":
        example = _example()
        compress(example.signal_mv, example.fs_hz, settings.compress, beats=example.beats)


def _detect() -> None:
    from ecgtasks.detect import detect_beats

    example = _example()
    detect_beats(example.signal_mv, example.fs_hz)


def _detect_and_compress(settings: Settings) -> None:
    _detect()
    _compress(settings)


def _classify(settings: Settings) -> "Analysis":
    from ecgtasks.classify import classify_beats
    from ecgtasks.detect import detect_beats

    example = _example()
    signal = example.signal_mv, example.fs_hz
    detection = detect_beats(*signal, settings.detect)
    return classify_beats(*signal, settings.classify, detection=detection)


def _delineate(settings: Settings) -> None:
    from ecgtasks.delineate import delineate_waves

    example, analysis = _example(), _classify(settings)
    delineate_waves(example.signal_mv, example.fs_hz, settings.delineate, analysis=analysis)


def _remove_baseline(settings: Settings) -> None:
    from ecgtasks.baseline import remove_baseline

    example = _example()
    remove_baseline(example.signal_mv, example.fs_hz, settings.baseline, beats=example.beats)


def _denoise(settings: Settings) -> None:
    from ecgtasks.denoise import denoise

    example = _example()
    denoise(example.signal_mv, example.fs_hz, settings.denoise, beats=example.beats)


def _example() -> "Simulation":
    from ecgtasks.simulate import simulate

    # Long enough for the codec to refine its templates, which it does not do for a strip.
    return simulate(50, 250, ectopic_share=0.1, wander_mv=0.1, noise_mv=0.02, hum_mv=0.05)
