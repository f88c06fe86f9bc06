"""A comparison of the cleaning methods: what it reads, and the study and settings it writes."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from ecgtasks.core.blocks import bridge_gaps
from ecgtasks.core.errors import EcgflowError
from ecgtasks.detect import DetectSettings
from ecgtasks.evaluation.cleaners.disturbances import Disturbance, Recorded, disturbances
from ecgtasks.evaluation.cleaners.grid import Candidate, candidates
from ecgtasks.evaluation.cleaners.reference import NothingToCompare, reference_of
from ecgtasks.evaluation.cleaners.settings import CompareSettings
from ecgtasks.evaluation.cleaners.tables import Comparison, sum_up
from ecgtasks.evaluation.cleaners.trials import RecordResult, try_all
from ecgtasks.simulate import simulate
from storage.reading.inputs import find_records, open_record
from storage.sources import NotAnEcg, ReadSettings, SourceEntry, canonical_source
from storage.sources.urls import without_credentials
from storage.store import StoreFiles, Study

MOST_NOISE_SAMPLES = 650_000  # of a record of noise, which travels to the worker with each record
BEST_HEADING = "# Written by ecgflow compare, which replaces this file while this line is here.\n"


@dataclass(frozen=True)
class Tried:
    """What came of one record: a result, a reason to skip it, or a failure."""

    result: RecordResult | None = None
    skipped: str = ""
    failure: str = ""
    is_transient: bool = False

    @classmethod
    def lost(cls, entry: SourceEntry, cause: str) -> Self:
        return cls(failure=f"{entry.path}: {cause}", is_transient=True)

    def after_attempts(self, attempts: int) -> Self:
        return replace(self, failure=f"{self.failure} (tried {attempts} times)")


@dataclass(frozen=True)
class Trials:
    """What is tried on each record."""

    read: ReadSettings
    detect: DetectSettings
    excerpt_s: float
    grid: list[Candidate]
    added: list[Disturbance]

    def on(self, progress: Callable[[], None], entries: Sequence[SourceEntry]) -> list[Tried]:
        """Try all on the one record of `entries`. Even a fault of ours costs only that record."""
        (entry,) = entries
        try:
            with open_record(entry, self.read) as record:
                reference = reference_of(record.recording, self.excerpt_s, self.detect)
            return [Tried(try_all(reference, self.grid, self.added, self.detect, progress))]
        except (NotAnEcg, NothingToCompare) as error:
            return [Tried(skipped=without_credentials(str(error)))]
        except EcgflowError as error:
            return [Tried(failure=without_credentials(str(error)))]
        except Exception as error:
            message = without_credentials(f"{entry.path}: {type(error).__name__}: {error}")
            return [Tried(failure=message, is_transient=isinstance(error, OSError))]


@dataclass
class Tally:
    """What came of each record, by its id."""

    tried: dict[str, Tried] = field(default_factory=dict)
    study: Study | None = None  # once every record has been tried

    @property
    def failures(self) -> dict[str, str]:
        return {name: tried.failure for name, tried in sorted(self.tried.items()) if tried.failure}

    @property
    def skipped(self) -> dict[str, str]:
        return {name: tried.skipped for name, tried in sorted(self.tried.items()) if tried.skipped}

    @property
    def results(self) -> dict[str, RecordResult]:
        return {name: tried.result for name, tried in sorted(self.tried.items()) if tried.result}

    @property
    def headline(self) -> str:
        return f"{len(self.results)} records compared, {len(self.failures)} failed"


def warm_up(detect: DetectSettings) -> None:
    """Try every method on a simulated record, so that all their code is loaded."""
    example = simulate(20, 250, wander_mv=0.1, noise_mv=0.02, hum_mv=0.05)
    reference = reference_of(example.recording(), 20, detect)
    try_all(reference, candidates(CompareSettings()), [], detect)


def read_disturbances(choices: CompareSettings) -> list[Disturbance]:
    """Return the disturbances to add to each record, reading any records of noise."""
    return disturbances(choices, _recorded(choices.noise_record), _recorded(choices.wander_record))


def write_study(
    store: StoreFiles,
    best_file: Path,
    source: str,
    found: int,
    tally: Tally,
    choices: CompareSettings,
) -> Study:
    """Rank the methods; keep the tables in `store`, and the winners' settings in `best_file`.

    `found` counts the records of `source`. Raises EcgflowError if none could be compared.
    """
    if not (results := tally.results):
        record, cause = min((tally.failures or tally.skipped).items())
        shown = without_credentials(source)
        raise EcgflowError(f"no record of {shown} could be compared; {record}: {cause}")
    comparison = sum_up(list(results.values()), choices)
    notes = {
        "source": canonical_source(source),
        "records_found": found,
        "records": list(results),
        "skipped": tally.skipped,
        "failed": tally.failures,
        "settings": shown_choices(choices),
        "winners": {stage: winner.name for stage, winner in comparison.winners.items()},
        "best_toml": _as_toml(comparison),
        "best_file": str(best_file),
    }
    tables = {
        name: {column: [row[column] for row in rows] for column in rows[0]}
        for name, rows in comparison.tables.items()
    }
    study = Study(dict(tables), notes)
    store.write_study("compare", study)
    free_best_file(best_file, store).write_text(BEST_HEADING + _as_toml(comparison), "utf-8")
    return study


def shown_choices(choices: CompareSettings) -> dict[str, object]:
    """Return the settings, without any secrets in the URL of a record of noise."""
    return {
        name: without_credentials(value) if isinstance(value, str) else value
        for name, value in choices.model_dump(mode="json").items()
    }


def free_best_file(path: Path | None, store: StoreFiles) -> Path:
    """Return where the winners' settings go: `path`, or by default beside the store.

    Raise EcgflowError if a file is there that no comparison wrote.
    """
    beside = store.report_folder
    path = path or beside.with_name(f"{beside.name.removesuffix('-report')}-best.toml")
    if not path.parent.is_dir() and path.parent != beside.parent:
        raise EcgflowError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists():
        with path.open("rb") as stream:
            if stream.readline(200).rstrip() != BEST_HEADING.rstrip().encode():
                raise EcgflowError(f"{path} holds something else; choose another file with --best")
    return path


def _as_toml(comparison: Comparison) -> str:
    lines = []
    for stage, winner in comparison.winners.items():
        values = winner.settings.model_dump(exclude_none=True)
        lines += ["", f"[{stage}]", *(f"{key} = {json.dumps(v)}" for key, v in values.items())]
    return "\n".join([*lines, ""])


def _recorded(source: str | None) -> Recorded | None:
    """Read the first lead of a record of noise. Return None if none is named."""
    if source is None:
        return None
    entries = find_records(source, ReadSettings())
    shown = without_credentials(source)
    if len(entries) != 1:
        raise EcgflowError(f"{shown} holds {len(entries)} records; name one record of noise")
    with open_record(entries[0], ReadSettings()) as record:
        header = record.recording.header
        samples = record.recording.read(0, min(header.n_samples, MOST_NOISE_SAMPLES))
    lead = bridge_gaps(header.to_millivolts(samples))[:, 0]
    if header.duration_s < 1 or np.ptp(lead) == 0:
        raise EcgflowError(f"{shown} is flat or under a second long, so it is no record of noise")
    return Recorded(np.ascontiguousarray(lead), header.fs_hz)
