"""Builds a record's row in the table of records."""

from typing import TYPE_CHECKING

from flows.planning.digests import file_hint, files_digest, reading_stamp, unread_text
from flows.planning.work_items import WHAT_WAS_READ, WHERE_FOUND, Job, Outcome, WorkItem
from storage.names import printable
from storage.reading.origins import Digests, digest
from storage.sources import OpenRecord, SourceEntry
from storage.sources.urls import without_credentials
from storage.store import Row
from storage.store.columns import archive_columns, context_columns, header_columns, result_columns
from storage.store.rows import new_row

if TYPE_CHECKING:
    from flows.planning.reuse import Outputs

NOTHING_USABLE = "no usable signal was found"


def source_row(job: Job, entry: SourceEntry, status: str, message: str = "") -> Row:
    """Return the row of a record without results: where it was found, and its status."""
    return new_row(
        name=entry.record_id,
        status=status,
        message=printable(message),
        source=job.source,
        source_path=entry.path,
        source_url=without_credentials(entry.files[0].url),
        format=entry.format,
        unread=unread_text(entry),
        files=files_digest(entry.files),
        stamp=reading_stamp(entry.files, job.read_with),
        read_with=job.read_with,
        run=job.run_id,
        seen=job.run_id,
    )


def lost_outcome(job: Job, item: WorkItem, cause: str) -> Outcome:
    """Return the outcome of a record whose worker died or hung."""
    row = source_row(job, item.entry, "failed", f"{item.entry.path}: {cause}")
    return Outcome("transient", row)


def opened_row(job: Job, entry: SourceEntry, opened: OpenRecord, digests: Digests) -> Row:
    """Return the row of a record that has been read, before any stage has run."""
    unread = set(map(printable, entry.unread))
    return source_row(job, entry, "ok") | {
        "format": opened.format,
        **digests._asdict(),
        **_method_columns(job, digests.content),
        "file_hint": file_hint(entry),
        "left_out": "; ".join(opened.left_out),
        "not_archived": "; ".join(each for each in opened.not_archived if each not in unread),
        "read_warnings": "; ".join(opened.warnings),
        "rounding_uv": max(opened.rounding_uv, default=0) or None,
        "original_bytes": opened.recording.header.original_bytes,
        **context_columns(opened.recording.header),
    }


def unopened_row(job: Job, entry: SourceEntry, latest: Row) -> Row:
    """Return what `opened_row` would, from the row of an earlier result of the same files."""
    read = {name: latest.cell(name) for name in (*WHERE_FOUND, *WHAT_WAS_READ)}
    found = {"unread": unread_text(entry), "seen": job.run_id}
    return source_row(job, entry, "ok") | read | found | _method_columns(job, latest.origin.content)


def _method_columns(job: Job, content: str) -> dict[str, str]:
    return {"key": digest([content, job.made_with])[:8], "made_with": job.made_with}


def result_row(row: Row, outputs: "Outputs", *, is_carried: bool = False) -> Row:
    """Add all the results. `is_carried`: the archive is the source's own, and so exact to it."""
    analysis, compression = outputs["classify"], outputs["compress"]
    diagnosis = outputs["diagnose"]
    warnings = [
        next(filter(None, (block.packed.warning for block in outputs["detect"])), ""),
        analysis.warning or ("" if analysis.summary.usable_s else NOTHING_USABLE),
        row.origin.read_warnings,
        diagnosis.warning if diagnosis else "",
        *(compression.warnings if compression else ()),
    ]
    columns = {
        **row.known(),
        **result_columns(analysis, outputs["delineate"], diagnosis),
        **header_columns(outputs.header),
        **vars(outputs["denoise"].removed),
        **archive_columns(compression, row.origin.rounding_uv or 0),
        "message": "; ".join(filter(None, warnings)),
    }
    return new_row(**columns | ({"lead_errors": "[]"} if is_carried else {}))


def repaired_row(row: Row, damaged: Row) -> Row:
    """Return a repair's row under the damaged result's name and date, so it takes its place."""
    return row | {name: damaged.cell(name) for name in ("name", "key", *WHERE_FOUND)}
