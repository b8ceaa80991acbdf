"""Estimates, standard errors and replicates, against slow and obvious versions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri

from streamci.kinds.markov import resampling
from streamci.kinds.markov.spec import MAX_SIMULATED
from studies.markov_models import gamble, normal_noise, random_world, river_swim
from tests.kinds.markov.support import fitted, logged


def empirical(world, columns, weights=1.0):
    """The world whose kernel and rewards are those of the (weighted) log."""
    counts, sums = np.zeros((2, *world.kernel.shape))
    cells = columns["state"], columns["action"], columns["next_state"]
    np.add.at(counts, cells, weights)
    np.add.at(sums, cells, weights * columns["reward"])
    counts += np.eye(len(counts))[:, None] * (counts.sum(axis=2, keepdims=True) == 0)
    kernel = counts / counts.sum(axis=2, keepdims=True)
    return replace(world, kernel=kernel, payoff=sums / np.where(counts > 0, counts, 1))


def test_river_swim_has_its_known_values():
    world = river_swim()
    uniform = [7.6244, 6.7909, 6.1174, 5.7945, 6.6433, 12.0869]
    optimal = [20.4598, 24.0492, 29.4648, 36.4393, 45.1570, 55.9852]
    assert world.values(0.5)[0] == pytest.approx(uniform, abs=1e-4)
    assert world.values()[0] == pytest.approx(optimal, abs=1e-4)


@pytest.mark.parametrize("world", [river_swim(normal_noise), random_world(30, 3, 3), gamble()])
def test_estimates_equal_value_iteration_on_the_empirical_kernel(rng, world):
    columns = world.log(rng, 4000, rewards=True)
    mine = rng.dirichlet(np.ones(world.kernel.shape[1]), len(world.kernel))
    stats = ["J", "V", "Q", "V[uniform]", "P", "V[mine]-V[uniform]"]
    model = world.model(rewards=False, mine=mine)
    report = fitted(columns, model=model, stats=stats, replicates=40).report()
    seen = empirical(world, columns)
    truth = seen.truth(mine=mine)
    truth |= {"P({},{},{})".format(*cell): share for cell, share in np.ndenumerate(seen.kernel)}
    for interval in report.intervals:
        first, _, second = interval.name.partition("-")
        assert interval.estimate == pytest.approx(truth[first] - (truth[second] if second else 0))
    best = seen.values()[1].argmax(axis=1)
    for state, item in report.details["best_actions"].items():
        assert item["action"] == str(best[int(state)])


def test_the_delta_method_equals_the_numerical_influence_of_each_transition(rng):
    world = replace(random_world(3, 2, 2), discount=0.5)
    columns = world.log(rng, 90, rewards=True)
    stats = ["J[uniform]", "V[optimal](1)", "Q[uniform](2,1)", "V[optimal](0)-Q[uniform](1,0)"]

    def estimates(weights):
        truth = empirical(world, columns, weights).truth()
        return [
            sum(s * truth[x] for s, x in zip((1, -1), name.split("-"), strict=False))
            for name in stats
        ]

    slopes = (np.array([estimates(1 + 1e-6 * row) for row in np.eye(90)]) - estimates(1.0)) / 1e-6
    report = fitted(
        columns, discount=0.5, stats=stats, method="clt", level=0.9, tie_margin=False
    ).report()
    widths = ndtri(0.95) * np.sqrt((slopes**2).sum(axis=0))
    assert [item.half_width for item in report.intervals] == pytest.approx(widths, rel=1e-4)


def test_simulated_counts_have_the_mean_of_the_observed_episodes_under_the_fitted_chain(rng):
    columns = river_swim().log(rng, 300)
    columns["episode"] = np.cumsum(rng.random(300) < 0.1)
    chain = fitted(columns, model=river_swim().model()).analysis().chain
    assert len(set(chain.lengths)) > 5 < len(chain.first_states)
    source = chain.graph.pair // 2
    step = chain.counts / np.maximum(chain.state_visits, 1)[source]
    expected = np.zeros(len(step))
    for first, length in zip(chain.first_states, chain.lengths, strict=True):
        where = np.eye(6)[first]
        for _ in range(length):
            expected += (flow := where[source] * step)
            where = np.bincount(chain.graph.following, flow, 6)
    counts = resampling.simulate_counts(chain, 4001, rng)
    assert (np.abs(counts.mean(axis=0) - expected) <= 4 * counts.std(axis=0) / 4001**0.5).all()


def test_a_simulated_walk_stays_in_a_state_that_was_never_left(rng):
    chain = logged("a go a 0, a go b 0", discount=0.5).analysis().chain
    outcomes = {tuple(row[:2]) for row in resampling.simulate_counts(chain, 200, rng).tolist()}
    assert outcomes == {(2, 0), (1, 1), (0, 1)}


@pytest.mark.parametrize(
    ("n", "method", "way"),
    [
        (MAX_SIMULATED, "percentile", "simulation"),
        (MAX_SIMULATED + 1, "percentile", "multinomial"),
        (MAX_SIMULATED, "episodic", "episodes"),
    ],
)
def test_every_way_of_resampling_has_the_spread_of_the_delta_method(rng, n, method, way):
    # The reward depends on the next state, and has noise besides.
    world = random_world(4, 2, 3)
    world = replace(world, payoff=world.payoff + 2 * np.arange(4))
    stats = ["V[uniform]", "V[optimal]", "J[optimal]-J[uniform]", "P(0,0,*)"]
    chain = fitted(world.log(rng, n, 5, rewards=True), discount=0.9, stats=stats, method=method)
    analysis = chain.analysis()
    assert chain.report().details["resampling"] == way
    errors, draws = analysis.influence.standard_error, analysis.replicates.draws
    assert draws.std(axis=1) == pytest.approx(errors, rel=0.12)
    assert (np.abs(draws.mean(axis=1) - analysis.estimates) < 0.3 * errors).all()


def test_percentile_and_pivot_bounds_are_quantiles_of_the_replicates(rng):
    columns, options = river_swim().log(rng, 1000), {"model": river_swim().model(), "stats": "V"}
    options["tie_margin"] = False
    analysis = fitted(columns, **options).analysis()
    low, high = analysis.replicates.draws[:, 24], analysis.replicates.draws[:, 974]
    mirror = 2 * analysis.estimates
    for method, bounds in {
        "percentile": (low, high),
        "pivot": (mirror - high, mirror - low),
    }.items():
        intervals = fitted(columns, method=method, **options).report().intervals
        assert list(intervals) == analysis.intervals(0.95, method)
        assert [(item.low, item.high) for item in intervals] == list(zip(*bounds, strict=True))


def test_optimal_replicates_and_their_agreement_equal_value_iteration(rng):
    world = replace(random_world(12, 3, 2, spread=0.2), discount=0.7)
    chain = fitted(world.log(rng, 6000, rewards=True), discount=0.7, stats="V", replicates=40)
    analysis, values, choices = chain.analysis(), [], []
    (kernels,) = resampling.multinomial(analysis.chain, 40, chain._random())
    for probability, rewards in zip(kernels.probability, kernels.rewards, strict=True):
        kernel = np.zeros((12, 3, 12))
        kernel.put(analysis.chain.graph.cells, probability)
        best, worth = replace(world, kernel=kernel, payoff=rewards.reshape(12, 3, 1)).values()
        values.append(best)
        choices.append(worth.argmax(axis=1))
    assert analysis.replicates.draws == pytest.approx(np.sort(values, axis=0).T)
    reported = chain.report().details["best_actions"].values()
    agreement = np.mean(np.equal(choices, [int(item["action"]) for item in reported]), axis=0)
    assert [item["agreement"] for item in reported] == pytest.approx(agreement)
    assert agreement.min() < 0.9


def test_the_rewards_of_a_model_win_over_logged_ones():
    model = {"discount": 0.9, "rewards": {"a": {"go": 3}}}
    report = logged("a go a 1", model=model, discount=0.5).report()
    assert report["V[optimal](a)"].estimate == 6
    assert "the logged ones are not used" in report.notes[-1]


def test_transition_probabilities_need_neither_rewards_nor_a_discount(rng):
    (item,) = fitted(river_swim().log(rng, 2000), stats="P(0,1,1)").report().intervals
    assert item.status == "ok"
    assert 0.22 < item.low < 0.3 < item.high < 0.38


def test_logged_rewards_that_never_vary_are_as_good_as_those_of_a_model(rng):
    columns, options = river_swim().log(rng, 3000, rewards=True), {"stats": "V[uniform]"}
    given = fitted(columns, model=river_swim().model(), **options).report().intervals
    found = fitted(columns, discount=0.95, **options).report().intervals
    for one, other in zip(given, found, strict=True):
        assert (other.low, other.high) == pytest.approx((one.low, one.high))
        assert other.status == one.status == "ok"
