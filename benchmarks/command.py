"""Run the installed `ecgflow` command in a subprocess, and measure its time and memory."""

import os
import resource
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mib: float  # of the largest process


def timed(*arguments: object, program: Path | None = None, **environment: str) -> Cost:
    """Run ecgflow, or another `program`, with these variables added to the environment."""
    command = [program or Path(sys.executable).with_name("ecgflow"), *map(str, arguments)]
    began_s, cpu_s, peak = time.perf_counter(), _children_cpu_s(), 0
    process = subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while True:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            peak = max(peak, *(p.memory_info().rss for p in [parent, *parent.children(True)]))
        with suppress(subprocess.TimeoutExpired):
            if process.wait(0.2):
                raise SystemExit(f"ecgflow {arguments[0]} exited with {process.returncode}")
            return Cost(time.perf_counter() - began_s, _children_cpu_s() - cpu_s, peak / 2**20)


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
