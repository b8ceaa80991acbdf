"""Imports run one way: cli -> daemon -> streamci, and the statistics know no input or output."""

import ast

import pytest

from streamci.kinds import all_kinds
from tests.support.shared import ROOT

FAMILIES = {spec.__module__.removesuffix(".spec") for spec in all_kinds().values()}
OUTER = {"streamci_cli", "streamci_daemon", "typer", "rich", "starlette"}
EDGES = {"redis", "streamci.transport", "streamci.readers"}
SLOW = {"scipy.stats", "scipy.optimize", "pickle", "functools.cached_property"}
FORBIDDEN = {
    "streamci": OUTER | SLOW,
    "streamci/readers": {"redis", "streamci.transport", *FAMILIES},
    "streamci/transport": {"streamci.readers", *FAMILIES},
    "daemon": {"streamci_cli", "typer", "rich", *FAMILIES, *SLOW},
    "cli": {"numpy", "scipy", "river", *FAMILIES},
    **{family.replace(".", "/"): EDGES | FAMILIES - {family} for family in FAMILIES},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", sorted(FORBIDDEN))
def test_no_import_runs_the_wrong_way(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    prefixes = tuple(f"{name}." for name in FORBIDDEN[folder])
    wrong = [
        (p.name, name) for p in paths for name in imported(p) if f"{name}.".startswith(prefixes)
    ]
    assert paths
    assert not wrong
