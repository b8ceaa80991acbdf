"""A mapping is one row, and a list of mappings is many."""

from collections import namedtuple
from dataclasses import make_dataclass
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

from streamci import Arms, Grouped, InputError, Sequential, Series
from streamci.river import Estimate
from streamci.running.sinks import LocalSink, StreamSink
from studies.cases import assert_same_report, first_cases, over
from studies.series_trials import report_of

VALUES = np.random.default_rng(0).normal([5, 9], 1, (400, 2))
ROWS = [{"a": a, "note": "text", "b": b} for a, b in VALUES.tolist()]
NAMED = {"variables": ["a", "b"], "relative": 0.05}


@pytest.mark.broad
@over(first_cases())
def test_every_kind_takes_mappings_and_ignores_their_other_keys(case):
    rows = [MappingProxyType({**case.row(at), "other": 1, 7: None}) for at in range(case.size)]
    accumulator = case.new()
    for row in rows[:50]:
        accumulator.update(row)
    accumulator.update_many(rows[50:70])
    accumulator.update_many(iter(rows[70:]))
    assert_same_report(accumulator.report(), case.expected)


@pytest.mark.parametrize(
    ("kind", "options", "labels"),
    [
        (Series, {}, {"source": [1] * 400}),
        (Sequential, {}, {}),
        (Sequential, {"unit": "user"}, {"user": np.arange(400) // 2}),
        (Arms, {}, {"arm": np.arange(400) % 2}),
    ],
)
def test_the_numbers_of_the_first_mapping_become_the_variables(kind, options, labels):
    single, bulk = (kind(half_width=1, **options) for _ in range(2))
    named = kind(half_width=1, variables=["a", "b"], **options)
    named.update_many(VALUES, **labels)
    rows = [row | {key: own[at] for key, own in labels.items()} for at, row in enumerate(ROWS)]
    bulk.update_many(rows)
    while not single.decision.final:
        single.update(rows.pop(0))
    single.update_many([row | {"late": 1} for row in rows])
    for accumulator in (single, bulk):
        assert_same_report(accumulator.report(), named.report())


@pytest.mark.parametrize(
    ("options", "row", "names"),
    [
        ({}, {"a": 1}, ["mean(a)"]),
        ({}, {"value": 1, "a": 2}, ["mean"]),
        ({"variables": "b"}, {"a": 1, "b": 2}, ["mean(b)"]),
        ({"weight": "w"}, {"a": 1, "w": 2}, ["mean(a)"]),
        ({"stats": ["mean", "median(b)"]}, {"a": 1, "b": 2}, ["mean(b)", "mean(a)", "median(b)"]),
        ({"define": "x=a-b"}, {"a": 1, "b": 2, "c": 3}, ["mean"]),
        ({"variables": ["seed", "a"]}, {"seed": 1, "a": 2}, ["mean(seed)", "mean(a)"]),
    ],
)
def test_what_the_options_name_comes_before_the_keys(options, row, names):
    series = Series(**options)
    series.update(row)
    assert (series.n, [item.name for item in series.report().intervals]) == (1, names)


@pytest.mark.parametrize("key", ["seed", "run", "user_id", "Replication No", "step"])
def test_an_id_or_a_counter_is_no_variable_and_does_not_hold_up_the_stop(key):
    runs = Sequential(half_width=0.3)
    for at, (wait, _) in enumerate(VALUES):
        runs.update({key: at, "wait": wait})
    assert [item.name for item in runs.decision.intervals] == ["mean(wait)"]


def test_a_measurement_is_kept_though_its_name_is_like_an_ids():
    runs = Sequential()
    runs.update({"step": 0.25, "steps": 40, "users": 7})
    assert runs.spec.variables == ("step", "steps", "users")


@pytest.mark.parametrize("options", [{}, {"variables": ["b", "a"]}])
@pytest.mark.parametrize(
    "make",
    [
        namedtuple("Row", ROWS[0]),
        make_dataclass("Row", ROWS[0]),
        lambda **cells: pd.Series(cells),
    ],
)
def test_a_row_with_named_cells_is_read_by_name(make, options):
    named, plain = Sequential(**options), Sequential(**options)
    for row in ROWS[:20]:
        named.update(make(**row))
    named.update_many([make(**row) for row in ROWS[20:50]])
    plain.update_many(ROWS[:50])
    assert named.n == 50
    assert_same_report(named.report(), plain.report())


def test_a_named_tuple_with_other_names_is_read_by_position():
    series = Series(variables=["a", "b"])
    series.update(namedtuple("Row", "x y")(1.0, 2.0))
    assert [item.estimate for item in series.report().intervals] == [1, 2]


def test_columns_with_other_names_are_told_how_to_count():
    with pytest.raises(InputError, match=r"list them in variables=\[...\]"):
        Sequential().update_many(pd.DataFrame(ROWS))
    with pytest.raises(InputError, match=r"it has group, value$"):
        Grouped().update_many(ms=[1.0])


def test_keys_that_cannot_count_are_an_error_and_a_bad_row_is_rejected():
    series = Series()
    series.update(1.0)
    with pytest.raises(InputError, match="keys of the row are a, b, but this series stream takes"):
        series.update({"a": 1, "b": 2})
    with pytest.raises(InputError, match="takes group, value; rename"):
        Grouped().update_many([{"group": "g", "ms": 2}])
    with pytest.raises(InputError, match="takes arm, "):
        (arms := Arms()).update({"old": 1, "new": 2})
    assert arms.spec == Arms().spec
    with pytest.raises(InputError, match="no field vlaue"):
        series.update_many([{"value": 1}], vlaue=2)
    series.update({"value": None, "a": 1})
    series.update_many([{"value": 2}, {}, None, {"a": 1}])
    assert (series.n, series.rejected) == (2, 4)


def test_a_river_statistic_takes_mappings():
    ratio = Estimate("mean(a)/mean(b)")
    for row in ROWS:
        ratio.update(row)
    assert ratio.get() == pytest.approx(VALUES[:, 0].mean() / VALUES[:, 1].mean())


def test_the_client_and_the_sinks_take_mappings(client, daemon):
    spec, expected = Series(**NAMED).spec, report_of(VALUES, **NAMED)
    for sink in (LocalSink(spec), StreamSink(client, "single", spec)):
        for row in ROWS:
            sink.update(row)
        assert_same_report(sink.report(), expected, ignore=["notes", "codes"])
    client.create("bulk", **NAMED)
    client.send_many("bulk", ROWS)
    assert_same_report(client.query("bulk"), expected, ignore=["notes", "codes"])
