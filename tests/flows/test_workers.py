"""Calls on clusters that Dask scales, and that other people share."""

import os
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psutil
import pytest
from distributed import Client, LocalCluster

from flows.compiling import WarmUp
from flows.engine.errors import WorkerLost
from flows.engine.workers import Workers
from flows.progress import Progress, reporting_to
from flows.settings import ExecutionSettings
from tests.flows import errands
from tests.flows.fixtures import PATIENCE_S, is_alive, wait_for

# Dask leaves some sockets to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture
def cluster():
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        env={"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"},
    ) as cluster:
        yield cluster


@contextmanager
def caller(cluster, note=print, **settings):
    """Gives a function that sends calls off, and gives in turn the function that awaits them."""
    settings = ExecutionSettings(scheduler=cluster.scheduler_address, **settings)
    progress = Progress()
    progress.note = note
    with (
        ThreadPoolExecutor(8) as threads,
        reporting_to(progress),
        Workers(settings, WarmUp(errands.nothing), errands.refuse_if_marked) as workers,
    ):

        def call(function, rank):
            try:
                return workers.call(function, rank, lambda news: None)
            except WorkerLost as error:
                return error

        def send(*functions):
            answers = threads.map(call, functions, range(len(functions)), timeout=PATIENCE_S)
            return lambda: list(answers)

        yield send


def test_an_adaptive_cluster_grows_from_nothing_and_a_crash_is_blamed_once(cluster, tmp_path):
    cluster.adapt(minimum=0, maximum=1)
    with caller(cluster) as send:
        crash = partial(errands.crash, tmp_path / "log")
        before, crashed, after = send(os.getpid, crash, os.getpid)()
        assert send(errands.blas_threads)() == [{1}]
    assert isinstance(crashed, WorkerLost) and (tmp_path / "log").read_text() == "crash\n"
    assert isinstance(before, int) and isinstance(after, int)


def test_a_call_that_only_waits_is_not_timed_and_passes_by_a_paused_worker(
    cluster, tmp_path, monkeypatch
):
    monkeypatch.setattr("flows.engine.workers.STUCK_S", 0.5)
    cluster.scale(2)
    with Client(cluster, set_as_default=False) as others, caller(cluster, time_limit_s=2) as send:
        others.wait_for_workers(2, PATIENCE_S)
        pids = others.run(os.getpid)
        wait_for(lambda: set(send(*[os.getpid] * 4)()) == set(pids.values()), "both to be ready")
        busy = [
            others.submit(errands.wait_for_file, tmp_path / "done", workers=[worker], pure=False)
            for worker in pids
        ]
        wait_for(lambda: len(others.call_stack()) == 2, "their work to begin")
        receive = send(os.getpid, os.getpid)
        time.sleep(3)
        paused, running = pids
        others.run(errands.pause, workers=[paused])
        (tmp_path / "done").touch()
        assert receive() == [pids[running]] * 2
        assert others.run(os.getpid) == pids and others.gather(busy) == [None, None]


def test_a_hung_worker_ends_only_when_it_holds_nothing_of_other_people(cluster, tmp_path):
    cluster.scale(1)
    with Client(cluster, set_as_default=False) as others, caller(cluster, time_limit_s=1) as send:
        theirs = others.submit(os.getpid)
        worker = psutil.Process(theirs.result(PATIENCE_S))
        (hung,) = send(partial(errands.wait_for_file, tmp_path / "never"))()
        assert "no progress for 1 s" in str(hung)
        time.sleep(3)
        assert is_alive(worker)
        theirs.release()
        wait_for(lambda: not is_alive(worker), "the hung worker to end")
        assert send(errands.nothing)() == [None]


def test_a_hang_that_freezes_the_interpreter_ends_its_worker_too(cluster):
    cluster.scale(1)
    with caller(cluster, time_limit_s=1) as send:
        (pid,) = send(os.getpid)()
        worker = psutil.Process(pid)
        assert isinstance(send(errands.freeze)()[0], WorkerLost)
        wait_for(lambda: not is_alive(worker), "the frozen worker to end")


def test_an_unfit_worker_that_joins_later_is_left_out_and_left_alive(cluster, monkeypatch):
    cluster.scale(1)
    notes = []
    with caller(cluster, notes.append) as send:
        first = send(os.getpid)()
        monkeypatch.setenv("UNFIT", "1")
        cluster.scale(2)
        assert "is left out: it is marked unfit" in wait_for(lambda: notes, "the note")[0]
        assert send(*[os.getpid] * 6)() == first * 6
        assert len(cluster.scheduler.workers) == 2
    assert not [name for name in cluster.scheduler.worker_plugins if name.startswith("ecgflow")]


class Trickle(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_response(200)
        self.send_header("Content-Length", "4000000")
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        for _ in range(40):
            self.wfile.write(bytes(100_000))
            time.sleep(0.125)


def test_a_workers_refusal_is_heard_however_late_the_subscription_arrives(cluster, monkeypatch):
    subscribe = Client.subscribe_topic
    monkeypatch.setattr(
        Client, "subscribe_topic", lambda *given: threading.Timer(2, subscribe, given).start()
    )
    cluster.scale(1)
    cluster.wait_for_workers(1)
    settings = ExecutionSettings(scheduler=cluster.scheduler_address)
    with Workers(settings, WarmUp(errands.nothing), partial(int, "unfit")) as workers:
        assert "fails to start" in wait_for(lambda: workers.stop_reason, "the refusal")


def test_a_slow_download_is_no_hang_and_the_user_hears_of_it(cluster, monkeypatch):
    monkeypatch.setattr("flows.engine.workers.NOTE_EVERY_S", 1)
    monkeypatch.setenv("no_proxy", "*")
    cluster.scale(1)
    notes = []
    with ThreadingHTTPServer(("127.0.0.1", 0), Trickle) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with caller(cluster, notes.append, time_limit_s=3) as send:
            url = f"http://127.0.0.1:{server.server_port}/a.dat"
            assert send(partial(errands.download, url))() == [4_000_000]
        server.shutdown()
    assert re.search(r"Downloading a.dat: \d\.\d of 4.0 MB", " ".join(notes))
