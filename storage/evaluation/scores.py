"""Score the results in a store against reference annotations, and keep the scores in it."""

from dataclasses import asdict
from functools import reduce
from operator import add
from pathlib import PurePosixPath
from statistics import fmean

import numpy as np

from ecgtasks.classify.result import BEAT_CLASSES
from ecgtasks.core.errors import EcgflowError
from ecgtasks.delineate.result import INTERVALS, MARKS
from ecgtasks.evaluation.scoring import LEARNING_S, MATCH_WINDOW_S
from ecgtasks.evaluation.waves import Waves, WaveScore, pooled, score_waves
from storage.evaluation.record_score import Score, score_record
from storage.evaluation.reference import Reference, read_reference
from storage.evaluation.trained_on import models_trained_on
from storage.reading import Store
from storage.store import Row, Study, Table, Value
from storage.store.tables import as_columns

Line = dict[str, Value]  # of a table of scores


class NoAnnotations(EcgflowError):
    """No finished record has an annotation file."""


def evaluate(
    store: Store,
    annotator: str = "atr",
    learning_s: float = LEARNING_S,
    *,
    references: str | None = None,
    marked_span: bool = False,
) -> Study:
    """Score each current record that has annotations, beside its source or under `references`.

    Parameters
    ----------
    store
        The scores are kept in it, as its latest study of the kind "evaluate".
    annotator
        The extension of the annotation files.
    learning_s
        The start of each record in which beats and rhythms are not scored.
    references
        A folder laid out like the source, if the annotations are not beside the records.
    marked_span
        Score beats only from the first reference beat to the last.

    Raises
    ------
    EcgflowError
        If no record can be scored.
    """
    scores: list[Score] = []
    rows: list[Line] = []
    wave_scores: list[WaveScore] = []
    undelineated = 0
    unannotated, unfinished, without_rhythms, unreadable = 0, 0, 0, []
    scored_samples, corrected = set(), []
    for row in store.rows():
        if not row.current or row.status != "ok":
            unfinished += bool(row.current) and row.status == "failed"
            continue
        if row.origin.samples in scored_samples:  # a copy would count twice
            continue
        url = (
            f"{references.rstrip('/')}/{row['source_path']}"
            if references
            else row.origin.source_url
        )
        try:
            reference = _find_reference(str(url), annotator.removeprefix("."), row)
        except (EcgflowError, OSError) as error:
            unreadable.append(f"{row['record']}: {error}")
            continue
        if reference is None:
            unannotated += 1
            continue
        record = store.record_at(row)
        score = score_record(
            record.analysis, record.header.fs_hz, reference, learning_s, marked_span
        )
        scores.append(score)
        if reference.waves and record.delineation:
            beats_s = record.analysis.beats.samples / record.header.fs_hz
            found = Waves(beats_s, record.delineation.beats.times_s(beats_s))
            wave_scores.append(score_waves(reference.waves, found))
        undelineated += bool(reference.waves and not record.delineation)
        without_rhythms += "af" in score.counts and not reference.rhythms
        scored_samples.add(row.origin.samples)
        if row.corrections and any(
            one.correction.action != "reviewed" for one in record.review.log
        ):
            corrected.append(row.record)
        rows.append(
            {"record": row.record}
            | score.columns()
            | {"scored_from_s": score.start_s, "trained_on": ", ".join(models_trained_on(row))}
        )
    if not scores:
        place = f"under {references}" if references else "beside its source"
        if unreadable:
            raise EcgflowError(f"no record could be scored; {unreadable[0]}")
        raise NoAnnotations(
            f"no finished record in {store.folder.url} has a .{annotator.removeprefix('.')} "
            f"file {place}; see --annotator and --references"
        )
    trained_on = [row["record"] for row in rows if row["trained_on"]]
    tables: dict[str, Table] = {"records": as_columns(rows), "totals": _totals(scores, rows)}
    waves = pooled(wave_scores)
    study = Study(
        tables | {"confusion": _confusion(scores), "waves": _wave_errors(waves)},
        {
            "annotator": annotator,
            "learning_s": learning_s,
            "match_window_s": MATCH_WINDOW_S,
            "marked_span": marked_span,
            "trained_on": trained_on,
            "corrected": corrected,
            "without_reference": unannotated,
            "without_rhythms": without_rhythms,
            "failed_records": unfinished,
            "unreadable": unreadable,
            "undelineated": undelineated,
            "false_p_pct": waves.false_p_pct,
        },
    )
    store.write_study("evaluate", study)
    return study


def _find_reference(source_url: str, annotator: str, row: Row) -> Reference | None:
    """Read a record's annotations, or return None. Those of 1.edf are 1.atr or 1.edf.atr."""
    stem = source_url.removesuffix(PurePosixPath(source_url).suffix)
    for url in (f"{source_url}.{annotator}", f"{stem}.{annotator}", f"{stem}.{annotator.upper()}"):
        try:
            reference = read_reference(url, float(row.fs_hz or 0))
        except FileNotFoundError:
            continue
        if not len(reference.beats_s) and not reference.rhythms:
            raise EcgflowError(f"{url} marks no beats and no rhythms")
        if (last_s := reference.beats_s.max(initial=0)) > float(row.duration_s or 0) + 1:
            raise EcgflowError(
                f"{url} has beats up to {last_s:.0f} s, in a record of {row['duration_s']:.0f} s"
            )
        return reference
    return None


def _totals(scores: list[Score], rows: list[Line]) -> Table:
    def gross(title: str, chosen: list[Score]) -> Line:
        return {"total": title, "records": len(chosen), **reduce(add, chosen).columns()}

    average: Line = {"total": "average", "records": len(rows)}
    for name in rows[0]:
        values = [value for row in rows if isinstance(value := row[name], float)]
        if name.endswith("_pct") and values:
            average[name] = fmean(values)
    totals = [gross("gross", scores), average]
    unseen = [score for score, row in zip(scores, rows, strict=True) if not row["trained_on"]]
    if 0 < len(unseen) < len(scores):
        totals.append(gross("gross, not trained on", unseen))
    return as_columns(totals)


def _confusion(scores: list[Score]) -> Table:
    matrix = np.sum([score.matrix for score in scores], axis=0)
    found = dict(zip([*BEAT_CLASSES, "missed"], matrix.T.tolist(), strict=True))
    return {"reference": [*BEAT_CLASSES, "no beat"], **found}


def _wave_errors(score: WaveScore) -> Table:
    lines = [{"measure": name, **asdict(score.agreement(name))} for name in (*MARKS, *INTERVALS)]
    return as_columns([line for line in lines if line["cases"]], list(lines[0]))
