"""The layers in pyproject.toml hold, and so do the rules that they cannot state."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from studies.rigs import ROOT

OUTER = {"typer", "rich", "starlette"}
SLOW = {"scipy.stats", "scipy.optimize", "pickle", "cloudpickle", "functools.cached_property"}
FORBIDDEN = {
    "streamci": OUTER | SLOW,
    "streamci/kinds": {"redis"},
    "streamci/readers": {"redis"},
    "streamci/running": {"subprocess", "streamci.readers", "streamci.kinds"},
    "daemon": {"typer", "rich", "streamci.kinds", *SLOW},
    "cli": {"numpy", "scipy", "river", "streamci.kinds"},
    "studies": {"tests", "benchmarks"},
    "tests": {"benchmarks"},
}
TO_WORKERS = {("calls.py", "cloudpickle"), ("driver.py", "pickle.PicklingError")}
"""Nothing that is stored is pickled, but executors pickle what goes to the user's own workers."""


def test_the_layers_hold_and_nothing_imports_in_a_circle():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.broad
@pytest.mark.parametrize("folder", sorted(FORBIDDEN))
def test_no_import_runs_the_wrong_way(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    prefixes = tuple(f"{name}." for name in FORBIDDEN[folder])
    wrong = [
        (p.name, name) for p in paths for name in imported(p) if f"{name}.".startswith(prefixes)
    ]
    assert paths
    assert set(wrong) <= TO_WORKERS
