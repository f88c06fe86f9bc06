"""Builds a record's row in the table of records."""

from typing import TYPE_CHECKING

from flows.planning.digests import file_hint, files_digest, read_with
from flows.planning.work_items import WHERE_FOUND, Job, Outcome, WorkItem
from storage.names import printable
from storage.reading.origins import digest
from storage.sources import OpenRecord, SourceEntry
from storage.sources.urls import without_credentials
from storage.store import Row
from storage.store.columns import archive_columns, header_columns, result_columns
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
        stamp=files_digest(entry.files, job.settings.read),
        read_with=read_with(job.settings.read),
        run=job.run_id,
        seen=job.run_id,
    )


def lost_outcome(job: Job, item: WorkItem, cause: str) -> Outcome:
    """Return the outcome of a record whose worker died or hung."""
    row = source_row(job, item.entry, "failed", f"{item.entry.path}: {cause}")
    return Outcome("transient", row)


def opened_row(job: Job, entry: SourceEntry, opened: OpenRecord, samples: str, content: str) -> Row:
    """Return the row of a record that has been read, before any stage has run."""
    return source_row(job, entry, "ok", "; ".join(opened.warnings)) | {
        "format": opened.format,
        "samples": samples,
        "content": content,
        **_method_columns(job, content),
        "file_hint": file_hint(entry.files),
        "left_out": "; ".join(opened.left_out),
        "not_archived": "; ".join(opened.not_archived),
        "original_bytes": opened.recording.header.original_bytes,
        **{name: value for name, value in vars(opened.metadata).items() if value is not None},
    }


def unopened_row(job: Job, stored: Row, latest: Row) -> Row:
    """Return a stored row for this run to build on, without reading the record again.

    `latest` is the index's row for it, which knows where the record was last found.
    """
    found = {name: latest.cell(name) for name in ("name", "message", *WHERE_FOUND)}
    made = {**_method_columns(job, stored.origin.content), "run": job.run_id, "seen": job.run_id}
    return stored | found | made


def _method_columns(job: Job, content: str) -> dict[str, str]:
    return {"key": digest([content, job.made_with])[:8], "made_with": job.made_with}


def concluded_row(row: Row, outputs: "Outputs") -> Row:
    """Add the figures and findings: the columns that a changed limit can change."""
    return row | result_columns(outputs["classify"], outputs["delineate"])


def result_row(row: Row, outputs: "Outputs", *, is_carried: bool = False) -> Row:
    """Add all the results. `is_carried`: the archive is the source's own, and so exact to it."""
    analysis, compression = outputs["classify"], outputs["compress"]
    warnings = [
        next(filter(None, (block.packed.warning for block in outputs["detect"])), ""),
        "" if analysis.summary.usable_s else NOTHING_USABLE,
        row.message,
        *(compression.warnings if compression else ()),
    ]
    columns = {
        **concluded_row(row, outputs).known(),
        **header_columns(outputs.header),
        **vars(outputs["denoise"].removed),
        **archive_columns(compression),
        "message": "; ".join(filter(None, warnings)),
    }
    return new_row(**columns | ({"lead_errors": "[]"} if is_carried else {}))


def repaired_row(row: Row, damaged: Row) -> Row:
    """Return a repair's row under the damaged result's name and date, so it takes its place."""
    return row | {name: damaged.cell(name) for name in ("name", "key", *WHERE_FOUND)}
