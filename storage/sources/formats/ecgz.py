"""Read an `.ecgz` archive as a source, so that newer methods can be run on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

from ecgtasks.compress.format.decode import Archive, DamagedArchive
from ecgtasks.compress.result import Compression, LeadError
from ecgtasks.core.patient import Patient
from ecgtasks.core.recording import Header, Recording, Samples
from storage.sources.channels import Channel, choose_leads
from storage.sources.entry import MalformedRecord, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.metadata import patient_in
from storage.sources.lossy import is_lossy, lossy_warnings, marked_lossy
from storage.sources.settings import ReadSettings


@dataclass(frozen=True)
class ArchivedLeads:
    header: Header
    archive: Archive
    columns: Sequence[int]
    errors: tuple[LeadError, ...] = ()  # against the original, if a store measured them

    def copy_to(self, sink: BinaryIO) -> Compression:
        """Carry the archive over as it is."""
        size = self.archive.copy_to(sink)
        return Compression(self.archive.target, size, self.header.original_bytes, self.errors)

    def read(self, start: int, stop: int) -> Samples:
        try:
            return self.archive.read(start, stop).take(self.columns, axis=1)
        except DamagedArchive as error:
            raise MalformedRecord(str(error)) from None


def lossy_archive_of(recording: Recording) -> ArchivedLeads | None:
    """Return the recording if it is all of a lossy archive and nothing else; otherwise None."""
    if not isinstance(recording, ArchivedLeads) or not is_lossy(recording.archive.target):
        return None
    return recording if recording.header.leads == recording.archive.header.leads else None


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    try:
        archive = Archive(files.cleanup.enter_context(files.open(files.main)), files.label())
        if not files.quick:
            archive.check()
    except DamagedArchive as error:
        raise MalformedRecord(str(error)) from None
    return leads_of(archive, files.label(), settings)


def leads_of(archive: Archive, label: str, settings: ReadSettings) -> OpenRecord:
    """Return the leads of an archive that the settings choose, as a source's record."""
    leads = archive.header.leads
    # Its leads were taken as ECG when it was made, whatever their names.
    channels = [Channel(lead.name, lead.units, known_ecg=True) for lead in leads]
    choice = choose_leads(label, channels, settings.leads)
    header = replace(archive.header, leads=tuple(leads[index] for index in choice.indices))
    if header.patient == Patient():  # releases 1.0 and 1.1 kept it only in a WFDB header's comments
        header = replace(header, patient=patient_in(header.comments))
    warnings = tuple(lossy_warnings(header.comments))
    if is_lossy(archive.target):
        warnings += (f"this is a lossy archive ({archive.target}), not the original recording",)
    header = marked_lossy(header, archive.target)
    return OpenRecord(ArchivedLeads(header, archive, choice.indices), warnings, choice.left_out)
