"""A fresh installation compiles once, says so, and needs no writable package or home."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from flows.compiling import COMPILING, WarmUp
from tests.flows.fixtures import PATIENCE_S, obey_permissions

KERNEL = """
from ecgtasks.core.compiled import compiled

@compiled
def double(number):
    return 2 * number

@compiled
def halve(number):
    return number / 2
"""
WORKER = """
import flows.compiling, kernel
parts = [lambda: kernel.double(1), lambda: kernel.halve(1)]
flows.compiling.WarmUp(lambda: [part() for part in parts], parts).load_or_compile(print)
print("compiled:", [f.__name__ for f in (kernel.double, kernel.halve) if not f.stats.cache_hits])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux capabilities")
def test_workers_share_one_compilation_where_only_the_temporary_folder_is_writable(tmp_path):
    package, scratch = tmp_path / "package", tmp_path / "scratch"
    package.mkdir()
    scratch.mkdir()
    (package / "kernel.py").write_text(KERNEL)
    package.chmod(0o555)
    names = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in names}
    environment |= {"HOME": str(package), "TMPDIR": str(scratch)}

    def start():
        return subprocess.Popen(
            [sys.executable, "-c", WORKER],
            cwd=package,
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
            preexec_fn=obey_permissions,
        )

    try:
        together = "".join(worker.communicate()[0] for worker in [start(), start(), start()])
        later = start().communicate()[0]
    finally:
        package.chmod(0o755)
    assert COMPILING in together and together.count("double") == together.count("halve") == 1
    assert later == "compiled: []\n"


def test_workers_compile_different_parts_at_the_same_time(tmp_path, monkeypatch):
    def first_time_waits_for_the_other(name):
        def part():
            if name not in compiled:
                both_under_way.wait(PATIENCE_S)
                compiled.append(name)

        return part

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(WarmUp, "load", lambda _: False)
    compiled, both_under_way = [], threading.Barrier(2)
    parts = [first_time_waits_for_the_other(name) for name in "ab"]
    warm_up = WarmUp(lambda: compiled.append("whole"), parts)
    with ThreadPoolExecutor(2) as workers:
        list(workers.map(warm_up.load_or_compile, [print, print]))
    assert sorted(compiled[:2]) == ["a", "b"] and compiled[2:] == ["whole", "whole"]
