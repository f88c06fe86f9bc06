"""A record's outputs while it is worked on. Each is reused from an earlier result if possible."""

from collections.abc import Sequence
from typing import Any

from ecgtasks.classify.timeline import spans_of
from ecgtasks.core.blocks import block_spans
from ecgtasks.core.recording import Header
from ecgtasks.delineate.context import beat_context
from flows.planning.due import StageCheck
from storage.reading.origins import digest
from storage.reading.record import StoredRecord
from storage.store.parts.encoding import result_digest
from storage.store.parts.writer import Output
from storage.store.schema import BULK_OF, OUTPUTS


class Outputs:
    """The outputs of one record, by the names of `schema.OUTPUTS`.

    Whether an output is due depends on those before it, so ask in the order of the stages.

    Parameters
    ----------
    header
        Of the leads that are analysed.
    samples, content
        The record's digests.
    earlier
        Stored results of the same samples.
    check
        Says whether those were made with the run's settings, code and models.
    """

    def __init__(
        self,
        header: Header,
        samples: str = "",
        content: str = "",
        earlier: Sequence[StoredRecord] = (),
        check: StageCheck | None = None,
    ) -> None:
        self.header, self._content, self._earlier, self._check = header, content, earlier, check
        self._signal = digest([samples, [lead.name for lead in header.leads], block_spans(header)])
        self.made: dict[str, Output] = {}
        self._loaded: dict[str, Any] = {}
        self._digests: dict[str, str] = {}

    def __getitem__(self, name: str) -> Any:
        """Return an output, newly made or reused; None if the record does not have it."""
        if name in self.made:
            return self.made[name].result
        if name not in self._loaded and (record := self._reusable(name)):
            self._loaded[name] = record.output(name)
        return self._loaded.get(name)

    def __setitem__(self, name: str, result: Any) -> None:
        self.made[name] = Output(result, self._inputs(name))

    def is_due(self, name: str) -> bool:
        """Return True unless the output is stored for these inputs, settings, code and models."""
        return self._reusable(name) is None

    def stored_in(self, name: str) -> StoredRecord:
        """Return the earlier result that holds an output which is not due."""
        if (record := self._reusable(name)) is None:
            raise KeyError(name)
        return record

    @property
    def reused(self) -> dict[str, str]:
        """Where each reused output lies, and the clean signal or archive that was made with it."""
        return {
            each: place
            for name in OUTPUTS
            if name not in self.made and (record := self._reusable(name))
            for each, place in record.summary.stored.places.items()
            if each in (name, BULK_OF.get(name))
        }

    def _reusable(self, name: str) -> StoredRecord | None:
        for record in self._earlier:
            if self._check and self._check.is_reusable(record.summary, name):
                part, position = record.holder_of(name)
                if part.inputs(position, name) == self._inputs(name):
                    return record
        return None

    def _inputs(self, name: str) -> str:
        """Return a digest of all that an output is made from, apart from its stage's settings.

        Earlier outputs count by their content, so one that came out the same changes nothing.
        """
        if name not in self._digests:
            self._digests[name] = result_digest([self._signal, *self._made_from(name)])
        return self._digests[name]

    def _made_from(self, name: str) -> list[Any]:
        header = self.header
        match name:
            case "detect":
                return []
            case "denoise":
                return [self["detect"]]
            case "labels":
                return [self._inputs("denoise")]  # which is the detection
            case "classify":
                return [self._inputs("labels"), str(header.start_time)]
            case "marks":
                return [beat_context(self["classify"], header.fs_hz)]
            case "delineate":
                analysis = self["classify"]
                rhythm = analysis.beats.rr_s, spans_of(analysis.episodes, "paced_rhythm")
                return [self._inputs("marks"), *rhythm, str(header.start_time), header.patient]
            case "reading":
                rr_s, waves = self["classify"].beats.rr_s, self["delineate"]
                return [self._inputs("marks"), rr_s, waves.beats, waves.summary, header.patient]
            case "diagnose":
                limits = self._check and self._check.wanted_settings("delineate")
                findings, episodes = self["delineate"].findings, self["classify"].episodes
                return [self._inputs("reading"), limits, findings, episodes]
            case "compress":
                context = [digest(fields)] if (fields := header.context_to_json()) else []
                return [self._content, self["classify"].beats.samples, *context]
            case "restored":
                excerpt = self["denoise"].excerpt
                return [self._inputs("compress"), self["compress"], excerpt.start, excerpt.lead]
        raise KeyError(name)
