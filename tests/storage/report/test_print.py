"""The report's pages as Chromium prints them."""

from dataclasses import replace
from io import BytesIO

import pytest
from pypdf import PdfReader

from ecgtasks.classify.result import Episode
from ecgtasks.delineate.result import Finding
from ecgtasks.findings import FINDING_KINDS
from storage.report import render_record, render_report
from tests.storage.report.stores import add_run, made, overview_of

MM_PER_POINT = 25.4 / 72


def sheets_of(browser, path, paper="A4"):
    page = browser.new_page()
    page.goto(path.as_uri())
    pdf = page.pdf(format=paper, prefer_css_page_size=True)
    page.close()
    return PdfReader(BytesIO(pdf)).pages


def text_of(sheet):
    return " ".join(sheet.extract_text().split())


def calibration_pulses_mm(sheet):
    """The width and height on paper of each line that rises, stays level and falls again."""
    pulses, points = [], []

    def visit(operator, operands, matrix, _):
        if operator == b"m":
            points.clear()
        if operator in (b"m", b"l"):
            points.append((operands[0] * matrix[0], operands[1] * matrix[3]))
        if operator == b"S" and len(points) == 6 and points[0][1] == points[5][1] < points[2][1]:
            (left, bottom), (right, top) = points[1], points[3]
            pulses.append(((right - left) * MM_PER_POINT, (top - bottom) * MM_PER_POINT))

    sheet.extract_text(visitor_operand_before=visit)
    return pulses


@pytest.fixture(scope="module")
def crowded_strip(tmp_path_factory):
    """Eleven seconds of tall waves, with more statements than most strips have."""
    kinds = ("tachycardia", "ventricular_bigeminy", "atrial_fibrillation")
    episodes = [Episode(kind, 1.0, 9.0, 120.0, 0.9) for kind in kinds]
    strip = made("strip", *episodes, duration_s=11, fs_hz=250, leads=12, scale=3, with_waves=True)
    evidence = "R in V5 2.91 mV, S in V1 2.40 mV, T inverted in I, aVL, V4, V5 and V6, QRS 118 ms"
    shapes = [name for name, kind in FINDING_KINDS.items() if kind.section != "rhythm"][:11]
    findings = tuple(Finding(kind, 0.8, evidence) for kind in shapes)
    strip.outputs["delineate"] = replace(strip.outputs["delineate"], findings=findings)
    store = add_run(tmp_path_factory.mktemp("print") / "s.zarr", strip)
    return render_report(store).parent / "records" / "strip.html"


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_a_twelve_lead_strip_is_one_sheet_at_true_scale(browser, crowded_strip, paper):
    (sheet,) = sheets_of(browser, crowded_strip, paper)
    assert sheet.mediabox.width > sheet.mediabox.height
    for words in ("Record strip", "Not reviewed", "QRS, ms", "Anterior infarction", "aVR", "V6"):
        assert words in text_of(sheet)
    # A pulse is 0.2 s wide and 1 mV high.
    assert calibration_pulses_mm(sheet) == [pytest.approx((5, 10), rel=0.005)] * 4


def test_every_sheet_of_a_holter_names_it_and_the_last_has_the_conclusion(browser, index):
    sheets = sheets_of(browser, index.parent / "records" / "flutter.html")
    assert len(sheets) > 2
    for sheet in sheets:
        assert "Record flutter" in text_of(sheet)
        assert text_of(sheet).count("not a medical device") == 1
    assert "Not reviewed" in text_of(sheets[0])
    assert "Conclusion Not reviewed" in text_of(sheets[-1])


def test_twelve_leads_of_one_moment_are_never_cut_by_a_sheets_end(browser, tmp_path):
    store = add_run(tmp_path / "s.zarr", made('a"}</style>', leads=12, duration_s=70, scale=2))
    sheets = sheets_of(browser, render_record(store, 'a"}</style>', at="30"))
    assert all('Record a"}</style> at 00:00:30' in text_of(sheet) for sheet in sheets)
    pulses = [calibration_pulses_mm(sheet) for sheet in sheets]
    assert [len(on_sheet) for on_sheet in pulses if on_sheet] == [3, 6, 6, 3]
    assert all(pulse == pytest.approx((5, 10), rel=0.005) for each in pulses for pulse in each)


def test_the_overviews_table_repeats_its_headings_and_keeps_words_whole(browser, store, tmp_path):
    like = store.record("flutter").summary | {"findings": "sinus_bradycardia;swapped_electrodes"}
    rows = [like | {"record": f"holter_{i}"} for i in range(50)]
    sheets = [text_of(sheet) for sheet in sheets_of(browser, overview_of(rows, store, tmp_path))]
    tables = [text for text in sheets if "VF, VT" in text]
    assert len(tables) > 1 and all("Record Findings" in text for text in tables)
    assert " ".join(tables).count("Swapped electrodes, Sinus bradycardia") == 50
