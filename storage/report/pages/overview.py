"""The report's first page: what the archive holds, and which records need a look."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ecgtasks.stages import STAGES
from storage.reading import Store
from storage.report import templating
from storage.report.clock import hours_minutes_seconds
from storage.report.content.findings import CONCERNS, Concern, Triage
from storage.report.content.interpretation import has_st_changes_only
from storage.report.content.tags import TAGS
from storage.report.drawing import charts
from storage.report.folder import page_name
from storage.report.pages import distributions, provenance, studies, table
from storage.report.privacy import Redactor, last_part
from storage.report.settings import ReportSettings
from storage.store import DamagedStore, Row, Run

MOST_FAILURES = 10  # listed in full; the table has the rest
MOST_RUNS = 10
# By the template's name for each: the command that makes it, and what reads it from a store.
STUDIES: dict[str, tuple[str, Callable[[Store], object]]] = {
    "evaluation": ("evaluate", studies.evaluation),
    "diagnosis_scores": ("evaluate", studies.diagnosis_scores),
    "comparison": ("compare", studies.comparison),
}


@dataclass(frozen=True)
class Totals:
    records: int
    duration_s: float
    usable_s: float
    beats: int
    v_beats: int
    s_beats: int
    original_bytes: int  # of the records that have an archive
    archive_bytes: int
    archived: int
    lossy: int

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Totals":
        archived = [row for row in rows if row.archive_bytes]
        return cls(
            records=len(rows),
            duration_s=sum(row.duration_s for row in rows),
            usable_s=sum(row.usable_s for row in rows),
            beats=sum(row.beats for row in rows),
            v_beats=sum(row.v_beats for row in rows),
            s_beats=sum(row.s_beats for row in rows),
            original_bytes=sum(row.original_bytes for row in archived),
            archive_bytes=sum(row.archive_bytes or 0 for row in archived),
            archived=len(archived),
            lossy=sum(row.max_error_uv != 0 for row in archived),
        )


@dataclass(frozen=True)
class ConcernLine:
    """What the overview says of one concern. The counts are of records."""

    concern: Concern
    measure: str
    examined: int
    prevalence_pct: float | None  # among those
    found: int
    found_elsewhere: int  # of `found`, in records that were not fully examined for it
    flagged: int
    named: list[tuple[Row, bool]]  # the worst cases, and whether each is new


def overview_page(
    store: Store,
    runs: Sequence[Run],
    triage: Triage,
    drawn: Sequence[tuple[str, float | None]],
    unreadable: Mapping[str, str],
    settings: ReportSettings,
    redact: Redactor,
) -> str:
    """Return the HTML of the first page.

    `drawn` lists the records and moments with a page; `unreadable` says why others have none.
    """
    rows = store.rows()
    with_page = {record: page_name(record) for record, at_s in drawn if at_s is None}
    data, tagged = table.table_data(rows, triage, with_page, redact)
    source_name = str if settings.paths else last_part
    sources = dict.fromkeys(run.source for run in reversed(runs))
    worked = next((run for run in reversed(runs) if any(run.stage_seconds.values())), None)
    spent = worked.stage_seconds if worked else {}
    seconds = {stage: spent[stage] for stage in ("read", *STAGES, *spent) if stage in spent}
    studied, damaged_studies = dict.fromkeys(STUDIES), []
    for name, (command, read) in STUDIES.items():
        try:
            studied[name] = read(store)
        except DamagedStore:
            damaged_studies.append(command)
    return templating.fill(
        "overview.html",
        script="table.js" if rows else "record.js",
        sources=list(dict.fromkeys(map(source_name, sources))),
        last_run=runs[-1] if runs else None,
        runs=runs[::-1][:MOST_RUNS],
        totals=Totals.of(triage.rows),
        tagged=tagged,
        tags=TAGS,
        tag_numbers={tag: number for number, tag in enumerate(TAGS)},
        concerns=_concern_lines(triage, settings),
        st_changes_only=sum(map(has_st_changes_only, triage.rows)),
        has_earlier_results=not all(row.not_examined for row in triage.rows),
        least_confidence=settings.least_confidence,
        with_page=with_page,
        moments=[
            (record, hours_minutes_seconds(at_s), page_name(record, at_s))
            for record, at_s in drawn
            if at_s is not None
        ],
        failures=[row for row in rows if row.status == "failed"][:MOST_FAILURES],
        unreadable=unreadable,
        redact=redact,
        source_name=source_name,
        distributions=distributions.distributions(triage.rows),
        compression=distributions.compression_against_error(triage.rows),
        figures=table.shown_figures(triage.rows),
        table_data=data,
        **studied,
        damaged_studies=dict.fromkeys(damaged_studies),
        store_size=store.size(),
        methods_sections=provenance.methods_sections(triage.rows, runs),
        worked=worked,
        stage_bars=charts.bar_list(list(seconds), list(seconds.values())),
    )


def _concern_lines(triage: Triage, settings: ReportSettings) -> list[ConcernLine]:
    examined, found = triage.examined(), triage.found
    return [
        ConcernLine(
            concern,
            concern.measure.format(**settings.model_dump()),
            int(examined[:, i].sum()),
            100 * float(found[examined[:, i], i].mean()) if examined[:, i].any() else None,
            int(found[:, i].sum()),
            int(found[~examined[:, i], i].sum()),
            int(triage.flagged[:, i].sum()),
            triage.named(i),
        )
        for i, concern in enumerate(CONCERNS)
    ]
