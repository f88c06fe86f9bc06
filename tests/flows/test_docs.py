"""The docs' lists match the code, and their links work. test_guides.py runs their examples."""

import importlib
import re
from pathlib import Path

import pytest

from ecgtasks.stages import STAGES
from flows.settings_file import load_settings
from tests import settings_page

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def test_the_public_names_are_exactly_the_documented_ones():
    text = (ROOT / "docs" / "python.md").read_text("utf-8")
    documented = set(re.findall(r"^\| `([\w.]+)` \| `(\w+)` \|", text, re.MULTILINE))
    packages = ["flows", "storage", "ecgtasks", *(f"ecgtasks.{stage}" for stage in STAGES)]
    exported = set()
    for package in map(importlib.import_module, packages):
        exported |= {(package.__name__, name) for name in package.__all__ if getattr(package, name)}
    assert documented == exported


def test_the_settings_page_is_current(tmp_path):
    assert settings_page.PAGE.read_text("utf-8") == settings_page.current_page()
    (tmp_path / "example.toml").write_text(examples("settings.md", "toml")[0])
    assert load_settings(tmp_path / "example.toml", {}).denoise.wavelet == "db4"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
