"""A record's outputs while it is worked on. Each is taken from an earlier result if one has it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ecgtasks.classify import Analysis
from ecgtasks.core.blocks import block_spans
from ecgtasks.core.recording import Header
from flows.planning.due import StageCheck
from storage.reading.origins import digest
from storage.reading.record import StoredRecord
from storage.store.parts.encoding import result_digest
from storage.store.parts.writer import Output
from storage.store.schema import BULK_OF

# What the classifier's limits of rate and pause decide. Delineation is not shown these.
LIMITED_KINDS = frozenset(
    {"tachycardia", "bradycardia", "ventricular_tachycardia", "ventricular_rhythm"}
    | {"supraventricular_tachycardia", "supraventricular_run", "pause", "asystole"}
)
LIMITED_FIGURES: dict[str, Any] = dict.fromkeys(
    ("pauses", "asystoles", "vt_episodes", "svt_episodes"), 0
)


class Outputs:
    """The outputs of one record, by the names of `schema.OUTPUTS`.

    Parameters
    ----------
    header
        Of the leads that are analysed.
    age_years
        The patient's, if the source gives it. Delineation reads it from a comment in `header`.
    samples, content
        The record's digests.
    earlier, check
        Stored results of the same samples, and what says whether their settings serve.
    """

    def __init__(
        self,
        header: Header,
        age_years: float | None = None,
        samples: str = "",
        content: str = "",
        earlier: Sequence[StoredRecord] = (),
        check: StageCheck | None = None,
    ) -> None:
        age = () if age_years is None else (f"Age: {max(age_years, 0.001):.3f}",)
        self.header = replace(header, comments=age + header.comments)
        self._content, self._earlier, self._check = content, earlier, check
        self._signal = digest([samples, [lead.name for lead in header.leads], block_spans(header)])
        self._results: dict[str, Any] = {}
        self._digests: dict[str, str] = {}
        self.made: dict[str, Output] = {}
        self.lenders: dict[str, StoredRecord] = {}

    def __getitem__(self, name: str) -> Any:
        """None for one that the record does not have."""
        return self._results.get(name)

    def __setitem__(self, name: str, result: Any) -> None:
        self._results[name] = result
        self.made[name] = Output(result, self._inputs(name))

    def is_due(self, name: str) -> bool:
        """Take over the output if it is stored for the same inputs, settings, code and models."""
        check = self._check
        for record in self._earlier:
            if check and check.serves(record.summary, name):
                part, position = record.holder_of(name)
                if part.inputs(position, name) == self._inputs(name):
                    self._results[name], self.lenders[name] = record.output(name), record
                    return False
        return True

    @property
    def borrowed(self) -> dict[str, str]:
        """The place of each output that was taken over, with the bulky one made with it."""
        return {
            each: place
            for name, record in self.lenders.items()
            for each, place in record.summary.stored.places.items()
            if each in (name, BULK_OF.get(name))
        }

    @property
    def rhythm(self) -> Analysis:
        """The analysis, without what a changed limit would change."""
        analysis: Analysis = self["classify"]
        return replace(
            analysis,
            episodes=tuple(each for each in analysis.episodes if each.kind not in LIMITED_KINDS),
            summary=replace(analysis.summary, **LIMITED_FIGURES),
            hours=tuple(replace(hour, **LIMITED_FIGURES) for hour in analysis.hours),
        )

    def _inputs(self, name: str) -> str:
        """Earlier outputs count by their content, so one that came out the same changes nothing."""
        if name not in self._digests:
            self._digests[name] = result_digest([self._signal, *self._taken_by(name)])
        return self._digests[name]

    def _taken_by(self, name: str) -> list[Any]:
        match name:
            case "detect":
                return []
            case "denoise":
                return [self["detect"]]
            case "classify":
                return [self._inputs("denoise"), str(self.header.start_time)]
            case "delineate":
                return [self.rhythm, self.header.comments]
            case "compress":
                return [self._content, self["classify"].beats.samples]
            case "restored":
                excerpt = self["denoise"].excerpt
                return [self._inputs("compress"), self["compress"], excerpt.start, excerpt.lead]
        raise KeyError(name)
