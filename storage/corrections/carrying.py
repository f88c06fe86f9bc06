"""File corrections under the new samples of a record that a run has read in another way."""

from collections.abc import Iterable

from storage.reading import Store, open_store
from storage.store import Row
from storage.store.folders import Folder
from storage.store.log_files import SaveName, name_digest


def carry_corrections(folder: Folder, rows: Iterable[Row], run_id: str) -> dict[str, str]:
    """Copy the saves of the records that this run found. Return warnings by record.

    A record has other samples if other leads were read, or if it came from another store's lossy
    archive. The copies keep their ids, so nothing is copied twice and what was undone stays undone.
    """
    store, source = Store(folder), None
    copies, warnings = {}, {}
    for row in rows:
        is_from_store = row.format == "store"
        if not ((is_from_store or store.log) and row.has_results and row.origin.seen == run_id):
            continue
        log, original = store.log, row
        if is_from_store:
            source = source or open_store(row.origin.source_url)
            log, original = source.log, source.machine_row(row.source_path)
        known = {name.id for name in store.log.names(row) if name.samples == row.origin.samples}
        for save in log.read([name for name in log.names(original) if name.id not in known]):
            if save.undoes or (save.fits(original) and not save.damage):
                copy = SaveName(save.name.id, row.origin.samples, name_digest(row.origin.name))
                copies[copy] = log.files.read(save.name)
            elif is_from_store and save in log.saves(original):
                warnings[row.record] = "damaged or unapplied corrections were left behind"
    if copies:
        store.log.files.write(copies)
    return warnings
