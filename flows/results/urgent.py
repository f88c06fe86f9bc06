"""Finds the urgent findings that no run has announced yet."""

from collections.abc import Sequence

from ecgtasks.findings import urgent_kinds
from storage.store import Row, StoreFiles


def last_finished_run(store: StoreFiles) -> str:
    """Return the id of the last run that finished, and so announced its findings; "" if none."""
    for last in (1, None):  # nearly always, it is the last run of all
        for run in reversed(store.runs(last)):
            if run.state == "finished":
                return run.id
    return ""


def new_urgent_findings(
    listed: Sequence[Row], every_row: Sequence[Row], since_run: str
) -> dict[str, list[str]]:
    """Map record ids to the urgent kinds that were first found after the run `since_run`.

    So what a killed run found is announced by the next, and a finding is not announced again when
    its record is analysed again. `every_row` includes superseded results. The most serious come
    first.
    """
    found = [row for row in listed if row.run > since_run and urgent_kinds(row.findings)]
    names = {row.origin.name for row in found}
    known = {
        (row.origin.name, row.origin.samples, kind)
        for row in (every_row if found else ())
        if row.run <= since_run and row.origin.name in names
        for kind in urgent_kinds(row.findings)
    }
    news = {}
    for row in found:
        recording = row.origin.name, row.origin.samples
        if kinds := [k for k in urgent_kinds(row.findings) if (*recording, k) not in known]:
            news[row.record] = kinds
    order = urgent_kinds(";".join({kinds[0] for kinds in news.values()}))
    return dict(sorted(news.items(), key=lambda pair: (order.index(pair[1][0]), pair[0])))
