"""Runs on `dask scheduler` and `dask worker` processes, and with the store on S3."""

import json
import shutil
from contextlib import suppress
from dataclasses import replace

import fsspec
import httpx
import psutil
import pytest

from ecgtasks import EcgflowError
from flows import Settings
from flows.dispatch import check_worker
from flows.progress import Progress
from flows.results.run import open_run
from tests.flows.fixtures import (
    PATIENCE_S,
    Shell,
    add_records,
    calm_down,
    openings,
    results,
    statuses,
    wait_for,
)

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


def start_scheduler(shell, *options):
    file = shell.folder / "scheduler.json"
    arguments = ("scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, *options)
    process = shell.start(*arguments, program="dask")

    def address():
        with suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    return process, wait_for(address, "the scheduler")


def start_worker(shell, address):
    return shell.start("worker", address, *LOOPBACK, "--nthreads", 1, "--no-nanny", program="dask")


def test_workers_may_leave_and_join_and_tls_is_dasks_own(served_shell, tmp_path, store, calm):
    from distributed import Security

    shell, security = served_shell, Security.temporary()
    (tmp_path / "tls.pem").write_text(security.tls_client_key + security.tls_client_cert)
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": str(tmp_path / "tls.pem")}
    for role in ("CLIENT", "WORKER", "SCHEDULER"):
        settings[f"TLS__{role}__CERT"] = settings["TLS__CA_FILE"]
    shell.environment |= {f"DASK_DISTRIBUTED__COMM__{k}": v for k, v in settings.items()}
    source = add_records(tmp_path / "source", "first", "hang", "last")
    _, address = start_scheduler(shell, "--protocol", "tls")
    assert address.startswith("tls://")

    first = start_worker(shell, address)
    process = shell.start("run", source, "--out", store, "--scheduler", "scheduler.json")
    wait_for(lambda: openings(shell, "hang"), "work to begin")
    first.kill()
    calm_down(shell)
    second = start_worker(shell, address)
    assert process.wait(PATIENCE_S) == 0, process.log.read_text()
    assert openings(shell, "hang") == [first.pid, second.pid]
    assert results(store) == calm(source)


def test_a_killed_scheduler_is_a_clear_failure(served_shell, tmp_path, store, calm, ecgflow):
    source = add_records(tmp_path / "source", "first", "hang", "last")
    scheduler, address = start_scheduler(served_shell)
    worker = start_worker(served_shell, address)
    process = served_shell.start("run", source, "--out", store, "--scheduler", address)
    wait_for(lambda: openings(served_shell, "hang"), "work to begin")
    scheduler.kill()
    assert process.wait(PATIENCE_S) == 1
    output = process.log.read_text()
    assert "lost the connection to the Dask scheduler" in output and "Traceback" not in output
    with suppress(psutil.NoSuchProcess):
        worker.kill()
    assert statuses(store).items() <= {("first", "ok"), ("last", "ok")}
    assert ecgflow("run", source, "--out", store)[0] == 0 and results(store) == calm(source)


def test_a_worker_with_another_version_is_named_before_any_work(
    served_shell, source, store, tmp_path
):
    (tmp_path / "old/ecgflow-0.1.dist-info").mkdir(parents=True)
    (tmp_path / "old/ecgflow-0.1.dist-info/METADATA").write_text("Name: ecgflow\nVersion: 0.1\n")
    _, address = start_scheduler(served_shell)
    elsewhere = Shell(
        tmp_path / "old", served_shell.environment | {"PYTHONPATH": str(tmp_path / "old")}
    )
    try:
        start_worker(elsewhere, address)
        output = served_shell.run("run", source, "--out", store, "--scheduler", address, expect=2)
    finally:
        elsewhere.close()
    assert "has ecgflow 0.1, and this is" in output and statuses(store) == {}


def test_a_worker_says_when_it_cannot_see_the_source_or_the_store(source, store):
    settings = Settings(execution={"scheduler": "tcp://127.0.0.1:1"})
    with open_run(str(source), str(store), settings, Progress()) as run:
        job, examples = run.job, [item.entry for item in run.items]
        check_worker(job, examples)
        with pytest.raises(EcgflowError, match="cannot see the store"):
            check_worker(replace(job, store=str(store.with_name("absent"))), examples)
        shutil.rmtree(source)
        with pytest.raises(EcgflowError, match="cannot see the source"):
            check_worker(job, examples)


def test_a_missing_scheduler_file_is_named(ecgflow, source, store):
    status, output = ecgflow("run", source, "--out", store, "--scheduler", "absent.json")
    assert status == 2 and "absent.json is neither a file nor an address" in output


def test_the_store_may_be_on_s3(served_shell, source, store, free_port, calm, ecgflow, monkeypatch):
    shell, endpoint = served_shell, f"http://127.0.0.1:{free_port()}"
    shell.start("-H", "127.0.0.1", "-p", endpoint.rpartition(":")[2], program="moto_server")
    shell.environment |= {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }

    def make_bucket():
        with suppress(httpx.HTTPError):
            return httpx.put(f"{endpoint}/holter").is_success

    wait_for(make_bucket, "the S3 server")
    url, options = "s3://holter/ward/out.zarr", ("--workers", 1)
    assert "2 done" in shell.run("run", source, "--out", url, *options)
    assert (shell.folder / "out-report" / "index.html").is_file()
    for name in filter(lambda name: name.startswith("AWS_"), shell.environment):
        monkeypatch.setenv(name, shell.environment[name])
    monkeypatch.setattr("s3fs.S3FileSystem.cachable", False)  # it would outlive this server
    again = ("--force", "--include", "a", "--no-report")
    assert "1 done" in ecgflow("run", source, "--out", url, *again)[1]
    assert "Removed 1 superseded" in ecgflow("prune", url)[1]
    assert "2 records intact" in ecgflow("verify", url)[1]
    fsspec.filesystem("s3").get(f"{url}/", f"{store}/", recursive=True)
    assert results(store) == calm(source)
