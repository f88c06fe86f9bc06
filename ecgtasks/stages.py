"""The table of stages. Settings, flags, timings, reruns and the methods paragraph follow from it.

docs/architecture.md has the steps for adding one.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from ecgtasks.baseline import BaselineSettings
from ecgtasks.classify import ClassifySettings
from ecgtasks.compress import CompressSettings
from ecgtasks.core.methods import Method, StageSettings
from ecgtasks.delineate import DelineateSettings
from ecgtasks.denoise import DenoiseSettings
from ecgtasks.detect import DetectSettings
from ecgtasks.diagnose import DiagnoseSettings

MODEL_SUFFIXES = (".npz", ".npy", ".onnx", ".json")


@dataclass(frozen=True)
class MadeWith:
    """All that a stage's result depends on, apart from its input."""

    settings: dict[str, Any]
    version: str  # of the stage and of its method
    models: str  # a digest of the stage's model files


@dataclass(frozen=True)
class Stage:
    """One step that every record takes."""

    name: str  # also of its folder, and of its section of the settings
    settings: type[StageSettings]
    done: str  # how the methods paragraph begins its sentence
    not_done: str
    after: tuple[str, ...] = ()  # the stages whose results it takes
    takes: str = ""  # what of those results, if only a part: it is redone only if that changed
    kept_in: str = ""  # a later stage that stores this one's result, and is redone with it
    # A stage may have two halves. The first reads the signal and stores its evidence; the second
    # applies the limits to that, so a changed limit needs no signal.
    evidence: str = ""  # the name of the first half's output
    evidence_settings: tuple[str, ...] = ("method",)  # the only settings that it reads
    main_setting: str = "method"  # the one that `--<name>` sets
    version: int = 1  # raise it when results change for a reason that is no one method's

    @property
    def methods(self) -> Mapping[str, Method]:
        return import_module(self.settings.__module__).METHODS

    @property
    def output(self) -> str:
        """The name under which its result is stored."""
        return self.kept_in or self.name

    def made_with(self, settings: StageSettings) -> MadeWith:
        """Describe what this installation would make with these settings."""
        values, models = settings.model_dump(mode="json"), hashlib.sha256()
        for file in sorted((Path(__file__).parent / self.name).rglob("[!.]*")):
            if file.suffix in MODEL_SUFFIXES:
                models.update(file.read_bytes())
        version = f"{self.version}.{self.methods[values['method']].version}"
        return MadeWith(values, version, models.hexdigest()[:16])

    def change(self, stored: MadeWith | None, wanted: MadeWith, output: str = "") -> str:
        """Say why a stored result, or just this `output`, is not the wanted one; empty if it is.

        A setting that did not exist when the result was made counts as having had its default.
        """
        if stored is None:
            return "new stage"
        defaults = self.settings(method=wanted.settings["method"]).model_dump(mode="json")  # type: ignore[call-arg]
        before = defaults | stored.settings
        read = self.evidence_settings if output and output == self.evidence else wanted.settings
        changed = [name for name in read if before[name] != wanted.settings[name]]
        if changed:
            named = ["method"] if "method" in changed else changed
            return ", ".join(
                f"{name} from {_shown(before[name])} to {_shown(wanted.settings[name])}"
                for name in named
            )
        if stored.version != wanted.version:
            return "new version of the method"
        return "new model" if stored.models != wanted.models else ""

    def settings_from(self, stored: MadeWith | None) -> StageSettings:
        """Return the settings of a stored result, as far as this release has them."""
        values = stored.settings if stored else {}
        return self.settings(**{k: v for k, v in values.items() if k in self.settings.model_fields})


def _shown(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


_IN_ORDER = (
    Stage("detect", DetectSettings, "Beats were detected", "Beats were not detected"),
    Stage(
        "baseline",
        BaselineSettings,
        "Baseline wander was removed",
        "Baseline wander was not removed",
        after=("detect",),
        kept_in="denoise",
    ),
    Stage(
        "denoise",
        DenoiseSettings,
        "Noise was reduced",
        "Noise was not reduced",
        after=("detect", "baseline"),
    ),
    Stage(
        "classify",
        ClassifySettings,
        "Beats and rhythms were classified",
        "Beats were not classified",
        after=("detect",),
        evidence="labels",
        evidence_settings=("method", "check_ecg"),
    ),
    Stage(
        "delineate",
        DelineateSettings,
        "Waves were marked and measured",
        "Waves were not marked",
        after=("classify",),
        takes="beats or the rhythm",
        evidence="marks",
        evidence_settings=("method", "st_point_ms"),
    ),
    Stage(
        "diagnose",
        DiagnoseSettings,
        "Twelve-lead records were interpreted",
        "Twelve-lead records were not interpreted",
        after=("classify", "delineate"),
        takes="beats, the rhythm or the waves",
        evidence="reading",
    ),
    Stage(
        "compress",
        CompressSettings,
        "The original samples were archived",
        "The samples were not archived",
        after=("classify",),
        takes="beats",
        main_setting="target",
    ),
)
STAGES = {stage.name: stage for stage in _IN_ORDER}
_BY_OUTPUT = {stage.evidence: stage for stage in _IN_ORDER if stage.evidence} | STAGES
_BY_OUTPUT["restored"] = STAGES["compress"]


def stage_of(output: str) -> Stage:
    """Return the stage that makes the stored output of this name."""
    return _BY_OUTPUT[output]
