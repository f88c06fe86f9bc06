"""A technician's jobs, done in the viewer in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from storage.store.folders import LocalFolder
from tests.flows.viewer.records import MARKUP, beats_s, stored

expect.set_options(timeout=60_000)  # only so that a broken test ends
PX_PER_S, PX_PER_MV, MARGIN_PX = 100, 40, 40  # at 25 mm/s and 10 mm/mV


@pytest.fixture
def page(browser):
    """No script may fail, and nothing may be asked of another server."""
    context = browser.new_context(viewport={"width": 1400, "height": 900})
    page, errors, urls = context.new_page(), [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    context.close()
    assert errors == []
    assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in urls)


def drawn(page):
    expect(page.locator("#paper")).to_have_attribute("aria-busy", "false")


def point(page, after_middle_s, y_px=200):
    """Where on the screen a time is, counted from the middle of the paper."""
    box = page.locator("#paper").bounding_box()
    middle_px = MARGIN_PX + (box["width"] - MARGIN_PX) / 2
    return box["x"] + middle_px + after_middle_s * PX_PER_S, box["y"] + y_px


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end)
    page.mouse.up()


def press(page, key, outcome):
    page.keyboard.press(key)
    expect(page.locator("#status")).to_contain_text(outcome)


def test_a_record_opens_at_its_worst_and_the_keys_step_through_a_class(page, serve, store):
    page.goto(serve())
    expect(page.locator("#rows th")).to_have_text(["holter", "strip", f"{MARKUP}/calm"])
    page.fill("#search", "asystole")
    expect(page.locator("#rows th")).to_have_text(["holter"])
    page.click("#rows a")
    expect(page.locator("#selected")).to_contain_text("Possible asystole at 00:01:")

    v_beats_s = beats_s(stored(store), "V")
    page.click("#steps button:has(.class-V)")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("]")
    expect(page).to_have_url(re.compile(f"gain=20.*beat={v_beats_s[1]:g}"))
    page.reload()
    expect(page.locator("#steps [aria-pressed=true]")).to_contain_text(f"2 of {len(v_beats_s)}")
    expect(page.get_by_label("Gain")).to_have_value("20")
    for key in "ow":
        page.keyboard.press(key)
        drawn(page)
    expect(page.locator("#problems")).to_be_empty()


def test_beats_and_episodes_are_corrected_by_click_and_key_and_undone(page, serve, store):
    times_s = beats_s(stored(store))
    page.goto(f"{serve()}#record=holter&t={times_s[30]}")
    drawn(page)
    page.mouse.click(*point(page, 0))
    press(page, "f", "Saved: F beat")
    assert beats_s(stored(store), "F").tolist() == [times_s[30]]
    press(page, "Delete", "Saved: No beat")
    assert len(beats_s(stored(store))) == len(times_s) - 1
    press(page, "u", "Undone: No beat")
    press(page, "u", "Undone: F beat")
    assert stored(store).summary.f_beats == 0

    drag(page, point(page, -2, 240), point(page, 2, 240 - PX_PER_MV))
    expect(page.locator("#selected")).to_contain_text("4000 ms · 15 bpm · 1.00 mV")
    page.get_by_label("Kind of episode").select_option("atrial_flutter")
    page.click("text=Add episode")
    expect(page.locator("#status")).to_contain_text("Saved: Atrial flutter set")
    assert stored(store).summary.flutter_s == pytest.approx(4, abs=0.02)

    page.click("#steps button:has-text('Possible asystole')")
    press(page, "Delete", "Saved: Possible asystole removed")
    assert stored(store).summary.asystoles == 0
    assert [one.correction.reviewer for one in stored(store).review.log] == ["Ann", "Ann"]


def test_a_question_is_answered_for_the_beats_like_it(page, serve, store):
    question = stored(store).questions()[0]
    page.goto(f"{serve()}#record=holter&tab=questions")
    card = page.locator("#gallery figure").first
    expect(card).to_contain_text(f"{question.label}?{len(question.beats)} beat")
    expect(card.locator("canvas")).to_have_attribute("aria-busy", "false")
    press(page, "q", "and those like it")
    assert question.time_s in beats_s(stored(store), "Q")


def test_a_strips_statement_is_rejected_and_the_review_is_printed(page, serve, store):
    page.goto(f"{serve()}#record=strip")
    page.get_by_label("Reject: Sinus tachycardia").click()
    expect(page.locator(".statement.rejected")).to_contain_text("Sinus tachycardia")
    assert stored(store, "strip").summary.findings == "tachycardia"  # the rate is still fast
    page.get_by_label("Another statement").select_option("lvh")
    page.click("#add-statement")
    expect(page.locator(".statement.confirmed")).to_contain_text("Left ventricular hypertrophy")

    for key in ("?", "Escape", "r"):
        page.keyboard.press(key)
    page.fill("#review-name", MARKUP)
    page.fill("#conclusion", f"{MARKUP}\nSee again.")
    page.click("#review-next")
    expect(page.locator("#title")).to_contain_text(f"{MARKUP}/calm")
    page.keyboard.press("<")
    expect(page.locator("#reviewed")).to_contain_text(f"Reviewed by {MARKUP}")
    with page.expect_popup() as popup:
        page.click("#print")
    expect(popup.value.locator(".statements")).to_contain_text(f"Conclusion: {MARKUP}")
    expect(popup.value.locator(".rejected")).to_contain_text("rejected by the reviewer")
    page.click("#back")
    expect(page.locator("#progress")).to_have_text("1 of 3 records reviewed")
    assert page.locator("img").count() == popup.value.locator("img").count() == 0


def test_a_failed_save_is_shown_and_keeps_the_conclusion(page, serve, store, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    page.goto(f"{serve()}#record=strip")
    drawn(page)
    monkeypatch.setattr(LocalFolder, "write", full_disk)
    page.keyboard.press("r")
    page.fill("#conclusion", "Long thought over.")
    page.click("#review-next")
    expect(page.locator("#problems")).to_contain_text(re.compile("not saved.*No space left"))
    expect(page.locator("#review-problem")).to_be_visible()
    expect(page.locator("#conclusion")).to_have_value("Long thought over.")
    assert not stored(store, "strip").review.log


def test_a_read_only_viewer_offers_no_change(page, serve):
    page.goto(f"{serve(read_only=True)}#record=holter")
    drawn(page)
    expect(page.locator("#mark-reviewed")).to_be_hidden()
    press(page, "Delete", "read-only")
