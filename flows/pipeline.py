"""One record through the stages. An output that is stored already is not made again."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from time import perf_counter
from typing import BinaryIO

from ecgtasks.baseline import remove_baseline
from ecgtasks.classify.conclusion import conclude
from ecgtasks.classify.record import RecordLabeller
from ecgtasks.classify.timeline import classifier_for
from ecgtasks.compress.encoder.encode import encode
from ecgtasks.compress.result import Compression
from ecgtasks.core.blocks import Block, block_spans, read_block, read_blocks
from ecgtasks.core.leads import as_twelve_leads
from ecgtasks.core.recording import Recording, Samples, Signal
from ecgtasks.core.trace import Trace
from ecgtasks.delineate.conclusion import measure_waves
from ecgtasks.delineate.context import beat_context
from ecgtasks.delineate.record import RecordMarker
from ecgtasks.delineate.result import Marking
from ecgtasks.denoise.record import CleaningNotes, microvolts
from ecgtasks.denoise.stage import separate_noise
from ecgtasks.detect.record import BlockDetection
from ecgtasks.detect.result import Detection
from ecgtasks.detect.stage import detect_in
from ecgtasks.diagnose.conclusion import conclude_diagnosis
from ecgtasks.diagnose.reading import read_record
from ecgtasks.diagnose.result import Diagnosis, Reading
from ecgtasks.stages import stage_of
from flows.planning.reuse import Outputs
from flows.settings import Settings
from storage.reading.record import open_archive
from storage.sources.formats.ecgz import ArchivedLeads


def process(work: "RecordWork") -> None:
    """Make each output of a record that is due, and its archive.

    Beats are found first, because every other stage uses them. All but denoise take the uncleaned
    signal, so the choice of cleaner changes nothing else.
    """
    out, header, settings = work.outputs, work.outputs.header, work.settings
    _detect_clean_and_label(work)
    work.run("classify", lambda: conclude(out["labels"], header, settings.classify))
    work.run("marks", lambda: _mark_waves(work))
    work.run(
        "delineate",
        lambda: measure_waves(out["marks"], out["classify"], header, settings.delineate),
    )
    work.run("reading", lambda: _read_median_beat(work))
    work.run("diagnose", lambda: _diagnose(work))
    if settings.compress.target != "none":
        work.run("compress", lambda: _compress(work))
        work.run("restored", lambda: _restored_excerpt(work))


class Stopwatch:
    """Adds up the seconds spent under each name: `with stopwatch("detect"): ...`."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        began = perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += perf_counter() - began


@dataclass
class RecordWork:
    """A record on its way through the stages, and where its results go."""

    original: Recording
    settings: Settings
    outputs: Outputs
    keep_clean: Callable[[Samples], None]  # takes the clean signal, a block at a time
    archive: BinaryIO
    timing: Stopwatch = field(default_factory=Stopwatch)
    lossy: ArchivedLeads | None = None  # the source, if it is a lossy archive itself
    restored_mv: Signal | None = None  # the excerpt of the new archive, once that is made

    @cached_property
    def recording(self) -> Recording:
        """The leads that are analysed. Eight stored leads become the usual twelve."""
        return as_twelve_leads(self.original)

    def run(self, output: str, make: Callable[[], object]) -> None:
        """Make an output if it is due, and count the time towards its stage."""
        if self.outputs.is_due(output):
            with self.timing(stage_of(output).name):
                self.outputs[output] = make()

    def blocks(self) -> Iterable[tuple[Block, Trace]]:
        """Return each block with its trace. A record of one block keeps it for every stage."""
        is_one_block = len(block_spans(self.recording.header)) == 1
        return self._all_blocks if is_one_block else self._read_blocks()

    @cached_property
    def _all_blocks(self) -> list[tuple[Block, Trace]]:
        return list(self._read_blocks())

    def _read_blocks(self) -> Iterator[tuple[Block, Trace]]:
        for block in read_blocks(self.recording):
            yield block, Trace(block.signal_mv, self.recording.header.fs_hz)


def _detect_clean_and_label(work: RecordWork) -> None:
    """Make the outputs that need no view of the whole record, in one pass over its blocks."""
    out, settings = work.outputs, work.settings
    detecting = out.is_due("detect")
    cleaning, labelling = (detecting or out.is_due(name) for name in ("denoise", "labels"))
    if not (cleaning or labelling):
        return
    detections = [] if detecting else out["detect"]
    notes = CleaningNotes(out.header)
    method = classifier_for(settings.classify)
    labeller = RecordLabeller(out.header, method, settings.classify.check_ecg)
    for number, (block, trace) in enumerate(work.blocks()):
        if detecting:
            with work.timing("detect"):
                detections.append(BlockDetection.of(block, detect_in(trace, settings.detect)))
        found = detections[number].unpacked()
        if cleaning:
            _clean(work, block, found, notes)
        if labelling:
            with work.timing("classify"):
                labeller.add(block, trace, found)
    if detecting:
        out["detect"] = tuple(detections)
    if cleaning:
        out["denoise"] = notes.finish()
    if labelling:
        out["labels"] = labeller.finish()


def _clean(work: RecordWork, block: Block, found: Detection, notes: CleaningNotes) -> None:
    settings, fs_hz = work.settings, work.outputs.header.fs_hz
    with work.timing("baseline"):
        level_mv = remove_baseline(block.signal_mv, fs_hz, settings.baseline, beats=found.beats)
    with work.timing("denoise"):
        clean = separate_noise(level_mv, fs_hz, settings.denoise, found.beats)
        notes.add(block, found, level_mv, clean)
    if settings.run.store_clean:
        with work.timing("write"):
            work.keep_clean(microvolts(clean.signal_mv[block.core]))


def _mark_waves(work: RecordWork) -> Marking:
    header = work.outputs.header
    beats = beat_context(work.outputs["classify"], header.fs_hz)
    marker = RecordMarker(header, beats, work.settings.delineate)
    for block, trace in work.blocks():
        marker.add(block, trace)
    return marker.finish()


def _read_median_beat(work: RecordWork) -> Reading:
    def read(start: int, stop: int) -> Trace:
        if stop - start == out.header.n_samples:  # a strip, whose trace is at hand
            return next(iter(work.blocks()))[1]
        block = read_block(work.recording, start, stop)
        return Trace(block.signal_mv[block.core], out.header.fs_hz)

    out, settings = work.outputs, work.settings
    results = out.header, out["classify"], out["delineate"]
    return read_record(read, *results, settings.diagnose, settings.delineate.st_point_ms)


def _diagnose(work: RecordWork) -> Diagnosis:
    out, settings = work.outputs, work.settings
    results = out["reading"], out.header, out["classify"], out["delineate"]
    return conclude_diagnosis(*results, settings.diagnose, settings.delineate)


def _compress(work: RecordWork) -> Compression:
    """Archive the leads as they came. To compress a lossy source again would add to its error."""
    if work.lossy:
        _keep_excerpt(work, work.original)
        return work.lossy.copy_to(work.archive)
    beats, settings = work.outputs["classify"].beats.samples, work.settings.compress
    return encode(work.original, beats, settings, work.archive, partial(_keep_excerpt, work))


def _keep_excerpt(work: RecordWork, restored: Recording) -> None:
    work.restored_mv = work.outputs["denoise"].excerpt.of(as_twelve_leads(restored))


def _restored_excerpt(work: RecordWork) -> Signal | None:
    """Return the report's example of what the archive keeps."""
    if work.restored_mv is None:
        with open_archive(work.outputs.stored_in("compress")) as archive:
            _keep_excerpt(work, archive)
    return work.restored_mv
