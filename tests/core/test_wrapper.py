"""The protocol is enough to write an accumulator around any kind, without knowing the kind."""

from dataclasses import replace

import numpy as np
import pytest

from streamci import Accumulator, Decision, Snapshot
from streamci.fields import Field
from streamci.registry import load_spec
from streamci.spec import FieldsByOptions, Spec, option
from studies.cases import assert_same_report, first_cases, over


class TwiceSpec(Spec):
    kind = "twice"
    has_precision = property(lambda self: True)

    inner: dict = option({}, "The stored spec of both sides.")

    @FieldsByOptions
    def fields(self):
        return (*load_spec(self.inner).fields, Field("side", "number"))


class Twice(Accumulator):
    """Keeps an accumulator for each of the sides 0 and 1, and stops when both have."""

    spec_class = TwiceSpec

    def _start(self):
        self.sides = [load_spec(self.spec.inner).build() for _ in range(2)]

    def _take(self, size, columns):
        for number, side in enumerate(self.sides):
            if (own := np.asarray(columns["side"]) == number).any():
                side.ingest(
                    own.sum(), {key: np.asarray(item)[own] for key, item in columns.items()}
                )
        self.rejected = sum(side.rejected for side in self.sides)
        self._counted(sum(side.n for side in self.sides) - self._n)

    def _absorb(self, batch):
        raise AssertionError("the rows go to the sides")

    def _is_sure(self, row):
        return False

    def _screen_may_change(self):
        return True

    def _next_look(self):
        return self._n + max(side.next_look - side.n for side in self.sides if side.next_look)

    def _look(self):
        is_done = all(side.decision.final for side in self.sides)
        return Decision("stop" if is_done else "continue", self._n, None, "both sides decide")

    def _intervals(self, level):
        return [
            replace(item, name=f"{item.name} at {number}")
            for number, side in enumerate(self.sides)
            for item in side.report(level).intervals
        ]

    def _state(self):
        return Snapshot.holding([side.snapshot() for side in self.sides])

    def _load(self, state):
        self.sides = list(map(Accumulator.restore, state.held()))


@pytest.mark.broad
@over(first_cases())
def test_each_side_gets_what_it_would_alone_through_chunks_and_restores(case):
    columns = {key: item.repeat(2, axis=0) for key, item in case.columns.items()}
    columns["side"] = np.arange(2 * case.size) % 2
    twice = Twice(inner=case.new().spec.to_dict())
    for at in range(5):
        twice.update(**{key: item[at] for key, item in columns.items()})
    for rows in np.array_split(np.arange(5, 2 * case.size), 3):
        twice = Twice.restore(twice.snapshot().to_bytes())
        twice.update_many(**{key: item[rows] for key, item in columns.items()})
    for side in twice.sides:
        assert_same_report(side.report(), case.expected)
    assert (twice.n, twice.decision.n) == (2 * case.size, 2 * case.expected.decision.n)
    assert len(twice.report().intervals) == 2 * len(case.expected.intervals)
