"""The goal says which interval holds up the stop, and can be replaced while data arrive."""

import numpy as np
import pytest

from streamci import Accumulator, Arms, Grouped, InputError, Regression, Sequential, Series
from studies.cases import assert_close, assert_same_report, first_cases, over

RNG = np.random.default_rng


def fed(accumulator, **columns):
    accumulator.update_many(**columns)
    return accumulator


def options_of(case):
    """A planned run cannot change its target, but one that is valid at every count can."""
    is_planned = getattr(case.new().spec, "is_staged", False)
    return {**case.options, "anytime": True} if is_planned else case.options


def scaled_goal(case, factor):
    spec = case.new().spec
    sizes = {key: getattr(spec, key, None) for key in ("half_width", "relative", "tolerance")}
    return {key: size * factor for key, size in sizes.items() if size} or {"min_n": 10**9}


def test_the_holder_is_the_interval_that_needs_most():
    table = RNG(0).normal(size=(2000, 3)) * [1, 9, 3]
    series = fed(Series(variables=["a", "b: c", "d"], half_width=0.1), value=table)
    assert series.decision.holder == "mean(b: c)"
    assert Accumulator.restore(series.snapshot()).decision.to_dict()["holder"] == "mean(b: c)"
    series.set(max_n=2000)
    assert (series.decision.action, series.decision.holder) == ("exhausted", "mean(b: c)")
    series.set(half_width=1)
    assert (series.decision.action, series.decision.holder) == ("stop", None)


def test_a_guard_a_sign_and_a_plan_name_their_intervals_too():
    x, turn = RNG(1).normal(size=(3, 900)), np.arange(900) % 3
    grouped = Grouped(stats=["median", "quantile:0.99"], half_width=9)
    assert fed(grouped, value=x[0], group=turn).decision.holder == "quantile:0.99"
    arms = fed(Arms(stop_on_sign=True), value=x[0] + (turn == 1), arm=turn)
    assert arms.decision.holder == "mean(2)-mean(0)"
    assert fed(Sequential(half_width=0.01), value=x[0]).decision.holder == "mean"
    fit = Regression(half_width=0.01, joint=False)
    assert fed(fit, y=x[0], x=x[1:].T * [1, 0.1]).decision.holder == "x2"


@over(first_cases())
def test_a_tighter_goal_reopens_a_stop_and_the_first_one_stops_again(case):
    kind, options = type(case.new()), options_of(case)
    loose = options | (scaled_goal(case, 3) if options != case.options else {})
    accumulator = fed(kind(**loose), **case.columns)
    before, tighter = accumulator.report(), scaled_goal(case, 1e-3)
    assert before.decision.action == "stop"
    accumulator.set(**tighter)
    accumulator = Accumulator.restore(accumulator.snapshot().to_bytes())
    fresh = fed(kind(**loose | tighter), **case.columns).report()
    assert accumulator.decision.action == fresh.decision.action == "continue"
    assert_close(*(r.to_dict()["intervals"] for r in (accumulator.report(), fresh)))
    accumulator.set(**{key: loose.get(key) for key in tighter})
    assert (accumulator.decision.action, accumulator.decision.n) == ("stop", case.size)


@over(first_cases())
def test_a_goal_that_is_set_before_any_data_is_as_if_given_at_the_start(case):
    tighter = scaled_goal(case, 1e-3)
    accumulator = type(case.new())(**case.options | tighter)
    accumulator.set(**{key: case.options.get(key) for key in tighter})
    report = fed(accumulator, **case.columns).report()
    assert [change["n"] for change in report.details.pop("changes")] == [0]
    assert_same_report(report, case.expected)


@over(first_cases())
def test_a_run_that_met_its_limit_goes_on_without_it(case):
    limit = case.expected.decision.n // 2
    accumulator = type(case.new())(**case.options | {"min_n": None, "max_n": limit})
    assert fed(accumulator, **case.rows(0, limit)).decision.action == "exhausted"
    accumulator.set(max_n=None)
    assert accumulator.decision.action == "continue"
    assert fed(accumulator, **case.rows(limit, case.size)).decision.action == "stop"


def test_a_goal_can_be_added_and_taken_away_but_does_not_undo_a_doubt():
    series = fed(Series(), value=RNG(2).normal(size=5000))
    series.set(half_width=0.2)
    assert series.decision.action == "stop"
    series.set(half_width=None)
    assert series.decision is None
    series.update(np.inf)
    series.set(half_width=0.2)
    assert series.decision.action == "continue" and "infinite" in series.decision.reason


def test_the_same_goal_again_leaves_a_stop_as_it_is():
    series = fed(Series(half_width=0.2), value=RNG(3).normal(size=5000))
    stop = series.decision
    series.set(half_width=0.2)
    assert series.decision == stop and stop.n < 5000


@pytest.mark.parametrize(
    ("accumulator", "options", "message"),
    [
        (Series(half_width=1), {"stats": ["median"]}, "stats cannot be changed"),
        (Series(half_width=1), {"half_widht": 2}, "did you mean half_width"),
        (Series(half_width=1), {"targets": {"median": 1}}, "names 'median'"),
        (Sequential(half_width=1, procedure="stein"), {"half_width": 2}, "only max_n can change"),
        (Arms(stop_on_sign=True), {"arms": ["1", "0"]}, "start a new stream"),
    ],
)
def test_a_change_that_cannot_be_served_says_why_and_changes_nothing(accumulator, options, message):
    arms = {"arm": np.arange(300) % 2} if isinstance(accumulator, Arms) else {}
    before = fed(accumulator, value=RNG(4).normal(size=300), **arms).snapshot().to_bytes()
    with pytest.raises(InputError, match=message):
        accumulator.set(**options)
    assert accumulator.snapshot().to_bytes() == before


def test_waiting_knows_a_kinds_own_goal(client, daemon):
    client.create("ab", "arms", stop_on_sign=True)
    with pytest.raises(TimeoutError):
        client.wait("ab", timeout=0.05)
    client.create("plain")
    with pytest.raises(InputError, match="no precision target"):
        client.wait("plain")
