from datetime import date, datetime, time, timedelta
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.core.recording import MISSING
from storage.sources import MalformedRecord, NotAnEcg, ReadSettings, describe_record, find_records
from storage.sources.formats.text import lines as text
from tests.storage.sources.files import microvolts, read

UV = microvolts(1500).ravel()
START = datetime(2024, 2, 1, 23, 59, 58)


def table(folder, head, row, *, fs=250, encoding="utf-8", tail="", values=UV, name="a.csv"):
    """`row` makes a line from seconds and millivolts; or None, to leave it out."""
    lines = [row(index / fs, value / 1000) for index, value in enumerate(values.tolist())]
    body = "".join(f"{line}\n" for line in lines if line is not None)
    (folder / name).write_bytes((head + body + tail).encode(encoding))
    return folder / name


def plain(t, x):
    return f"{t:.3f},{x:.3f}"


def lone(t, x):
    return f"{x:.3f}"


def stamp(t, form):
    return (START + timedelta(seconds=t)).strftime(form)


def commas(line):
    return line.replace(".", ",")


TWINS = {
    "plain": ("time (s),ECG (mV)\n", plain),
    "semicolons": ("Zeit [s];EKG [µV]\n", lambda t, x: commas(f"{t:.3f};{1000 * x:.1f}")),
    "quoted commas": (
        '"time, s","II, mV"\n',
        lambda t, x: '"{}","{}"'.format(*map(commas, plain(t, x).split(","))),
    ),
    "tabs and milliseconds": ("t_ms\tecg_uV\n", lambda t, x: f"{1000 * t:.0f}\t{1000 * x:.0f}"),
    "thousands": ("t (ms)\tII (uV)\n", lambda t, x: f"{1000 * t:,.0f}\t{1000 * x:,.0f}"),
    "German thousands": (
        "t (ms);II (uV)\n",
        lambda t, x: f"{1000 * t:,.0f};{1000 * x:,.0f}".replace(",", "."),
    ),
    "aligned": ("  time (s)   Lead II (mV)\n  -----  -----\n", lambda t, x: f"{t:10.3f} {x:10.3f}"),
    "numpy": ("# time_s ecg_mV\n", lambda t, x: f"{t:.18e} {x:.18e}"),
    "volts": ("Time (s),Voltage (V)\n", lambda t, x: f"{t},{x / 1000}"),
    "title": ("Holter export, ward 3\n\nsep=,\ntime,II (mV)\n\n", plain),
    "units row": ("Time,II\ns,mV\n", plain),
    "rdsamp": ("'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n", lambda t, x: f"'0:{t:06.3f}',{x}"),
    "pandas index": (",time,II (mV),note\n", lambda t, x: f"{t * 250:.0f},{t},{x},ok"),
    "R row names": ('"time" "ecg_mV"\n', lambda t, x: f'"{t * 250 + 1:.0f}" {t} {x}'),
    "watch": (
        "Name,A B\nDate of Birth,1/1/70\nSample Rate,250 hertz\n,\nLead,Lead I\nUnit,µV\n\n",
        lambda t, x: f"{1000 * x:.1f}",
    ),
    "watch with commas": (
        'Messrate,"250,0 Hertz"\nAbleitung,Ableitung I\nEinheit,µV\n\n',
        lambda t, x: commas(f"{1000 * x:.3f}"),
    ),
    "lone decimal commas": ("fs = 0.25 kHz\nECG (mV)\n", lambda t, x: commas(f"{x:g}")),
    "comment lines": ("# Sampling Rate (Hz):= 250.00\n# Units: mV\n# Labels:= ECG\n", lone),
    "interval": ("Sampling interval: 4 ms\nHeart rate: 72\nMains frequency: 50 Hz\nII mV\n", lone),
    "counter": ("Sampling frequency;250\nsample #;II (mV)\n", lambda t, x: f"{t * 250:.0f};{x}"),
    "two clocks": (
        "Phone timestamp;sensor timestamp [ns];ecg [uV]\n",
        lambda t, x: f"{stamp(t // 0.3 * 0.3, '%FT%T.%f')};{6e17 + t * 1e9:.0f};{1000 * x:.0f}",
    ),
    "epoch": ("timestamp,ecg (mV)\n", lambda t, x: f"{1.7e12 + 1000 * t:.0f},{x}"),
    "whole seconds": ("time,ECG (mV)\n", lambda t, x: f"{stamp(t, '%H:%M:%S')},{x}"),
    "time on some rows": (
        "time (s),ECG (mV)\n",
        lambda t, x: f"{'' if round(t * 250) % 25 else t},{x}",
    ),
    "empty rows": (
        "time (s),ECG (mV)\n",
        lambda t, x: plain(t, x) + ("\n\n,\n  " if t == 1 else ""),
    ),
    "notes": (
        "t\tII (mV)\tnote\n",
        lambda t, x: f"{t}\t{x}\t" + ('"a\nb"' if t == 1 else "at rest 5"),
    ),
    "total row": ("day,t,II (mV)\n", lambda t, x: f"Mon,{t},{x}" + "\nTotal,,9" * (t > 5.995)),
    "padded keys": ("fs,250,\nUnit,mV,\nLead,II,\n,,\n", lambda t, x: f"{x},,"),
    "keys for each column": (
        "Interval=\t0.004 s\nChannelTitle=\tECG\tResp\nRange=\t10 V\t10 V\nUnitName=\tmV\tV\n",
        lambda t, x: f"{t}\t{x}\t{t % 1}",
    ),
    "rows of another signal": (
        "time (s),II (mV),PPG\n",
        lambda t, x: f"{t},{x}," + f"\n{t + 0.001},,5" * (round(t * 250) % 4 == 0),
    ),
    "typographic minus": ("time (s),ECG (mV)\n", lambda t, x: plain(t, x).replace("-", "−")),
}


@pytest.mark.parametrize("form", TWINS)
def test_a_table_reads_like_its_clean_twin(tmp_path, form):
    result = read(table(tmp_path, *TWINS[form]))
    assert (result.header.fs_hz, result.warnings) == (250, ())
    np.testing.assert_allclose(result.mv.ravel(), UV / 1000, atol=1e-6)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp1250", "cp850"]
)
@pytest.mark.parametrize("ending", [b"\r\n", b"\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, ending):
    path = table(tmp_path, *TWINS["semicolons"], tail=";\n\nEnd of export\n")
    path.write_bytes(path.read_bytes().replace(b"\n", ending).decode().encode(encoding))
    np.testing.assert_allclose(read(path).mv.ravel(), UV / 1000, atol=1e-6)


@pytest.mark.parametrize(
    ("head", "encoding"), [("Время (с),ЭКГ (мВ)\n", "cp1251"), ("時間(s),心電図(mV)\n", "cp932")]
)
def test_code_pages_of_other_scripts(tmp_path, head, encoding):
    result = read(table(tmp_path, head, plain, encoding=encoding))
    assert (result.header.fs_hz, result.warnings) == (250, ())
    assert result.names[0] in head


def test_values_keep_the_files_own_resolution(tmp_path):
    result = read(table(tmp_path, *TWINS["plain"]))
    np.testing.assert_array_equal(result.samples.ravel(), UV)
    assert (result.header.leads[0].gain, result.header.leads[0].bits) == (1000, 11)
    result = read(table(tmp_path, "time,II (mV)\n", lambda t, x: f"{t},{x / 3}"))
    np.testing.assert_allclose(result.mv.ravel(), UV / 3000, atol=1e-6)
    assert "rounded, to fit 32 bits" in result.said


@pytest.mark.parametrize(
    ("head", "row", "day"),
    [
        ("time,II\n", "%Y-%m-%dT%H:%M:%S.%f+01:00", date(2024, 2, 1)),
        ("time,II\n", "%d.%m.%Y %H:%M:%S.%f", date(2024, 2, 1)),
        ("time,II\n", "%m/%d/%Y %I:%M:%S.%f %p", None),  # the 1st of February, or 2nd of January
        ("time,II\n", "%d/%m/%Y %H:%M:%S.%f", None),
        ("date,time,II\n", "%Y-%m-%d,%H:%M:%S.%f", date(2024, 2, 1)),
        ("time,II\n", "%H:%M:%S.%f", None),
    ],
)
def test_timestamps_give_the_rate_and_start_across_midnight(tmp_path, head, row, day):
    header = read(table(tmp_path, head, lambda t, x: f"{stamp(t, row)},{x}")).header
    assert (header.fs_hz, header.n_samples) == (250, 1500)
    assert (header.start_time, header.start_date) == (time(23, 59, 58), day)


def test_the_lines_above_give_the_start(tmp_path):
    head = "Date of Birth,1970-01-01\nRecorded Date,2024-02-01 10:11:12 +0100\nfs,250\n"
    header = read(table(tmp_path, head, lone)).header
    assert (header.start_time, header.start_date) == (time(10, 11, 12), date(2024, 2, 1))


@given(
    fs=st.sampled_from([50, 128, 128.5, 250, 256, 300, 360, 400, 500, 512, 800, 1000, 1024, 2000]),
    decimals=st.sampled_from([3, 4, 6]),
    gaps=st.lists(st.tuples(st.integers(1, 14), st.integers(4, 150)), max_size=3),
)
def test_rounded_times_give_the_exact_rate_and_gaps(tmp_path_factory, fs, decimals, gaps):
    values = microvolts(3000).ravel()
    kept = np.ones(3000, bool)
    for start, length in gaps:
        kept[200 * start :][: length + (8 if fs > 500 else 0)] = False
    row = lambda t, x: f"{t + 7:.{decimals}f},{x}" if kept[round(t * fs)] else None  # noqa: E731
    result = read(table(tmp_path_factory.mktemp("t"), "t,II (mV)\n", row, fs=fs, values=values))
    assert result.header.fs_hz == fs
    found = result.samples.ravel() != MISSING
    np.testing.assert_array_equal(result.samples.ravel()[found], values[kept])
    slack = 1 if fs * 10**-decimals > 0.5 else 0  # the times cannot tell neighbouring samples apart
    assert np.abs(np.flatnonzero(found) - np.flatnonzero(kept)).max() <= slack


def test_one_dropped_row_is_a_gap_but_jitter_is_not(tmp_path):
    result = read(table(tmp_path, "t,II (mV)\n", lambda t, x: None if t == 2 else plain(t, x)))
    assert np.flatnonzero(result.samples == MISSING).tolist() == [500]
    late = iter(np.random.default_rng(0).uniform(0, 0.0039, len(UV)))
    result = read(table(tmp_path, "t,II (mV)\n", lambda t, x: f"{t + next(late):.6f},{x}"))
    assert (result.header.fs_hz, result.samples.ravel().tolist()) == (250, UV.tolist())


@pytest.mark.parametrize(("fs", "decimals"), [(360, 3), (500, 3), (1000, 3), (128.5, 6)])
def test_many_lost_rows_do_not_lower_the_rate(tmp_path, fs, decimals):
    lost = np.random.default_rng(1).random(len(UV)) < 0.05
    lost[[0, -1]] = False
    row = lambda t, x: None if lost[round(t * fs)] else f"{t:.{decimals}f},{x}"  # noqa: E731
    result = read(table(tmp_path, "t,II (mV)\n", row, fs=fs))
    assert result.header.fs_hz == fs
    np.testing.assert_array_equal(result.samples.ravel(), np.where(lost, MISSING, UV))


def test_two_columns_of_whole_numbers_are_not_one_with_a_decimal_comma(tmp_path):
    path = table(tmp_path, "", lambda t, x: f"{1000 * x:.0f},{1000 * x + 500:.0f}")
    np.testing.assert_array_equal(read(path, fs=250).samples, np.column_stack([UV, UV + 500]))


def test_rows_that_arrive_in_packets_are_spread_evenly(tmp_path):
    def row(t, x):
        packet, place = divmod(round(t * 250), 20)
        return f"{packet * 0.08 + place * 1e-5:.6f},{x}"

    result = read(table(tmp_path, "time (s),II (mV)\n", row))
    assert (result.header.fs_hz, result.samples.ravel().tolist()) == (250, UV.tolist())


@pytest.mark.parametrize("empty", ["", "NaN", "n/a", "#N/A", "#DIV/0!", "-", "inf"])
def test_empty_cells_are_gaps(tmp_path, empty):
    row = lambda t, x: f"{t},{empty if 1 <= t < 2 else x},{x}"  # noqa: E731
    samples = read(table(tmp_path, "time,I (mV),II (mV)\n", row)).samples
    assert np.flatnonzero(samples[:, 0] == MISSING).tolist() == list(range(250, 500))
    np.testing.assert_array_equal(samples[:, 1], UV)


@pytest.mark.parametrize("empty", ["", '""', "nan"])
def test_empty_cells_of_a_lone_column_keep_later_samples_in_place(tmp_path, empty):
    path = table(tmp_path, "II (mV)\n", lambda t, x: empty if 1 <= t < 2 else x, tail="\n\n\n\n")
    expected = np.where(np.arange(1500) // 250 == 1, MISSING, UV)
    np.testing.assert_array_equal(read(path, fs=250).samples.ravel(), expected)


def test_a_long_table_is_read_in_pieces_and_described_from_the_first(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARACTERS", 8000)
    values = microvolts(20000).ravel()
    values[:2000] = values[:2000] // 100 * 100  # finer decimals come only later
    row = lambda t, x: None if 30 <= t < 40 else f"{t:07.3f},{x:+.3f}"  # noqa: E731
    path = table(tmp_path, "time,II (mV)\n", row, values=values)
    expected = np.where(np.arange(20000) // 2500 == 3, MISSING, values)
    np.testing.assert_array_equal(read(path).samples.ravel(), expected)
    (entry,) = find_records(str(path), ReadSettings())
    assert describe_record(entry, ReadSettings()).header.n_samples == pytest.approx(17500, rel=0.02)


@pytest.mark.parametrize(
    ("head", "row", "cause"),
    [
        ("ECG (mV)\n", lone, "no sampling rate.*--fs"),
        ("", lone, "no sampling rate.*--fs"),
        ("time,ECG\n", lambda t, x: f"{t * 250:.0f},{x}", "no sampling rate.*--fs"),
        ("fs: 500\ntime (s),ECG\n", plain, "500 Hz and 250 Hz.*--fs"),
        ("time (s),ECG\n", lambda t, x: plain(1000 * t, x), "0.25 Hz"),
        ("time (s),ECG\n", lambda t, x: plain(t % 3, x), "backwards at row 751"),
        ("time (s),ECG\n", lambda t, x: plain(6 - t, x), "backwards"),
        ("time (s),ECG\n", lambda t, x: plain(min(t, 2 + t / 2), x), "uneven"),
        ("time (s),ECG\n", lambda t, x: plain(t + 1e9 * (t > 3), x), "limit is 60"),
        ("time (s),ECG\n", lambda t, x: commas(f"{t:.3f},{x:.3f}"), "names 2 columns"),
        ("time (s),ECG\n", lambda t, x: plain(t, x) + ",7" * (t == 2), "line 502: 3 values"),
        ("time (s),ECG\n", lambda t, x: f"{t},{'1.2.3' if t == 2 else x}", "line 502: '1.2.3'"),
        ("time (s),ECG\n", lambda t, x: f"{t},{'low' if t == 0 else x}", "line 2: 'low'"),
        ("fs=250\nECG\n", lambda t, x: "lead off" if t == 2 else x, "line 503: 'lead off'"),
        ("t (s),lead,mV\n", lambda t, x: f"{t},I,{x}\n{t},II,{x}", "stacks its leads"),
        ("ECG and Resp\nt (s),ch1,ch2\n", lambda t, x: f"{t},{x},{x}", "--leads"),
        ("t,ECG,note\n", lambda t, x: f"{t},{x}," + '"' * (t == 2), "line 502: a quote"),
        ("time (s),ECG\n", lambda t, x: None, "no samples"),
        ("", lambda t, x: None, "is empty"),
    ],
)
def test_an_ambiguous_or_damaged_table_fails_with_its_cause(tmp_path, head, row, cause):
    with pytest.raises(MalformedRecord, match=cause):
        read(table(tmp_path, head, row))


def test_options_fill_in_what_is_not_stated(tmp_path):
    path = table(tmp_path, "", lambda t, x: f"{1000 * x:.0f}")
    assumed, told = read(path, fs=250), read(path, fs=250, units="uV")
    assert "uV was assumed" in assumed.said
    assert not told.warnings
    np.testing.assert_allclose(told.mv.ravel(), UV / 1000, atol=1e-6)
    stated = read(table(tmp_path, *TWINS["plain"]), fs=500, units="uV")
    assert (stated.header.fs_hz, stated.header.leads[0].units) == (250, "mV")
    assert "rather than --fs" in stated.said


def test_other_signals_are_left_out(tmp_path):
    head = "time,ABP (mmHg),II (mV),Resp,EEG (uV),marker\n"
    result = read(table(tmp_path, head, lambda t, x: f"{t},{x},{x},{x},{x},0"))
    assert (result.names, result.left_out) == (["II"], ("ABP", "Resp", "EEG", "marker"))


@pytest.mark.parametrize("settings", [{}, {"fs": 250}])
@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("", lambda t, x: f"A{t * 250:05.0f},N"),
        ("", lambda t, x: f"{t * 250:.0f},{'NAO'[Random(t).randrange(3)]}"),
        (
            "ecg_id,age,sex,device\n",
            lambda t, x: f"{t * 250:.0f},{Random(t).randrange(89)},1,CS-12",
        ),
        (
            "record,N,S,V\n",
            lambda t, x: f"r{t},{Random(t).randrange(99)},3,{Random(-t - 9).randrange(31)}",
        ),
        ("time (s),value\n", lambda t, x: f"{t * 250},{x}"),
        (
            "Time   Sample #  Type  Sub Chan  Num\n",
            lambda t, x: f"{t * 250:.0f}:00.050 {t * 1e4:.0f} N 0 0 0",
        ),
        ("EEG export\ntime (s),ch1 (uV)\n", plain),
        ("record,ecg\n", lambda t, x: f"{t * 500:.0f},{Random(t).randrange(2)}"),
        ("Notes on the ECG\n", lambda t, x: "The ECG of patient 12 was noisy, see page 3."),
    ],
)
def test_label_tables_and_notes_are_skipped(tmp_path, head, row, settings):
    with pytest.raises(NotAnEcg):
        read(table(tmp_path, head, row), **settings)


@given(st.sampled_from(sorted(TWINS)), st.data())
def test_a_damaged_table_is_read_or_refused_but_never_crashes(tmp_path_factory, form, data):
    path = table(tmp_path_factory.mktemp("damaged"), *TWINS[form], values=UV[:80])
    original = path.read_text()
    odd = st.sampled_from(['"', ",", ";", "\n", "\t", "e999", "e99", "-", ":", "\0", "#", "9" * 25])
    for _ in range(6):
        at, cut = data.draw(st.integers(0, len(original))), data.draw(st.sampled_from([0, 1, 9999]))
        path.write_text(original[:at] + data.draw(odd | st.text(max_size=3)) + original[at + cut :])
        try:
            read(path)
        except (MalformedRecord, NotAnEcg) as error:
            assert "a.csv" in str(error)
