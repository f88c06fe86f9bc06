"""Damage a file of each format at random, and read it under a cap on memory and time.

    python -m tests.storage.sources.formats.fuzz ROUNDS [SEED]

Reading may succeed or refuse, but must not crash, warn, hang or quote the patient's name. Where
the format has checksums, what is read without a warning must be what was written.
"""

import gzip
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np
import psutil
from pydicom import uid

from storage.sources import MalformedRecord, NotAnEcg, ReadSettings, find_records, open_record
from tests.storage.sources.formats import writers as write

MOST_EXTRA_BYTES = 2**29
MOST_CPU_S = 10
CHECKSUMMED = (".scp", ".gz", ".zip")
EXTREMES = [b"\0", b"\xff", b"\x80", b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\x7f\xf8\0\0"]
NUMBERS = [b"", b"0", b"-1", b"1e308", b"1e-300", b"nan", b"9" * 12, b"9" * 25, b"0.5", b"x"]


class TooSlow(BaseException):
    """No reader's `except Exception` may catch it."""


def originals():
    table = write.EIGHT_MV[:150, :1]
    files = {f"{kind}.{suffix}": writer() for kind, (suffix, writer) in write.WRITERS.items()}
    structure = {"ECG": {"data": table, "leads": np.array(["II"], object), "age": 5, "sex": "F"}}
    text = write.csv(table)
    return files | {
        "sierra.xml": write.sierra(version="1.03"),
        "implicit.dcm": write.dicom(syntax=uid.ImplicitVRLittleEndian),
        "deflated.dcm": write.dicom(syntax=uid.DeflatedExplicitVRLittleEndian),
        "subtracted.scp": write.scp("own", subtract=True),
        "frames.mwf": write.mfer("<", 1, "f4", [(0, write.EIGHT[:9]), (20, write.EIGHT[:9])]),
        "compressed.acq": write.biopac(revision=132, order=">", compressed=True),
        "structure.mat": write.mat(structure),
        "compressed.mat": write.mat(structure, do_compression=True),
        "old.mat": write.mat({"val": table, "units": "mV"}, format="4"),
        "xlsx.xlsx": write.xlsx(write.table(table)),
        "text.csv.gz": gzip.compress(text, mtime=0),
        "nested.zip": write.zipped({"a.zip": write.zipped({"a.csv": text})}, zipfile.ZIP_STORED),
        "bzip2.zip": write.zipped({"a.csv": text}, zipfile.ZIP_BZIP2),
        "lzma.zip": write.zipped({"a.csv": text}, zipfile.ZIP_LZMA),
    }


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        # Headers are at either end.
        reach = int((len(content) + 1) ** rng.random())
        at = rng.choice([reach, reach, max(len(content) - reach, 0), rng.randint(0, len(content))])
        numbers = list(re.finditer(rb'(?<=[>"(])-?[\d.]+(?=[<",])', content))
        if numbers and rng.random() < 0.6:
            content[slice(*rng.choice(numbers).span())] = rng.choice(NUMBERS)
        elif (choice := rng.random()) < 0.85:
            patch = rng.choice(EXTREMES) if choice < 0.45 else rng.randbytes(1)
            content[at : at + len(patch)] = patch
        else:
            content[at : at + rng.choice([1, 8, len(content)])] = b""
    return bytes(content)


def damaged_file(name, content, rng):
    """Half the time the damage is beneath the checksums, so that it reaches the parser."""
    if name.endswith(".xlsx") and rng.random() < 0.5:
        parts = write.unzipped(content)
        part = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 5])
        return write.zipped(parts | {part: damaged(parts[part], rng)})
    if name.endswith(".scp") and rng.random() < 0.5:
        content = re.sub(rb"(?s)..(?=.{8}SCPECG)", b"\0\0", content)
    return damaged(content, rng)


def signals_in(path):
    """The start of each record that is read without a warning."""
    settings, found = ReadSettings(fs=500 if path.suffix in (".npy", ".mat") else None), []
    for entry in find_records(str(path), settings):
        try:
            with open_record(entry, settings) as record:
                header = record.recording.header
                samples = record.recording.read(0, min(header.n_samples, 10_000))
                said = repr([header, record.warnings, record.left_out, record.not_archived])
                found += [] if record.warnings else [header.to_millivolts(samples)]
        except (MalformedRecord, NotAnEcg) as error:
            said = str(error)
        assert write.NAME not in said, said
    return found


def too_slow(*_):
    raise TooSlow


def fuzz(rounds, seed=0):
    """Gives the number of faults, and prints each."""
    files, n_faults = originals(), 0
    most_bytes = psutil.Process().memory_info().vms + MOST_EXTRA_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    signal.signal(signal.SIGPROF, too_slow)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="error"):
        for name, content in files.items():
            (path := Path(folder) / name).write_bytes(content)
            intact = signals_in(path)
            for number in range(seed, seed + rounds):
                path.write_bytes(damaged_file(name, content, random.Random(f"{name} {number}")))
                signal.setitimer(signal.ITIMER_PROF, MOST_CPU_S)
                try:
                    found = signals_in(path)
                    if found and name.endswith(CHECKSUMMED):
                        np.testing.assert_array_equal(found, intact)
                except (Exception, TooSlow):
                    n_faults += 1
                    print(f"{name}, seed {number}: {traceback.format_exc(-2)}")
                signal.setitimer(signal.ITIMER_PROF, 0)
    return n_faults


if __name__ == "__main__":
    sys.exit(fuzz(*map(int, sys.argv[1:])) > 0)
