"""Write a recording as a WFDB record, in bounded memory, which `wfdb.wrsamp` cannot."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.blocks import block_spans
from ecgtasks.core.recording import MISSING, Header, Recording
from storage.export.files import new_file
from storage.names import printable
from storage.sources.formats.metadata import patient_in

_PLAIN_NAME = re.compile(r"[-\w]+", re.ASCII)  # all that other readers accept inside a header


@dataclass
class _Written:
    """What the header must say of the sample file, for each lead."""

    width_bits: int
    first: NDArray[np.int64]
    total: NDArray[np.int64]
    lowest: NDArray[np.int64]
    highest: NDArray[np.int64]


def write_record(path_without_extension: Path, recording: Recording) -> Path:
    """Write `.hea` and `.dat` under `wfdb_path`, and give the header, which appears last."""
    samples_path, header_path = record_files(path_without_extension)
    had_samples = os.path.lexists(samples_path)
    with new_file(samples_path) as file:
        written = _write_samples(file, recording, 16) or _write_samples(file, recording, 32)
    assert written is not None
    try:
        with new_file(header_path) as file:
            file.write(_header_text(header_path.stem, recording.header, written).encode())
    except BaseException:
        if not had_samples:
            samples_path.unlink()
        raise
    return header_path


def record_files(path_without_extension: Path) -> tuple[Path, Path]:
    """Return where `write_record` puts the samples, and the header."""
    path = wfdb_path(path_without_extension)
    return path.with_suffix(".dat"), path.with_suffix(".hea")


def wfdb_path(path: Path) -> Path:
    """Return a record's path under a name that WFDB's tools accept.

    They want the header to spell its own name, in letters, digits, - and _ alone. Any other name
    keeps what it has of those, and gains a digest that sets it apart from similar ones.
    """
    if _PLAIN_NAME.fullmatch(path.name):
        return path
    unaccented = unicodedata.normalize("NFKD", path.name).encode("ascii", "ignore").decode()
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:8]
    return path.with_name("_".join([*_PLAIN_NAME.findall(unaccented[:100]), digest]))


def _write_samples(file: BinaryIO, recording: Recording, width_bits: int) -> _Written | None:
    """Write the samples at this width, or return None if a value does not fit.

    The lowest value of that width marks a missing sample.
    """
    file.seek(0)
    limit = 2 ** (width_bits - 1)
    first, total, lowest, highest = np.zeros((4, len(recording.header.leads)), np.int64)
    for start, stop in block_spans(recording.header):
        samples = recording.read(start, stop)
        missing = samples == MISSING
        by_lead = np.where(missing, 0, samples).T.copy()
        lowest = np.minimum(lowest, by_lead.min(axis=1))
        highest = np.maximum(highest, by_lead.max(axis=1))
        if lowest.min() <= -limit or highest.max() >= limit:
            return None
        stored = samples.astype(f"<i{width_bits // 8}", order="C")
        stored[missing] = -limit
        file.write(stored.data)
        total = (total + stored.sum(axis=0, dtype=np.int64)) % 2**16
        if start == 0:
            first = stored[0].astype(np.int64)
    return _Written(width_bits, first, total, lowest, highest)


def _header_text(name: str, header: Header, written: _Written) -> str:
    lines = [f"{name} {len(header.leads)} {decimal(header.fs_hz)} {header.n_samples}"]
    if header.start_time is not None:
        lines[0] += f" {header.start_time.replace(tzinfo=None).isoformat()}"
        if day := header.start_date:
            lines[0] += f" {day.day:02}/{day.month:02}/{day.year:04}"
    comments = [*header.comments, *_patient_comments(header)]
    for index, lead in enumerate(header.leads):
        bits = min(lead.bits, written.width_bits)
        unsigned = written.lowest[index] >= 0 and written.highest[index] >> (bits - 1) == 1
        checksum = (int(written.total[index]) + 2**15) % 2**16 - 2**15
        lines.append(
            f"{name}.dat {written.width_bits} {decimal(lead.gain)}({round(lead.baseline)})"
            f"/{lead.units} {bits} {2 ** (bits - 1) if unsigned else 0} {written.first[index]} "
            f"{checksum} 0 {_one_line(lead.name)}"
        )
        if abs(lead.baseline - round(lead.baseline)) > 1e-6:  # WFDB has whole baselines only
            comments.append(f"Exact baseline of signal {index}: {decimal(lead.baseline)}")
    lines += [f"# {_one_line(comment)}" for comment in comments]
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _patient_comments(header: Header) -> Iterator[str]:
    """Give the age and sex as PhysioNet's databases do, unless the comments already have them."""
    patient, noted = header.patient, patient_in(header.comments)
    if patient.age_years is not None and noted.age_years is None:
        yield f"Age: {decimal(patient.age_years or 0.001)}"  # 0 would mean that it is unknown
    if patient.sex and not noted.sex:
        yield f"Sex: {patient.sex.title()}"


def decimal(number: float) -> str:
    """Spell a number with every digit and no exponent, which the wfdb library would misread."""
    return np.format_float_positional(float(number), trim="-")


def _one_line(text: str) -> str:
    return printable(re.sub(r"[\t\r\n]+", " ", text))
