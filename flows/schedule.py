"""Serves the main flow as a Prefect deployment with a schedule."""

import asyncio
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import chdir
from datetime import datetime
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType
from tzlocal import get_localzone_name

from ecgtasks.core.errors import EcgflowError
from flows.archive import OUT_VARIABLE, SOURCE_VARIABLE, process_archive
from flows.engine.flow_runs import SERVE_VARIABLE
from flows.engine.server import PrefectServer
from flows.planning.places import check_places
from flows.settings import Settings
from storage.reading.inputs import find_records
from storage.sources import canonical_source
from storage.sources.urls import without_credentials
from storage.store.lease import live_holder

SETTLE_S = 20.0
POLL_S = 5


def serve(
    source: str,
    out: str,
    settings: Settings,
    *,
    cron: str,
    timezone: str | None,
    port: int | None,
    say: Callable[[str], None],
) -> None:
    """Run `process_archive` whenever `cron` says, until interrupted.

    The store's lease keeps runs apart. A concurrency limit of Prefect's would too, but a killed
    server never gives its slot back.
    """
    schedule, next_time = checked_schedule(cron, timezone)
    store = check_places(source, out, settings)
    if not Path(source).is_dir():  # a folder may be empty until the first recording arrives
        find_records(source, settings.read)
    if settings.run.settle_s is None:
        run = settings.run.model_copy(update={"settle_s": SETTLE_S})
        settings = settings.model_copy(update={"run": run})
    parameters = {
        "source": canonical_source(source),
        "out": without_credentials(store.folder.url),
        "settings": settings.model_dump(mode="json"),
    }
    os.environ.update({SERVE_VARIABLE: str(Path.cwd()), SOURCE_VARIABLE: source, OUT_VARIABLE: out})
    name = _name_for(str(parameters["out"]))
    with (
        PrefectServer(verbose=settings.execution.verbose, ui_port=port or 0) as server,
        # Prefect imports the flow with the working directory first on the path, where the user
        # may have a `flows/` of their own.
        tempfile.TemporaryDirectory(prefix="ecgflow-") as empty,
    ):
        server.connect()
        with chdir(empty):
            # One run that works, and one that finds the store in use.
            runner = Runner(name=name, query_seconds=POLL_S, limit=2)
            deployment = runner.add_flow(
                process_archive,
                name=name,
                schedule=schedule,
                parameters=parameters,
                concurrency_limit=None,
                paused=False,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            if not live_holder(store.folder):
                _end_orphans(deployment)  # type: ignore[arg-type]
            ui_url = get_current_settings().ui_url or server.url.removesuffix("/api")
            say(f"Serving {process_archive.name}/{name} at '{cron}'. Ctrl-C stops it.")
            say(f"Next run: {next_time:%Y-%m-%d %H:%M} ({schedule.timezone})")
            say(f"Prefect UI: {without_credentials(ui_url)}")
            asyncio.run(runner.start())


def checked_schedule(cron: str, timezone: str | None) -> tuple[Schedule, datetime]:
    """Return the schedule and its next time. Raise EcgflowError if it is wrong, or never due."""
    try:
        timezone = timezone or get_localzone_name() or "UTC"
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise EcgflowError(f"--timezone: '{timezone}' is no name such as Europe/Paris") from None
    example = "an example is '0 2 * * *', for minute, hour, day, month and weekday"
    if len(cron.split()) > 5:  # Prefect would take the sixth for seconds
        raise EcgflowError(f"--cron '{cron}' has more than five fields; {example}")
    try:
        (next_time,) = asyncio.run(CronSchedule(cron=cron, timezone=timezone).get_dates(n=1))
        return Cron(cron, timezone=timezone), next_time.astimezone(zone)
    except ValueError:
        raise EcgflowError(f"--cron '{cron}' names no time; {example}") from None


def _name_for(store_url: str) -> str:
    """Name a store's deployment, so that serving the store again replaces the old schedule."""
    stem = re.sub(r"[^A-Za-z0-9]+", "-", store_url.rpartition("/")[2].removesuffix(".zarr"))
    return f"{stem}-{hashlib.sha256(os.fsencode(store_url)).hexdigest()[:6]}"


def _end_orphans(deployment: UUID) -> None:
    """Mark as crashed the runs of a `serve` that was killed, which still show as running."""
    wanted = {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": ["RUNNING"]}}}
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted)):
            client.set_flow_run_state(run.id, Crashed(message="its process was killed"))
