"""Checks of where a run reads and writes, made before anything is written."""

from ecgtasks.core.errors import EcgflowError
from flows.settings import Settings
from storage.report import check_report_folder
from storage.sources import canonical_source
from storage.store import StoreFiles
from storage.store.store import check_destination


def check_output(source: str, out: str) -> StoreFiles:
    """Return the store at `out`, or raise if that place holds something else or is the source."""
    store = check_destination(out)
    if store.folder.url == canonical_source(source):
        raise EcgflowError(f"{out} cannot be both the source and the output")
    return store


def check_places(source: str, out: str, settings: Settings) -> StoreFiles:
    """Return the store at `out`, or raise if it or its report cannot go there. Write nothing."""
    store = check_output(source, out)
    if settings.run.report:
        check_report_folder(store.report_folder)
    return store
