"""Single rows wait in a buffer only if they are sure to count, so the counts are always exact."""

import numpy as np
import pytest

from streamci import Arms, Grouped, Markov, Regression, Sequential, Series, TwoSample
from studies.cases import assert_same_report

MODEL = {"states": ["a", "b", "end"], "actions": [0, 1], "allowed": {"b": [0]}, "terminal": ["end"]}
RUNS = {
    "times": (
        lambda: Series(by="k", time_weighted="t", weight="w", variables=["a", "b"]),
        lambda pick, at: {
            "value": at % 7,
            "k": pick("a", "b", "c"),
            "source": pick(0, 1),
            "t": at - pick(0, 9),
            "w": pick(1, 2, -1),
        },
    ),
    "turns": (
        lambda: Series(time_weighted="t", interleaved=3),
        lambda pick, at: {"value": at % 7, "t": at - pick(0, 9)},
    ),
    "shares": (
        lambda: Sequential(estimator="proportion"),
        lambda pick, at: {"value": pick(0.0, 1.0, 0.5)},
    ),
    "widths": (
        lambda: Regression(categorical={"c": ["a", "b"]}),
        lambda pick, at: {"y": at % 7, "x": [at, at % 5][: pick(1, 2)], "c": pick("a", "b", "c")},
    ),
    "groups": (Grouped, lambda pick, at: {"value": at % 7, "group": pick(*range(9))}),
    "arms": (lambda: Arms(arms=[1, 2]), lambda pick, at: {"value": at % 7, "arm": pick(1, 2.0, 3)}),
    "samples": (TwoSample, lambda pick, at: {"value": at % 7, "sample": pick("a", "b", "c")}),
    "moves": (
        lambda: Markov(model=MODEL, discount=0.5, replicates=50),
        lambda pick, at: {
            "state": pick("a", "b", "end"),
            "action": pick(0, 1),
            "next_state": pick("a", "b", "c"),
            "reward": pick(1, 2, None),
            "done": pick(None, False, "maybe"),
        },
    ),
}


@pytest.mark.broad
@pytest.mark.parametrize("name", RUNS)
def test_single_rows_count_as_if_each_were_screened_at_once(name, monkeypatch):
    monkeypatch.setattr("streamci.kinds.grouped.accumulator.MAX_GROUPS", 5)
    (make, row_at), rng, waited = RUNS[name], np.random.default_rng(0), False
    buffered, direct = make(), make()
    for at in range(400):
        row = row_at(lambda *items: items[rng.integers(len(items))], at)
        buffered.update(**row)
        direct.ingest(1, {key: [item] for key, item in row.items()})
        assert (buffered.n, buffered.rejected) == (direct.n, direct.rejected)
        waited |= bool(buffered._buffer.rows)
    assert direct.n and direct.rejected and waited == (name != "turns")
    assert_same_report(buffered.report(), direct.report())
