"""How the results were made, in words fit for a paper."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ecgtasks.stages import STAGES, MadeWith
from storage.store import Row, Run

LIMITS = {  # by setting of the classifier
    "bradycardia_bpm": "bradycardia below {:g} bpm",
    "tachycardia_bpm": "tachycardia above {:g} bpm",
    "vt_bpm": "ventricular tachycardia above {:g} bpm",
    "pause_s": "a pause from {:g} s",
    "asystole_s": "possible asystole from {:g} s",
}
BEAT_STANDARD = (
    "ANSI/AAMI EC57. Testing and reporting performance results of cardiac rhythm and ST segment "
    "measurement algorithms."
)


@dataclass(frozen=True)
class MethodsSection:
    """One set of settings and methods, and the records that it made."""

    stages: Mapping[str, MadeWith]
    run: Run | None  # the latest that used it
    paragraph: str
    references: list[str]


def methods_sections(rows: Sequence[Row], runs: Sequence[Run]) -> list[MethodsSection]:
    """Describe each set of settings that made some of these rows, the most used first."""
    alike: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        alike[row.stored.made_with].append(row)
    by_id = {run.id: run for run in runs}
    return [
        _section(made[0].stored.methods, by_id.get(max(row.run for row in made)), len(made))
        for made in sorted(alike.values(), key=len, reverse=True)
        if made[0].stored.made_with
    ]


def _section(stages: Mapping[str, MadeWith], run: Run | None, records: int) -> MethodsSection:
    program = f"ecgflow {run.versions.get('ecgflow', '') if run else ''}".strip()
    subject = "One recording was" if records == 1 else f"{records:,} recordings were"
    sentences = [f"{subject} processed with {program}."]
    references: list[str] = []

    def cite(citation: str | None) -> str:
        if citation and citation not in references:
            references.append(citation)
        return f" [{references.index(citation) + 1}]" if citation else ""

    for stage in STAGES.values():
        settings = stages[stage.name].settings if stage.name in stages else {"method": "none"}
        name = settings["method"]
        if "none" in (name, settings.get("target")):
            sentences.append(f"{stage.not_done}.")
            continue
        # The run knows the method as it was then.
        method = run.methods.get(stage.name, {}) if run else {}
        how = (
            f": {method['summary']}{cite(method['citation'])}" if method.get("name") == name else ""
        )
        target = f" to the target “{settings['target']}”" if "target" in settings else ""
        sentences.append(f"{stage.done}{target} with the “{name}” method{how}.")
        if (stage.name, name) == ("classify", "holter"):
            limits = (text.format(settings[key]) for key, text in LIMITS.items() if key in settings)
            sentences.append(f"The limits were: {', '.join(limits)}.")
            sentences.append(f"Beat classes follow AAMI EC57{cite(BEAT_STANDARD)}.")
    return MethodsSection(stages, run, " ".join(sentences), references)
