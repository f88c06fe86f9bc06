"""What a run would find in a source and which stages would be due, without doing any work."""

from dataclasses import dataclass, field

from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Header
from flows.planning.work_items import Job, Reasons
from flows.settings import Settings
from storage.reading.inputs import describe_record, find_records
from storage.sources import NotAnEcg, SourceEntry, canonical_source


@dataclass(frozen=True)
class Found:
    """One record as `--dry-run` describes it."""

    record: str
    status: str
    notes: tuple[str, ...]
    header: Header | None = None
    due: Reasons = field(default_factory=dict)  # known only with a store


def scan(source: str, out: str | None, settings: Settings) -> list[Found]:
    """Describe each record of a source and, given a store, the work that a run would do on it."""
    if not out:
        return [_look_at(entry, settings, {}) for entry in find_records(source, settings.read)]
    from flows.planning.places import check_places
    from flows.planning.plan import RunPlanner
    from storage.store.integrity import find_changed_parts

    store = check_places(source, out, settings)
    store.index.damaged |= find_changed_parts(store.folder, store.index, mark=False)
    job = Job(canonical_source(source), store.folder.url, "", "", settings)
    planner = RunPlanner(job, store.index)
    entries = find_records(source, settings.read, known_ids=planner.known_ids())
    items = planner.plan(entries).items
    due = {item.entry.record_id: item.due for item in items if not item.repairs}
    return [_look_at(entry, settings, due.get(entry.record_id, {})) for entry in entries] + [
        Found(item.repairs.record, "repair", (), due=item.due) for item in items if item.repairs
    ]


def _look_at(entry: SourceEntry, settings: Settings, due: Reasons) -> Found:
    try:
        found = describe_record(entry, settings.read)
    except NotAnEcg as error:
        return Found(entry.record_id, "skipped", (str(error),))
    except (EcgflowError, OSError) as error:
        return Found(entry.record_id, "failed", (str(error),))
    lost = {"left out": found.left_out, "not archived": found.not_archived}
    notes = tuple(f"{title}: {', '.join(names)}" for title, names in lost.items() if names)
    return Found(entry.record_id, "ok", found.warnings + notes, found.header, due)
