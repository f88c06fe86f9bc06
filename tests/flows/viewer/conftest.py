import shutil
import socket
from contextlib import ExitStack, closing
from threading import Thread

import pytest
import uvicorn

import flows
from flows.review.viewer.calls import Calls
from flows.review.viewer.server import build_app
from storage.report import ReportSettings
from tests.flows.fixtures import add_record
from tests.flows.viewer.records import MARKUP, TOKEN

_made = {}


@pytest.fixture
def store(inline, tmp_path, tmp_path_factory):
    """A Holter with an asystole and V beats, a twelve-lead strip, and a name that is markup."""
    if not _made:
        folder = tmp_path_factory.mktemp("viewed")
        source = folder / "source"
        add_record(source, "holter", duration_s=150, ectopic_share=0.06, pause=(100, 6))
        add_record(source, "strip", seed=1, duration_s=10, leads=12, rate_bpm=125)
        add_record(source / MARKUP, "calm", seed=2, duration_s=40, ectopic_share=0)
        flows.run(source, folder / "ward.zarr", flows.Settings(run={"report": False}))
        _made["store"] = folder / "ward.zarr"
    return shutil.copytree(_made["store"], tmp_path / "ward.zarr")


@pytest.fixture
def serve(store, monkeypatch):
    """Starts a viewer of that store in this process, and gives the address of its page."""
    monkeypatch.setattr("flows.review.viewer.report_updater.ReportUpdater.ask", lambda self: None)
    with ExitStack() as cleanup:

        def start(read_only=False):
            calls = Calls(str(store), ReportSettings(), read_only=read_only, reviewer="Ann")
            cleanup.enter_context(closing(calls))
            listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
            config = uvicorn.Config(build_app(calls, TOKEN), log_config=None, lifespan="off")
            server = uvicorn.Server(config)
            thread = Thread(target=server.run, args=[[listener]])
            thread.start()
            cleanup.callback(thread.join)
            cleanup.callback(setattr, server, "should_exit", True)
            return f"http://127.0.0.1:{listener.getsockname()[1]}/{TOKEN}/"

        yield start
