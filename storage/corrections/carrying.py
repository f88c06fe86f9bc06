"""Bring corrections along when a store's archives are analysed again into another store."""

from collections.abc import Iterable

from storage.reading import open_store
from storage.store import Row
from storage.store.folders import Folder
from storage.store.log_files import LogFiles, SaveName, name_digest


def carry_corrections(folder: Folder, rows: Iterable[Row], run_id: str) -> dict[str, str]:
    """Copy the saves of the records that this run found in a store. Return warnings by record.

    A lossy archive gives other samples than the original, so the copies are filed under those.
    They keep their ids, so nothing is copied twice, and what was undone stays undone.
    """
    found = [r for r in rows if r.format == "store" and r.origin.seen == run_id and r.has_results]
    if not found:
        return {}
    source, files = open_store(found[0].origin.source_url), LogFiles(folder)
    copies, warnings = {}, {}
    for row in found if source.log else ():
        original = source.machine_row(row.source_path)
        for save in source.log.read(source.log.names(original)):
            copy = SaveName(save.name.id, row.origin.samples, name_digest(row.origin.name))
            if copy in files.names:
                continue
            if save.undoes or (save.fits(original) and not save.damage):
                copies[copy] = source.log.files.read(save.name)
            elif save in source.log.saves(original):
                warnings[row.record] = (
                    "corrections that are damaged or do not apply were left behind"
                )
    if copies:
        files.write(copies)
    return warnings
