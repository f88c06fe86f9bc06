"""A schedule on a real server."""

import re
import shutil
import signal
from datetime import UTC, datetime, time

import httpx
import pytest

from ecgtasks import EcgflowError
from flows import Settings, process_archive, run
from flows.engine.errors import NothingYet
from flows.schedule import checked_schedule
from tests.flows.fixtures import (
    PATIENCE_S,
    add_records,
    calm_down,
    is_alive,
    listed,
    openings,
    statuses,
    wait_for,
)


def test_a_served_schedule_outlives_a_kill_and_reports_its_failures(
    shell, store, free_port, new_prefect_home
):
    source = add_records(shell.folder / "source", "hang", "b")
    (source / "b.dat").unlink()
    (shell.folder / "flows").mkdir()
    (shell.folder / "flows" / "__init__.py").write_text("raise SystemExit('not ours')")
    shell.environment["PREFECT_HOME"] = str(new_prefect_home())

    def serve(cron):
        options = ("--cron", cron, "--port", free_port(), "--settle-s", 0.1, "--workers", 1)
        options += ("--timezone", "UTC", "--no-report")
        process = shell.start("serve", "source", "--out", "out.zarr", *options)
        found = wait_for(lambda: re.search(r"UI: (\S+)", process.log.read_text()), "the server")
        return process, found[1], f"{found[1]}/api"

    def flow_runs(state):
        return listed(api, "flow_runs", flow_runs={"state": {"type": {"any_": [state]}}})

    def is_new(run):
        return "-01-02T" in run["expected_start_time"]

    killed, _, api = serve("@yearly")
    assert re.search(r"Next run: \d{4}-01-01 00:00", killed.log.read_text())
    (deployment,) = listed(api, "deployments")
    assert deployment["entrypoint"] == "flows.archive.process_archive"
    httpx.post(f"{api}/deployments/{deployment['id']}/create_flow_run", json={}, timeout=PATIENCE_S)
    wait_for(lambda: openings(shell, "hang"), "a run to be under way")
    shell.close()
    calm_down(shell)

    process, ui, api = serve("0 0 2 1 *")
    due = wait_for(lambda: [run for run in flow_runs("SCHEDULED") if is_new(run)], "the schedule")
    now = {"type": "SCHEDULED", "state_details": {"scheduled_time": datetime.now(UTC).isoformat()}}
    url = f"{api}/flow_runs/{due[0]['id']}/set_state"  # rather than wait for its time
    httpx.post(url, json={"state": now, "force": True}, timeout=PATIENCE_S)
    flow_run = wait_for(lambda: flow_runs("FAILED"), "the run")[0]
    assert flow_run["auto_scheduled"] and flow_run["state"]["message"].endswith("Failed: b")
    assert statuses(store) == {"hang": "ok", "b": "failed"} and len(flow_runs("CRASHED")) == 1
    artifacts = {artifact["key"]: str(artifact["data"]) for artifact in listed(api, "artifacts")}
    assert "1 failed" in artifacts["ecgflow-summary"]
    assert "b.dat is missing" in artifacts["ecgflow-failures"]
    assert httpx.get(ui, follow_redirects=True).is_success

    family = process.children(recursive=True)
    process.send_signal(signal.SIGTERM)
    assert process.wait(PATIENCE_S) == 0
    wait_for(lambda: not any(map(is_alive, family)), "its children to end")
    output = process.log.read_text()
    assert "Run failed: 1 done, 1 failed" in output and "Traceback" not in output


@pytest.mark.parametrize(
    "cron", ["0 0 2 * * *", "0 0 31 2 *", "61 * * * *", "0 2 * *", "", "@often"]
)
def test_a_schedule_that_is_wrong_or_never_due_is_refused(cron):
    with pytest.raises(EcgflowError, match="--cron"):
        checked_schedule(cron, "UTC")


@pytest.mark.parametrize(("cron", "at"), [("@daily", time(0)), ("30 2 * * mon", time(2, 30))])
def test_the_next_run_is_worked_out(cron, at):
    assert checked_schedule(cron, "Europe/Paris")[1].time() == at


def test_an_emptied_source_is_a_failure_but_one_still_empty_is_not(inline, source, tmp_path):
    used, unused = (f"memory://{tmp_path.name}/{name}.zarr" for name in ("used", "unused"))
    settings = Settings(run={"report": False})
    run(source, used, settings)
    shutil.rmtree(source)
    source.mkdir()
    for store, is_fault in ((used, True), (unused, False)):
        with pytest.raises(EcgflowError) as raised:
            process_archive.fn(source, store, settings)
        assert isinstance(raised.value, NothingYet) != is_fault


def test_a_deployment_gets_the_secrets_of_its_source_from_the_environment(store, monkeypatch):
    def open_run(source, *_):
        raise EcgflowError(source)

    monkeypatch.setattr("flows.archive.open_run", open_run)
    monkeypatch.setenv("ECGFLOW_SOURCE_URL", signed := "http://me:pw@127.0.0.1/a.edf?sig=1")
    other = "http://127.0.0.1/b.edf"
    for named, opened in (("http://127.0.0.1/a.edf", signed), (other, other)):
        with pytest.raises(EcgflowError) as raised:
            process_archive.fn(named, store)
        assert str(raised.value) == opened
