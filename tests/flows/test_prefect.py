"""A run on the user's own Prefect server."""

import json
import re
import socket
import threading
from contextlib import contextmanager, suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import httpx
from prefect.settings import PREFECT_API_URL, temporary_settings

from storage.reading import open_store
from tests.flows.fixtures import (
    PATIENCE_S,
    add_asystole,
    calm_down,
    is_alive,
    listed,
    start_and_hang,
    statuses,
    wait_for,
)


@contextmanager
def web_server(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def relay_to(api):
    """The same API at another port, until the block ends."""
    sockets = [socket.create_server(("127.0.0.1", 0))]

    def copy(source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def accept():
        with suppress(OSError):
            while True:
                sockets.append(near := sockets[0].accept()[0])
                sockets.append(far := socket.create_connection(("127.0.0.1", urlsplit(api).port)))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=copy, args=ends, daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    try:
        yield f"http://127.0.0.1:{sockets[0].getsockname()[1]}/api"
    finally:
        for each in sockets:
            with each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)


def flow_run_for(api, store, state):
    def find():
        runs = listed(api, "flow_runs", flow_runs={"state": {"type": {"any_": [state]}}})
        return [run for run in runs if run["parameters"].get("out") == str(store)]

    return wait_for(find, f"the flow run to be {state}")[0]


def documented_script(containing):
    page = (Path(__file__).parents[2] / "docs" / "operation.md").read_text("utf-8")
    return next(code for code in re.findall(r"```python\n([^`]*)```", page) if containing in code)


def test_a_server_that_wants_a_login_or_is_gone_gets_one_line(ecgflow, source, store):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path.endswith("/health") else 401)
            self.end_headers()

        do_POST = do_GET

    def complaint():
        with temporary_settings({PREFECT_API_URL: f"http://{host}/api"}):
            status, output = ecgflow("run", source, "--out", store)
        assert status == 2 and statuses(store) == {}
        return next(line for line in output.splitlines() if line.startswith("ecgflow: "))

    with web_server(Refusing) as host:
        assert "set PREFECT_API_AUTH_STRING" in complaint()
    assert f"cannot reach the Prefect server at http://{host}/api" in complaint()


def test_a_run_outlives_its_server_with_one_warning(shell, prefect_api, store):
    with relay_to(prefect_api) as shell.environment["PREFECT_API_URL"]:
        _, process, _ = start_and_hang(shell, store)
    calm_down(shell)
    assert process.wait(PATIENCE_S) == 0, process.log.read_text()
    output = process.log.read_text()
    assert output.count("Prefect") == 1 and "Warning" in output and "Traceback" not in output
    assert "3 done" in output and open_store(store).runs()[-1].state == "finished"


def test_cancel_in_the_ui_stops_a_plain_run(served_shell, prefect_api, store):
    _, process, family = start_and_hang(served_shell, store)
    run = flow_run_for(prefect_api, store, "RUNNING")
    cancel = {"state": {"type": "CANCELLING"}}
    httpx.post(f"{prefect_api}/flow_runs/{run['id']}/set_state", json=cancel, timeout=PATIENCE_S)
    assert process.wait(PATIENCE_S) == 130, process.log.read_text()
    assert flow_run_for(prefect_api, store, "CANCELLED") and not any(map(is_alive, family))
    assert statuses(store) == {"first": "ok"}
    assert open_store(store).runs()[-1].state == "interrupted"


def test_the_flow_in_a_script_without_a_main_guard_keeps_no_secret_of_its_source(
    served_shell, prefect_api, source, store
):
    (source / "b.dat").unlink()
    with web_server(partial(SimpleHTTPRequestHandler, directory=source)) as host:
        (served_shell.folder / "script.py").write_text(
            "import flows, sys\n"
            "settings = flows.Settings(execution={'workers': 1, 'retries': 0})\n"
            "flow = flows.process_archive.with_options(name='mine')\n"
            "print(flow(*sys.argv[1:], settings, return_state=True).message)"
        )
        url = f"http://reader:hunter2@{host}/"
        output = served_shell.run("script.py", url, store, program="python")
    assert output.endswith("1 done, 1 failed. Failed: b\n")
    flow_run = flow_run_for(prefect_api, store, "FAILED")
    assert flow_run["parameters"]["source"] == f"http://{host}/"
    of_this_run = {"flow_run_id": {"any_": [flow_run["id"]]}, "name": {"any_": ["b"]}}
    wait_for(lambda: listed(prefect_api, "task_runs", task_runs=of_this_run), "its task runs")
    kept = [listed(prefect_api, kind) for kind in ("flow_runs", "task_runs", "logs", "artifacts")]
    assert "hunter2" not in output + json.dumps(kept)
    files = [path for path in store.parent.glob("out*/**/*") if path.is_file()]
    assert files and not [path for path in files if b"hunter2" in path.read_bytes()]
    assert "hunter2" not in repr(open_store(store).rows())


def test_the_documented_webhook_gets_urgent_findings_and_failures(
    served_shell, prefect_api, source, store
):
    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(204)
            self.end_headers()

    posted = []
    add_asystole(source, "bed7")
    (source / "b.dat").unlink()
    with web_server(Hook) as host:
        script = documented_script("Automation").replace(
            "https://chat.example.org", f"http://{host}"
        )
        (served_shell.folder / "hook.py").write_text(script)
        served_shell.run("hook.py", program="python")
        try:
            served_shell.run("run", source, "--out", store, "--workers", 1, "--no-report", expect=1)
            wait_for(lambda: len(posted) == 2, "messages of the finding and the failure")
        finally:
            for automation in listed(prefect_api, "automations"):
                httpx.delete(f"{prefect_api}/automations/{automation['id']}", timeout=PATIENCE_S)
    assert set(posted) == {"2 done, 1 failed. Urgent: bed7 (Possible asystole). Failed: b"}
    of_this_run = {"flow_run_id": {"any_": [flow_run_for(prefect_api, store, "FAILED")["id"]]}}
    artifacts = {
        a["key"]: a["data"] for a in listed(prefect_api, "artifacts", artifacts=of_this_run)
    }
    assert "` bed7 `: Possible asystole" in artifacts["ecgflow-summary"]
    assert "bed7" in artifacts["ecgflow-urgent"]


def test_the_documented_deployment_runs_on_a_process_pool(served_shell, prefect_api, source, store):
    script = documented_script(".deploy(")
    script = script.replace("/data/holter", str(source)).replace("/data/archive.zarr", str(store))
    (served_shell.folder / "deploy.py").write_text(script)
    served_shell.start("worker", "start", "--pool", "ecg", "--type", "process", program="prefect")
    wait_for(lambda: [p for p in listed(prefect_api, "work_pools") if p["name"] == "ecg"], "a pool")
    served_shell.run("deploy.py", program="python")
    (deployment,) = listed(prefect_api, "deployments")
    url = f"{prefect_api}/deployments/{deployment['id']}/create_flow_run"
    httpx.post(url, json={}, timeout=PATIENCE_S)
    assert flow_run_for(prefect_api, store, "COMPLETED")["state"]["message"] == "2 done"
    assert statuses(store) == {"a": "ok", "b": "ok"}
