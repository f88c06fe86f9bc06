"""Programs and commands that were written for an earlier release still work.

`tests/samples/` has each release's page of Python names, and its flags and exported columns.
"""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import click
import pytest

from flows.cli import ecgflow as commands
from storage.export.table_columns import TABLES
from tests.flows.fixtures import add_record
from tests.store_sample import SAMPLES

pytestmark = pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])


def page(release):
    return (SAMPLES / f"python-{release}.md").read_text("utf-8")


def reference(release):
    """Each documented name, as it is imported today, with what its release said of it."""
    for package, name, text in re.findall(r"^\| `(\S+)` \| `(\w+)` \|(.*)", page(release), re.M):
        yield getattr(import_module(package), name), text


def test_its_examples_run(release, inline, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    add_record(Path("demo"), "sim_af", duration_s=120, leads=1)
    beats = add_record(Path("demo"), "sim_noisy").beats
    script = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page(release), re.DOTALL)), script)
    assert (script["summary"].done, script["summary"].failures) == (2, {})
    assert script["summary"].report.exists() and script["minute_mv"].shape == (60 * 250, 1)
    assert script["analysis"].beats.samples == pytest.approx(beats, abs=3)
    assert abs(script["restored_mv"] - script["signal_mv"]).max() < 0.0206


def test_its_functions_take_the_same_arguments(release):
    checked = 0
    for function, text in reference(release):
        if documented := re.match(r" `\(((?:signal_mv|source|data)[^`]*)\)`", text):
            before = inspect.signature(eval(f"lambda {documented[1]}: None")).parameters.values()
            now = [
                p.replace(annotation=p.empty)
                for p in inspect.signature(function).parameters.values()
            ]
            in_order = [p for p in before if p.kind != p.KEYWORD_ONLY]
            assert now[: len(in_order)] == in_order and set(before) <= set(now), function
            assert all(p.default is not p.empty for p in now if p not in before), function
            checked += 1
    assert checked >= 7


def test_its_classes_have_the_same_members(release):
    # Words in backticks that are not members of the class that they describe.
    prose = {"ValueError", "store", "source", "archive", "p_ms", "pr_ms", "qrs_ms", "qt_ms"}
    missing = {}
    for kind, text in reference(release):
        if inspect.isclass(kind):
            members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
            named = set(re.findall(r"`(\w+)(?:\([^`]*\))?`", text))
            missing[kind.__name__] = named - members - prose
    assert len(missing) > 15 and {name: lost for name, lost in missing.items() if lost} == {}


def test_its_flags_are_still_there_and_its_columns_in_their_places(release):
    released = json.loads((SAMPLES / f"interface-{release}.json").read_text())
    for name, flags in released["flags"].items():
        options = commands.get_command(click.Context(commands), name).params
        assert set(flags.split()) <= {
            f for each in options for f in each.opts + each.secondary_opts
        }
    for table, header in released["columns"].items():
        names = header.split(",")
        assert [column.name for column in TABLES[table]][: len(names)] == names
