import csv
from dataclasses import replace
from datetime import time

import numpy as np
import pytest

from ecgtasks.classify import heart_rate_variability
from ecgtasks.classify.summary.breathing import breathing_rate_per_min, qrs_sizes_mv
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Event
from ecgtasks.simulate import simulate
from storage.export.events import read_phases
from storage.export.phases import write_phases
from storage.export.selection import select_records
from storage.export.table_columns import TABLES
from tests.storage.report.stores import AF, NOISE, add_run, made, with_columns

EVENTS = (Event(-5, None, "rest"), Event(150, None, "task"), Event(160, 20, "speech"))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    stress = made(
        "007", duration_s=300, start_time=time(23, 58), stress=(150, 300), with_waves=True
    )
    stress = replace(stress, header=replace(stress.header, events=EVENTS))
    return add_run(
        tmp_path_factory.mktemp("phases") / "store.zarr",
        with_columns(stress, start_time="23:58:00", start_date="2026-03-04"),
        made("af", AF, NOISE),
        with_columns(made("week", duration_s=10), start_time="08:00:00", duration_s=7 * 86400.0),
        failed={"cut": "is cut short"},
    )


@pytest.fixture
def export(store, tmp_path):
    def rows_of(table=None, only=("007", "af"), **options):
        if table:
            options["events"] = tmp_path / "events.csv"
            options["events"].write_text(table)
        rows_of.done = write_phases(store, tmp_path, select_records(store, only), **options)
        with (tmp_path / "phases.csv").open(newline="") as file:
            return list(csv.DictReader(file))

    return rows_of


def spans(rows):
    return [(r["record"], r["phase"], float(r["start_s"]), float(r["end_s"])) for r in rows]


def test_each_phase_has_the_figures_of_its_own_beats(store, export):
    rest, task = export("record,phase,start_s,end_s\n7,task,160,300\n7,rest,10,140\n")
    assert {column.name for column in TABLES["hours"]} < rest.keys()
    times_s = store.record("007").analysis.beats.samples / 125
    for row in (rest, task):
        first, stop = np.searchsorted(times_s, (float(row["start_s"]), float(row["end_s"])))
        expected = heart_rate_variability(times_s[first - 1 : stop])
        for name in ("mean_rate_bpm", "sdnn_ms", "rmssd_ms", "lf_hf_ratio", "sample_entropy"):
            assert float(row[name]) == pytest.approx(getattr(expected, name), rel=1e-3)
    assert float(task["qt_ms"]) < float(rest["qt_ms"]) - 20
    assert (rest["clock_time"], task["clock_time"]) == ("23:58:10", "00:00:40")
    breathing = [float(row["breathing_rate_per_min"]) for row in (rest, task)]
    assert breathing == pytest.approx([15, 21], abs=0.3)


def test_episodes_and_unusable_time_count_in_the_phase_that_holds_them(export):
    rows = export(window_s=45, only=["af"])
    found = [[float(row[name]) for name in ("af_s", "af_episodes", "noisy_s")] for row in rows]
    assert found == [[35, 1, 0], [5, 0, 30]]


def test_windows_slide_and_only_whole_ones_are_given(export):
    assert spans(export(window_s=200, step_s=45)) == [
        ("007", f"window {n + 1}", 45 * n, 45 * n + 200) for n in range(3)
    ]
    assert list(export.done.notes["No phases"]) == ["af"]


def test_without_a_table_the_records_own_events_are_used(export):
    assert spans(export()) == [
        ("007", "rest", 0, 150), ("007", "task", 150, 300), ("007", "speech", 160, 180)
    ]  # fmt: skip
    assert export(anonymous=True, replace=True)[2]["phase"] == "event 3"
    with pytest.raises(EcgflowError, match="no record came with events"):
        export(only=["af"], replace=True)


def test_rows_that_cannot_be_used_are_named_and_the_rest_are_written(export):
    rows = export("record,phase,start_s,end_s\n*,=a,60,120\naf,b,95,99\n99,c,0,9\ncut,d,0,9\n")
    assert spans(rows) == [("007", "'=a", 60, 120), ("af", "'=a", 60, 90)]
    assert sorted(export.done.failures.values()) == [
        "'b' starts at 95 s and lies outside the record, which lasts 90 s",
        "cut has no current results",
        "no record matches '99'",
    ]


def placed(store, tmp_path, table):
    (tmp_path / "events.csv").write_text(table)
    found = read_phases(tmp_path / "events.csv", store, select_records(store))
    return [(phase.start_s, phase.end_s) for each in found.by_record.values() for phase in each]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("record,phase,start,end\n007,a,23:59,00:01:30.5", [(60, 210.5)]),
        ("record,phase,start,end\n007,a,11:59 PM,12:01 am", [(60, 180)]),
        ("record,phase,start,end\n007,a,23:57:50,90", [(-10, 90)]),
        ("record,phase,start,end\n007,a,2026-03-04T23:59:00,05/03/2026 00:01", [(60, 180)]),
        ("record,phase,start,end\n007,a,+0:01:00,+0:02:00", [(60, 120)]),
        ("ID;Condition;Onset;Duration\n7;a;60,5;0:01:00", [(60.5, 120.5)]),
        ("record,phase,start_time\n007,b,00:00\n007,a,23:58", [(120, 300), (0, 120)]),
        ("record,phase,start,end\nweek,a,day 2 23:00,day 3 07:00", [(140400, 169200)]),
        ("record,phase,start,end\nweek,a,day 2 23:00,07:00", [(140400, 169200)]),
        ("record,phase,start_s,end_s\n007,a,0,\n007,b,60,90", [(0, 60), (60, 90)]),
        ("phase,start_s,end_s\na,0,5", [(0, 5)] * 3),
    ],
)
def test_times_may_be_seconds_or_clock_times(store, tmp_path, table, expected):
    assert placed(store, tmp_path, table) == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("record,phase,start_s,end_s\n007,a,9,9", "row 2: 'a' does not end after it starts"),
        ("record,phase,start,end\n007,a,00:02,00:01", "does not end after it starts"),
        ("record,phase,start,duration\n007,a,9,-5", "does not end after it starts"),
        ("record,phase,start_s,end_s\n007,a,,9", "start_s is empty"),
        ("record,phase,start,end\naf,a,00:00,00:01", "af does not say when it began"),
        ("record,phase,start,end\nweek,a,09:00,10:00", "passes 09:00 on several days"),
        ("record,phase,start,end\n007,a,23:59:00Z,00:01:00Z", "give seconds, or a time"),
        ("record,phase,start,end\n007,a,25:00,26:00", "give seconds, or a time"),
        ("record,phase,start_s,duration_min\n007,a,0,2", "give end_s or duration_s"),
        ("subject,phase,start_s,end_s\n007,a,0,9", "no column 'record'"),
    ],
)
def test_a_time_that_is_wrong_or_ambiguous_is_refused(store, tmp_path, table, message):
    with pytest.raises(EcgflowError, match=message):
        placed(store, tmp_path, table)


@pytest.mark.parametrize("per_min", [6, 12, 27])
def test_the_breathing_rate_is_found_from_the_size_of_the_qrs(per_min):
    made = simulate(120, 125, breathing_per_min=per_min, noise_mv=0.02, wander_mv=0.1)
    times_s, sizes_mv = made.beats / 125, qrs_sizes_mv(made.signal_mv, 125, made.beats)
    found = breathing_rate_per_min(times_s, np.full(len(times_s), 0.86), sizes_mv, 0, 120)
    assert found == pytest.approx(per_min, abs=0.3)


def test_the_intervals_stand_in_for_the_sizes_and_noise_gives_no_breathing_rate():
    rng, times_s = np.random.default_rng(0), np.arange(0, 300, 0.8)
    sizes_mv, rr_s = rng.normal(1, 0.05, (375, 2)), rng.normal(0.8, 0.01, 375)
    swinging_s = rr_s + 0.03 * np.sin(2 * np.pi * 0.3 * times_s)
    assert breathing_rate_per_min(times_s, swinging_s, sizes_mv, 0, 300) == pytest.approx(
        18, abs=0.3
    )
    assert breathing_rate_per_min(times_s, rr_s, sizes_mv, 0, 300) is None
    assert breathing_rate_per_min(times_s, swinging_s, sizes_mv, 0, 30) is None
