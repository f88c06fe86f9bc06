"""The report in headless Chromium, opened from disk."""

import csv

import pytest

from storage.report import ReportSettings, render_record
from tests.storage.report.stores import MARKUP, overview_of

GRAVEST_FIRST = ["flutter", "arrest", "runs", "gap", f"={MARKUP}", "ectopic", "bad_signal"]


@pytest.fixture
def page(browser, index):
    """Whatever a test does with it must log nothing and ask the network for nothing."""
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 800})
    page, messages, urls = context.new_page(), [], []
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: messages.append(str(error)))
    page.on("request", lambda request: urls.append(request.url))
    page.goto(index.as_uri())
    yield page
    context.close()
    assert messages == []
    assert [url for url in urls if not url.startswith(("file:", "blob:", "data:"))] == []


def listed(page):
    return page.locator("#table tbody td:first-child").all_text_contents()


def sort_by(page, heading):
    page.locator("#table th", has_text=heading).click()
    return listed(page)


def test_the_table_starts_gravest_first_and_sorts_with_unknown_figures_last(page):
    assert listed(page)[:7] == GRAVEST_FIRST
    falling = sort_by(page, "Mean")
    assert (falling[0], falling[-2:]) == ("runs", ["cut", "notes"])
    rising = sort_by(page, "Mean")
    assert (rising[0], rising[-3:]) == ("calm", ["runs", "cut", "notes"])
    assert sort_by(page, "Record")[1:4] == ["arrest", "bad_signal", "calm"]
    assert sort_by(page, "Findings")[:7] == GRAVEST_FIRST


def test_the_table_filters_by_text_and_by_finding(page):
    page.fill("#search", "999 BYTES")
    assert listed(page) == ["cut"]
    page.fill("#search", "")
    page.select_option("#show", label="Ventricular tachycardia (2)")
    assert listed(page) == ["flutter", "runs"]
    page.fill("#search", "calm")
    assert page.text_content("#range") == "No record matches"


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("atrial fibrillation", [f"={MARKUP}"]),
        ("Ventricular Tachy", ["flutter", "runs"]),
        ("vf vt", ["flutter"]),
        ("runs ventricular", ["runs"]),
        ("pause", ["arrest", "gap"]),
        ("atrial tachycardia", []),
    ],
)
def test_the_search_finds_a_finding_by_its_full_name(page, text, found):
    page.fill("#search", text)
    assert listed(page) == found


def test_the_order_and_the_filter_are_kept_on_coming_back(page):
    page.select_option("#show", label="Needs a look (7)")
    sorted_by_name = sort_by(page, "Record")
    for come_back in (page.go_back, lambda: page.click("a.home")):
        page.click("#table a:text-is('runs')")
        come_back()
        page.wait_for_selector("#table tbody tr")
        assert listed(page) == sorted_by_name


def test_the_download_is_the_filtered_table_and_holds_no_formula(page):
    page.select_option("#show", label="Needs a look (7)")
    with page.expect_download() as download:
        page.click("#download")
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["record"] for row in rows] == [
        f"'{name}" if name.startswith("=") else name for name in GRAVEST_FIRST
    ]
    assert (rows[0]["findings"], rows[4]["af_burden_pct"]) == ("VF, VT", "66.6667")


def test_a_finding_leads_to_its_strip_and_back(page):
    page.click("#found-ventricular_tachycardia a:has-text('flutter')")
    assert page.text_content("h1") == "Record flutter"
    assert "Ventricular tachycardia, 00:00:20" in page.text_content(":target")
    box = page.locator("figure:has(:target) svg").bounding_box()
    assert 0 < box["y"] < box["y"] + box["height"] < 800
    assert page.locator(".bar .name:text-is('flutter')").bounding_box()["y"] >= 0
    page.click("a.home")
    assert page.text_content("h1") == "ECG report: holters"


def test_markup_in_names_messages_and_comments_is_shown_as_text(page, store, tmp_path):
    assert page.locator("img").count() == 0
    page.click("#found-atrial_fibrillation a")
    assert page.text_content("h1") == f"Record ={MARKUP}"
    assert MARKUP in page.text_content(".notice")
    assert page.locator("img").count() == 0
    settings = ReportSettings(comments=True, pages=0)
    page.goto(render_record(store, "calm", folder=tmp_path, settings=settings).as_uri())
    assert MARKUP in page.text_content("pre")


def test_no_page_is_wider_than_a_phone(page, index):
    page.set_viewport_size({"width": 360, "height": 700})
    for path in [index, *sorted((index.parent / "records").iterdir())[::3]]:
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path.name


def test_on_a_phone_the_names_of_records_and_leads_stay_in_view(page, index):
    page.set_viewport_size({"width": 360, "height": 700})
    scroll_to_end = "box => { box.scrollLeft = box.scrollWidth; box.onscroll?.(); }"
    page.locator(".scroll:has(#table)").evaluate(scroll_to_end)
    assert 0 <= page.locator("#table a:text-is('runs')").bounding_box()["x"] < 60
    page.goto((index.parent / "records" / "runs.html").as_uri())
    strip = page.locator(".example .scroll").first
    strip.evaluate(scroll_to_end)
    assert 0 <= strip.locator(".lead").first.bounding_box()["x"] < 60


def test_a_large_table_is_shown_a_page_at_a_time(page, store, tmp_path):
    like = store.record("ectopic").summary
    rows = [like | {"record": f"r{i}", "mean_rate_bpm": 50 + i / 100} for i in range(5000)]
    page.goto(overview_of(rows, store, tmp_path).as_uri())
    assert sort_by(page, "Mean") == [f"r{i}" for i in range(4999, 4949, -1)]
    page.click("#next")
    assert (listed(page)[0], page.text_content("#range")) == ("r4949", "51–100 of 5,000")
    page.click("text=and 4,988 more")
    assert page.text_content("#show option:checked") == "Heavy ectopy (5,000)"
