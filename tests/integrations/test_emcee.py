import emcee
import numpy as np
import pytest

from streamci import InputError, Series
from streamci.integrations.emcee import Watch

WALKERS = 16


def ensemble(dimensions=2, **options):
    """Return a sampler of normal variables with the means 0, 1 and so on, and a start."""
    centre = np.arange(dimensions)

    def log_density(points):
        return -((points - centre) ** 2).sum(axis=-1) / 2

    sampler = emcee.EnsembleSampler(WALKERS, dimensions, log_density, vectorize=True, **options)
    start = np.random.default_rng(0).normal(centre, 1, (WALKERS, dimensions))
    return sampler, emcee.State(start, random_state=np.random.RandomState(0).get_state())


@pytest.mark.long
def test_sampling_ends_at_the_decision_and_leaves_the_chain():
    sampler, start = ensemble()
    report = Watch(sampler, ["a", "b"], ess=200).run(start, 20_000)
    chain = sampler.get_chain()
    assert report.decision.action == "stop"
    assert report.decision.n <= report.n == len(chain) * WALKERS < report.decision.n + WALKERS
    assert report.details["sources"] == WALKERS
    for at, name in enumerate("ab"):
        item = report[f"mean({name})"]
        assert item.estimate == pytest.approx(chain[:, :, at].mean())
        assert item.estimate == pytest.approx(at, abs=0.25)
    unwatched, start = ensemble()
    unwatched.run_mcmc(start, 20)
    assert (unwatched.get_chain() == chain[:20]).all()


@pytest.mark.parametrize(
    ("own", "options", "expected"),
    [
        (None, {}, {"mean(theta[0])": 0, "mean(theta[1])": 1, "mean(theta[2])": 2}),
        (None, {"variables": ["theta[2]", "*0]"]}, {"mean(theta[2])": 2, "mean(theta[0])": 0}),
        ({"mu": [2, 0], "tau": 1}, {"variables": "mu"}, {"mean(mu[1])": 0, "mean(mu[0])": 2}),
        ({"mu": [2, 0], "tau": 1}, {"stats": "mean(tau)"}, {"mean(tau)": 1}),
    ],
)
def test_the_variables_are_named_and_picked(own, options, expected):
    sampler, start = ensemble(3)
    if own:
        sampler = emcee.EnsembleSampler(WALKERS, 3, lambda _: 0.0, parameter_names=own)
    report = Watch(sampler, **options).run(start, 5)
    means = sampler.get_chain(flat=True).mean(axis=0)
    found = {item.name: item.estimate for item in report.intervals}
    assert found == pytest.approx({name: means[at] for name, at in expected.items()})


def test_an_empty_series_takes_the_samplers_variables():
    series, (sampler, start) = Series(warmup=3), ensemble()
    states = list(Watch(sampler, ["a", "b"], into=series).sample(start, 10, thin_by=2))
    assert len(states) == 10
    kept = sampler.get_chain(discard=3)[:, :, 1]
    assert series.report()["mean(b)"].estimate == pytest.approx(kept.mean())


@pytest.mark.long
def test_a_declared_stream_gets_its_own_variables(client, daemon):
    client.create("fit", variables=["b"], ess=50)
    sampler, start = ensemble()
    report = Watch(sampler, ["a", "b"], into="fit", client=client).run(start, 100_000)
    assert report.decision.action == "stop"
    assert report["mean(b)"].estimate == pytest.approx(sampler.get_chain()[:, :, 1].mean())
    with pytest.raises(InputError, match="no variable 'b'; there is x, y"):
        Watch(sampler, ["x", "y"], into="fit", client=client)


def test_wrong_names_are_refused():
    with pytest.raises(InputError, match="has 2 parameters"):
        Watch(ensemble()[0], ["a", "a"])
    with pytest.raises(InputError, match="no variable 'c'"):
        Watch(ensemble()[0], ["a", "b"], variables=["c"])


def test_a_watched_run_and_run_mcmc_go_on_from_each_other():
    sampler, start = ensemble()
    with pytest.raises(InputError, match="give a start"):
        Watch(sampler).run(None, 5)
    sampler.run_mcmc(start, 10)
    assert Watch(sampler, max_n=20 * WALKERS).run(None, 1000).n == 20 * WALKERS
    sampler.run_mcmc(None, 5)
    Watch(sampler).run(None, 5)
    unwatched, start = ensemble()
    unwatched.run_mcmc(start, 40)
    assert np.array_equal(sampler.get_chain(), unwatched.get_chain())
