"""The second flow: try a grid of cleaning methods on a source, and write down the best."""

from functools import partial
from operator import attrgetter
from pathlib import Path

from prefect import flow

from ecgtasks.evaluation.cleaners.grid import candidates
from ecgtasks.evaluation.cleaners.settings import CompareSettings
from flows.archive import process_records
from flows.compiling import WarmUp
from flows.engine.batches import Work
from flows.engine.flow_runs import call_flow, ends_in_a_state, fan_out, hides_credentials
from flows.engine.remote import heartbeat
from flows.engine.workers import open_workers
from flows.launch import quick_look, server_and_workers
from flows.planning.places import check_output
from flows.progress import current_progress
from flows.settings import Settings
from storage.evaluation import cleaners
from storage.reading.inputs import find_records
from storage.sources import SourceEntry
from storage.store import Study, create_store


@hides_credentials
@flow(name="ecgflow-compare", persist_result=False)
@ends_in_a_state
def compare_cleaners(
    source: str, out: str, best_file: Path, settings: Settings, choices: CompareSettings
) -> cleaners.Tally:
    """Try every cleaning method on records spread evenly over a source.

    The scores go to the store `out`, and the winners' settings to `best_file`.
    """
    progress, tally = current_progress(), cleaners.Tally()
    found = find_records(source, settings.read, progress=progress.listing)
    count = min(choices.most_records, len(found))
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
    with open_workers(settings.execution, _warm_up(settings)) as workers:
        fan_out(process_records, work, groups, workers)
    tally.study = cleaners.write_study(store, best_file, source, len(found), tally, choices)
    return tally


def compare(
    source: str, out: str, best_file: Path | None, settings: Settings, choices: CompareSettings
) -> Study:
    """Look for mistakes in the arguments, run `compare_cleaners`, and return its scores."""
    best_file = cleaners.free_best_file(best_file, check_output(source, out))
    with quick_look() as progress:
        find_records(source, settings.read, progress=progress.listing)
    cleaners.read_disturbances(choices)
    with server_and_workers(settings.execution, _warm_up(settings)) as server:
        tally = call_flow(server, compare_cleaners, source, out, best_file, settings, choices)
    assert tally.study is not None
    return tally.study


def _warm_up(settings: Settings) -> WarmUp:
    return WarmUp(partial(cleaners.warm_up, settings.detect))
