"""The main flow and its task. `pipeline.py` has what a worker does with each record."""

import os
from pathlib import Path

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import task_run
from prefect.states import Failed, State

from flows.dispatch import work_of, workers_for
from flows.engine.batches import Batch
from flows.engine.errors import NothingYet, TryAgain
from flows.engine.flow_runs import ends_in_a_state, fan_out, hides_credentials
from flows.progress import current_progress
from flows.results.artifacts import publish_summary
from flows.results.run import open_run
from flows.results.summary import RunSummary
from flows.settings import Settings
from storage.sources import canonical_source
from storage.store.store import check_destination

# A deployment's parameters are stored and shown, so the secrets of its URLs come from these.
SOURCE_VARIABLE, OUT_VARIABLE = "ECGFLOW_SOURCE_URL", "ECGFLOW_OUT_URL"


@task(
    name="process",
    task_run_name="{batch.name}",
    retry_condition_fn=lambda task, task_run, state: isinstance(state.data, TryAgain),
    retry_delay_seconds=[1, 3, 10],
    cache_policy=NO_CACHE,
    persist_result=False,
)
def process_records(batch: Batch) -> State[None] | None:
    """Submit one record, or one batch of short strips, to Dask and wait for it."""
    failures = batch.attempt(task_run.run_count)
    return Failed(message=failures) if failures else None


@hides_credentials
@flow(name="ecgflow-run", persist_result=False)
@ends_in_a_state
def process_archive(
    source: str | Path, out: str | Path, settings: Settings | None = None
) -> RunSummary:
    """Clean, analyse and compress every new or changed record of a source.

    Parameters
    ----------
    source
        A folder, one record, a store, or a URL such as s3://bucket/ecg.
    out
        The Zarr store: a folder or an s3:// URL.
    settings
        The methods, and where the work runs. By default, on one local worker for each core.

    Returns
    -------
    RunSummary
        What was done. The flow run ends `Failed` instead if any record failed or the run could not
        go on, and `Cancelled` if another run is writing to the store.
    """
    source, out = _with_secrets(source, SOURCE_VARIABLE), _with_secrets(out, OUT_VARIABLE)
    if _is_empty_folder(source) and not check_destination(out).runs(last=1):
        raise NothingYet(f"{source} holds no records yet")
    with open_run(source, out, settings or Settings(), current_progress()) as run:  # the plan
        if run.items:
            with workers_for(run) as workers:
                fan_out(process_records, work_of(run), run.batches(workers.expected), workers)
                summary = run.finish(workers.map)  # the index, then the report
        else:
            summary = run.finish()
    publish_summary(run.job.source, summary)
    return summary


def _with_secrets(place: str | Path, variable: str) -> str:
    """Return the URL in this environment variable if it names the same place, or else `place`."""
    url, place = os.environ.get(variable), str(place)
    return url if url and canonical_source(url) == canonical_source(place) else place


def _is_empty_folder(source: str) -> bool:
    return Path(source).is_dir() and not any(Path(source).iterdir())
