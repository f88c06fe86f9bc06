"""A fresh installation compiles once, says so, and needs no writable package or home."""

import os
import subprocess
import sys

import pytest

from flows.compiling import COMPILING
from tests.flows.fixtures import obey_permissions

KERNEL = """
from ecgtasks.core.compiled import compiled

@compiled
def double(number):
    return 2 * number
"""
WORKER = """
import flows.compiling, kernel
flows.compiling.WarmUp(lambda: kernel.double(1)).load_or_compile(print)
print("compiled:", not kernel.double.stats.cache_hits)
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
    assert COMPILING in together and together.count("compiled: True") == 1
    assert later == "compiled: False\n"
