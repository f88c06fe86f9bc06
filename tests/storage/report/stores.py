"""Real stores of simulated records, whose results are set by hand and not by the stages."""

import html
import json
import re
from dataclasses import asdict, dataclass, fields, replace
from unittest import mock

import numpy as np

from ecgtasks.classify.result import Analysis, BeatGroup, Beats, Episode, Figures, Stretch
from ecgtasks.compress.result import Compression, LeadError
from ecgtasks.core.recording import MISSING, Header
from ecgtasks.delineate import delineate_waves
from ecgtasks.denoise.record import Cleaning, Excerpt, Removed
from ecgtasks.simulate import simulate
from storage.reading import open_store
from storage.report import ReportSettings, render_report
from storage.store import Row, Run, create_store
from storage.store.index import save_index
from storage.store.parts import new_part
from storage.store.parts.writer import Output
from storage.store.rows import new_row
from storage.store.runs import next_id, write_run

SOURCE = "/home/dr jones/secret-trial/holters"
MARKUP = """<img src=x onerror="document.title='hacked'"></script>&amp;"""
VF = Episode("ventricular_fibrillation", 40.0, 52.0, 300.0)
VT = Episode("ventricular_tachycardia", 20.0, 23.0, 170.0)
AF = Episode("atrial_fibrillation", 10.0, 70.0, 110.0)
ASYSTOLE = Episode("asystole", 60.0, 75.0, None)
PAUSE = Episode("pause", 30.0, 33.0, None)
NOISE = Stretch("noisy", 50.0, 80.0)


@dataclass(frozen=True)
class Made:
    row: Row
    header: Header
    outputs: dict
    clean_mv: np.ndarray


def made(
    name,
    *events,
    duration_s=90.0,
    fs_hz=125.0,
    start_time=None,
    comments=(),
    message="",
    archived=True,
    scale=1.0,
    with_waves=False,
    **simulated,
):
    simulation = simulate(duration_s, fs_hz, **simulated)
    clean_mv = simulation.clean_mv * np.float32(scale)
    header = replace(simulation.recording().header, start_time=start_time, comments=comments)
    samples, labels = simulation.beats, simulation.labels
    rr_s = (np.diff(samples, prepend=np.nan) / fs_hz).astype(np.float32)
    beats = Beats(samples, labels, (labels != "N").astype(np.int16), rr_s)
    shape = np.repeat(np.hanning(89)[:, None], clean_mv.shape[1], 1).astype(np.float32)
    groups = tuple(BeatGroup(c, int((labels == c).sum()), shape) for c in "NV" if c in labels)
    episodes = tuple(event for event in events if isinstance(event, Episode))
    unusable = tuple(event for event in events if isinstance(event, Stretch))
    summary = _figures(beats, events, header)
    analysis = Analysis(beats, groups, episodes, unusable, summary, (summary,))
    original = clean_mv[: round(10 * fs_hz), 0] + np.float32(0.2)
    excerpt = Excerpt(0, 0, original, original * 0 + 0.2)
    errors = (LeadError(0.3, 4.5, 9.0, 20.0, 60.0),) * len(header.leads)
    compression = Compression("faithful", 2000, 40_000, errors, (5.0, 4.6, 4.5))
    sizes = {"original_bytes": 40_000, "archive_bytes": 2000, "compression_ratio": 20.0}
    row = new_row(
        **asdict(summary),
        **(
            sizes | {"target": "faithful", "prdn_pct": 4.5, "max_error_uv": 60.0}
            if archived
            else {}
        ),
        name=name,
        status="ok",
        message=message,
        fs_hz=fs_hz,
        leads=len(header.leads),
        samples=repr((name, duration_s, simulated)),
        content=repr((name, duration_s, simulated)),
        lead_errors="[[9, 20, 60]]",
        key="0" * 8,
        wander_uv=120.0,
    )
    outputs = {"classify": analysis, "denoise": Cleaning(Removed(120.0), excerpt)}
    outputs |= {"compress": compression, "restored": original + 0.01} if archived else {}
    if with_waves:
        names = [lead.name for lead in header.leads]
        waves = delineate_waves(clean_mv, fs_hz, analysis=analysis, lead_names=names)
        outputs["delineate"], row = waves, row | asdict(waves.summary)
    return Made(row, header, outputs, clean_mv)


def with_columns(record, **columns):
    return replace(record, row=record.row | columns)


@mock.patch("os.fsync", lambda descriptor: None)  # these stores need not survive a power cut
def add_run(path, *records, failed=None, skipped=None, denoise="wiener", state="finished"):
    """Add records to the store at `path` as one run, in one part, and open it again."""
    store = create_store(path)
    run_id = next_id(store.folder, "runs")
    methods = {"denoise": {"settings": {"method": denoise}, "version": "1.1", "models": ""}}
    index, stamp = store.index, {"run": run_id, "seen": run_id, "made_with": json.dumps(methods)}
    with new_part(store.folder, run_id) as part:
        for record in records:
            with part.spools() as spools:
                spools.add_clean(
                    np.nan_to_num(np.rint(record.clean_mv * np.float64(1000)), nan=MISSING)
                )
                outputs = {name: Output(result) for name, result in record.outputs.items()}
                index.add([part.add(record.row | stamp, record.header, outputs, spools)])
        part.publish()
    for status, messages in (("failed", failed or {}), ("skipped", skipped or {})):
        index.add(
            new_row(name=name, status=status, message=message, **stamp)
            for name, message in messages.items()
        )
    method = {"name": denoise, "version": 1, "summary": "a filter", "citation": "A paper, 2012."}
    run = Run(
        run_id,
        state,
        SOURCE,
        "2026-03-01T02:00:00+00:00",
        12.0,
        2,
        {"denoise": {"method": denoise}},
        {"denoise": method},
        {"ecgflow": "1.0.0"},
        {"denoise": 3.0},
        {"done": len(records), "failed": len(failed or {})},
    )
    write_run(store.folder, run)
    if failed or skipped:  # the other rows are read from the parts
        save_index(store.folder, index, run_id)
    return open_store(path)


def overview_of(rows, store, folder):
    """The overview of `store` as if it had these rows."""
    with mock.patch.object(type(store), "rows", lambda self: rows):
        return render_report(store, folder, ReportSettings(pages=0))


def damage(store, record, array):
    part = store.record(record).summary.stored.result.partition("/")[0]
    chunk = next((store.folder.path / "parts" / part / array).glob("c*"))
    content = chunk.read_bytes()
    chunk.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    return chunk, content


def words(page):
    body = re.sub(r"<(script|style).*?</\1>", "", page.read_text(encoding="utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def _figures(beats, events, header):
    def lengths_s(*kinds):
        return [event.end_s - event.start_s for event in events if event.kind in kinds]

    total, af_s = len(beats.samples), sum(lengths_s("atrial_fibrillation"))
    usable_s = header.duration_s - sum(lengths_s("noisy", "no_signal"))
    known = {
        "start_s": 0.0,
        "duration_s": header.duration_s,
        "usable_s": usable_s,
        "noisy_s": sum(lengths_s("noisy")),
        "no_signal_s": sum(lengths_s("no_signal")),
        "beats": total,
        "pauses": len(lengths_s("pause")),
        "asystoles": len(lengths_s("asystole")),
        "longest_pause_s": max(lengths_s("pause", "asystole"), default=None),
        "vt_episodes": len(lengths_s("ventricular_tachycardia")),
        "vf_s": sum(lengths_s("ventricular_fibrillation")),
        "af_s": af_s,
        "af_burden_pct": 100 * af_s / usable_s if usable_s else None,
    }
    for label in "NSVFQ":
        count = int((beats.labels == label).sum())
        known[f"{label.lower()}_beats"] = count
        known[f"{label.lower()}_burden_pct"] = 100 * count / total if total else None
    if total > 1:
        rate_bpm = float(60 / np.nanmean(beats.rr_s))
        known |= {"mean_rate_bpm": rate_bpm, "lowest_rate_bpm": rate_bpm - 5}
        known |= {"highest_rate_bpm": rate_bpm + 5, "lowest_rate_at_s": 0.5}
        known |= {"highest_rate_at_s": header.duration_s - 0.5}
    return Figures(**{field.name: known.get(field.name) for field in fields(Figures)})
