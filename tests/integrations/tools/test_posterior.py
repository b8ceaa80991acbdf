import arviz
import numpy as np
import pytest
import xarray

from streamci import InputError, Series
from studies.cases import assert_same_report

RNG = np.random.default_rng(0)
MU, THETA = RNG.normal(size=(4, 300)), RNG.normal([1, 2], size=(4, 300, 2))
DRAWS = xarray.Dataset(
    {"mu": (("chain", "draw"), MU), "theta": (("chain", "draw", "school"), THETA)},
    coords={"chain": range(4), "draw": range(300), "school": ["Choate", "St. Paul's"]},
)
NAMES = ["mu", "theta[Choate]", "theta[St. Paul's]"]


def fed(data, **options):
    series = Series(**options)
    series.update_many(data)
    return series


def by_hand(**options):
    series = Series(variables=NAMES, **options)
    for draw in range(300):
        series.update_many(np.column_stack([MU[:, draw], THETA[:, draw]]), source=range(4))
    return series.report()


@pytest.mark.parametrize(
    "data",
    [
        DRAWS,
        DRAWS.transpose("school", "draw", "chain"),
        DRAWS.drop_vars(["chain", "draw"]),
        DRAWS.stack(sample=("chain", "draw")),
        xarray.DataTree.from_dict({"posterior": DRAWS}),
        xarray.DataTree.from_dict({"posterior": DRAWS})["posterior"],
    ],
)
def test_a_posterior_is_its_draws_with_the_chains_in_turn(data):
    assert_same_report(fed(data, ess=400).report(), by_hand(ess=400))


def test_arviz_gives_the_same_names_means_and_rhats():
    data = arviz.load_arviz_data("centered_eight")
    report = fed(data.posterior).report()
    means = arviz.summary(data, kind="stats", round_to="none")["mean"]
    found = {item.name: item.estimate for item in report.intervals}
    assert found == pytest.approx({f"mean({name})": mean for name, mean in means.items()})
    rhat = float(arviz.rhat(data, method="split")["tau"])
    assert report["mean(tau)"].details["rhat"] == pytest.approx(rhat, abs=1e-3)
    assert_same_report(fed(arviz.extract(data)).report(), report)


def test_more_draws_continue_the_chains_also_after_a_restore():
    series = Series.restore(fed(DRAWS.isel(draw=slice(100)), ess=400).snapshot().to_bytes())
    series.update_many(DRAWS.isel(draw=slice(100, None)))
    assert_same_report(series.report(), by_hand(ess=400))


def test_a_part_of_a_posterior():
    def means(data, **options):
        return {item.name: item.estimate for item in fed(data, **options).report().intervals}

    assert means(DRAWS["mu"]) == pytest.approx({"mean": MU.mean()})
    assert means(DRAWS.sel(chain=2), variables="mu") == pytest.approx({"mean(mu)": MU[2].mean()})
    assert list(means(DRAWS, variables="theta")) == [f"mean({name})" for name in NAMES[1:]]


def test_a_variable_that_is_not_there_is_named_and_nothing_counts():
    series = fed(DRAWS)
    with pytest.raises(InputError, match="no variable 'mu'"):
        series.update_many(DRAWS["theta"])
    assert series.n == 1200
    with pytest.raises(InputError, match="no variable 'tau'; there is mu, theta"):
        fed(DRAWS, variables="tau")


def test_the_client_sends_one(client, daemon):
    client.create("fit", variables=NAMES)
    client.send_many("fit", DRAWS)
    assert_same_report(client.query("fit"), by_hand())


def test_the_divergences_of_the_centred_eight_schools_make_it_unreliable():
    def codes(data):
        return fed(data, variables="tau").report().intervals[0].codes

    centred = arviz.load_arviz_data("centered_eight")
    assert "divergent" in codes(centred)
    assert "divergent" in codes(centred.sel(draw=slice(100, None), groups="posterior"))
    assert "divergent" in codes(centred.sel(chain=0))
    assert "divergent" in codes(centred.to_datatree())
    assert "divergent" not in codes(arviz.load_arviz_data("non_centered_eight"))
