"""What ``each`` adds around a kind: labels, the decision of the whole, and its limits."""

import pickle

import numpy as np
import pytest

from streamci import Accumulator, Arms, Grouped, InputError, Sequential, Series
from streamci.limits import MAX_SCENARIOS
from streamci.notes import Note
from streamci.registry import load_spec
from streamci.views.recorder import Recorder


def normal(size, mean=0.0, seed=0):
    return np.random.default_rng(seed).normal(mean, 1, size)


def actions(sweep):
    return [own["action"] for own in sweep.report().details["scenarios"]]


def test_listed_scenarios_stop_the_whole_once_all_have_stopped():
    sweep = Sequential(each={"n": [2, 3], "rate": [0.8]}, half_width=0.5)
    sweep.update_many(normal(100), n=2, rate=0.8)
    assert actions(sweep) == ["stop", "continue"]
    assert sweep.should_stop({"n": 2.0, "rate": "0.80"}) and not sweep.should_stop()
    assert sweep.decision.reason.startswith("1 of 2 scenarios done; at n=3, rate=0.8: ")
    assert [item.name for item in sweep.decision.intervals] == ["mean at n=2, rate=0.8"]
    sweep.update_many(normal(100), n=3, rate=0.8)
    assert (sweep.decision.action, sweep.next_look) == ("stop", None)
    assert sweep.decision.n == 2 * sweep.scenario({"n": 3, "rate": 0.8}).decision.n < sweep.n


def test_without_a_list_only_the_end_of_the_input_is_final():
    sweep = Sequential(each="site", half_width=0.5)
    sweep.update_many(normal(100), site="10")
    assert (actions(sweep), sweep.decision.action) == (["stop"], "continue")
    assert "others may yet come" in sweep.decision.reason
    sweep.finish()
    assert Accumulator.restore(sweep.snapshot()).decision.action == "stop"
    sweep.update(1.0, site=9)
    assert (actions(sweep), sweep.decision.action) == (["continue", "stop"], "continue")


def test_a_failed_claim_ends_its_own_scenario_and_fails_the_whole():
    sweep = Sequential(each={"site": ["a", "b", "c"]}, require="mean < 0", max_n=200)
    sweep.update_many(normal(50, 3), site="a")
    assert (sweep.decision.action, sweep.decision.verdict) == ("continue", "fail")
    sweep.update_many(normal(50, -3), site="b")
    sweep.update_many(np.tile(normal(100), 2) * np.repeat([1, -1], 100), site="c")
    report = sweep.report()
    assert [own["verdict"] for own in report.details["scenarios"]] == ["fail", "pass", None]
    assert (report.decision.action, report.exit_code) == ("stop", 4)
    assert report.decision.claims[1].interval == "mean at site=b"


def test_a_scenario_at_its_limit_keeps_the_whole_from_passing():
    sweep = Sequential(each={"site": ["a", "b"]}, require="mean < 0", max_n=30)
    sweep.update_many(normal(30, -3), site="a")
    sweep.update_many(normal(30), site="b")
    assert (sweep.decision.action, sweep.report().exit_code) == ("exhausted", 3)


def test_later_data_discredit_only_their_own_scenario():
    sweep = Sequential(each={"site": ["a", "b"]}, require="mean < 0")
    sweep.update_many(np.tile(normal(40, -3), 2), site=np.repeat(["a", "b"], 40))
    assert sweep.report().exit_code == 0
    sweep.update_many(normal(900, 3), site="b")
    report = sweep.report()
    assert [bool(own["doubt"]) for own in report.details["scenarios"]] == [False, True]
    assert (report.exit_code, report.doubt[:11]) == (3, "at site=b: ")


@pytest.mark.parametrize(
    ("kind", "options", "columns"),
    [
        (Sequential, {}, {}),
        (Arms, {}, {"arm": ["x", "y"] * 200}),
        (Grouped, {}, {"group": np.arange(400) % 4}),
    ],
)
def test_the_scenarios_share_the_error_rate_only_when_asked_to(kind, options, columns):
    def bounds(**more):
        accumulator = load_spec(kind(**options, **more).spec.to_dict()).build()
        accumulator.update_many(normal(400), **columns, **({"site": 1} if "each" in more else {}))
        first = accumulator.report().intervals[0]
        return first.low, first.level

    each = {"site": range(1, 11)}
    assert bounds(each=each) == bounds()
    assert bounds(each=each, joint=True) == (pytest.approx(bounds(level=0.995)[0]), 0.95)
    assert bounds(each="site", joint_over=10) == bounds(each=each, joint=True)


def test_rejections_come_in_their_order_and_a_doubt_stays_in_its_scenario():
    sweep = Sequential(each={"site": ["a", "b"]})
    sweep.update_many(normal(40), site=["a", "b"] * 20)
    sweep.update_many([np.inf, "x", 1, 2, None], site=["b", "a", "c", None, "b"])
    sweep.update("y", site="a")
    sweep.update("z", site="a")
    assert [item.reason[:20] for item in sweep.rejections] == [
        *("value is not finite", "value is not a numbe", "site is not one of t", "site is missing"),
        *("value is missing", "value is not a numbe", "value is not a numbe"),
    ]
    assert sweep.rejections[0].observation == "site='b' value=inf"
    assert (sweep.n, sweep.rejected) == (40, 7)
    assert [item.status for item in sweep.report().intervals] == ["ok", "unreliable"]


def test_a_doubt_about_the_input_reaches_the_scenarios_that_it_names_even_later_ones():
    sweep = Sequential(each=["site", "day"])
    sweep.distrust(Note("its rows repeat", "rows-repeat", {"site": "2.0"}))
    sweep = pickle.loads(pickle.dumps(sweep))
    sweep.update_many(normal(80), site=[1, 2] * 40, day=1)
    assert [item.codes for item in sweep.report().intervals] == [(), ("rows-repeat",)]
    sweep.distrust("everything is wrong")
    assert {item.status for item in sweep.report().intervals} == {"unreliable"}


def test_a_scenario_may_be_a_defined_field_or_a_source():
    sweep = Sequential(define="hour=floor((row-1)/50)", each="hour")
    sweep.update_many(values := normal(100))
    assert sweep.report()["mean at hour=1"].estimate == pytest.approx(values[50:].mean())
    chains = Series(each="source")
    chains.update_many(normal(400), source=["a", "b"] * 200)
    assert list(chains.traces(["mean at source=b"])) == ["mean at source=b"]


def test_the_first_mapping_names_the_variables_of_every_scenario():
    sweep = Sequential(each="nurses")
    for at, value in enumerate(normal(8)):
        sweep.update({"nurses": 2 + at % 2, "wait": value})
    assert [x.name for x in sweep.report().intervals] == [f"mean(wait) at nurses={n}" for n in "23"]


def test_a_new_goal_reaches_every_scenario():
    sweep = Sequential(each={"site": ["a", "b"]}, half_width=0.5)
    sweep.update_many(normal(200), site=["a", "b"] * 100)
    sweep.set(half_width=0.01)
    assert actions(sweep) == ["continue"] * 2
    sweep.set(half_width=0.4)
    assert (sweep.decision.action, sweep.decision.n) == ("stop", 200)
    with pytest.raises(InputError, match="each cannot be changed"):
        sweep.set(each="site")


def test_the_history_has_the_same_counts_however_the_rows_are_chunked():
    def counts(pieces):
        recorder = Recorder(sweep := Sequential(each="site"), patience=1e9)
        for rows in np.array_split(np.arange(60), pieces):
            sweep.update_many(normal(60)[rows], site=rows % 3)
        return [point["n"] for point in recorder.points]

    assert counts(1) == counts(7) == [10, 12, 15, 18, 22, 26, 32, 38, 46, 56]


def test_labels_that_look_alike_are_named():
    sweep = Sequential(each="site")
    sweep.update_many([1.0, 2.0], site=["North", "north"])
    assert "labels-alike" in sweep.report().codes


def test_scenarios_past_the_limit_are_rejected_and_keep_the_whole_from_stopping():
    sweep = Sequential(each="site", joint_over=2, half_width=1)
    sweep.update_many(normal(300), site=[1, 2, 3] * 100)
    sweep.finish()
    assert (actions(sweep), sweep.rejected) == (["stop", "stop"], 100)
    assert (sweep.decision.action, sweep.report().codes[0]) == ("continue", "scenarios-too-many")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"each": {"a": range(MAX_SCENARIOS), "b": [1, 2]}}, "5,000 scenarios are more than"),
        ({"each": {"a": range(10**12)}}, "more labels than the limit"),
        ({"each": ["a=1,1.0"]}, "listed twice"),
        ({"each": ["a", "a=1"]}, "given twice"),
        ({"each": ["a=1,"]}, "is no label"),
        ({"each": 3}, "should be a list of fields"),
        ({"each": "value"}, "value has two uses"),
        ({"each": "user", "unit": "user"}, "user has two uses"),
        ({"each": "a", "joint": True}, "must know how many scenarios"),
        ({"joint_over": 3}, "goes with each"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Sequential(**options)


@pytest.mark.parametrize(
    ("each", "at", "message"),
    [
        ((), {"a": 1}, "made without each"),
        ("a=1,2", {"b": 1}, "exactly these fields"),
        ("a=1,2", {"a": 3}, "no scenario has a=3; its labels are 1, 2"),
    ],
)
def test_asking_about_a_scenario_that_cannot_exist_is_an_error(each, at, message):
    with pytest.raises(InputError, match=message):
        Sequential(each=each).should_stop(at)
