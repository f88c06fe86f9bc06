"""What the pages say."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ecgtasks.classify.result import Episode, Stretch
from storage.reading import Store
from storage.report import ReportSettings, render_record, render_report
from storage.report.content.interpretation import qtc_note
from storage.store import create_store
from tests.storage.report.stores import (
    AF,
    ASYSTOLE,
    PAUSE,
    SOURCE,
    VF,
    VT,
    add_run,
    made,
    with_columns,
    words,
)


def source_of(page):
    return page.read_text(encoding="utf-8")


def test_the_headline_figures_are_those_of_the_store(store, index):
    beats = sum(row["beats"] or 0 for row in store.rows())
    text = words(index)
    assert "Records 9 and 1 that failed Need a look 7" in text
    assert "Recorded 12 min 10 s" in text
    assert f"Usable signal 95.9% of recorded time Beats {beats}" in text
    assert "Archive of 8 records 16.0 kB from 320 kB" in text
    assert "cut holters/cut.dat holds 999 bytes" in text
    assert text.count("not a medical device") == 1


def test_findings_come_in_order_of_severity(index):
    assert re.findall(r'id="found-(\w+)"', source_of(index)) == [
        *("ventricular_fibrillation", "asystole", "ventricular_tachycardia", "pause"),
        *("atrial_fibrillation", "ectopy", "poor_signal"),
    ]


def test_doubt_takes_a_finding_off_the_list_unless_it_is_urgent(tmp_path):
    records = [
        with_columns(made("sure", AF), confidences="atrial_fibrillation=0.9"),
        with_columns(made("doubtful", AF, rate_bpm=60), confidences="atrial_fibrillation=0.2"),
        with_columns(made("urgent", VT, rate_bpm=65), confidences="ventricular_tachycardia=0.2"),
    ]
    text = words(render_report(add_run(tmp_path / "s.zarr", *records)))
    assert "Need a look 2" in text
    assert "sure · 66.7% · 90% likely" in text and "urgent · 1 run · 20% likely" in text
    assert "doubtful ·" not in text


def test_a_doubtful_or_minor_finding_is_never_told_as_nothing_found(tmp_path):
    fast = Episode("tachycardia", 0.0, 90.0, 120.0, 0.99)
    doubtful = with_columns(made("doubtful", AF), confidences="atrial_fibrillation=0.2")
    minor = with_columns(made("minor", fast, rate_bpm=120), confidences="tachycardia=0.99")
    index = render_report(add_run(tmp_path / "s.zarr", doubtful, minor))
    assert "No finding (" not in words(index)
    assert not re.search(r"No record was flagged for: [^.]*(AF|Tachycardia)", words(index))
    assert "Tachycardia · 99% likely" in words(index.parent / "records" / "minor.html")
    assert "fibrillation · 66.7% · 20% likely" in words(index.parent / "records" / "doubtful.html")


def test_prevalence_counts_only_the_records_that_were_examined(tmp_path):
    cases = [("none", "infarction"), ("none", ""), ("few_leads", ""), ("child", "")]
    records = [
        with_columns(made(f"r{i}", duration_s=2 + i), not_examined=gap, findings=found)
        for i, (gap, found) in enumerate(cases)
    ]
    settings = ReportSettings(pages=0)
    text = words(render_report(add_run(tmp_path / "s.zarr", *records), settings=settings))
    assert "Myocardial infarction 1 2 50%" in text
    assert re.search(r"Looked for in 2 of 4 records, and not found: [^.]*LVH", text)
    assert re.search(r"No record was flagged for: VF; Asystole; VT; ST elevation; Pauses", text)
    text = words(render_report(add_run(tmp_path / "t.zarr", *records[2:])))
    assert re.search(r"Not looked for in any record: Infarction", text)
    assert "Not looked for: infarction, hypertrophy" in words(tmp_path / "t-report/records/r3.html")


def test_a_case_outside_the_examined_records_is_counted_apart(tmp_path):
    records = [
        with_columns(made(f"r{i}", duration_s=2 + i), not_examined=gap, findings="st_elevation")
        for i, gap in enumerate(["none", "bad_leads;no_st"])
    ]
    unread = with_columns(made("pulse", duration_s=5), not_examined="not_ecg")
    index = render_report(add_run(tmp_path / "s.zarr", *records, unread))
    assert "ST elevation 1 (+1) 1 100%" in words(index)
    assert "No record was flagged for" not in words(index)
    assert "Not looked for: ST depression." in words(index.parent / "records/r1.html")


def test_the_overview_rules_out_only_what_could_be_seen(tmp_path):
    holter = with_columns(made("holter"), not_examined="few_leads;no_axis;no_v1")
    index = render_report(add_run(tmp_path / "s.zarr", holter))
    assert not re.search(r"flagged for: [^.]*(Swapped|Not ECG)", words(index))
    assert "A shift that lasts throughout is not ruled out" in words(index)
    assert "an ST shift that lasts throughout" in words(index.parent / "records/holter.html")
    earlier = render_report(add_run(tmp_path / "t.zarr", with_columns(made("a"), not_examined="")))
    assert "No record was flagged for: VF; Asystole; VT; Pauses; AF; Ectopy." in words(earlier)


def test_an_asystole_counts_among_the_pauses(tmp_path):
    index = render_report(add_run(tmp_path / "s.zarr", made("a", PAUSE, ASYSTOLE)))
    assert "a · 2, up to 15 s" in words(index)
    assert "Pause 2 18 s 15 s 00:01:00" in words(index.parent / "records" / "a.html")


def test_a_findings_link_leads_to_the_episode_that_has_its_confidence(tmp_path):
    likeliest = Episode("atrial_fibrillation", 75.0, 85.0, 100.0, 0.934)
    record = made("a", replace(AF, confidence=0.6), likeliest)
    record = with_columns(record, confidences="atrial_fibrillation=0.93")
    page = render_report(add_run(tmp_path / "s.zarr", record)).parent / "records" / "a.html"
    assert "Atrial fibrillation · 77.8% · 93% likely" in words(page)
    assert re.search(r'id="atrial_fibrillation">.*00:01:15.*93%\slikely', source_of(page))
    assert "the longest of 2 · 60% likely" in words(page)


def test_a_wide_qrs_is_said_to_raise_the_limit_of_qtc(store):
    row = store.record("calm").summary | {"qtc_ms": 481.0}
    assert qtc_note(row | {"qrs_ms": 100.0}) == ""
    assert "484 ms here, not 470" in " ".join(qtc_note(row | {"qrs_ms": 134.0}).split())


def test_one_ectopic_beat_in_a_strip_is_not_heavy_ectopy(tmp_path):
    one = with_columns(made("one", duration_s=10), beats=9, v_beats=1, v_burden_pct=11.1)
    four = with_columns(made("four", duration_s=11), beats=10, v_beats=4, v_burden_pct=40.0)
    text = words(render_report(add_run(tmp_path / "s.zarr", one, four)))
    assert "Need a look 1" in text and "four · 40% V" in text


def test_a_strip_starts_with_its_measurements_beside_the_carts(tmp_path):
    strip = made("strip", duration_s=10, fs_hz=250, leads=12, with_waves=True)
    strip = with_columns(strip, cart_qrs_ms=93.0)
    render_report(add_run(tmp_path / "s.zarr", strip))
    text = words(tmp_path / "s-report" / "records" / "strip.html")
    assert f"QRS, ms {strip.row['qrs_ms']:.0f} 93" in text
    assert text.index("ecgflow The cart") < text.index("Median beat")
    assert "Heart rate variability" not in text and "over time" not in text


def test_a_long_record_has_trends_of_qtc_and_st(tmp_path):
    render_report(add_run(tmp_path / "s.zarr", made("long", duration_s=200, with_waves=True)))
    text = words(tmp_path / "s-report" / "records" / "long.html")
    assert "QTc and ST level over time" in text and "The cart" not in text


def test_every_link_leads_to_a_page_and_a_place_on_it(index):
    for page in index.parent.rglob("*.html"):
        ids = re.findall(r' id="([^"]+)"', source_of(page))
        assert len(ids) == len(set(ids))
        for path, anchor in re.findall(r'<a [^>]*href="([^"#]*)#?([^"]*)"', source_of(page)):
            target = source_of(page.parent / path if path else page)
            assert not anchor or f'id="{anchor}"' in target, (page.name, path, anchor)


def test_comments_and_paths_stay_out_unless_asked_for(store, index, tmp_path):
    private = ["Jane Doe", "secret-trial", "jones", "/srv/private", str(index.parents[1])]
    sent = "".join(source_of(file) for file in index.parent.rglob("*") if file.is_file())
    assert [text for text in private if text in sent] == []
    settings = ReportSettings(comments=True, paths=True, pages=0)
    assert "Jane Doe" in words(render_record(store, "calm", folder=tmp_path, settings=settings))
    assert SOURCE in words(tmp_path / "index.html")
    render_report(store, tmp_path, ReportSettings(pages=0))
    assert "Jane Doe" not in words(tmp_path / "records" / "calm.html")


def test_a_record_is_shown_in_clock_time_where_its_start_is_known(index):
    text = words(index.parent / "records" / "gap.html")
    assert "Pause , day 2, 00:00:00 · 3 s" in text
    assert "Clock time" in text


def test_a_long_silence_is_followed_to_its_end(index):
    assert "Continued Record arrest · from 00:01:08" in words(
        index.parent / "records" / "arrest.html"
    )


def test_the_fastest_ventricular_run_is_shown_as_well_as_the_longest(tmp_path):
    fast = Episode("ventricular_tachycardia", 60.0, 61.0, 240.0)
    render_report(add_run(tmp_path / "s.zarr", made("a", VT, fast)))
    text = words(tmp_path / "s-report" / "records" / "a.html")
    assert "00:00:20 · 3 s at 170 bpm, the longest of 2" in text
    assert "00:01:00 · 1 s at 240 bpm, the fastest of 2" in text


def test_a_twelve_lead_strip_has_the_familiar_layout(index):
    strip = re.search(
        r'<svg class="paper".*?</svg>', source_of(index.parent / "records" / "twelve.html"), re.S
    )[0]
    names = re.findall(r'class="lead"[^>]*>(\w+)', strip)
    assert " ".join(names) == "I aVR V1 V4 II aVL V2 V5 III aVF V3 V6 II"


def test_a_second_run_marks_what_is_new_and_describes_both_methods(tmp_path):
    add_run(tmp_path / "s.zarr", made("old", AF), made("older", duration_s=5))
    store = add_run(tmp_path / "s.zarr", made("fresh", AF), denoise="soft", state="interrupted")
    text = words(render_report(store, settings=ReportSettings(pages=0)))
    assert "1 record new or redone" in text
    assert "fresh · 66.7% new old · 66.7% Prevalence" in text
    assert "The last run was interrupted" in text
    assert re.search(
        "2 recordings were .*“wiener” method: a filter .1.*One recording .*“soft”", text
    )
    assert "[1] A paper, 2012." in text


def test_a_second_archive_of_one_recording_counts_once(tmp_path):
    add_run(tmp_path / "s.zarr", made("a", VF))
    store = add_run(tmp_path / "s.zarr", made("a", VF, archived=False))
    assert len(store.rows()) == 2
    text = words(render_report(store, settings=ReportSettings(pages=0)))
    assert "Records 1 none failed Need a look 1" in text
    assert "leave out 1 copy" in text and "Copies of a recording (1)" in text


def test_awkward_records_are_drawn(tmp_path):
    store = add_run(
        tmp_path / "s.zarr",
        made("instant", duration_s=1 / 125, leads=1),
        made("lost", Stretch("no_signal", 0, 90), scale=np.nan),
        made("flat", duration_s=20.004, fs_hz=250, scale=0),
        made("volts", duration_s=3, scale=1000),
        made("fast", duration_s=2, fs_hz=32_000, leads=1),
        made("holter", VF, leads=12, fs_hz=50),
    )
    pages = render_report(store).parent / "records"
    assert "No part of this record is usable" in words(pages / "lost.html")
    assert "mm/mV (reduced)" in words(pages / "volts.html")
    for page in pages.iterdir():
        assert not re.search(r"\b(nan|inf|None)\b", source_of(page)), page.name
        assert 'class="paper"' in source_of(page), words(page)
        assert page.stat().st_size < 200_000


@pytest.mark.parametrize("failed", [{}, {"a": "a.dat is missing"}])
def test_a_store_without_results_has_a_report(tmp_path, failed):
    path = tmp_path / "s.zarr"
    text = words(
        render_report(add_run(path, failed=failed) if failed else Store(create_store(path).folder))
    )
    assert ("a.dat is missing" if failed else "holds no records") in text


def test_the_report_loads_no_heavy_library(store, tmp_path):
    script = """if True:
        import sys, pathlib, storage.report, storage.reading
        assert not {"jinja2", "zarr"} & set(sys.modules)
        store = storage.reading.open_store(sys.argv[1])
        storage.report.render_report(store, pathlib.Path(sys.argv[2]))
        assert not {"numba", "matplotlib", "pandas", "scipy"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", script, store.folder.url, tmp_path], check=True)
