"""The strips of a record's page: which seconds and leads each one shows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import ceil

from ecgtasks.classify.result import Episode, Stretch
from ecgtasks.core.recording import Header
from storage.reading.record import StoredRecord
from storage.report.clock import hours_minutes_seconds
from storage.report.drawing import paper
from storage.report.drawing.paper import STRIP_S, LeadPiece, Strip
from storage.report.pages.moments import Moment
from storage.report.wording import duration, heading

SHOWN_WHOLE_S = 61.0  # a record up to this long is drawn from end to end
MOST_LEADS = 3
MONITORING_LEADS = ("ii", "v1", "v5")
MOST_CONTINUED = 2  # strips that follow a long silence
ERROR_MAGNIFIED = 10
LETTER_WIDTH = 16  # drawing units, generously


@dataclass(frozen=True)
class Span:
    """A bracket under a strip."""

    left: int
    right: int
    label: str
    began_earlier: bool
    goes_on: bool

    @property
    def middle(self) -> int:
        """Where its label goes: near the onset, where a phone shows it, and clear of the edges."""
        margin = LETTER_WIDTH * len(self.label) // 2
        middle = min((self.left + self.right) // 2, self.left + margin)
        return min(max(middle, margin), paper.WIDTH - margin)


@dataclass(frozen=True)
class Example:
    """A strip, and the moments that it shows."""

    start_s: float
    strip: Strip
    spans: Sequence[Span] = ()
    moments: list[Moment] = field(default_factory=list)
    continued: bool = False

    @property
    def focus(self) -> float:
        """The share of the way across that a narrow screen should centre on."""
        if not self.moments:
            return 0
        moment = self.moments[0]
        middle_s = min((moment.start_s + moment.end_s) / 2, moment.start_s + 1)
        return round(paper.across(middle_s - self.start_s) / paper.WIDTH, 2)


def is_short(header: Header) -> bool:
    return header.duration_s <= SHOWN_WHOLE_S


def shown_leads(header: Header) -> list[int]:
    keys = [paper.lead_key(lead.name) for lead in header.leads]
    usual = [keys.index(name) for name in MONITORING_LEADS if name in keys]
    return sorted(list(dict.fromkeys([*usual, *range(len(keys))]))[:MOST_LEADS])


def examples(record: StoredRecord, moments: Sequence[Moment]) -> list[Example]:
    """Every moment is on exactly one of these."""
    header = record.header
    leads = shown_leads(header)
    if is_short(header):
        return _whole(record, moments, leads)
    windows: dict[float, list[Moment]] = defaultdict(list)
    for moment in moments:
        windows[min(max(moment.window_start_s(), 0), header.duration_s - STRIP_S)].append(moment)
    # Drawn in order of time, so that each chunk of the signal is read once.
    drawn = {at_s: list(_followed(record, at_s, leads, windows[at_s])) for at_s in sorted(windows)}
    return [example for start_s in windows for example in drawn[start_s]]


def around(record: StoredRecord, at_s: float) -> list[Example]:
    """Every lead at one moment, between the strips before and after it."""
    header = record.header
    middle_s = max(min(at_s - STRIP_S / 2, header.duration_s - STRIP_S), 0)
    detail = f"{hours_minutes_seconds(at_s)} after the start"
    asked = Moment("moment", "The moment asked for", detail, at_s, at_s)
    drawn = []
    for start_s in (middle_s - STRIP_S, middle_s, middle_s + STRIP_S):
        if -STRIP_S / 2 < start_s < header.duration_s - 1:
            is_middle, start_s = start_s == middle_s, max(start_s, 0)
            leads = range(len(header.leads)) if is_middle else shown_leads(header)
            example = _example(record, start_s, leads, list(_events(record, start_s)))
            drawn.append(replace(example, moments=[asked]) if is_middle else example)
    return drawn


def cleaning_strip(record: StoredRecord) -> Strip:
    excerpt, fs_hz = record.excerpt, record.header.fs_hz
    shown = min(len(excerpt.original_mv), round(STRIP_S * fs_hz))
    clean_mv = record.clean_mv(excerpt.start / fs_hz, (excerpt.start + shown) / fs_hz)
    original = LeadPiece(
        "Original, with its baseline dashed",
        excerpt.original_mv[:shown],
        under_mv=excerpt.baseline_mv[:shown],
    )
    return paper.draw_strip([[original], [LeadPiece("Clean", clean_mv[:, excerpt.lead])]], fs_hz)


def archive_strip(record: StoredRecord) -> Strip | None:
    excerpt, fs_hz = record.excerpt, record.header.fs_hz
    if excerpt.restored_mv is None:
        return None
    shown = slice(round(STRIP_S * fs_hz))
    restored = LeadPiece("Restored from the archive", excerpt.restored_mv[shown])
    error = LeadPiece(
        f"Error, magnified {ERROR_MAGNIFIED} times",
        (excerpt.restored_mv - excerpt.original_mv)[shown],
        magnified=ERROR_MAGNIFIED,
    )
    return paper.draw_strip([[restored], [error]], fs_hz)


def _followed(
    record: StoredRecord, start_s: float, leads: list[int], moments: list[Moment]
) -> Iterator[Example]:
    yield replace(_example(record, start_s, leads, moments), moments=moments)
    for row in range(1, MOST_CONTINUED + 1):
        next_s = start_s + row * STRIP_S
        if going_on := [moment for moment in moments if moment.follow and moment.end_s > next_s]:
            yield replace(_example(record, next_s, leads, going_on), continued=True)


def _whole(record: StoredRecord, moments: Sequence[Moment], leads: list[int]) -> list[Example]:
    names = [lead.name for lead in record.header.leads]
    twelve = paper.has_twelve_leads(names)
    last = max(ceil(record.header.duration_s / STRIP_S - 1e-9) - 1, 0)
    drawn = []
    for row in range(last + 1):
        shown = None if twelve and row == 0 else leads if last else range(len(names))
        drawn.append(_example(record, row * STRIP_S, shown, list(_events(record, row * STRIP_S))))
    for moment in moments:
        drawn[min(int(moment.start_s // STRIP_S), last)].moments.append(moment)
    return drawn


def _events(record: StoredRecord, start_s: float) -> Iterator[Moment]:
    events: list[Episode | Stretch] = [*record.analysis.episodes, *record.analysis.unusable]
    for event in events:
        if event.start_s < start_s + STRIP_S and event.end_s > start_s:
            detail = duration(event.end_s - event.start_s)
            yield Moment(event.kind, heading(event.kind), detail, event.start_s, event.end_s)


def _example(
    record: StoredRecord, start_s: float, leads: Sequence[int] | None, marked: Sequence[Moment]
) -> Example:
    """Without `leads`, the twelve-lead layout."""
    header = record.header
    fs_hz, names = header.fs_hz, [lead.name for lead in header.leads]
    first = round(start_s * fs_hz)
    signal_mv = record.clean_mv(start_s, min(start_s + STRIP_S, header.duration_s))
    rows = (
        paper.twelve_lead_rows(signal_mv, fs_hz, names)
        if leads is None
        else [[LeadPiece(names[lead], signal_mv[:, lead])] for lead in leads]
    )
    marks = paper.beat_marks(record.analysis.beats, first, first + len(signal_mv), fs_hz)
    spans = []
    for moment in marked:
        from_s, to_s = moment.start_s - start_s, moment.end_s - start_s
        left, right = paper.across(max(from_s, 0)), paper.across(min(to_s, STRIP_S))
        if right > left:
            spans.append(Span(left, right, moment.title, from_s < 0, to_s > STRIP_S))
    return Example(start_s, paper.draw_strip(rows, fs_hz, marks), spans)
