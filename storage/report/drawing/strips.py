"""Chooses the seconds and the leads that each strip of a record's page shows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import ceil

from ecgtasks.classify.result import Episode, Stretch
from ecgtasks.core.leads import usual_names
from ecgtasks.core.recording import Header
from storage.reading.record import StoredRecord
from storage.report.clock import hours_minutes_seconds
from storage.report.content.moments import STRIP_S, Moment
from storage.report.drawing import paper
from storage.report.drawing.paper import LeadPiece, Strip
from storage.report.wording import duration, heading

SHOWN_WHOLE_S = 61.0  # a record up to this long is drawn from end to end
MOST_LEADS = 3
LEADS_ON_A_SHEET = 6
TWELVE_LEAD_HEIGHT = 124 * paper.MM  # the rest of its sheet holds measurements and statements
SPAN_HEIGHT = 56  # drawing units for each row of brackets
SHORTEST_PRINTED_S = 2.0  # an uneventful end shorter than this is not worth a second sheet
MONITORING_LEADS = ("II", "V1", "V5")
MOST_CONTINUED = 2  # strips that follow a long silence
ERROR_MAGNIFIED = 10
LETTER_WIDTH = 16  # drawing units, generously


@dataclass(frozen=True)
class Bracket:
    """A bracket under a strip. Those of one kind share a row, and the first bears the label."""

    left: int
    right: int
    top: int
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
    spans: Sequence[Bracket] = ()
    moments: list[Moment] = field(default_factory=list)
    continued: bool = False
    is_printed: bool = True

    @property
    def height(self) -> int:
        """The strip's height with its brackets, in drawing units."""
        return max((span.top + SPAN_HEIGHT for span in self.spans), default=self.strip.height)

    @property
    def focus(self) -> float:
        """The share of the way across that a narrow screen should centre on."""
        if not self.moments:
            return 0
        moment = self.moments[0]
        middle_s = min((moment.start_s + moment.end_s) / 2, moment.start_s + 1)
        return round(paper.across(middle_s - self.start_s) / paper.WIDTH, 2)


def is_short(header: Header) -> bool:
    """Return True if the record is short enough to be shown whole."""
    return header.duration_s <= SHOWN_WHOLE_S


def shown_leads(header: Header) -> list[int]:
    """Return up to three leads that show the rhythm well."""
    names = usual_names([lead.name for lead in header.leads])
    best = [names.index(name) for name in MONITORING_LEADS if name in names]
    return sorted(list(dict.fromkeys([*best, *range(len(names))]))[:MOST_LEADS])


def examples(record: StoredRecord, moments: Sequence[Moment]) -> list[Example]:
    """Draw the strips that show these moments. Each moment is named on exactly one of them."""
    header = record.header
    if is_short(header):
        return _whole(record, moments)
    windows: dict[float, list[Moment]] = defaultdict(list)
    for moment in moments:
        windows[min(max(moment.window_start_s(), 0), header.duration_s - STRIP_S)].append(moment)
    # Drawn in order of time, so that each chunk of the signal is read once.
    drawn = {at_s: list(_followed(record, at_s, windows[at_s])) for at_s in sorted(windows)}
    return [example for start_s in windows for example in drawn[start_s]]


def around(record: StoredRecord, at_s: float) -> list[Example]:
    """Draw every lead at one moment, between the strips before and after it."""
    header = record.header
    middle_s = max(min(at_s - STRIP_S / 2, header.duration_s - STRIP_S), 0)
    detail = f"{hours_minutes_seconds(at_s)} after the start"
    asked = Moment("moment", "The moment asked for", detail, at_s, at_s)
    drawn = []
    for start_s in (middle_s - STRIP_S, middle_s, middle_s + STRIP_S):
        if -STRIP_S / 2 < start_s < header.duration_s - 1:
            is_middle, start_s = start_s == middle_s, max(start_s, 0)
            sheets = _all_leads(header) if is_middle else [shown_leads(header)]
            events = list(_events(record, start_s))
            first, *others = (_example(record, start_s, leads, events) for leads in sheets)
            drawn += [replace(first, moments=[asked]) if is_middle else first, *others]
    return drawn


def cleaning_strip(record: StoredRecord) -> Strip:
    """Draw a few seconds of one lead before and after cleaning."""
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
    """Draw a few seconds as the archive restores them, with the error; None without one."""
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


def _all_leads(header: Header) -> list[Sequence[int]]:
    """Return the leads in groups that each fit on a sheet."""
    leads = range(len(header.leads))
    return [leads[first : first + LEADS_ON_A_SHEET] for first in leads[::LEADS_ON_A_SHEET]]


def _followed(record: StoredRecord, start_s: float, moments: list[Moment]) -> Iterator[Example]:
    """Draw a strip, and the next ones for as long as a silence on it goes on."""
    leads = list(dict.fromkeys(moment.lead for moment in moments if moment.lead is not None))
    leads = sorted(list(dict.fromkeys([*leads, *shown_leads(record.header)]))[:MOST_LEADS])
    yield replace(_example(record, start_s, leads, moments), moments=moments)
    for row in range(1, MOST_CONTINUED + 1):
        next_s = start_s + row * STRIP_S
        if going_on := [moment for moment in moments if moment.follow and moment.end_s > next_s]:
            yield replace(_example(record, next_s, leads, going_on), continued=True)


def _whole(record: StoredRecord, moments: Sequence[Moment]) -> list[Example]:
    """Draw a short record from end to end, with all leads for its first ten seconds."""
    header = record.header
    is_twelve = bool(paper.twelve_lead_layout([lead.name for lead in header.leads]))
    last = max(ceil(header.duration_s / STRIP_S - 1e-9) - 1, 0)
    drawn = []
    for row in range(last + 1):
        start_s = row * STRIP_S
        sheets: Sequence[Sequence[int] | None] = (
            [shown_leads(header)] if row else [None] if is_twelve else _all_leads(header)
        )
        events = list(_events(record, start_s))
        named = [moment for moment in moments if min(moment.start_s // STRIP_S, last) == row]
        first, *others = (_example(record, start_s, leads, events) for leads in sheets)
        is_eventful = any(moment.anchor != "poor_signal" for moment in named)
        is_stub = row > 0 and header.duration_s - start_s < SHORTEST_PRINTED_S and not is_eventful
        drawn += [replace(first, moments=named, is_printed=not is_stub), *others]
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
    """Draw ten seconds of these leads, or without `leads` the twelve-lead layout."""
    header = record.header
    fs_hz, names = header.fs_hz, [lead.name for lead in header.leads]
    first = round(start_s * fs_hz)
    signal_mv = record.clean_mv(start_s, min(start_s + STRIP_S, header.duration_s))
    rows = (
        paper.twelve_lead_rows(signal_mv, fs_hz, paper.twelve_lead_layout(names) or [])
        if leads is None
        else [[LeadPiece(names[lead], signal_mv[:, lead])] for lead in leads]
    )
    marks = paper.beat_marks(record.analysis.beats, first, first + len(signal_mv), fs_hz)
    lasting = [moment for moment in marked if moment.end_s > max(moment.start_s, start_s)]
    titles = list(dict.fromkeys(moment.title for moment in lasting))
    room = TWELVE_LEAD_HEIGHT if leads is None else paper.SHEET_HEIGHT
    strip = paper.draw_strip(rows, fs_hz, marks, room - SPAN_HEIGHT * len(titles))
    spans: list[Bracket] = []
    for moment in lasting:
        from_s, to_s = moment.start_s - start_s, moment.end_s - start_s
        left, right = paper.across(max(from_s, 0)), paper.across(min(to_s, STRIP_S))
        top = strip.height + SPAN_HEIGHT * titles.index(moment.title)
        label = "" if any(span.top == top for span in spans) else moment.title
        spans.append(Bracket(left, right, top, label, from_s < 0, to_s > STRIP_S))
    return Example(start_s, strip, spans)
