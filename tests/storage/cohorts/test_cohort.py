import csv
import random

import pytest

from ecgtasks.core.errors import EcgflowError
from storage.cohorts.files import FILES, check_folder, write_cohort
from storage.cohorts.joining import Design, join_table
from storage.cohorts.labels import order_visits
from tests.storage.report.stores import MARKUP, add_run, made, with_columns, words

DESIGN = Design(patient="patient", visit="visit", by="arm")
RECORDS = {  # QTc, QRS axis and findings
    "01": (400, 170, ""),
    "02": (410, -160, "lvh"),  # a repeat of 01
    "03": (470, -170, "lvh;rbbb"),
    "04": (420, 30, ""),
    "05": (450, 30, "atrial_fibrillation"),
    "06": (430, 60, ""),
    "07": (None, 60, "lvh"),  # with too few leads to look for LVH at first
    "08": (505, 60, "lvh"),
    "09": (390, 0, ""),
    "10": (500, 0, ""),
    "spare": (999, 0, ""),
}
SEXES = {"01": "female", "04": "male", "06": "female", "08": "male", "09": "male"}
TABLE = f"""Record,Patient,Arm,Visit
1,A,drug,Baseline
02.hea,A,Drug,baseline
3,A,,Week 12
4,B,drug,baseline
5,B,drug,Week 2
6,=C,placebo,baseline
7,D,placebo,baseline
8,D,placebo,Week 2
cut,E,placebo,baseline
9,E,placebo,Week 2
z-copy,B,drug,baseline
404,"{MARKUP.replace('"', '""')}",drug,baseline
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    strip, records = made("strip", duration_s=4, with_waves=True), []
    for name, (qtc_ms, axis_deg, findings) in RECORDS.items():
        columns = {"qtc_ms": qtc_ms, "qrs_axis_deg": axis_deg, "findings": findings}
        if name == "07":
            columns |= {"findings": "", "not_examined": "few_leads"}
        columns = {"name": name, "samples": name, "not_examined": "none"} | columns
        columns["sex"] = SEXES.get(name, "")
        records.append(with_columns(strip, **columns))
    records.append(with_columns(records[3], name="z-copy", qtc_ms=300))
    path = tmp_path_factory.mktemp("cohort") / "store.zarr"
    return add_run(path, *records, failed={"cut": "is cut short"})


def join(store, folder, table, design=DESIGN):
    (folder / "table.csv").write_text(table)
    return join_table(store, folder / "table.csv", design)


@pytest.fixture(scope="module")
def out(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    return write_cohort(store, join(store, folder, TABLE), folder / "cohort").parent


def read(out, name, *columns, **where):
    with (out / f"{name}.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if where.items() <= row.items()]
    return [" ".join(row[column] or "-" for column in columns) for row in rows]


def test_table_one_counts_each_patient_once_at_their_first_visit(out):
    columns = ("group", "n", "missing", "mean", "reference", "difference")
    assert read(out, "groups", *columns, variable="qtc_ms") == [
        "placebo 1 2 430.0 - -",  # D's has no QTc, and E's first record failed
        "drug 2 0 412.5 placebo -17.5",
    ]
    assert read(out, "groups", "count", "n", "missing", variable="lvh") == ["0 1 2", "1 2 0"]


def test_table_one_gives_the_share_of_women_among_those_whose_sex_is_known(store, out, tmp_path):
    columns = ("group", "count", "n", "missing", "difference")
    assert read(out, "groups", *columns, variable="female") == [
        "placebo 1 1 2 -",
        "drug 1 2 0 -0.5",
    ]
    assert "Female 1 of 1 100" in words(out / "index.html")
    assert read(out, "visits", "n", variable="female") == []
    in_conflict = "record,patient,arm,visit\n1,A,a,1\n4,A,a,1\n6,C,a,1"
    write_cohort(store, join(store, tmp_path, in_conflict), tmp_path)
    assert read(tmp_path, "groups", "count", "n", "missing", variable="female") == ["1 1 1"]


def test_changes_are_from_the_mean_of_the_first_visit(out):
    columns = ("patient", "visit", "value", "change")
    assert read(out, "changes", *columns, variable="qtc_ms") == [
        *("'=C baseline 430.0 0.0", "A baseline 405.0 0.0", "A Week 12 470.0 65.0"),
        *("B baseline 420.0 0.0", "B Week 2 450.0 30.0", "D baseline - -", "D Week 2 505.0 -"),
        *("E baseline - -", "E Week 2 390.0 -"),
    ]
    axes = read(out, "changes", "value", "change", variable="qrs_axis_deg", patient="A")
    assert axes == ["-175.0 0.0", "-170.0 5.0"]


def test_what_is_new_and_what_passes_a_threshold_of_qtc(out):
    assert read(out, "new_findings", "patient", "kind") == [
        *("A rbbb", "A qtc_over_450", "A qtc_rise_over_30", "A qtc_rise_over_60"),
        "B atrial_fibrillation",
    ]
    columns = ("visit", "group", "count", "n")
    assert read(out, "visits", *columns, variable="qtc_over_500", group="placebo") == [
        "Week 2 placebo 1 2", "Week 12 placebo 0 0", "any later visit placebo 1 2"
    ]  # fmt: skip
    assert read(out, "visits", "mean", variable="qtc_ms", group="drug") == ["30.0", "65.0"]


def test_rows_and_records_that_are_left_out_are_named(out):
    assert read(out, "left_out", "row", "record", "problem") == [
        "10 cut the record has no results (failed): is cut short",
        "12 z-copy the record is a copy of '04', and counts once",
        "13 404 no record matches '404'",
        "- 10 no row of the table is joined to it",
        "- spare no row of the table is joined to it",
    ]
    assert read(out, "joined", "Record", "record", "counted", "qtc_ms", Patient="B") == [
        "4 04 True 420.0", "5 05 True 450.0", "z-copy z-copy False 300.0"
    ]  # fmt: skip
    text = words(out / "index.html")
    assert "no record matches '404'" in text and "Median beats of A" in text


def test_the_order_of_the_rows_changes_no_result_and_the_store_is_untouched(store, out, tmp_path):
    before = {path: path.stat().st_mtime_ns for path in store.folder.path.rglob("*")}
    header, *rows = TABLE.splitlines()
    random.Random(0).shuffle(rows)
    write_cohort(store, join(store, tmp_path, "\n".join([header, *rows])), tmp_path)
    for name in ("groups.csv", "visits.csv", "changes.csv", "new_findings.csv"):
        assert (tmp_path / name).read_bytes() == (out / name).read_bytes()
    assert before == {path: path.stat().st_mtime_ns for path in store.folder.path.rglob("*")}


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ("4,B,a,1\n04,C,a,1", "2 rows match the record '04'"),
        ("1,A,a,1", "it repeats row 2, and counts once"),
        ("4,B,a,1\n5,B,b,2", "'B' is in several groups: a, b"),
        ("4,007,a,1\n5,7.0,a,2", "'007' and '7' may be one patient"),
        ("4,1.23457E+11,a,1", "has rounded the patient's id"),
        ("4,#REF!,a,1", "it has no patient"),
        ("4,B,n/a,1", "it has no arm"),
        ("4,B,a,", "it has no visit"),
    ],
)
def test_nothing_is_joined_by_a_guess(store, tmp_path, rows, problem):
    cohort = join(store, tmp_path, f"record,patient,arm,visit\n1,A,a,1\n{rows}")
    assert cohort.counted == [0] and problem in cohort.problems[0].problem


def test_the_column_of_ids_is_found_only_if_no_other_could_be_it(store, tmp_path):
    assert join(store, tmp_path, "ID,ECG\n71,01.hea\n72,02.hea", Design()).record_column == "ECG"
    with pytest.raises(EcgflowError, match=r"ID, ECG could each hold.*--record"):
        join(store, tmp_path, "ID,ECG\n1,03.hea\n2,04.hea", Design())
    assert join(store, tmp_path, "ID,ECG\n1,03.hea", Design(record="ecg")).patients == ["03"]


def test_dated_visits_are_compared_by_their_number(store, tmp_path):
    rows = "4,B,a,2026-01-05\n5,B,a,2026-03-01\n9,E,a,2025-12-30\n10,E,a,2026-01-05"
    write_cohort(store, join(store, tmp_path, f"record,patient,arm,visit\n{rows}"), tmp_path)
    assert read(tmp_path, "visits", "visit", "n", "mean", variable="qtc_ms") == ["visit 2 2 70.0"]


@pytest.mark.parametrize(
    "ordered",
    [
        ["-1", "2", "10"],
        ["V1", "V2", "V10"],
        ["Screening", "Baseline", "Day 10", "2 weeks", "Month 3", "Follow-up"],
        ["pre", "dose", "post"],
        ["20.01.2026", "01.02.2026", "02.02.2026"],
        ["1/20/2026", "2/1/2026", "10/1/2026"],
    ],
)
def test_visits_are_ordered_by_their_names(ordered):
    assert order_visits(ordered[::-1])[0] == ordered


@pytest.mark.parametrize(
    "labels",
    [["rest", "exercise"], ["01/02/2026", "02/01/2026"], ["baseline", "Day -7"], ["V1", "week 2"]],
)
def test_visits_whose_order_is_in_doubt_must_be_put_in_order(labels):
    with pytest.raises(EcgflowError, match=r"--visit-order|first or second"):
        order_visits(labels)
    assert order_visits(labels, [label.upper() for label in labels])[0] == labels


def test_no_earlier_file_nor_the_table_nor_the_store_is_written_over(store, out):
    assert sorted(path.name for path in out.iterdir()) == sorted(FILES)
    check_folder(out, out / "table.csv", store, replace=True)
    for folder, table, replace, message in [
        (out, out / "table.csv", False, "--replace"),
        (out, out / "groups.csv", True, "would be overwritten"),
        (store.folder.path / "x", out / "table.csv", True, "inside the store"),
    ]:
        with pytest.raises(EcgflowError, match=message):
            check_folder(folder, table, store, replace=replace)


def test_the_page_fits_a_phone_and_shows_users_text_as_text(store, tmp_path, browser):
    quoted = '"' + MARKUP.replace('"', '""') + '"'
    table = f"record,patient,arm,visit\n4,{quoted},{quoted},1\n5,{quoted},{quoted},2\n6,C,b,1"
    path = write_cohort(store, join(store, tmp_path, table), tmp_path)
    page = browser.new_page(viewport={"width": 360, "height": 700})
    page.goto(path.as_uri())
    assert page.inner_text("#beats") == f"Median beats of {MARKUP}"
    assert page.locator("img").count() == 0
    assert page.locator(".overlaid .plot").first.locator("path").count() == 2
    assert page.evaluate("document.documentElement.scrollWidth") == 360
