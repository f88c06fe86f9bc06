"""Source files made from scratch, and a short way to read them back."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgtasks.core.recording import Header
from storage.sources import ReadSettings, find_records, open_record


@dataclass
class Result:
    header: Header
    samples: np.ndarray
    warnings: tuple[str, ...]
    left_out: tuple[str, ...]
    not_archived: tuple[str, ...]
    rounding_uv: tuple[float, ...]

    @property
    def mv(self):
        return self.header.to_millivolts(self.samples)

    @property
    def names(self):
        return [lead.name for lead in self.header.leads]

    @property
    def said(self):
        return " | ".join(self.warnings)


def read(source, **settings):
    (entry,) = find_records(str(source), ReadSettings(**settings))
    return read_entry(entry, **settings)


def read_entry(entry, **settings):
    with open_record(entry, ReadSettings(**settings)) as record:
        header = record.recording.header
        samples = record.recording.read(0, header.n_samples)
        start, stop = header.n_samples // 3, header.n_samples - header.n_samples // 7
        np.testing.assert_array_equal(record.recording.read(start, stop), samples[start:stop])
        assert samples.dtype == np.int32
        return Result(
            header,
            samples,
            record.warnings,
            record.left_out,
            record.not_archived,
            record.rounding_uv,
        )


def ids(source, known_ids=None, **settings):
    entries = find_records(str(source), ReadSettings(**settings), known_ids=known_ids or {})
    return {entry.record_id: entry.path for entry in entries}


def microvolts(count=1500, leads=1, seed=0):
    """Something like an ECG, in whole microvolts."""
    phase = (np.arange(count)[:, None] + 17 * np.arange(leads)) % 200
    wave = 1200 * np.exp(-(((phase - 50) / 5) ** 2)) + 250 * np.sin(phase / 200 * 2 * np.pi)
    return np.rint(wave + np.random.default_rng(seed).normal(0, 8, wave.shape)).astype(np.int32)


def write_wfdb(path: Path, samples=None, *, fs="250", scale="1000/mV", names=None, start=""):
    """A format 16 record with right checksums. Gives the path of its header."""
    samples = microvolts() if samples is None else samples
    names = names or ["II", "V1", "V2"][: samples.shape[1]]
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [f"{path.name} {len(names)} {fs} {len(samples)} {start}"]
    for name, values in zip(names, samples.T, strict=True):
        lines.append(f"{path.name}.dat 16 {scale} 16 0 {values[0]} {values.sum() % 65536} 0 {name}")
    Path(f"{path}.dat").write_bytes(samples.astype("<i2").tobytes())
    Path(f"{path}.hea").write_bytes("\n".join([*lines, ""]).encode(errors="surrogateescape"))
    return Path(f"{path}.hea")


def edit(path, old, new, encoding="utf-8"):
    text = path.read_text()
    assert old in text
    path.write_bytes(text.replace(old, new).encode(encoding))
    return path


def write_edf(path, channels, *, onsets=None, count=None, bdf=False, variant=None, **fields):
    """`channels` are (label, units, records x samples); a step is a thousandth of a unit."""
    n_records, width = len(channels[0][2]), 3 if bdf else 2
    blocks = [
        np.ascontiguousarray(values, "<i4")
        .view("u1")
        .reshape(-1, 4)[:, :width]
        .reshape(n_records, -1)
        for *_, values in channels
    ]
    described = [(label, units, values.shape[1]) for label, units, values in channels]
    if onsets is not None:
        notes = b"".join(f"+{onset}\x14\x14".encode().ljust(30, b"\0") for onset in onsets)
        blocks.append(np.frombuffer(notes, "u1").reshape(n_records, -1))
        described.append(("EDF Annotations", "", 30 // width))
    n = len(described)
    labels, units, counts = zip(*described, strict=True)
    low, high = fields.get("physical", (-30, 30))
    header = [
        (["\xffBIOSEMI" if bdf else "0"], 8),
        (["X", fields.get("recording", "")], 80),
        ([fields.get("date", "03.02.21"), "23.59.58", 256 * (n + 1)], 8),
        ([variant or ("EDF+D" if onsets is not None else "")], 44),
        ([n_records if count is None else count, fields.get("duration", 1)], 8),
        ([n], 4),
        (labels, 16),
        ([""] * n, 80),
        ([*units, *[low] * n, *[high] * n, *[-30000] * n, *[30000] * n], 8),
        ([""] * n, 80),
        (counts, 8),
        ([""] * n, 32),
    ]
    text = "".join(str(value).ljust(size) for values, size in header for value in values)
    path.write_bytes(text.encode("latin-1") + np.hstack(blocks).tobytes())
    return path
