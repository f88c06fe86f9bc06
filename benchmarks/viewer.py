"""How quickly the viewer answers, measured in Chromium.

    python -m benchmarks.viewer

It joins mitdb into one record of 24 hours, and times jumps to random moments and corrections:
first with the clean signal stored, and then with only the archive. It also times the list of
100,000 records.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright

from benchmarks.command import timed
from benchmarks.scale import write_joined_mitdb
from benchmarks.studies import fill, trial_store
from benchmarks.tables import print_table

JUMPS, CORRECTIONS, LISTED_RECORDS = 40, 10, 100_000
# Types a time, and waits until the paper has been drawn there with all its signal.
JUMP = """async (text) => {
  const [field, paper] = ["time", "paper"].map((id) => document.getElementById(id));
  const busy = (state) => new Promise((resolve) => {
    const check = () => paper.ariaBusy === state && resolve(watch.disconnect());
    const watch = new MutationObserver(check);
    watch.observe(paper, { attributes: true });
  });
  field.value = text;
  const began = performance.now();
  field.dispatchEvent(new Event("change"));
  await busy("true");
  await busy("false");
  return (performance.now() - began) / 1000;
}"""


@contextmanager
def viewer_of(browser: Browser, store: Path) -> Iterator[Page]:
    """Start the viewer on a store, and open its page. Stop both afterwards."""
    command = [str(Path(sys.executable).with_name("ecgflow")), "view", str(store), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        # The page forbids the evaluation of text, by which Playwright waits.
        page = browser.new_page(viewport={"width": 1600, "height": 900}, bypass_csp=True)
        try:
            assert server.stdout
            page.goto(server.stdout.readline(), wait_until="commit")
            yield page
        finally:
            page.close()
            server.terminate()


def seconds_until(page: Page, selector: str, action: Callable[[], object]) -> float:
    """Do the action, and return the seconds until the page has this selector."""
    began = time.perf_counter()
    action()
    page.wait_for_function("s => document.querySelector(s)", arg=selector)
    return time.perf_counter() - began


def record_row(browser: Browser, title: str, store: Path) -> dict[str, object]:
    """Time opening the store's record, jumping about in it and correcting its beats."""
    times_s = np.random.default_rng(0).uniform(60, 86_000, JUMPS)
    with viewer_of(browser, store) as page:
        page.wait_for_selector("#rows a")
        opening_s = seconds_until(page, "#paper[aria-busy=false]", lambda: page.click("#rows a"))
        jumps_s = []
        for at_s in times_s:
            page.wait_for_timeout(300)
            jumps_s.append(page.evaluate(JUMP, f"{at_s:.1f}"))
        saves_s = []
        for _ in range(CORRECTIONS):
            page.keyboard.press(".")
            began = time.perf_counter()
            page.keyboard.press("v")
            page.wait_for_function("/^Saved/.test(document.getElementById('status').textContent)")
            saves_s.append(time.perf_counter() - began)
    return {
        "Store": title,
        "First opening, ms": round(1000 * opening_s),
        "Median jump, ms": round(1000 * np.median(jumps_s)),
        "Slowest jump, ms": round(1000 * max(jumps_s)),
        "Median correction, ms": round(1000 * np.median(saves_s)),
    }


def list_row(browser: Browser, store: Path) -> dict[str, object]:
    """Time showing, searching and sorting the store's list of records."""
    with viewer_of(browser, store) as page:
        row = {"First shown, ms": round(1000 * seconds_until(page, "#rows a", lambda: None))}
        for title, action in (
            ("First search, ms", lambda: page.fill("#search", "ventricular")),
            ("Next search, ms", lambda: page.fill("#search", "12")),
            ("Sort, ms", lambda: page.click("[data-sort=mean_rate_bpm]")),
        ):
            page.evaluate("document.getElementById('range').replaceChildren()")
            row[title] = round(1000 * seconds_until(page, "#range:not(:empty)", action))
    return dict(row)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        scratch = Path(folder)
        source, store = write_joined_mitdb(scratch / "day", 48), scratch / "day.zarr"
        timed("run", source, "--out", store, "--no-report")
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        rows = [record_row(browser, "With the clean signal", store)]
        shutil.rmtree(source)
        timed("prune", store, "--drop-clean")
        print_table([*rows, record_row(browser, "Only the archive", store)])
        fill(strips := trial_store(scratch), LISTED_RECORDS)
        print_table([list_row(browser, strips)])


if __name__ == "__main__":
    main()
