"""Strips, axes, times and numbers."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.classify.result import Beats
from ecgtasks.core.errors import EcgflowError
from storage.report import wording
from storage.report.clock import Clock
from storage.report.drawing import charts, paper, paths
from storage.report.pages.distributions import distributions
from storage.report.privacy import Redactor, last_part


def points(path):
    numbers = np.array(re.findall(r"-?\d+", path), float).reshape(-1, 2)
    return numbers.cumsum(axis=0)


@pytest.mark.parametrize("fs_hz", [50, 360, 32_000])
def test_a_millivolt_is_two_large_squares_high_and_a_second_five_wide(fs_hz):
    signal_mv = np.zeros(10 * fs_hz, np.float32)
    signal_mv[4 * fs_hz] = 1  # a single sample, like a pacing spike
    strip = paper.draw_strip([[paper.LeadPiece("II", signal_mv)]], fs_hz)
    x, y = points(strip.traces[-1].path).T
    assert y[0] - y.min() == 2 * paper.BOX
    assert x[y.argmin()] - x[0] == 4 * 5 * paper.BOX


def test_a_beat_s_label_stands_over_its_peak_with_the_interval_before_it():
    rr_s = np.array([np.nan, 1.0, 0.6], np.float32)
    beats = Beats(np.array([50, 150, 210]), np.array(list("NNV")), np.zeros(3, np.int16), rr_s)
    marks = paper.beat_marks(beats, 100, 1100, 100.0)
    assert [(m.text, m.x) for m in marks] == [
        ("N", paper.across(0.5)),
        ("V", paper.across(1.1)),
        ("600", paper.across(0.8)),
    ]


@given(st.integers(0, 2**32), st.integers(1, 400))
def test_thinning_moves_no_point_of_a_line_visibly(seed, length):
    x, y = np.arange(length) * 2, np.random.default_rng(seed).normal(0, 1.5, length).cumsum()
    drawn_x, drawn_y = points(paths.line(x, y)).T
    assert np.abs(np.interp(x, drawn_x, drawn_y) - y).max() <= paths.TOLERANCE + 0.5


def test_a_gap_is_not_drawn_as_signal():
    assert paths.line(range(5), [1, 2, np.nan, 4, 5]) == "M0 1l1 1M3 4l1 1"


def test_a_brief_episode_in_a_long_record_can_be_seen():
    assert paths.bars([999.99], [1000.0], 1000, 2) == "M998 0H1000V1000H998z"


@given(st.lists(st.floats(-1e9, 1e9) | st.just(np.nan), max_size=5))
def test_an_axis_covers_its_values_with_a_few_distinct_labels(values):
    axis = charts.axis("", values)
    slack = 1e-6 * (axis.high - axis.low)
    assert all(axis.low - slack <= v <= axis.high + slack for v in values if v == v)
    assert 2 <= len({label for _, label in axis.ticks}) == len(axis.ticks) <= 8


def test_a_record_falls_in_one_bin_and_a_trace_of_ectopy_is_not_none(store):
    like = store.record("calm").summary
    rows = [like | {"v_burden_pct": share} for share in (0, 0.001, 10, 100, None)]
    ventricular = distributions(rows)[1]
    filled = {bar.label: bar.value for bar in ventricular.bars if bar.value}
    assert filled == {"none": 1, "under 0.1%": 1, "10–20%": 1, "50% or more": 1}
    assert ventricular.unknown == 1


@pytest.mark.parametrize(
    ("text", "start_h", "at_s"),
    [
        ("01:23:45", None, 5025),
        ("25:00", None, 90_000),
        ("12.5", 22, 12.5),
        ("01:00:00", 22, 3 * 3600),
        ("+01:00:00", 22, 3600),
        ("day 2, 23:00:00", 22, 25 * 3600),
    ],
)
def test_a_time_is_read_as_the_page_writes_it(text, start_h, at_s):
    assert Clock(30 * 3600, start_h and start_h * 3600).parse(text) == at_s


def test_a_time_of_day_that_the_record_never_reaches_counts_from_its_start():
    clock = Clock(1800, 10 * 3600)
    assert clock.parse("00:05:00") == clock.parse("10:05:00") == 300
    with pytest.raises(EcgflowError, match="10:00:00 to 10:30:00"):
        clock.parse("09:00:00")


@given(st.none() | st.integers(0, 86_399), st.integers(0, 500_000))
def test_any_time_on_a_page_can_be_typed_back(start_s, at_s):
    clock = Clock(at_s + 10, start_s)
    assert clock.parse(clock.label(at_s)) == at_s


def test_rounding_tells_no_lies():
    shares = [wording.percent(share) for share in (0, 0.01, 12.34, 99.99, 100, None)]
    assert shares == ["0%", "<0.1%", "12.3%", ">99.9%", "100%", "–"]
    lengths = [" ".join(wording.duration(s).split()) for s in (2.04, 59.97, 3599.8, 86_460)]
    assert lengths == ["2 s", "1 min", "1 h", "24 h 1 min"]
    assert wording.size(999_999).split() == ["1.0", "MB"]


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("/data/dr jones/night/a/1.dat is short", "night/a/1.dat is short"),
        ("No such file: '/home/ann lee/x.dat'", "No such file: '…/x.dat'"),
        (r"C:\Users\ann\x.dat is short", "…/x.dat is short"),
        ("s3://key:secret@bucket/ward/x.dat is short", "…/x.dat is short"),
        ("ward/1.dat: 200 adu/mV, 1 / 2 / 3", "ward/1.dat: 200 adu/mV, 1 / 2 / 3"),
    ],
)
def test_paths_are_cut_down_to_what_lies_within_the_source(message, shown):
    assert Redactor.of(["/data/dr jones/night/", "ward"], show_paths=False)(message) == shown


def test_a_source_is_named_without_its_password():
    assert last_part("ftp://ann:secret@server/?token=1") == "server"


@given(st.lists(st.tuples(st.floats(-4, 0), st.floats(0, 5)), min_size=1, max_size=6))
def test_tall_rows_fit_their_sheet_at_full_gain_and_stay_on_the_paper(ranges_mv):
    layout = paper.PaperLayout.of(ranges_mv, paper.TOP, 2 * paper.MM, 120 * paper.MM)
    assert layout.scale == paper.MILLIVOLT and layout.height <= 120 * paper.MM
    for (low, high), zero in zip(ranges_mv, layout.zeros, strict=True):
        assert paper.TOP <= zero - high * layout.scale <= zero - low * layout.scale <= layout.height
