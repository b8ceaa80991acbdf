"""When an interval is trusted, and when a run may stop."""

import json

import numpy as np
import pytest

from streamci import Markov
from studies.markov_models import gamble, normal_noise, random_world, river_swim
from tests.kinds.markov.support import fitted, logged

COIN = "a go a 0, a go a 1"


@pytest.mark.broad
@pytest.mark.parametrize("method", ["percentile", "pivot", "clt", "episodic"])
def test_an_action_never_taken_is_named_and_prevents_a_stop(rng, method):
    columns = river_swim().log(rng, 6000)
    kept = (columns["state"] != 2) | (columns["action"] != 0)
    model = river_swim().model(uniform=np.full((6, 2), 0.5), right=np.tile([0, 1], (6, 1)))
    stats = ["V[uniform](0)", "V[optimal](3)", "V[right](0)"]
    options = {"model": model, "stats": stats, "method": method, "replicates": 100}
    report = fitted({k: v[kept] for k, v in columns.items()}, half_width=1e6, **options).report()
    assert [item.status for item in report.intervals] == ["unreliable", "unreliable", "ok"]
    for item in report.intervals[:2]:
        assert "collect more of (2,0) (visits so far: 0)" in item.notes[0]
        assert item.details["collect"] == [["2", "0"]]
    assert report.decision.action == "continue"
    assert "(2,0)" in report.decision.reason
    assert report.details["rarest_pairs"] == [["2", "0", 0]]


@pytest.mark.parametrize("discount", [0, 0.9, 0.9999])
def test_min_visits_says_what_is_rare(discount):
    assert logged(COIN, 20, discount=discount).report().intervals[0].status == "ok"
    (note,) = logged(COIN, 20, discount=discount, min_visits=41).report().intervals[0].notes
    assert "(a,go) (visits so far: 40)" in note


def test_states_out_of_reach_and_actions_not_allowed_do_not_matter():
    model = {"states": ["a", "far"], "actions": ["go", "fly"], "allowed": {"a": ["go"]}}
    report = logged(COIN, 100, model=model, discount=0.9).report()
    assert report["V[optimal](a)"].status == "ok"
    assert "(far,go), (far,fly)" in report["V[optimal](far)"].notes[0]
    with pytest.raises(KeyError):
        report["Q[optimal](a,fly)"]


def test_a_rival_action_whose_rare_payoff_may_be_unseen_is_named():
    text = "a safe a 0.1, a safe a 0.12, a risky a 0, b safe b 50, b risky b 50"
    item = logged(text, 30, discount=0).report()["V[optimal](a)"]
    assert item.codes[0] == "few-outcomes" and "collect more of (a,risky)" in item.notes[0]


def test_a_probability_with_a_handful_of_hits_is_unreliable():
    text = "a go a 0," * 99 + "a go b 0"
    few, many = (
        logged(text, k, stats="P(a,go,b)", method="clt").report().intervals[0] for k in (2, 30)
    )
    assert (few.status, few.low, many.status) == ("unreliable", 0, "ok")


def test_a_policy_that_leaves_out_a_discovered_state_is_unreliable():
    model = {"discount": 0.9, "policies": {"mine": {"a": "go"}}}
    item = logged("a go b 0, b go a 1, a go a 1", 50, model=model).report()["J[mine]"]
    assert item.status == "unreliable"
    assert "leaves out state b" in item.notes[0]


def test_terminal_states_are_recognised_or_declared(rng):
    columns, options = gamble().log(rng, 3000, rewards=True), {"discount": 0.95, "replicates": 100}
    found = fitted(columns, **options).report()
    declared = fitted(columns, terminal=[4, 5], **options).report()
    assert found.intervals == declared.intervals
    assert found.details["terminal"] == ["4", "5"]
    assert found["J[optimal]"].status == "ok"
    assert not any("(4" in item.name for item in found.intervals)
    assert "count as terminal" in found.notes[-1]
    assert len(declared.notes) == 1
    denied = fitted(columns, model={"terminal": []}, **options).report()
    assert "collect more of (4,0)" in denied["J[optimal]"].notes[0]
    assert "not declared terminal: 4, 5" in denied.notes[-1]


def test_the_last_state_of_a_log_is_not_taken_for_terminal():
    report = logged(f"{COIN}, a go b 0", discount=0.9).report()
    assert report.details["terminal"] == []


@pytest.mark.long
def test_tied_actions_are_allowed_for_or_else_flagged(rng):
    world = random_world(20, 3, spread=0)
    options = {"discount": 0.9, "stats": "J", "half_width": 1.5, "replicates": 100}
    columns = world.log(rng, 30_000, rewards=True)
    (allowed,) = fitted(columns, **options).report().intervals
    assert allowed.status == "ok"
    assert allowed.low < 10 < allowed.high
    report = fitted(columns, tie_margin=False, **options).report()
    (live,), (final,) = report.intervals, report.decision.intervals
    assert (live.status, live.low > 10) == ("unreliable", True)
    assert "best actions are not settled" in live.notes[0]
    assert (report.decision.action, final.status) == ("stop", "ok")
    assert final.low < 10 < final.high


def test_a_constant_value_stops_no_run_alone_and_holds_up_none():
    text, options = f"{COIN}, b go b 0", {"discount": 0.5, "half_width": 0.2, "replicates": 100}
    alone = logged(text, 300, stats="V[optimal](b)", **options).report()
    assert alone.intervals[0].status == "unreliable"
    assert "shows any variation" in alone.decision.reason
    decision = logged(text, 300, stats="V", **options).decision
    assert decision.action == "stop"
    assert decision.intervals[1].low < 0 < decision.intervals[1].high


@pytest.mark.long
def test_the_target_applies_to_the_selection_or_to_the_interval_named(rng):
    columns, options = (
        river_swim().log(rng, 8000),
        {"model": river_swim().model(), "replicates": 100},
    )
    assert fitted(columns, half_width=1, **options).decision.action == "continue"
    selected = fitted(columns, half_width=1, stats="V[uniform](0)", **options).decision
    named = fitted(columns, targets={"V[uniform](0)": 1}, **options).decision
    assert selected.action == named.action == "stop"
    assert selected.intervals[0] == named.intervals[0]
    item = named.intervals[0]
    assert max(item.high - item.estimate, item.estimate - item.low) <= 1


def test_the_forecast_is_near_the_stop(rng):
    columns = river_swim().log(rng, 120_000)
    chain = Markov(model=river_swim().model(), stats="J[uniform]", half_width=0.15, replicates=200)
    chain.update_many(**{name: column[:15_000] for name, column in columns.items()})
    needed = chain.decision.needed
    chain.update_many(**{name: column[15_000:] for name, column in columns.items()})
    assert chain.decision.action == "stop"
    assert 0.7 < chain.decision.n / needed < 1.4


def test_the_episodic_bootstrap_needs_episodes(rng):
    options = {"discount": 0.9, "method": "episodic", "stats": "J[uniform]", "replicates": 100}
    for length, status in ((600, "insufficient"), (100, "unreliable"), (10, "ok")):
        columns = random_world(2, 2, 2).log(rng, 600, length, rewards=True)
        assert fitted(columns, **options).report().intervals[0].status == status


def test_a_level_beyond_the_replicates_is_unreliable():
    item = logged(COIN, 50, discount=0.5, replicates=100).report(0.999).intervals[0]
    assert "raise --replicates" in item.notes[0]


@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_units_change_nothing(rng, scale):
    columns = river_swim(normal_noise).log(rng, 1500, rewards=True)
    plain, scaled = (
        fitted(columns | {"reward": columns["reward"] * x}, discount=0.9, replicates=50).report()
        for x in (1, scale)
    )
    for one, other in zip(plain.intervals, scaled.intervals, strict=True):
        assert (other.low / scale, other.high / scale) == pytest.approx((one.low, one.high))
        assert other.notes == one.notes


@pytest.mark.parametrize("method", ["percentile", "clt", "episodic"])
@pytest.mark.parametrize("scale", [0, 1e-300, 1, 1e100])
def test_any_accepted_data_gives_a_report(rng, method, scale):
    for n, discount in ((1, 0), (3, 0.999999), (120, 0.999999)):
        state, action, following = rng.integers(0, 4, (3, n))
        columns = {"state": state, "action": action, "next_state": following}
        columns["reward"] = scale * rng.choice([-1, 1], n)
        options = {"stats": ["J", "Q[uniform]", "P"], "replicates": 40, "relative": 0.1}
        report = fitted(columns, discount=discount, method=method, **options).report()
        json.dumps(report.to_dict(), allow_nan=False)
        assert report.n == n
        assert report.decision.action == "continue"
        assert scale >= 1 or report["J[optimal]"].status != "ok"


def test_a_pivot_interval_is_unreliable_while_a_best_action_is_in_doubt(rng):
    options = {"model": river_swim().model(), "method": "pivot", "replicates": 200}
    report = fitted(river_swim().log(rng, 3000), **options).report()
    assert report.details["best_actions"]["0"]["agreement"] < 0.9
    assert "use --method percentile" in report["V[optimal](1)"].notes[0]
    assert report["V[uniform](1)"].status == "ok"


def one_state(reward, action=0, **options):
    chain = Markov(replicates=100, **options)
    chain.update_many(state=0, action=action, next_state=0, reward=reward)
    return chain


def test_a_few_small_rewards_among_zeros_stop_no_run():
    options = {"discount": 0.9, "stats": "J[uniform]", "half_width": 0.1}
    rewards = np.tile([0] * 99 + [0.1], 12)
    assert one_state(rewards[:100], **options).report().intervals[0].status == "unreliable"
    assert "few large rewards" in one_state(rewards[:500], **options).decision.reason
    assert one_state(rewards, **options).decision.action == "stop"


def test_a_huge_offset_hides_no_better_action(rng):
    action = rng.integers(2, size=20_000)
    rewards = action / 2 + rng.normal(size=20_000)
    plain, shifted = (
        one_state(rewards + offset, action, discount=0.999, stats="V[optimal]")
        .report()
        .intervals[0]
        for offset in (0, 1e9)
    )
    assert shifted.estimate - 1e12 == pytest.approx(plain.estimate, abs=1)
    assert (plain.status, shifted.status) == ("ok", "unreliable")
