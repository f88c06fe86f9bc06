"""What keeps the source easy to find one's way in."""

import ast
import re
import sys
import tomllib
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("flows", "storage", "ecgtasks")


def type_names(path):
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign) and not isinstance(node.value, ast.Call):  # no TypeVar
            yield from (target.id for target in node.targets if isinstance(target, ast.Name))


def test_no_two_modules_define_a_type_of_the_same_name():
    homes = defaultdict(list)
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            for name in type_names(path):
                if name[0].isupper() and not name.isupper():
                    homes[name].append(path)
    assert "Settings" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


@pytest.fixture(scope="module")
def imports():
    """What each module imports, inside its functions too. A library counts as one module."""
    graph = grimp.build_graph(*PACKAGES, include_external_packages=True, cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def test_no_module_imports_itself_by_way_of_others(imports):
    """import-linter compares siblings, and so misses a circle through a package's __init__."""
    assert "flows.archive" in TopologicalSorter(imports).static_order()  # or a CycleError


def test_the_declared_dependencies_are_the_imported_ones(imports):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    declared = {re.match(r"[\w-]+", line)[0].lower() for line in project["dependencies"]}
    libraries = {name for name in imports if name.partition(".")[0] not in PACKAGES}
    libraries -= sys.stdlib_module_names
    providers = packages_distributions()
    assert declared == {providers[name][0].lower() for name in libraries}


def test_prefect_and_dask_are_imported_by_public_names_only():
    private = r"(?:from|import) (?:prefect|dask|distributed)\b[\w.]*(?:\._| import .*\b_)"
    sources = list((ROOT / "flows").rglob("*.py"))
    assert sources and [p for p in sources if re.search(private, p.read_text("utf-8"))] == []
