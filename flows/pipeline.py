"""One record through the stages. A stage whose output is stored already is passed over."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from time import perf_counter
from typing import BinaryIO

from ecgtasks.baseline import remove_baseline
from ecgtasks.classify.record import RecordClassifier
from ecgtasks.compress.encoder.encode import encode
from ecgtasks.core.blocks import Block, block_spans, read_blocks
from ecgtasks.core.leads import as_twelve_leads
from ecgtasks.core.recording import Recording, Samples
from ecgtasks.delineate.record import RecordDelineator
from ecgtasks.denoise.record import CleaningNotes, microvolts
from ecgtasks.denoise.stage import separate_noise
from ecgtasks.detect import detect_beats
from ecgtasks.detect.record import BlockDetection
from flows.planning.reuse import Outputs
from flows.settings import Settings
from storage.reading.record import open_archive
from storage.sources.formats.ecgz import ArchivedLeads


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        began = perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] += perf_counter() - began


def process(
    original: Recording,
    settings: Settings,
    outputs: Outputs,
    keep_clean: Callable[[Samples], None],
    archive: BinaryIO,
    timing: Stopwatch,
    lossy: ArchivedLeads | None = None,
) -> None:
    """Fill `outputs`, and `archive` if that is due.

    Beats are found first, because every other stage uses them. All but denoise take the uncleaned
    signal, so the choice of cleaner changes nothing else. Eight stored leads are analysed as the
    usual twelve, and archived as they came. A source that is a `lossy` archive is carried over,
    since to compress it again would only add to its error.
    """
    recording = as_twelve_leads(original)
    header, fs_hz, blocks = recording.header, recording.header.fs_hz, _blocks_of(recording)
    detecting = outputs.is_due("detect")
    cleaning, classifying = (detecting or outputs.is_due(name) for name in ("denoise", "classify"))
    detections = [] if detecting else outputs["detect"]
    notes, classifier = CleaningNotes(header), RecordClassifier(header, settings.classify)
    for number, block in enumerate(blocks() if cleaning or classifying else ()):
        if detecting:
            with timing("detect"):
                found = detect_beats(block.signal_mv, fs_hz, settings.detect)
                detections.append(BlockDetection.of(block, found))
        else:
            found = detections[number].unpacked()
        if cleaning:
            with timing("baseline"):
                level = remove_baseline(
                    block.signal_mv, fs_hz, settings.baseline, beats=found.beats
                )
            with timing("denoise"):
                clean = separate_noise(level, fs_hz, settings.denoise, found.beats)
                notes.add(block, found, level, clean)
            if settings.run.store_clean:
                with timing("write"):
                    keep_clean(microvolts(clean.signal_mv[block.core]))
        if classifying:
            with timing("classify"):
                classifier.add(block, found)
    if detecting:
        outputs["detect"] = tuple(detections)
    if cleaning:
        outputs["denoise"] = notes.finish()
    if classifying:
        with timing("classify"):
            outputs["classify"] = classifier.finish()
    if outputs.is_due("delineate"):
        with timing("delineate"):
            delineator = RecordDelineator(outputs.header, outputs.rhythm, settings.delineate)
            for block in blocks():
                delineator.add(block)
            outputs["delineate"] = delineator.finish()
    if settings.compress.target == "none":
        return
    with timing("compress"), ExitStack() as files:
        restored = [original] if lossy else []
        if outputs.is_due("compress"):
            beats = outputs["classify"].beats.samples
            outputs["compress"] = (
                lossy.copy_to(archive)
                if lossy
                else encode(original, beats, settings.compress, archive, restored.append)
            )
        if outputs.is_due("restored"):  # the report's example of what the archive keeps
            (copy,) = restored or [files.enter_context(open_archive(outputs.lenders["compress"]))]
            outputs["restored"] = outputs["denoise"].excerpt.of(as_twelve_leads(copy))


def _blocks_of(recording: Recording) -> Callable[[], Iterable[Block]]:
    """A record of one block is converted to millivolts once, for all its passes."""
    if len(block_spans(recording.header)) == 1:
        return cache(lambda: list(read_blocks(recording)))
    return partial(read_blocks, recording)
