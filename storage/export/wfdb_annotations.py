"""Encode beats, rhythms, signal quality and waves as WFDB annotations (the MIT format)."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from heapq import merge
from itertools import groupby, islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import wfdb

from ecgtasks.classify.result import Analysis, Episode, Stretch
from ecgtasks.core.recording import Header
from ecgtasks.delineate.result import QRS_END, BeatWaves
from storage.export.wfdb_record import decimal

MARKS_AT_ONCE = 50_000  # the library holds several Python objects for each
WAVE_SYMBOLS = ("(", "p", ")", "(", ")", "t", ")")  # of a beat's MARKS
END_OF_FILE = b"\0\0"

# Where episodes overlap, the first of these shows. Pauses, couplets and tachycardia have no
# standard note; they can be read from the beats.
RHYTHM_NOTES = {
    "asystole": "(ASYS",
    "ventricular_fibrillation": "(VF",
    "ventricular_tachycardia": "(VT",
    "atrial_fibrillation": "(AFIB",
    "atrial_flutter": "(AFL",
    "supraventricular_tachycardia": "(SVTA",
    "ventricular_rhythm": "(IVR",
    "supraventricular_run": "(SVTA",
    "ventricular_bigeminy": "(B",
    "ventricular_trigeminy": "(T",
    "paced_rhythm": "(P",
    "bradycardia": "(SBR",
}


class _Mark(NamedTuple):
    sample: int
    symbol: str
    note: str = ""
    subtype: int = 0


_sample_of = attrgetter("sample")


def annotation_bytes(analysis: Analysis, header: Header) -> Iterator[bytes]:
    """Return the file of beats, rhythms and signal quality, a piece at a time."""
    changes = sorted(
        [*_rhythm_marks(analysis, header), *_quality_marks(analysis, header)], key=_sample_of
    )
    beats = map(_Mark, map(int, analysis.beats.samples), map(str, analysis.beats.labels))
    # A change of rhythm precedes the beat that it starts on.
    return _encoded(merge(changes, beats, key=_sample_of), header.fs_hz)


def wave_bytes(analysis: Analysis, waves: BeatWaves, header: Header) -> Iterator[bytes]:
    """Return the file of waves, a piece at a time: ( p ), ( the beat ) and t ), where found."""
    beats = analysis.beats
    marks = waves.times_s(beats.samples / header.fs_hz) * header.fs_hz
    samples = np.insert(marks, QRS_END, beats.samples, axis=1).ravel()
    symbols = np.insert(np.tile(WAVE_SYMBOLS, (len(marks), 1)), QRS_END, beats.labels, axis=1)
    found = ~np.isnan(samples)
    samples = np.rint(samples[found]).clip(0, header.n_samples - 1).astype(np.int64)
    order = np.argsort(samples, kind="stable")
    ordered = map(_Mark, map(int, samples[order]), map(str, symbols.ravel()[found][order]))
    return _encoded(ordered, header.fs_hz)


def _encoded(marks: Iterable[_Mark], fs_hz: float) -> Iterator[bytes]:
    """Yield the marks' bytes. `wfdb.wrann` would refuse an empty list, and most file names."""
    piece, origin = [_Mark(0, '"', f"## time resolution: {decimal(fs_hz)}")], 0
    rest = iter(marks)
    while piece := [*piece, *islice(rest, MARKS_AT_ONCE)]:
        samples, symbols, notes, subtypes = map(list, zip(*piece, strict=True))
        annotation = wfdb.Annotation(
            "", "", np.array(samples) - origin, symbols, subtype=subtypes, aux_note=notes
        )
        yield annotation.calc_core_bytes().tobytes()
        piece, origin = [], samples[-1]
    yield END_OF_FILE


def _rhythm_marks(analysis: Analysis, header: Header) -> Iterator[_Mark]:
    for sample, kind in _changes(analysis.episodes, ["ventricular_fibrillation"], header):
        if kind or sample:
            yield _Mark(min(sample, header.n_samples - 1), "[" if kind else "]")
    for sample, kind in _changes(_around_beats(analysis, header), list(RHYTHM_NOTES), header):
        known = kind or sample or len(analysis.beats.samples)  # no beats is not a normal rhythm
        if known and sample < header.n_samples:
            yield _Mark(sample, "+", RHYTHM_NOTES.get(kind, "(N"))


def _around_beats(analysis: Analysis, header: Header) -> Iterator[Episode]:
    """Yield the episodes with their edges moved, so that each beat falls under its own rhythm.

    A run ends on its last beat, and an asystole starts on the beat before it. A mark at that
    sample would come before the beat, so it goes one sample later.
    """
    beats = analysis.beats.samples
    for episode in analysis.episodes:
        edge = "start_s" if episode.kind == "asystole" else "end_s"
        sample = round(getattr(episode, edge) * header.fs_hz)
        is_on_beat = sample in beats[np.searchsorted(beats, sample) :][:1]
        if is_on_beat and episode.kind != "ventricular_fibrillation":
            episode = replace(episode, **{edge: (sample + 1) / header.fs_hz})
        yield episode


def _quality_marks(analysis: Analysis, header: Header) -> Iterator[_Mark]:
    # A bit for each of the first four leads that is noisy; all bits for "unreadable".
    subtypes = {"no_signal": 0xFF, "noisy": 2 ** min(len(header.leads), 4) - 1}
    for sample, kind in _changes(analysis.unusable, list(subtypes), header):
        if kind:
            yield _Mark(sample, "~", subtype=subtypes[kind])
        elif 0 < sample < header.n_samples:
            yield _Mark(sample, "~")


def _changes(
    spans: Iterable[Episode | Stretch], kinds: Sequence[str], header: Header
) -> Iterator[tuple[int, str]]:
    """Yield the first of `kinds` in force ("" for none) at sample 0, and wherever that changes."""
    last = header.n_samples - 1
    edges = [(0, "", 0)]
    for span in spans:
        if span.kind in kinds:
            start = min(max(round(span.start_s * header.fs_hz), 0), last)
            stop = max(min(round(span.end_s * header.fs_hz), header.n_samples), start + 1)
            edges += [(start, span.kind, 1), (stop, span.kind, -1)]
    open_spans: Counter[str] = Counter()
    shown = None
    for sample, together in groupby(sorted(edges), key=lambda edge: edge[0]):
        for _, kind, change in together:
            open_spans[kind] += change
        first = next((kind for kind in kinds if open_spans[kind]), "")
        if first != shown:
            yield sample, first
        shown = first
