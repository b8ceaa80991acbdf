"""Example runs of every kind. Each module of this package supplies ``CASES`` for one kind."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from pkgutil import iter_modules

import numpy as np
import pytest

from streamci.registry import spec_class


@dataclass(frozen=True)
class Case:
    """``make(rng)`` returns valid columns by field: arrays of one length, 2-D for a vector."""

    name: str
    kind: str
    options: dict
    make: Callable

    @cached_property
    def columns(self):
        return {k: np.asarray(v) for k, v in self.make(np.random.default_rng(0)).items()}

    @property
    def size(self):
        return len(next(iter(self.columns.values())))

    def new(self):
        return spec_class(self.kind).accumulator_class()(**self.options)

    def rows(self, start, end):
        return {name: column[start:end] for name, column in self.columns.items()}

    def row(self, at):
        return {name: column[at] for name, column in self.columns.items()}

    def count(self, rows):
        """What ``n`` should be after so many rows: that, or the units that are past a warm-up."""
        if (unit := self.options.get("unit")) not in self.columns:
            return rows
        sizes = Counter(self.columns[unit][:rows].tolist()).values()
        return sum(size > self.options.get("warmup", 0) for size in sizes)

    @cached_property
    def final_row(self):
        """The rows after which the decision is final. For units, the count does not tell."""
        if "unit" not in self.options:
            return self.expected.decision.n

        def is_final(rows):
            accumulator = self.new()
            accumulator.update_many(**self.rows(0, rows))
            return accumulator.decision.final

        return bisect_left(range(self.size), True, key=is_final)

    @cached_property
    def expected(self):
        """The report of one unbroken run in this process."""
        accumulator = self.new()
        accumulator.update_many(**self.columns)
        return accumulator.report()


def _sweep(rng, n=2400):
    nurses, rate = rng.integers(2, 5, n), rng.choice([0.5, 1.0], n)
    return {"value": rng.gamma(nurses**2, rate), "nurses": nurses, "rate": rate}


_GRID = {"nurses": [2, 3, 4], "rate": [0.5, 1.0]}
SWEEP = Case("sweep", "sequential", {"each": _GRID, "relative": 0.08}, _sweep)
"""It is not among ``all_cases``, since the tests of scenarios put ``each`` around each of those."""


@cache
def all_cases():
    modules = [import_module(f"{__name__}.{found.name}") for found in iter_modules(__path__)]
    return [case for module in modules for case in module.CASES]


def first_cases():
    """One case of each kind, for the tests that are slow."""
    return list({case.kind: case for case in reversed(all_cases())}.values())[::-1]


def streams():
    """The first cases by their kinds, and two whose checkpoints work differently."""
    (units,) = (case for case in all_cases() if (case.kind, case.name) == ("arms", "users"))
    return {case.kind: case for case in first_cases()} | {"units": units, "sweep": SWEEP}


def over(cases, *, is_slow=False):
    """Run a test on each case. ``make test`` runs a slow one on each kind's first case only."""
    quick = first_cases() if is_slow else cases
    marked = [
        pytest.param(case, marks=() if any(case is other for other in quick) else pytest.mark.long)
        for case in cases
    ]
    return pytest.mark.parametrize("case", marked, ids=lambda case: f"{case.kind}-{case.name}")


def assert_same_report(found, expected, ignore=()):
    """Equal up to floating-point rounding, apart from the stream's name."""
    documents = [item if isinstance(item, dict) else item.to_dict() for item in (found, expected)]
    skipped = {"stream", *ignore}
    assert_close(*({k: v for k, v in item.items() if k not in skipped} for item in documents))


def assert_close(found, expected, path="report"):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), path
        for key in expected:
            assert_close(found[key], expected[key], f"{path}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), f"{path}: {found} != {expected}"
        for at, pair in enumerate(zip(found, expected, strict=True)):
            assert_close(*pair, f"{path}[{at}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-10), f"{path}: {found}, {expected}"
    else:
        if isinstance(found, str) and isinstance(expected, str):
            # On a stream, a note goes on with the command that applies its remedy.
            found, expected = (
                text.partition(". On this stream: ")[0] for text in (found, expected)
            )
        assert found == expected, f"{path}: {found!r} != {expected!r}"


HOSTILE = '=1+<img src=x onerror=alert(1)>[red]\x1b[2J"\\$^$'
"""A label that means something to a spreadsheet, a page, rich, a terminal, and matplotlib."""


def send_hostile_labels(client, name):
    """Create a stream whose intervals' names and rejections hold ``HOSTILE``."""
    client.create(name, "markov", discount=0.5, replicates=100)
    states = np.random.default_rng(0).choice([HOSTILE, "b"], 301)
    rewards = np.random.default_rng(1).random(300)
    client.send_many(name, state=states[:-1], action="a", next_state=states[1:], reward=rewards)
    client.send(name, state="b", action="a", next_state="b", reward=HOSTILE)
    assert any(HOSTILE in interval.name for interval in client.query(name).intervals)
