"""Builds a record's row in the table of records."""

from typing import TYPE_CHECKING

from ecgtasks.core.recording import Header
from flows.planning.digests import file_hint, files_digest, read_with
from flows.planning.work_items import Job, Outcome, WorkItem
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
# The columns that say where and how a record was found, and change without its result changing.
WHERE_FOUND = (
    *("source", "source_path", "source_url", "format", "left_out", "not_archived"),
    *("stamp", "file_hint", "read_with", "seen"),
)


def source_row(job: Job, entry: SourceEntry, status: str, message: str = "") -> Row:
    """All that a record without results has."""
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
    """Of a record whose worker died or hung."""
    row = source_row(job, item.entry, "failed", f"{item.entry.path}: {cause}")
    return Outcome("transient", row)


def opened_row(job: Job, entry: SourceEntry, opened: OpenRecord, samples: str, content: str) -> Row:
    """All that is known once a record has been read."""
    return source_row(job, entry, "ok", "; ".join(opened.warnings)) | {
        "format": opened.format,
        "samples": samples,
        "content": content,
        "key": digest([content, job.made_with])[:8],
        "made_with": job.made_with,
        "file_hint": file_hint(entry.files),
        "left_out": "; ".join(opened.left_out),
        "not_archived": "; ".join(opened.not_archived),
        "original_bytes": opened.recording.header.original_bytes,
        **{name: value for name, value in vars(opened.metadata).items() if value is not None},
    }


def result_row(row: Row, header: Header, outputs: "Outputs", *, is_carried: bool = False) -> Row:
    """Add the results. `is_carried`: the archive is the source's own, and so exact to it."""
    analysis, delineation = outputs["classify"], outputs["delineate"]
    compression = outputs["compress"]
    warnings = [
        next(filter(None, (block.packed.warning for block in outputs["detect"])), ""),
        "" if analysis.summary.usable_s else NOTHING_USABLE,
        row.message,
        *(compression.warnings if compression else ()),
    ]
    columns = {
        **row.known(),
        **header_columns(header),
        **result_columns(analysis, delineation),
        **vars(outputs["denoise"].removed),
        **archive_columns(compression),
        "message": "; ".join(filter(None, warnings)),
    }
    return new_row(**columns | ({"lead_errors": "[]"} if is_carried else {}))


def repaired_row(row: Row, damaged: Row) -> Row:
    """A repair takes the place of the damaged result, and is no more recent than that."""
    return row | {name: damaged.cell(name) for name in ("name", "key", *WHERE_FOUND)}
