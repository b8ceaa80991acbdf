"""Claims in every kind and wrapper. The module sorts late, so that it gives no first case."""

from dataclasses import replace

from studies.cases import arms, grouped, markov, sequential, series, tabular, twosample

_STOPS = "half_width", "relative", "stop_on_sign", "anytime_n"


def claiming(module, name, *claims, **more):
    """Return another module's case, with claims in place of its own reason to stop."""
    (case,) = (case for case in module.CASES if case.name == name)
    kept = {key: value for key, value in case.options.items() if key not in _STOPS}
    return replace(case, name=f"{name}-claimed", options=kept | more | {"require": claims})


CASES = [
    claiming(series, "mean", "mean < 5.1", "quantile:0.5 > 4.8"),
    claiming(sequential, "mean", "mean > 5.3 +- 0.05"),
    claiming(sequential, "plane", "x1 > 1.5", half_width=0.3),
    claiming(grouped, "hosts", "quantile:0.9 < 21.5"),
    claiming(twosample, "common", "graybill-deal > 9.8"),
    claiming(markov, "river", "V[uniform] > 5"),
    claiming(arms, "sign", "ratio < 0.995", arms=["new", "old"]),
    claiming(tabular, "launches", "mean < 102"),
    claiming(tabular, "users", "difference of rate > 0", "ratio of spent > 1", arms=["old", "new"]),
]
