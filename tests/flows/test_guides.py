"""The tutorial and the guides, followed in one folder as a reader would follow them."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from ecgtasks.compress import decompress

DOCS = Path(__file__).parents[2] / "docs"
PAGES = [DOCS / "tutorial.md", *sorted((DOCS / "guides").glob("*.md"))]
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d*")


def assert_printed(shown, printed):
    """Each shown line was printed. "…" is any text, and decimals may move with the models."""
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    for line in (" ".join(line.split()) for line in shown.splitlines()):
        pattern = ".*".join(map(re.escape, NUMBER.sub("0.0", line).split("…")))
        alike = [each for each in lines if re.fullmatch(pattern, NUMBER.sub("0.0", each))]
        near = pytest.approx([float(n) for n in NUMBER.findall(line)], rel=0.05, abs=2)
        decimals = ([float(n) for n in NUMBER.findall(each)] for each in alike)
        assert alike and ("…" in line or near in decimals), f"{line}\nis not in\n{printed}"


def type_in(session, ecgflow):
    for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", session, re.MULTILINE):
        if command.startswith("ecgflow "):
            arguments, _, file = command.partition(" > ")
            status, printed = ecgflow(*shlex.split(arguments)[1:])
            assert status == (" failed in " in shown), printed
            if file:
                Path(file).write_text(printed)
        else:
            printed = subprocess.check_output(shlex.split(command), text=True)
        assert_printed(shown, printed)


def test_the_tutorial_and_the_guides_print_what_they_show(
    inline, ecgflow, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for page in PAGES:
        names = {}
        for file, language, text in BLOCK.findall(page.read_text("utf-8")):
            if language == "console":
                type_in(text, ecgflow)
            elif language == "python":
                exec(compile(text, page.name, "exec"), names)
            elif language == "text":
                assert_printed(text, capsys.readouterr().out)
            else:
                Path(file).write_text(text)
    assert Path("beats.png").exists() and Path("demo-report/records/sim_holter.html").exists()

    names = {}
    for page in ("phases.md", "python.md", "store-format.md"):
        for _, language, text in BLOCK.findall((DOCS / page).read_text("utf-8")):
            exec(text if language == "python" else "", names)
    assert names["hrv"].intervals_left_out_pct == 0
    assert names["summary"].stages.keys() == {"compress"} and names["summary"].done == 36
    assert names["minute_mv"].shape == (60 * 250, 2) and names["analysis"].summary.beats > 800
    assert abs(names["restored_mv"] - names["signal_mv"]).max() < 0.0206
    assert decompress(names["first_ecgz"])[1] > 0
