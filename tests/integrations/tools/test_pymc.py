import numpy as np
import pymc
import pytest
import zarr
from pymc.backends.zarr import ZarrTrace

from streamci import InputError
from streamci.integrations.pymc import Callback

LIMIT = 20_000


@pytest.fixture(scope="module")
def sample():
    with pymc.Model(coords={"side": ["left", "right"]}) as model:
        mu = pymc.Normal("mu", [0, 1], dims="side")
        pymc.Deterministic("total", mu.sum() + pymc.Gamma("scale", 20, 20))
        step = pymc.NUTS()
    state = step.sampling_state

    def sample(callback, **options):
        step.sampling_state = state
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        options = {"draws": LIMIT, "tune": 200, "step": step, "random_seed": 1} | quiet | options
        return pymc.sample(model=model, callback=callback, **options).posterior

    return sample


def assert_rests_on(report, posterior, chains):
    """The report is of the first draws of each chain, and so of none from the tuning."""
    assert posterior.sizes["chain"] == chains
    assert report.n <= chains * posterior.sizes["draw"]
    counted = posterior.isel(draw=slice(report.n // chains)).mean(["chain", "draw"])
    values = [*counted["mu"].values, float(counted["scale"]), float(counted["total"])]
    names = ["mean(mu[left])", "mean(mu[right])", "mean(scale)", "mean(total)"]
    found = {item.name: item.estimate for item in report.intervals}
    assert found == pytest.approx(dict(zip(names, values, strict=True)))


@pytest.mark.parametrize(("chains", "cores"), [(1, 1), (3, 1), (2, 2)])
def test_sampling_ends_at_the_decision_with_every_chain(sample, chains, cores):
    stop = Callback(chains, ess=300)
    posterior = sample(stop, chains=chains, cores=cores)
    report = stop.report()
    assert report.decision.action == "stop"
    assert posterior.sizes["draw"] < LIMIT / 4
    assert_rests_on(report, posterior, chains)
    assert report["mean(total)"].estimate == pytest.approx(2, abs=0.3)


def test_chains_that_wait_for_a_core_are_not_lost(sample):
    stop = Callback(3, ess=100)
    posterior = sample(stop, chains=3, cores=2, draws=1000)
    assert stop.done
    assert_rests_on(stop.report(), posterior, 3)


def test_a_target_out_of_reach_leaves_all_the_draws(sample):
    stop = Callback(2, ess=10_000)
    posterior = sample(stop, chains=2, cores=1, draws=100)
    assert (posterior.sizes["draw"], stop.report().n, stop.done) == (100, 200, False)
    assert posterior.equals(sample(None, chains=2, cores=1, draws=100))
    with pytest.raises(InputError, match="has served a run already"):
        sample(stop, chains=2, cores=1)


def test_chains_in_different_modes_give_no_stop_and_are_both_kept():
    stop = Callback(2, ess=100)
    with pymc.Model():
        pymc.NormalMixture("x", [0.5, 0.5], [-50, 50], 1)
        starts = [{"x": np.array(-50.0)}, {"x": np.array(50.0)}]
        options = {"tune": 200, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
        posterior = pymc.sample(LIMIT, initvals=starts, callback=stop, **options).posterior
    assert posterior.sizes["chain"] == 2
    assert posterior.sizes["draw"] < LIMIT / 4
    assert not stop.done
    assert stop.report()["mean"].status != "ok"


def test_a_stream_ends_it(sample, client, daemon):
    stop = Callback(2, into="fit", client=client, ess=300)
    posterior = sample(stop, chains=2, cores=2)
    assert client.query("fit").decision.action == "stop"
    assert posterior.sizes["draw"] < LIMIT
    assert_rests_on(stop.report(), posterior, 2)


def test_a_wrong_count_of_chains_is_named(sample):
    with pytest.raises(InputError, match="more than 1 chains"):
        sample(Callback(1, ess=100), chains=2, cores=1, draws=5, tune=5)
    sample(stop := Callback(3, ess=100), chains=2, cores=1, draws=5, tune=5)
    with pytest.raises(InputError, match="only 2 of 3 chains"):
        stop.report()


def test_the_divergences_of_a_funnel_prevent_the_stop():
    stop = Callback(2, variables="mu", ess=100)
    with pymc.Model():
        pymc.Normal("mu")
        pymc.Normal("theta", 0, pymc.LogNormal("tau", 0, 3), shape=8)
        options = {"tune": 200, "chains": 2, "cores": 2, "random_seed": 1, "progressbar": False}
        fit = pymc.sample(1000, callback=stop, target_accept=0.5, **options)
    assert fit.sample_stats["diverging"].sum() > 20
    assert (stop.done, stop.report().intervals[0].codes[0]) == (False, "divergent")


def test_a_zarr_trace_gets_its_draws_before_the_interrupt():
    stop, trace = Callback(2, ess=50), ZarrTrace(zarr.TempStore(), draws_per_chunk=600)
    options = {"tune": 100, "chains": 2, "cores": 2, "random_seed": 1, "progressbar": False}
    options |= {"return_inferencedata": False, "compute_convergence_checks": False}
    with pymc.Model():
        pymc.Gamma("scale", 20, 20)
        pymc.sample(500, step=pymc.Slice(), callback=stop, trace=trace, **options)
    report = stop.report()
    assert report.decision.action == "stop" and report.decision.n < report.n == 1000
    assert report["mean"].estimate == pytest.approx(trace.posterior["scale"][:].mean())
