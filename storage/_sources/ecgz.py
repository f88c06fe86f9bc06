"""Read an `.ecgz` archive as a source, so that newer methods can be run on it."""

from ecgtasks._errors import EcgflowError
from ecgtasks.compress._decode import Archive
from storage._sources.entry import MalformedRecord, OpenRecord
from storage._sources.files import RecordFiles
from storage._sources.settings import ReadSettings


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    file = files.cleanup.enter_context(files.open(files.main))
    try:
        archive = Archive(file, files.label())
    except EcgflowError as error:
        raise MalformedRecord(str(error)) from None
    return OpenRecord(archive)
