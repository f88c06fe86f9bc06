"""Reads format 1 as if it were the present one. Nothing writes it any more."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from math import isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.result import Analysis, BeatGroup, Beats, Episode, Figures, Stretch
from ecgtasks.compress.result import Compression
from ecgtasks.core.recording import Samples
from ecgtasks.denoise.record import Cleaning, Excerpt, Removed
from ecgtasks.stages import MadeWith
from storage.store.arrays import CHUNK_VALUES
from storage.store.errors import DamagedStore
from storage.store.folders import Folder
from storage.store.groups import SealedGroup, read_attributes
from storage.store.parts.encoding import decode
from storage.store.parts.reader import Part
from storage.store.rows import Row, in_columns, json_text, methods_text, new_row
from storage.store.schema import ROW
from storage.store.tables import as_rows, read_table

_ALWAYS, _WITH_ARCHIVE = ("denoise", "clean", "classify"), ("compress", "archive", "restored")


class Version1Part(Part):
    """A part that release 1.0 wrote."""

    def row(self, position: int) -> Row:
        return self._runs.upgraded(self.entry(position)[ROW])

    def names(self, position: int) -> set[str]:
        return {ROW, *_ALWAYS, *(_WITH_ARCHIVE if self.entry(position)["compression"] else ())}

    def inputs(self, position: int, name: str) -> str:
        return ""  # not known, so no rerun builds on it

    def output(self, position: int, name: str) -> Any:
        entry = self.entry(position)
        if name == "compress":
            return decode(entry["compression"], Compression, self._no_array)
        leads = len(entry["header"]["leads"])
        sizes = np.cumsum([samples * leads for *_, samples in entry["groups"]], dtype=np.int64)
        *shapes, excerpts = np.split(self._read(position, "waveforms"), sizes)
        if name == "classify":
            return self._analysis(position, [shape.reshape(-1, leads) for shape in shapes])
        start, lead, length = entry["excerpt"]
        original, baseline, *restored = excerpts.reshape(-1, length)
        if name == "restored":
            return restored[0]
        removed = decode(entry[ROW], Removed, self._no_array)
        return Cleaning(removed, Excerpt(start, lead, original, baseline))

    def clean(self, position: int, start: int, stop: int) -> Samples:
        first, end = self.entry(position)["spans"]["clean"]
        return self.array("clean").read(first + start, min(first + stop, end))

    def archive(self, position: int, *, checked: bool = True) -> Iterator[bytes]:
        first, end = self.entry(position)["spans"]["archive"]
        for start in range(first, end, CHUNK_VALUES):
            yield self.array("archive").read(start, min(start + CHUNK_VALUES, end)).tobytes()

    @cached_property
    def _runs(self) -> "_Runs":
        return _Runs(self.folder)

    def _analysis(self, position: int, shapes: list[NDArray[np.float32]]) -> Analysis:
        entry = self.entry(position)
        classes = np.array(self.array("beat_class").attributes["classes"])
        samples, codes, groups, rr_s = (
            self._read(position, f"beat_{name}") for name in ("sample", "class", "group", "rr")
        )
        episode_kinds, stretch_kinds = (
            self.array(name).attributes["kinds"] for name in ("episodes", "quality")
        )
        return Analysis(
            Beats(samples, classes[codes], groups, rr_s),
            tuple(
                BeatGroup(label, count, shape)
                for (label, count, _), shape in zip(entry["groups"], shapes, strict=True)
            ),
            tuple(
                Episode(episode_kinds[int(kind)], start_s, end_s, None if isnan(bpm) else bpm)
                for kind, start_s, end_s, bpm in self._read(position, "episodes").tolist()
            ),
            tuple(
                Stretch(stretch_kinds[int(kind)], start_s, end_s)
                for kind, start_s, end_s in self._read(position, "quality").tolist()
            ),
            decode(entry["summary"], Figures, self._no_array),
            decode(entry["hours"], tuple[Figures, ...], self._no_array),
        )

    def _read(self, position: int, name: str) -> NDArray[Any]:
        return self.array(name).read(*self.entry(position)["spans"][name])

    def _no_array(self, name: str, start: int, stop: int) -> NDArray[Any]:
        raise self._damage("records is damaged")


def indexed_rows(copy: SealedGroup) -> list[Row]:
    """Return the rows of an index of format 1."""
    runs = _Runs(copy.folder)
    tables = (read_table(copy, name) for name in ("records", "superseded"))
    return in_columns(runs.upgraded(values) for table in tables for values in as_rows(table))


class _Runs:
    """Completes rows of format 1 with the settings, which only the log entries of runs held."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._texts: dict[str, tuple[str, str]] = {}

    def upgraded(self, values: Mapping[str, Any]) -> Row:
        key = hashlib.sha256(f"{values['samples']} {values['recipe']}".encode()).hexdigest()[:8]
        outputs = (*_ALWAYS, *(_WITH_ARCHIVE if values["archive_bytes"] else ()))
        return new_row(
            **values,
            key=key,
            outputs=",".join(outputs) if values["result"] else "",
            read_with=self._settings_of(values["seen"])[0],
            made_with=self._settings_of(values["run"])[1],
        )

    def _settings_of(self, run_id: str) -> tuple[str, str]:
        if run_id not in self._texts:
            try:
                run = read_attributes(self._folder, f"runs/{run_id}")
                settings = run["settings"]
                read = {name: settings["read"][name] for name in ("fs", "units", "leads")}
                methods = {
                    stage: MadeWith(settings[stage], f"1.{method['version']}", "")
                    for stage, method in run["methods"].items()
                }
                self._texts[run_id] = json_text(read), methods_text(methods)
            except (DamagedStore, KeyError, TypeError):
                self._texts[run_id] = "", ""
        return self._texts[run_id]
