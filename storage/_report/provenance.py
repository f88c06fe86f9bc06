"""How the results were made, in words fit for a paper."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from storage._report.findings import Row
from storage._store.results import Run

STAGE_SENTENCES = {
    "baseline": ("Baseline wander was removed", "Baseline wander was not removed"),
    "denoise": ("Noise was reduced", "Noise was not reduced"),
    "detect": ("Beats were detected", "Beats were not detected"),
    "classify": ("Beats and rhythms were classified", "Beats were not classified"),
    "compress": ("The original samples were archived", "The samples were not archived"),
}


@dataclass(frozen=True)
class Recipe:
    """One set of settings and methods, and the records that it made."""

    run: Run  # the latest run that used it
    records: int
    paragraph: str
    references: list[str]


def recipes(rows: Sequence[Row], runs: Sequence[Run]) -> list[Recipe]:
    """A store's records may come from runs with different settings. Most used first."""
    made = Counter(row["run"] for row in rows)
    latest: dict[str, Run] = {}
    records: Counter[str] = Counter()
    for run in runs:
        if made[run.id]:
            stages = {stage: run.settings.get(stage) for stage in STAGE_SENTENCES}
            key = json.dumps([stages, run.methods, run.versions.get("ecgflow")], sort_keys=True)
            latest[key] = run
            records[key] += made[run.id]
    return [_recipe(latest[key], count) for key, count in records.most_common()]


def _recipe(run: Run, records: int) -> Recipe:
    program = f"ecgflow {run.versions.get('ecgflow', '')}".strip()
    subject = "One recording was" if records == 1 else f"{records:,} recordings were"
    sentences = [f"{subject} processed with {program}."]
    references: list[str] = []
    for stage, (done, not_done) in STAGE_SENTENCES.items():
        method = run.methods.get(stage)
        settings = run.settings.get(stage) or {}
        if not method or "none" in (method["name"], settings.get("target")):
            sentences.append(f"{not_done}.")
            continue
        target = f" to the target “{settings['target']}”" if "target" in settings else ""
        sentence = f"{done}{target} with the “{method['name']}” method: {method['summary']}"
        if citation := method.get("citation"):
            if citation not in references:
                references.append(citation)
            sentence += f" [{references.index(citation) + 1}]"
        sentences.append(f"{sentence}.")
    return Recipe(run, records, " ".join(sentences), references)
