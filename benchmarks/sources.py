"""Folders of records for the benchmarks of speed to run on."""

import shutil
from pathlib import Path

import numpy as np

from training.databases import data_folder


def copy_mitdb(folder: Path, count: int | None) -> Path:
    """Copy the first `count` records of mitdb, or all, without their annotations."""
    folder.mkdir()
    for header in sorted((data_folder() / "mitdb").glob("*.hea"))[:count]:
        for suffix in (".hea", ".dat"):
            shutil.copy(header.with_suffix(suffix), folder)
    return folder


def write_strips(folder: Path, count: int) -> Path:
    """Write copies of ludb's strips, each rotated by one more sample so that all differ."""
    import wfdb

    headers = sorted((data_folder() / "ludb").glob("*.hea"))
    originals = [wfdb.rdrecord(str(path.with_suffix("")), physical=False) for path in headers]
    for number in range(count):
        strip, into = originals[number % len(originals)], folder / f"{number // len(originals)}"
        into.mkdir(parents=True, exist_ok=True)
        strip.d_signal[1:] = np.roll(strip.d_signal[1:], 1, axis=0)
        strip.wrsamp(write_dir=str(into))
    return folder
