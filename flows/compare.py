"""The second flow: try a grid of cleaning methods on a source, and write down the best."""

from contextlib import closing
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from ecgtasks.evaluation.cleaners.grid import candidates
from ecgtasks.evaluation.cleaners.settings import CompareSettings
from flows.engine.batches import Batches, Work
from flows.engine.remote import heartbeat
from flows.engine.server import PrefectServer
from flows.engine.workers import Workers
from flows.planning.places import check_output
from flows.progress import Progress
from flows.settings import Settings
from storage.evaluation import cleaners
from storage.reading.inputs import find_records
from storage.sources import SourceEntry, canonical_source
from storage.store import Study, create_store


def compare(
    source: str,
    out: str,
    best_file: Path | None,
    settings: Settings,
    choices: CompareSettings,
    progress: Progress,
) -> Study:
    """The study is also kept in the store `out`, and the winners' settings in `best_file`."""
    best_file = cleaners.free_best_file(best_file, check_output(source, out))
    found = find_records(source, settings.read)
    count, tally = min(choices.most_records, len(found)), cleaners.Tally()
    groups = [[found[i * len(found) // count]] for i in range(count)]
    grid = candidates(choices, settings.baseline, settings.denoise)
    added = cleaners.read_disturbances(choices)
    trials = cleaners.Trials(settings.read, settings.detect, choices.excerpt_s, grid, added)
    store = create_store(out)

    def record(_: object, finished: list[tuple[SourceEntry, cleaners.Tried]]) -> None:
        tally.tried.update((entry.record_id, tried) for entry, tried in finished)
        progress.advance(len(tally.tried), count, len(tally.tried) / count)

    record(None, [])
    work = Work(attrgetter("record_id"), partial(trials.on, heartbeat), cleaners.Tried.lost, record)
    rehearse = partial(cleaners.rehearse, settings.detect)
    with (
        PrefectServer(verbose=settings.execution.verbose) as server,
        Workers(settings.execution, None, rehearse, progress.note, count) as workers,
        closing(Batches(work, groups, workers)) as batches,
    ):
        from prefect import flow  # a second's import, while the others start

        from flows.archive import process_records
        from flows.engine.flow_runs import call_flow, ends_in_a_state, fan_out

        @flow(name="ecgflow-compare", persist_result=False)
        @ends_in_a_state
        def compare_cleaners(source: str, out: str, settings: dict[str, Any]) -> Any:
            fan_out(process_records, batches)
            return tally

        shown = canonical_source(source), canonical_source(out), cleaners.shown_choices(choices)
        call_flow(server, progress.note, compare_cleaners, *shown)
    return cleaners.write_study(store, best_file, source, len(found), tally, choices)
