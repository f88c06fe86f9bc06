"""The public, read-only view of a store."""

import os

from ecgtasks.classify import Analysis
from ecgtasks.core.recording import Signal
from ecgtasks.delineate import Delineation
from ecgtasks.diagnose import Diagnosis
from storage import reading
from storage.reading.record import StoredRecord, archive_pieces, open_archive
from storage.store import Row
from storage.store.schema import RECORD_COLUMNS
from storage.store.tables import Value


class RecordResults:
    """One record's results, read when asked for. Damage raises EcgflowError."""

    def __init__(self, record: StoredRecord) -> None:
        self._record = record

    @property
    def fs_hz(self) -> float:
        """The sampling rate."""
        return self._record.header.fs_hz

    @property
    def lead_names(self) -> tuple[str, ...]:
        """The names of the leads that were analysed, in the order of the signals' columns."""
        return tuple(lead.name for lead in self._record.header.leads)

    @property
    def summary(self) -> dict[str, Value]:
        """Its row of the table of records."""
        return _public(self._record.summary)

    @property
    def analysis(self) -> Analysis:
        """Beats, groups, episodes, unusable stretches, and figures by record and by hour."""
        return self._record.analysis

    @property
    def delineation(self) -> Delineation | None:
        """Each beat's waves, the intervals and the findings; None if stored by release 1.0."""
        return self._record.delineation

    @property
    def diagnosis(self) -> Diagnosis | None:
        """The statements on twelve leads, and each lead's amplitudes; None before release 1.2."""
        return self._record.diagnosis

    @property
    def clean_from(self) -> str:
        """Where `clean_mv` comes from: "store", or else worked out from "source" or "archive"."""
        return self._record.clean_from

    def clean_mv(self, start_s: float = 0, end_s: float | None = None) -> Signal:
        """Return the clean signal. One that is not stored is worked out; see `clean_from`.

        Parameters
        ----------
        start_s, end_s
            Seconds from the record's start. By default, all of it.

        Returns
        -------
        numpy.ndarray
            float32 millivolts, samples x `lead_names`, with NaN where the source had none.

        Raises
        ------
        EcgflowError
            If it is damaged, or is not stored and has neither a source nor an archive.
        """
        return self._record.clean_mv(start_s, end_s)

    def restored_mv(self, start_s: float = 0, end_s: float | None = None) -> Signal:
        """Return the original signal as the archive restores it, in the form of `clean_mv`.

        Parameters
        ----------
        start_s, end_s
            Seconds from the record's start. By default, all of it.
        """
        with open_archive(self._record) as stored:
            archive = self._record.with_analysed_leads(stored)
            return archive.header.to_millivolts(archive.read(*self._record.span(start_s, end_s)))

    def archive(self) -> bytes:
        """Return the content of the record's .ecgz file."""
        return b"".join(archive_pieces(self._record))


class StoreReader:
    """A store as it was when first read. Open it again to see later runs."""

    def __init__(self, store: reading.Store) -> None:
        self._store = store

    def records(self) -> list[dict[str, Value]]:
        """Return a dict for each record, failed and skipped ones too, for `pandas.DataFrame`."""
        return [_public(row) for row in self._store.rows()]

    def record(self, record_id: str) -> RecordResults:
        """Return one record's results. Raise EcgflowError if that id is unknown or has none.

        Parameters
        ----------
        record_id
            The record's id, as in the column `record` of `records()`.
        """
        return RecordResults(self._store.record(record_id))


def open_store(location: str | os.PathLike[str], *, corrected: bool = True) -> StoreReader:
    """Open a store for reading.

    Parameters
    ----------
    location
        Its path, or an fsspec URL such as s3://bucket/archive.zarr.
    corrected
        Whether to apply any corrections. If False, the results are the machine's own.

    Returns
    -------
    StoreReader
        `records()` gives the table of records, and `record(id)` one record's results.
    """
    return StoreReader(reading.open_store(location, corrected=corrected))


def _public(row: Row) -> dict[str, Value]:
    return {column.name: row[column.name] for column in RECORD_COLUMNS}
