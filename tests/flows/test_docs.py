"""The docs' examples run, and their lists match the code."""

import importlib
import re
from pathlib import Path

import pytest

from ecgtasks.stages import STAGES
from flows.settings_file import load_settings
from tests import settings_page

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def test_the_tutorial_and_the_python_examples_run(served_shell):
    for command in re.findall(
        r"^\$ ecgflow (.*)", "".join(examples("tutorial.md", "console")), re.M
    ):
        served_shell.run(*command.split())
    (served_shell.folder / "tutorial.py").write_text("\n".join(examples("tutorial.md", "python")))
    table = served_shell.run("tutorial.py", program="python")
    assert table.split()[:7] == examples("tutorial.md", "text")[0].split()[:7]
    assert (served_shell.folder / "beats.png").exists()

    checks = [
        "assert summary.stages.keys() == {'compress'} and summary.done == 36",
        "assert minute_mv.shape == (60 * 250, 2)",
        "assert abs(restored_mv - signal_mv).max() < 0.0206 and analysis.summary.beats > 800",
        "assert decompress(first_ecgz)[1] > 0 and len(columns['beats']) == 2 * 36  # two runs",
    ]
    script = [*examples("python.md", "python"), *examples("store-format.md", "python"), *checks]
    (served_shell.folder / "examples.py").write_text("\n".join(script), "utf-8")
    assert "atrial_fibrillation" in served_shell.run("examples.py", program="python")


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
