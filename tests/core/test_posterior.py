"""Posteriors as plain arrays. Those of arviz and xarray are tested with the other tools."""

from dataclasses import replace

import numpy as np
import pytest

from streamci import InputError, Regression, Series
from studies.cases import assert_same_report

RNG = np.random.default_rng(0)
MU, THETA = RNG.normal(size=(4, 600)), RNG.normal([1, 2], size=(4, 600, 2))
NAMES = ["mu", "theta[0]", "theta[1]"]


def draws(every, start=0, end=None):
    """The last chain diverges at one draw in ``every``."""
    flags = np.zeros((4, 600), bool)
    flags[3, every - 1 :: every] = True
    arrays = {"mu": MU, "theta": THETA, "diverging": flags}
    return {name: array[:, start:end] for name, array in arrays.items()}


def fed(data, **options):
    series = Series(**options)
    series.update_many(data)
    return series


def test_a_mapping_of_arrays_is_its_draws_with_the_chains_in_turn():
    series = Series(variables=NAMES, ess=1000)
    for draw in range(600):
        series.update_many(np.column_stack([MU[:, draw], THETA[:, draw]]), source=range(4))
    assert series.decision.action == "stop"
    assert_same_report(fed({"mu": MU, "theta": THETA}, ess=1000).report(), series.report())
    assert_same_report(fed(draws(every=150), ess=1000).report(), series.report())


@pytest.mark.parametrize(("every", "action"), [(20, "continue"), (60, "stop")])
def test_many_divergences_count_from_their_place_however_the_draws_come(every, action):
    whole, series = fed(draws(every), ess=400).report(), Series(ess=400)
    assert whole.decision.action == action
    assert {(item.status, item.codes[0]) for item in whole.intervals} == {
        ("unreliable", "divergent")
    }
    for start in range(0, 600, 50):
        series.update_many(draws(every, start, start + 50))
        series = Series.restore(series.snapshot().to_bytes())
    assert_same_report(series.report(), whole)


@pytest.mark.long
def test_the_client_passes_divergences_on(client, daemon):
    client.create("fit", variables=NAMES, ess=400)
    for start in range(0, 600, 50):
        client.send_many("fit", draws(20, start, start + 50))
    # A stream's own notes add how to withdraw the doubt.
    assert_same_report(replace(client.query("fit"), notes=()), fed(draws(20), ess=400).report())


def test_draws_on_the_first_axis_are_refused():
    with pytest.raises(InputError, match="600 chains of 4 draws; put the chains first"):
        fed({"mu": MU.T})


def test_matrices_of_rows_are_no_posterior():
    column, regression = MU[0, :, None], Regression()
    assert fed({"a": column, "b": column}, variables=["a", "b"]).report().details["sources"] == 1
    assert fed({"value": THETA[0]}, variables=["a", "b"]).n == 600
    regression.update_many({"x": THETA[0]}, y=MU[0])
    assert regression.n == 600
