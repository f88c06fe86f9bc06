import inspect
import os
import shutil
import socket
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

import httpx
import pytest
from filelock import FileLock

from flows import Settings, run
from flows.cli import main
from flows.engine.batches import Batch
from tests.flows.fixtures import (
    Shell,
    add_records,
    environment_without_prefect,
    results,
    wait_for,
)


@pytest.fixture
def inline(monkeypatch):
    """Runs do their work in this process, without Prefect and Dask, for tests of all else."""
    from flows.engine.flow_runs import finish_without_prefect

    class Workers(nullcontext):
        expected = most_used = 1
        map = None

        def __init__(self, settings, *_):
            super().__init__(self)
            self.settings = settings

        def call(self, function, rank, on_news):
            return function()

    def fan_out(task, work, groups, workers):
        for rank, items in enumerate(groups):
            finish_without_prefect(Batch(work, workers, items, rank))

    def call_flow(server, flow, *arguments):
        return inspect.unwrap(flow.fn)(*arguments)

    monkeypatch.setattr("flows.dispatch.open_workers", Workers)
    monkeypatch.setattr("flows.launch.users_server", lambda: None)
    monkeypatch.setattr("flows.launch.server_and_workers", lambda *_: nullcontext())
    monkeypatch.setattr("flows.engine.flow_runs.call_flow", call_flow)
    monkeypatch.setattr("flows.archive.fan_out", fan_out)
    monkeypatch.setattr("flows.archive.publish_summary", lambda *_: None)


@pytest.fixture
def ecgflow(monkeypatch, capsys):
    """The command, in this process: gives its exit status and all that it printed."""
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("flows.cli.options.set_verbosity", lambda verbose: None)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["ecgflow", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return ended.value.code, printed.err + printed.out

    return call


@pytest.fixture
def source(tmp_path):
    return add_records(tmp_path / "source", "a", "b")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture(scope="session")
def free_port():
    def find():
        with socket.create_server(("127.0.0.1", 0)) as probe:
            return probe.getsockname()[1]

    return find


@pytest.fixture(scope="session")
def new_prefect_home(tmp_path_factory):
    """Makes homes with an empty database. Building one takes many seconds, so it is done once."""
    shared = tmp_path_factory.getbasetemp()
    template = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "prefect-home"
    with FileLock(f"{template}.lock"):
        if not template.exists():
            template.mkdir()
            environment = environment_without_prefect() | {"PREFECT_HOME": str(template)}
            upgrade = ("server", "database", "upgrade", "--yes")
            Shell(template, environment).run(*upgrade, program="prefect")
    return lambda: shutil.copytree(template, tmp_path_factory.mktemp("prefect"), dirs_exist_ok=True)


@pytest.fixture(scope="session")
def prefect_home(new_prefect_home):
    return new_prefect_home()


@pytest.fixture(scope="session")
def prefect_api(new_prefect_home, free_port):
    """A real Prefect server, as a user would start it, but for the services of schedules."""
    folder, port = new_prefect_home(), free_port()
    environment = environment_without_prefect() | {
        "PREFECT_HOME": str(folder),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        "PREFECT__SERVER_EPHEMERAL": "1",
    }
    server = Shell(folder, environment)
    arguments = ("server", "start", "--no-ui", "--host", "127.0.0.1", "--port", port)
    server.start(*arguments, program="prefect")
    url = f"http://127.0.0.1:{port}/api"

    def is_up():
        with suppress(httpx.HTTPError):
            return httpx.get(f"{url}/health").is_success

    try:
        wait_for(is_up, "Prefect's server")
        yield url
    finally:
        server.close()


@pytest.fixture
def shell(tmp_path, prefect_home):
    """Real commands, with no Prefect server set, whose workers can be sabotaged."""
    (tmp_path / "sabotage").mkdir()
    here = Path(__file__).parent
    environment = environment_without_prefect() | {
        "PREFECT_HOME": str(prefect_home),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PYTHONPATH": os.pathsep.join(map(str, [here / "sabotage", here.parents[1]])),
        "SABOTAGE": str(tmp_path / "sabotage"),
    }
    shell = Shell(tmp_path, environment)
    yield shell
    shell.close()


@pytest.fixture
def served_shell(shell, prefect_api):
    """The same with a server set, which saves each run the start of its own."""
    shell.environment["PREFECT_API_URL"] = prefect_api
    return shell


@pytest.fixture
def calm(inline, tmp_path):
    """What an undisturbed run makes of a source."""

    def results_of(source):
        run(source, tmp_path / "calm.zarr", Settings(run={"report": False}))
        return results(tmp_path / "calm.zarr")

    return results_of
