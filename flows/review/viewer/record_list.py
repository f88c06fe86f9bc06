"""The viewer's list of records: searched, filtered and sorted here, and sent a page at a time."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from ecgtasks.core.arrays import Mask
from storage.report import ReportSettings
from storage.report.content.findings import CONCERNS, Triage
from storage.report.content.interpretation import version_note
from storage.report.content.tags import SEARCH_WORDS, words_of
from storage.store import Row
from storage.store.rows import gather

FIGURES = ("duration_s", "mean_rate_bpm", "v_beats", "s_beats")


class ListQuery(BaseModel):
    """Which records to list, and in what order. The page keeps these in its address."""

    search: str = ""
    finding: str = ""
    state: Literal["", "waiting", "reviewed", "corrected"] = ""
    sort: Literal["", "record", "duration_s", "mean_rate_bpm", "v_beats", "s_beats"] = ""
    first: int = Field(0, ge=0)
    count: int = Field(100, ge=1, le=1000)


class RecordList:
    """A store's rows, most urgent first. Copies, and records without results, come last."""

    def __init__(self, rows: Sequence[Row], settings: ReportSettings) -> None:
        triage = Triage.of(rows, settings, None)
        rest = [row for row in rows if row.status != "ok" or row.duplicate]
        self._rows = triage.rows + rest
        self._column = gather(self._rows)
        self._found = np.pad(triage.found, ((0, len(rest)), (0, 0)))
        self._ids: list[str] = self._column("record").tolist()
        self._counted = np.arange(len(self._rows)) < len(triage.rows)
        self._reviewed = self._column("reviewed_at") != ""

    def page(self, query: ListQuery) -> dict[str, Any]:
        """Return the rows that the query asks for, with the counts that the page shows."""
        order = self._order(query)
        matching = order[self._matches(query)[order]]
        counts = self._found.sum(axis=0).tolist()
        return {
            "rows": [self._line(i) for i in matching[query.first : query.first + query.count]],
            "matching": len(matching),
            "records": int(self._counted.sum()),
            "reviewed": int((self._counted & self._reviewed).sum()),
            "findings": [
                {"kind": concern.kind, "title": concern.title, "records": records}
                for concern, records in zip(CONCERNS, counts, strict=True)
                if records or concern.kind == query.finding
            ],
        }

    def neighbour(self, query: ListQuery, record: str, step: int) -> str | None:
        """Return the matching record after (1) or before (-1) this one, if there is any."""
        if record not in self._ids:
            return None
        order = self._order(query)[::step]
        later = order[np.flatnonzero(order == self._ids.index(record))[0] + 1 :]
        matching = later[(self._matches(query) & self._counted)[later]]
        return self._ids[matching[0]] if len(matching) else None

    def _order(self, query: ListQuery) -> NDArray[np.intp]:
        if query.sort == "record":
            return self._order_by_id
        if query.sort:  # the largest first, and unknown figures last
            return np.argsort(-self._column(query.sort), kind="stable")
        return np.arange(len(self._rows))

    @cached_property
    def _order_by_id(self) -> NDArray[np.intp]:
        """The order in which people count: "9" comes before "10"."""
        keys = [re.sub(r"\d+", lambda n: n[0].zfill(20), name.casefold()) for name in self._ids]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)

    def _matches(self, query: ListQuery) -> Mask:
        matches = self._search(query.search)
        if query.finding:
            matches &= self._found[:, [c.kind == query.finding for c in CONCERNS]].any(axis=1)
        if query.state == "corrected":
            matches &= self._column("corrections") > 0
        elif query.state:
            matches &= self._counted & (self._reviewed == (query.state == "reviewed"))
        return matches

    def _search(self, text: str) -> Mask:
        """Return which rows match a search, by the same rule as the report's table.

        Each word must be in a row's own text, or be one of its short labels. Any others must all
        be in the title of one of its findings.
        """
        in_row, in_one_finding = np.ones(len(self._rows), bool), self._found.copy()
        for word in text.lower().split():
            has_word = np.array([word in own_text for own_text in self._texts], bool)
            has_word |= self._found[:, [c.short.lower() == word for c in CONCERNS]].any(axis=1)
            in_title = [_begins_words(word, SEARCH_WORDS[c.kind]) for c in CONCERNS]
            in_row &= has_word
            in_one_finding &= has_word[:, None] | np.array(in_title)
        return in_row | in_one_finding.any(axis=1)

    @cached_property
    def _texts(self) -> list[str]:
        columns = map(self._column, ("record", "message", "reviewed_by", "conclusion"))
        return [" ".join(texts).lower() for texts in zip(*columns, strict=True)]

    def _line(self, position: int) -> dict[str, Any]:
        row = self._rows[position]
        concerns = [CONCERNS[i] for i in np.flatnonzero(self._found[position])]
        state = version_note(row) if row.status == "ok" else row.status
        return {
            "record": row.record,
            "has_results": row.has_results,
            "findings": [{"title": c.short, "level": c.level} for c in concerns],
            "remark": ": ".join(filter(None, [state, row.message])),
            "reviewed_by": row.reviewed_by,
            "corrections": row.corrections or 0,
            **{name: row[name] for name in FIGURES},
        }


def _begins_words(typed: str, words: Sequence[str]) -> bool:
    """Return True if each part of `typed`, such as "bundle-br", begins one of the words."""
    return all(any(word.startswith(part) for word in words) for part in words_of(typed))
