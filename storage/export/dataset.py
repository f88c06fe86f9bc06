"""Arrays to train on: signals of one rate, length and lead order, with their labels, as Zarr."""

import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import ceil, isfinite
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from scipy.signal import firwin, resample_poly
from zarr.codecs import BloscCodec

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.blocks import bridge_gaps
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.leads import TWELVE_LEADS, common_names, usual_name
from ecgtasks.core.recording import Signal
from ecgtasks.delineate.alignment import aligned_beat_mv
from ecgtasks.findings import FINDING_KINDS
from storage.export.files import Exported, staging_folder
from storage.export.tables import PERSONAL
from storage.names import listed, quoted, require_free
from storage.reading import Store
from storage.reading.record import CleanRecording, StoredRecord
from storage.store import Row
from storage.store.findings import finding_flags
from storage.store.listing import in_stored_order
from storage.store.records_group import table_files, write_files

NAME = "dataset.zarr"
MARK = "ecgflow_dataset"  # an attribute of the root, without which --replace leaves a folder alone
BEAT_BEFORE_S, BEAT_AFTER_S = 0.3, 0.6  # the median beat's reach from the onset of its QRS
RATES_HZ, LONGEST_S, MOST_LEADS = (10, 2000), 86_400, 64
MOST_SAMPLES = 25_000_000  # xarray holds the time of each in memory
CHUNK_VALUES = 2**22  # 16 MiB, which suits Dask and bounds the memory of the export
LONGEST_CHUNK_S, TABLE_CHUNK_ROWS = 600, 100_000
KINDS = tuple(FINDING_KINDS)
FILTER_REACH = 10  # in periods of the slower rate, as in scipy's resample_poly

LEADS_LEFT_OUT = "Leads left out; choose others with --lead"
PADDED = "Shorter than --length-s, and filled up with NaN"


@dataclass(frozen=True)
class Layout:
    """The shape that every record is given."""

    rate_hz: float
    samples: int
    leads: tuple[str, ...]

    @classmethod
    def of(
        cls, rows: Sequence[Row], rate_hz: float, length_s: float, leads: Sequence[str] = ()
    ) -> "Layout":
        """Check the user's choices. See `write_dataset` for the leads that are taken by default."""
        if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
            raise EcgflowError(f"--rate-hz must be from {RATES_HZ[0]} to {RATES_HZ[1]:,}")
        if not (isfinite(length_s) and length_s * rate_hz >= 1 and length_s <= LONGEST_S):
            raise EcgflowError("--length-s must be from one sample to a day")
        if length_s * rate_hz > MOST_SAMPLES:
            raise EcgflowError(f"--length-s times --rate-hz must be at most {MOST_SAMPLES:,}")
        present = {
            key for text in {r.lead_names for r in rows} for key in common_names(text.split("; "))
        }
        chosen = tuple(dict.fromkeys(usual_name(lead) or lead for lead in leads))
        if unknown := [lead for lead in chosen if lead not in present and not usual_name(lead)]:
            have = listed(sorted(present), 24)
            raise EcgflowError(f"no record has a lead {quoted(unknown[0])}; they have {have}")
        standard = tuple(lead for lead in TWELVE_LEADS if lead in present)
        if not chosen and standard != TWELVE_LEADS:
            chosen = (*standard, *sorted(present.difference(standard)))
        if len(chosen) > MOST_LEADS:
            raise EcgflowError(f"there are {len(chosen)} leads; choose {MOST_LEADS} with --lead")
        return cls(rate_hz, round(length_s * rate_hz), chosen or TWELVE_LEADS)

    @property
    def beat_times_s(self) -> Doubles:
        """The times of a median beat's samples, from the onset of its QRS."""
        first, stop = -round(BEAT_BEFORE_S * self.rate_hz), round(BEAT_AFTER_S * self.rate_hz)
        return np.arange(first, stop) / self.rate_hz

    def arranged(self, values: Signal, keys: Sequence[str]) -> Signal:
        """Put the columns of `values`, which are the leads `keys`, in this layout's order."""
        with_blank = np.column_stack([values, np.full(len(values), np.nan, values.dtype)])
        return with_blank[:, [keys.index(lead) if lead in keys else -1 for lead in self.leads]]


def write_dataset(
    store: Store,
    folder: Path,
    rows: Sequence[Row],
    *,
    rate_hz: float,
    length_s: float,
    leads: Sequence[str] = (),
    anonymous: bool = False,
    replace: bool = False,
) -> Exported:
    """Write `dataset.zarr` into a folder. It appears when it is whole.

    Parameters
    ----------
    store, rows
        The records. One that cannot be read keeps its place, with NaN and the status "failed".
    folder
        Made if need be.
    rate_hz, length_s
        The clean signal is resampled to this rate, and its start is cut or padded to this length.
    leads
        In order. By default the twelve standard ones, or if the records lack any, all they have.
    anonymous
        Leave out the columns that may tell who the patient or the reviewer is.
    replace
        Replace an earlier data set.
    """
    if not rows:
        raise EcgflowError(f"{store.folder.url} has no records with results")
    layout, path = Layout.of(rows, rate_hz, length_s, leads), folder / NAME
    if not replace:
        require_free([path])
    elif path.exists() and not _is_dataset(path):
        raise EcgflowError(f"{path} is not a data set that ecgflow wrote, and is not replaced")
    with staging_folder(folder) as staging:
        group = zarr.create_group(staging / NAME, attributes={MARK: 1, "rate_hz": rate_hz})
        done = _write_arrays(group, store, rows, layout)
        if not done.written:
            raise EcgflowError(f"no record could be read: {next(iter(done.failures.values()))}")
        hidden = dict.fromkeys(PERSONAL, "") if anonymous else {}
        failed = {"status": "failed"}
        table = [row | (hidden | failed if row.record in done.failures else hidden) for row in rows]
        write_files(staging / NAME, table_files(table))
        with warnings.catch_warnings(action="ignore"):  # that Zarr 3 has not yet specified it
            zarr.consolidate_metadata(group.store)  # xarray opens it faster, and without a warning
        if replace and path.exists():
            path.rename(staging / "earlier")
        (staging / NAME).rename(path)
    return done


def _write_arrays(group: zarr.Group, store: Store, rows: Sequence[Row], layout: Layout) -> Exported:
    """Fill the arrays a chunk at a time, so that memory does not grow with the signals."""
    signals = _new_signals(group, "signal_mv", "time", len(rows), layout.samples, layout)
    batch, done = signals.chunks[0], Exported()
    beat_samples = len(layout.beat_times_s)
    beats = _new_signals(
        group, "median_beat_mv", "beat_time", len(rows), beat_samples, layout, batch
    )
    probabilities = np.full((len(rows), len(KINDS)), np.nan, np.float32)
    for first in range(0, len(rows), batch):
        places = {row.record: at for at, row in enumerate(rows[first : first + batch])}
        # A record with chunks of its own may be too long for memory, and is written directly.
        signal_mv: Any = signals if batch == 1 else _blank(len(places), signals)
        beat_mv = _blank(len(places), beats)
        for row in in_stored_order(rows[first : first + batch]):
            at, record = places[row.record], store.record_at(row)
            try:
                beat_mv[at], probabilities[first + at] = (
                    _median_beat_mv(record, layout),
                    _probabilities(record),
                )
                for span, piece_mv in _signal_pieces(record, layout, signals.chunks[1]):
                    signal_mv[first if batch == 1 else at, span] = piece_mv
                _note_losses(record, layout, done)
                done.written += 1
            except EcgflowError as error:
                done.failures[row.record] = str(error)
        if batch > 1:
            signals[first : first + batch] = signal_mv
        beats[first : first + batch] = beat_mv

    _add(group, "time", ("time",), np.arange(layout.samples) / layout.rate_hz, units="s")
    _add(group, "beat_time", ("beat_time",), layout.beat_times_s, units="s")
    _add(group, "lead", ("lead",), np.array(layout.leads, object))
    _add(group, "kind", ("kind",), np.array(KINDS, object))
    _add(group, "probability", ("record", "kind"), probabilities)
    _add(group, "stated", ("record", "kind"), finding_flags(rows, KINDS))
    return done


def _new_signals(
    group: zarr.Group,
    name: str,
    axis: str,
    records: int,
    samples: int,
    layout: Layout,
    batch: int = 0,
) -> zarr.Array:
    """Make an array of records x samples x leads, whose chunks hold `batch` records or fit."""
    leads = len(layout.leads)
    span = min(samples, CHUNK_VALUES // leads, ceil(LONGEST_CHUNK_S * layout.rate_hz))
    widest = max(span, len(layout.beat_times_s))
    batch = batch or (min(records, CHUNK_VALUES // (widest * leads)) if span == samples else 1)
    return group.create_array(
        name,
        shape=(records, samples, leads),
        chunks=(batch, span, leads),
        dtype="float32",
        fill_value=np.nan,
        compressors=BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
        dimension_names=("record", axis, "lead"),
        attributes={"units": "mV"},
    )


def _blank(records: int, like: zarr.Array) -> Signal:
    return np.full((records, *like.shape[1:]), np.nan, np.float32)


def _add(
    group: zarr.Group, name: str, axes: tuple[str, ...], values: NDArray, **notes: str
) -> None:
    is_text = values.dtype == object
    array = group.create_array(
        name,
        shape=values.shape,
        chunks=(min(len(values), TABLE_CHUNK_ROWS), *values.shape[1:]),
        dtype=str if is_text else values.dtype,
        dimension_names=axes,
        attributes=dict(notes),
    )
    array[...] = values


def _is_dataset(path: Path) -> bool:
    try:
        return MARK in json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _lead_keys(record: StoredRecord) -> tuple[str, ...]:
    return common_names([lead.name for lead in record.header.leads])


def _note_losses(record: StoredRecord, layout: Layout, done: Exported) -> None:
    name, duration_s = record.summary.record, record.header.duration_s
    if left_out := [key for key in _lead_keys(record) if key not in layout.leads]:
        done.notes[LEADS_LEFT_OUT][name] = ", ".join(left_out)
    if duration_s * layout.rate_hz < layout.samples - 1:
        done.notes[PADDED][name] = f"{duration_s:g} s"


def _probabilities(record: StoredRecord) -> Doubles:
    """Return the probability of each of KINDS; NaN for one that the diagnosis did not weigh."""
    statements = record.diagnosis.statements if record.diagnosis else ()
    found = {statement.kind: statement.probability for statement in statements}
    return np.array([found.get(kind) for kind in KINDS], float)


def _median_beat_mv(record: StoredRecord, layout: Layout) -> Signal:
    """Return the stored median beat at the layout's times. Past its ends, its level is held."""
    beat = record.delineation.median_beat if record.delineation else None
    if beat is None:
        return np.full((len(layout.beat_times_s), len(layout.leads)), np.nan, np.float32)
    values_mv = aligned_beat_mv(beat, layout.beat_times_s)
    return layout.arranged(values_mv.astype(np.float32), _lead_keys(record))


def _signal_pieces(
    record: StoredRecord, layout: Layout, span: int
) -> Iterator[tuple[slice, Signal]]:
    """Yield the resampled clean signal `span` samples at a time, as far as the record has it."""
    clean, keys = CleanRecording(record), _lead_keys(record)
    header = clean.header
    up, down = Fraction(layout.rate_hz / header.fs_hz).limit_denominator(10_000).as_integer_ratio()
    margin = ceil(FILTER_REACH * max(up / down, 1)) + 1
    length = min(layout.samples, ceil(header.n_samples * up / down))
    for start in range(0, length, span):
        stop = min(start + span, length)
        period = max(start - margin, 0) // up  # both rates have a sample at each period's start
        last = min(ceil((stop + margin) * down / up), header.n_samples)
        signal_mv = _resampled(header.to_millivolts(clean.read(period * down, last)), up, down)
        yield (
            slice(start, stop),
            layout.arranged(signal_mv[start - period * up : stop - period * up], keys),
        )


def _resampled(signal_mv: Signal, up: int, down: int) -> Signal:
    """Change the rate by up / down. A gap stays a gap, and spreads no further."""
    if up == down:
        return signal_mv
    window = _lowpass(max(up, down))
    changed = resample_poly(bridge_gaps(signal_mv), up, down, window=window, padtype="edge")
    nearest = np.rint(np.arange(len(changed)) * down / up).astype(np.int64)
    changed[np.isnan(signal_mv).take(nearest, axis=0, mode="clip")] = np.nan
    return changed


@lru_cache(maxsize=16)
def _lowpass(factor: int) -> Signal:
    """Return the filter that resample_poly would otherwise design again for every record."""
    taps = firwin(2 * FILTER_REACH * factor + 1, 1 / factor, window=("kaiser", 5.0))
    return taps.astype(np.float32)
