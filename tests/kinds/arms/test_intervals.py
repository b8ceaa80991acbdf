"""The intervals, beside slow and obvious versions of them."""

import math

import numpy as np
import pytest
from scipy import stats

from streamci import Arms, InputError
from streamci.kinds.arms.moments import Moments, Sorted

GAP = "mean(1)-mean(0)"


def fed(*samples, **options):
    """The arms take turns for as long as each lasts."""
    arm = np.concatenate([np.full(len(values), at) for at, values in enumerate(samples)])
    order = np.concatenate([np.arange(len(values)) for values in samples]).argsort(kind="stable")
    test = Arms(**{"arms": range(len(samples))} | options)
    test.update_many(np.concatenate(samples)[order], arm=arm[order])
    return test


def mirrored(rng, mean, sd, size):
    """Return normal values with no skew at all."""
    half = rng.normal(0, sd, size // 2)
    return mean + rng.permutation(np.append(half, -half))


def test_moments_merge_to_those_of_the_whole_far_from_zero():
    rng, moments = np.random.default_rng(0), Moments.empty().widened(3)
    cells, values = rng.integers(3, size=1000), rng.exponential(size=1000)
    for rows in np.split(np.arange(1000), [1, 3, 400]):
        moments = moments.after(Sorted.of(cells[rows], 1e9 + values[rows], 3))
    own = [values[cells == cell] for cell in range(3)]
    assert moments.variance == pytest.approx([x.var(ddof=1) for x in own], rel=1e-5)
    assert moments.third == pytest.approx([stats.moment(x, 3) for x in own], rel=1e-5)


@pytest.mark.parametrize("arms", [2, 5])
def test_a_difference_is_the_normal_mixture_at_its_share_of_the_error_rate(arms):
    rng = np.random.default_rng(1)
    samples = [mirrored(rng, arm, 1 + arm, 6000 - 1000 * arm) for arm in range(arms)]
    gap, alpha, n = fed(*samples, anytime_n=10_000).report()[GAP], 0.05 / 2 / (arms - 1), 11_000
    error = math.sqrt(sum(values.var(ddof=1) / len(values) for values in samples[:2]))
    rho = (-2 * math.log(alpha) + math.log(1 - 2 * math.log(alpha))) / 10_000
    reach = error * math.sqrt(2 * (1 + 1 / (n * rho)) * math.log(math.sqrt(1 + n * rho) / alpha))
    assert (gap.estimate, gap.details["standard_error"]) == pytest.approx((1, error))
    assert (1 - gap.low, gap.high - 1) == pytest.approx((reach, reach), rel=1e-3)


def test_at_its_tightest_no_interval_is_twice_the_fixed_width():
    rng = np.random.default_rng(2)
    report = fed(mirrored(rng, 0, 1, 5000), mirrored(rng, 0, 1, 5000), anytime_n=10_000).report()
    assert 1.6 < report[GAP].half_width / (1.96 * report[GAP].details["standard_error"]) < 1.75
    assert report["mean(0)"].half_width < 1.8 * 1.96 * report.details["arms"][0]["sd"] / 5000**0.5


def test_the_bound_is_longer_toward_the_tail_of_the_smaller_arm():
    rng = np.random.default_rng(3)
    large, small = rng.lognormal(size=9000), rng.lognormal(size=300)
    gap = fed(large, small).report()[GAP]
    above, below = gap.high - gap.estimate, gap.estimate - gap.low
    third = stats.moment(small, 3) / 300**2 - stats.moment(large, 3) / 9000**2
    variance = gap.details["standard_error"] ** 2
    assert above > below
    # Each bound is as many standard errors away, of those that the values would have there.
    assert above**2 / (variance + above * third / variance) == pytest.approx(below**2 / variance)


def test_a_small_arm_that_has_missed_the_tail_is_not_taken_for_worse():
    sales = np.random.default_rng(8).lognormal(0, 2, 2000)
    large, small = sales[:1800], sales[1800:][sales[1800:] < 8]
    assert stats.ttest_ind(large, small, equal_var=False).pvalue < 1e-6
    report = fed(large, small).report()
    assert report[GAP].high > 0
    assert report["mean(1)"].high > math.exp(2)


def test_a_ratio_has_fiellers_bounds():
    rng = np.random.default_rng(4)
    one, other = mirrored(rng, 2, 3, 2000), mirrored(rng, 3, 1, 2000)
    report = fed(one, other, stats="ratio").report()
    ratio, critical = report["mean(1)/mean(0)"], report[GAP].half_width
    critical /= report[GAP].details["standard_error"]
    assert ratio.low < ratio.estimate == pytest.approx(1.5)
    for bound in (ratio.low, ratio.high):
        error = math.sqrt((other.var(ddof=1) + bound**2 * one.var(ddof=1)) / 2000)
        assert abs(3 - 2 * bound) / error == pytest.approx(critical)
    unbounded = fed(one - 2, other, stats="ratio").report()["mean(1)/mean(0)"]
    assert (unbounded.status, unbounded.low) == ("insufficient", None)


def test_an_arm_with_no_event_has_exact_bounds():
    report = fed(np.zeros(2000), np.random.default_rng(5).random(2000) < 0.1).report()
    assert (report["mean(0)"].low, report[GAP].method) == (0, "beta-binomial")
    assert 0 < report["mean(0)"].high < 0.01
    assert 0 < report[GAP].low < 0.1 < report[GAP].high


@pytest.mark.parametrize(
    ("values", "need"),
    [
        (np.arange(5.0), "needs at least 20 values, and has 5"),
        (np.zeros(500), "are constant"),
        (7.5 * (np.arange(500) % 100 == 50), "about 5 have come"),
    ],
)
def test_there_are_no_bounds_and_no_stop_until_the_approximation_holds(values, need):
    test = fed(np.random.default_rng(6).normal(50, 1, 500), values, stop_on_sign=True)
    gap = test.report()[GAP]
    assert (gap.status, gap.low, test.decision.action) == ("insufficient", None, "continue")
    assert need in gap.notes[0]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("rule", [{"stop_on_sign": True, "stats": "ratio"}, {"best": "min"}])
def test_an_arm_that_a_coarse_timer_makes_constant_is_compared(order, rule):
    old = np.random.default_rng(9).permutation([230.0] * 8 + [231.0] * 16)
    test = fed(*[old, np.full(24, 152.5)][::order], **rule)
    gap = test.report()[GAP]
    assert gap.status == "ok"
    assert gap.estimate == pytest.approx(-78.1667 * order, abs=1e-3)
    assert gap.estimate - 5 < gap.low < gap.estimate < gap.high < gap.estimate + 5
    assert gap.details["standard_error"] == pytest.approx(old.std(ddof=1) * (2 / 24) ** 0.5)
    assert all(item.status == "ok" for item in test.report().intervals[2:])
    # The first look comes at 100 values.
    longer = np.random.default_rng(9).choice(old, 60)
    assert fed(*[longer, np.full(60, 152.5)][::order], **rule).decision.action == "stop"


@pytest.mark.parametrize("rule", [{"stop_on_sign": True}, {"best": "max"}, {"half_width": 9}])
@pytest.mark.parametrize(("usual", "share"), [(0, 0.3), (0, 0.9), (100, 0.3), (100, 1)])
def test_a_constant_arm_that_may_await_its_first_event_stops_nothing(rule, usual, share):
    other = usual + 5.0 * (np.random.default_rng(10).random(400) < share)
    test = fed(other, np.full(400, float(usual)), **rule)
    assert (test.report()[GAP].status, test.decision.action) == ("insufficient", "continue")


def test_each_interval_names_its_arm():
    samples = np.random.default_rng(11).normal(9, 1, (3, 50))
    found = [item.details["arm"] for item in fed(*samples, stats="ratio").report().intervals]
    assert found == ["0", "1", "2", "1", "2", "1", "2"]


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_does_not_matter(unit):
    samples = np.random.default_rng(7).exponential(size=(2, 300))
    plain, scaled = fed(*samples).report()[GAP], fed(*samples * unit).report()[GAP]
    assert (scaled.low / unit, scaled.high / unit) == pytest.approx((plain.low, plain.high))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": ["a"]}, "between 2 and 100 arms"),
        ({"arms": range(101)}, "between 2 and 100 arms"),
        ({"arms": "a,a"}, "named twice"),
        ({"tolerance": 1}, "needs best"),
        ({"best": "max", "stop_on_sign": True}, "a stopping rule of its own"),
        ({"stats": "variance"}, "not a statistic of this kind"),
        ({"arms": "a,b", "targets": {"mean(a)-mean(b)": 1}}, "compared with the first"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Arms(**options)
