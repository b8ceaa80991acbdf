"""Past the first block, the state stays small and the intervals stay those of all the values."""

import numpy as np
import pytest

from streamci import Grouped
from streamci.core.snapshot import Snapshot
from streamci.core.storage import pack_labels
from streamci.kinds.grouped import pool
from streamci.transport import pages
from studies.cases import assert_same_report
from tests.kinds.grouped.test_grouped import batch_interval, fed

STATS = {"stats": ["median", "quantile:0.99"], "sizes": "fixed"}
SIZE = 200_000


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(pool, "BLOCK", 4096)
    monkeypatch.setattr(pool, "MAX_KEPT", 16_384)


def hosts(shape="steady", size=SIZE):
    group = np.arange(size) * 20 // size if shape == "one after another" else np.arange(size) % 20
    value = np.random.default_rng(1).lognormal(group / 10)
    if shape == "time-outs":
        value[value > 200], value[value < 0.1] = np.inf, -np.inf
    return group, value.round() if shape == "whole" else value


@pytest.mark.broad
@pytest.mark.parametrize("shape", ["steady", "one after another", "whole", "time-outs"])
def test_the_interval_holds_the_exact_one_and_is_hardly_wider(shape):
    group, value = hosts(shape)
    for interval, p in zip(fed(group, value, **STATS).report().intervals, (0.5, 0.99), strict=True):
        estimate, low, high, variance = batch_interval(group, value, p)
        slack = (0.1 if shape == "one after another" else 0.01) * (high - low)
        assert interval.status == "ok"
        assert interval.details["variance"] == pytest.approx(variance, rel=0.01)
        assert interval.estimate == pytest.approx(estimate, abs=slack)
        assert low - slack <= interval.low <= low + slack / 10
        assert high - slack / 10 <= interval.high <= high + slack


def test_every_rank_lies_between_its_bounds_under_a_drift():
    value = np.random.default_rng(2).normal(np.linspace(0, 9, 50_000))
    held, ordered = fed("a", value)._pool, np.sort(value)
    for rank in [*range(1, 50_000, 97), 50_000]:
        assert held.select(rank, -1) <= ordered[rank - 1] <= held.select(rank, 1)


def test_values_alone_in_their_block_err_on_the_wide_side():
    value = np.random.default_rng(3).random(40_000)
    report = fed(np.arange(40_000), value, stats="quantile:0.8", sizes="fixed").report()
    assert report.intervals[0].details["variance"] == pytest.approx(0.16, rel=0.001)


def test_chunks_and_checkpoints_change_nothing():
    group, value = hosts(size=30_000)
    grouped, stored, fields = Grouped(relative=0.03), pages.Stored(), {}
    for end in (5, 4095, 4096, 4097, 13_000, 30_000):
        grouped.update_many(group=group[grouped.n : end], value=value[grouped.n : end])
        changes = pages.changes(grouped.snapshot(), stored)
        fields = {key: fields[key] for key in fields.keys() - changes.delete}
        fields |= {key: bytes(page) for key, page in changes.write.items()}
        snapshot, stored = pages.assemble(fields)
        grouped = Grouped.restore(snapshot)
    assert_same_report(grouped.report(), fed(group, value, relative=0.03).report())
    assert grouped.decision.n > 4096


@pytest.mark.long
def test_the_state_hardly_grows():
    small, large = (len(fed(*hosts(size=n)).snapshot().to_bytes()) for n in (40_960, 409_600))
    assert large < 1.5 * small


def test_a_state_that_kept_every_value_is_summarised():
    group, value = hosts(size=30_000)
    grouped = fed(group, value, **STATS)
    meta = grouped.snapshot().meta | {"state_version": 1, "state": {}}
    labels = pack_labels(map(str, range(20)))
    logs = {"labels": labels, "groups": group.astype(np.int32), "values": value}
    assert_same_report(Grouped.restore(Snapshot(meta, {}, logs)).report(), grouped.report())


def test_a_drift_is_still_found():
    value = np.random.default_rng(4).normal(np.linspace(0, 0.6, SIZE))
    assert "must be independent" in fed("a", value).report().intervals[0].notes[0]
