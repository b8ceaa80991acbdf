"""The default rule: its options, its looks, its guards and its final intervals."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from streamci import Accumulator, InputError, Sequential
from studies.sequential_adaptive import EveryCount, look
from tests.kinds.sequential import test_procedures
from tests.kinds.sequential.test_procedures import ESTIMATORS, X

NOISE = (X - 10) / 2
PASSES = 1.0 * (NOISE < 1)
DATA = dict.fromkeys(ESTIMATORS, X) | {"proportion": PASSES}
TARGETS = dict.fromkeys(ESTIMATORS, 0.3) | {"proportion": 0.05}
STAGE_OPTIONS = {"critical": "studentized", "scale": "mad", "gamma": 1 / 3, "k": 0.5}
STAGE_OPTIONS |= {"allowance": True, "sigma_floor": 0.1, "replicates": 1000}


def run(x=X, **options):
    return test_procedures.run(x, "adaptive", **options)


@pytest.mark.parametrize("name", STAGE_OPTIONS)
def test_an_option_of_the_stages_chooses_them_even_at_its_default(name):
    spec = Sequential(half_width=1, **{name: STAGE_OPTIONS[name]}).spec
    for same in (spec, spec.build().spec, spec.replaced(max_n=50)):
        assert (same.procedure, same.critical, same.is_staged) == (
            "three-stage",
            "studentized",
            True,
        )


@pytest.mark.parametrize("options", [{}, {"critical": None}, {"estimator": "proportion"}])
def test_the_default_survives_being_rebuilt(options):
    trial = Sequential(half_width=0.1, **options)
    restored = Accumulator.restore(trial.snapshot().to_bytes()).spec
    for spec in (trial.spec, trial.spec.build().spec, restored, restored.replaced(max_n=50)):
        assert (spec.procedure, spec.is_staged) == ("adaptive", False)


def test_the_rule_refuses_options_that_it_would_ignore():
    with pytest.raises(InputError, match="has no stages; leave out k"):
        Sequential(procedure="adaptive", k=0.3)
    wide, narrow = (run(estimator="huber", scale=scale)["huber"] for scale in (100, 0.1))
    assert wide.estimate == pytest.approx(X.mean()) != narrow.estimate


@pytest.mark.parametrize("options", [{}, {"estimator": "proportion"}, {"anytime": True}])
def test_a_stream_of_three_stages_can_be_declared_again_without_the_procedure(client, options):
    options = {"half_width": 0.1, **options}
    assert client.create("old", "sequential", procedure="three-stage", **options)
    assert not client.create("old", "sequential", **options)
    assert not client.create("old", "sequential", **Sequential(**options).spec.given)
    with pytest.raises(InputError, match="another spec"):
        client.create("old", "sequential", procedure="adaptive", **options)


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("estimator", DATA)
def test_a_loop_on_collect_stops_where_single_values_do(estimator, relative):
    x, d = DATA[estimator], TARGETS[estimator]
    target = {"relative": d / x.mean()} if relative else {"half_width": d}
    looping, single = (Sequential(estimator=estimator, **target) for _ in range(2))
    keys, rounds = set(test_procedures.run(x, estimator=estimator, **target).details), 0
    while not looping.decision.final:
        more, rounds = looping.report().details["collect"], rounds + 1
        assert f"; collect {more} more" in looping.decision.reason
        looping.update_many(x[looping.n : looping.n + more])
        looping = Accumulator.restore(looping.snapshot().to_bytes())
        assert set(looping.report().details) == keys
    while not single.decision.final:
        single.update(x[single.n])
    assert looping.decision == single.decision and looping.n == single.n and rounds < 20
    (final,) = looping.decision.intervals
    assert final.half_width == pytest.approx(final.details["d"]) == pytest.approx(d, rel=0.1)


def test_a_million_values_take_few_looks():
    trial, rng, rounds = Sequential(half_width=0.002), np.random.default_rng(0), 0
    while not trial.decision.final:
        trial.update_many(rng.normal(size=trial.next_look - trial.n))
        rounds += 1
    assert rounds < 30 and trial.n == pytest.approx(960_400, rel=0.03)


@pytest.mark.parametrize("estimator", DATA)
def test_a_look_has_no_memory_of_earlier_ones(estimator):
    options = {"estimator": estimator, "half_width": TARGETS[estimator]}
    trial, x = EveryCount(**options), DATA[estimator]
    for n in (80, 100):
        trial.update_many(x[trial.n : n])
        fresh = look(x[:n], **options).decision
        assert trial.decision.needed == fresh.needed > n
    trial.update_many(x[trial.n :])
    assert trial.decision == look(x[: trial.decision.n], **options).decision


@pytest.mark.parametrize("estimator", DATA)
def test_the_target_can_change(estimator):
    trial, x, d = Sequential(estimator=estimator, half_width=1e-3), DATA[estimator], 0.9
    trial.update_many(x[:90] if estimator == "proportion" else x[:60])
    trial.set(half_width=d)
    assert (trial.decision.action, trial.decision.n) == ("stop", trial.n)
    trial.set(half_width=TARGETS[estimator])
    assert trial.decision.action == "continue"
    trial.update_many(x[trial.n :])
    assert trial.decision.intervals[0].details["d"] == TARGETS[estimator]


def test_few_values_stop_only_on_request_and_with_a_wide_margin():
    assert run(half_width=100).decision.n == 10
    assert run(half_width=100, min_n=1).decision.n == 4
    early = look(X[:3], half_width=100).decision
    assert early.needed == 4 and early.reason.startswith("at least 4 observations are needed")
    student = look(X[:5])["mean"].half_width
    assert "understate" in look(X[:5], half_width=2 * student).decision.reason
    assert look(X[:5], half_width=3.5 * student).decision.action == "stop"


@pytest.mark.parametrize("estimator", DATA)
def test_an_interval_that_did_not_hold_up_the_stop_has_its_own_width(estimator):
    x, d = DATA[estimator], TARGETS[estimator]
    (final,) = run(x, estimator=estimator, half_width=d, min_n=2000).decision.intervals
    (live,) = run(x[:2000], estimator=estimator).intervals
    assert (final.low, final.high, final.details["d"]) == (live.low, live.high, d)


def test_a_service_level_is_not_shown_above_1():
    (final,) = run(0.994 + 0.001 * NOISE, half_width=0.05).decision.intervals
    assert 0.99 < final.low < 0.994 < final.high < 0.998


@pytest.mark.parametrize("n", range(2, 11))
def test_the_live_interval_of_up_to_ten_values_is_students(n):
    x = np.exp(NOISE[:n])
    interval = run(x)["mean"]
    expected = stats.t.interval(0.95, n - 1, x.mean(), stats.sem(x))
    assert (interval.low, interval.high) == pytest.approx(expected) and interval.status == "ok"


def test_skew_lengthens_the_interval_and_the_run_unless_that_is_turned_off():
    x = np.exp(NOISE)
    plain, right, left = (
        run(sign * x[:100], skew_correction=on)["mean"] for sign, on in [(1, 0), (1, 1), (-1, 1)]
    )
    assert plain.half_width == pytest.approx(stats.t.ppf(0.975, 99) * stats.sem(x[:100]))
    assert right.low == pytest.approx(plain.low) and right.high > plain.high + 0.02
    assert (left.low, left.high) == pytest.approx((-right.high, -right.low))
    n = run(x, half_width=0.3, skew_correction=False).decision.n
    assert "look skewed" in look(x[:n], half_width=0.3).decision.reason


@pytest.mark.parametrize("anytime", [False, True])
def test_the_mean_of_zeros_and_ones_has_the_bounds_of_a_share(anytime):
    x = np.ones(75)
    x[[9, 30, 66]] = 0
    mean, share = (
        run(x, estimator=e, anytime=anytime).intervals[0] for e in ("mean", "proportion")
    )
    assert (mean.estimate, mean.status, mean.method) == (0.96, "ok", share.method)
    assert 0.8 < mean.low == share.low < 0.96 < mean.high == share.high <= 1


@pytest.mark.parametrize("estimator", DATA)
def test_a_final_interval_of_zeros_and_ones_is_within_them(estimator):
    (final,) = run(PASSES, estimator=estimator, half_width=0.2).decision.intervals
    assert 0 <= final.low < final.high <= 1


@pytest.mark.parametrize(
    ("x", "options", "reason"),
    [
        (np.full(500, 0.1), {}, "are constant"),
        (np.tile(np.r_[np.zeros(19), 0.1], 19), {}, "differ from the rest"),
        (np.r_[NOISE[:5], 1e4, NOISE[5:]], {"half_width": 1e5, "min_n": 20}, "one value makes up"),
        (lfilter([1], [1, -0.7], NOISE), {"half_width": 0.2}, "--kind series"),
        (np.sort(X), {}, "--kind series"),
        (np.sort(X)[:15], {"half_width": 9}, "resembles the one before"),
        (X - X.mean(), {"half_width": None, "relative": 0.3}, "holds zero"),
        (np.ceil(6 * stats.norm.cdf(NOISE)), {"estimator": "median", "half_width": 0.4}, "tied"),
        (X[:5], {"estimator": "median", "min_n": 5}, "at least 6"),
        (X[:20], {"half_width": 0.01, "max_n": 100}, "beyond --max-n of 100"),
        (np.r_[np.inf, X], {}, "infinite values were rejected"),
    ],
)
def test_what_holds_up_a_stop_is_named(x, options, reason):
    report = run(x, **{"half_width": 1} | options)
    assert report.decision.action == "continue" and reason in report.decision.reason
    assert report.details["collect"] > 0


@pytest.mark.parametrize(("d", "half_width"), [(1e-6, 1e-6), (0.5, 0.5), (50, 1)])
def test_a_median_closed_on_one_value_is_known_to_the_target_or_to_one_step(d, half_width):
    x = np.round(20 + 2 * NOISE)
    (final,) = run(x, estimator="median", half_width=d, min_n=2000).decision.intervals
    assert (final.low, final.high) == (20 - half_width, 20 + half_width)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_of_measure_do_not_change_the_size(estimator):
    units = 1, 1e6, 1e-300, 1e300
    found = [run(X * unit, half_width=0.4 * unit, estimator=estimator).decision for unit in units]
    assert {(item.action, item.n) for item in found} == {("stop", found[0].n)}


def test_a_pass_rate_recovers_from_a_chance_alarm_but_not_from_bursts():
    x = np.zeros(20_000)
    x[::50] = 1
    x[[101, 301, 501, 701, 1001, 1051, 1101]] = 1
    options = {"estimator": "proportion", "half_width": 0.007}
    assert "--kind series" in look(x[:1900], **options).decision.reason
    assert 1.5 * run(x, **options).decision.n < test_procedures.run(x, **options).decision.n
    x[1::150] = 1
    assert "--kind series" in run(x, **options).decision.reason


def test_the_rule_of_a_proportion_is_that_of_the_three_stage_option():
    for side in ("both", "upper", "lower"):
        options = {"estimator": "proportion", "half_width": 0.04, "side": side}
        new, old = (go(PASSES, **options).decision for go in (run, test_procedures.run))
        assert (new.n, new.intervals) == (old.n, old.intervals)
    assert (
        run(np.ones(4000), half_width=0.001, estimator="proportion", side="upper").decision.n
        == 2995
    )
