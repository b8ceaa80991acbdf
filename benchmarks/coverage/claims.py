"""Error rates and costs of claims: python -m benchmarks.coverage.claims [STUDY...]."""

import numpy as np

from benchmarks.tables import header, row, run_studies
from streamci import Arms, Sequential, Series
from streamci.numerics.boundaries import LONG_RUN
from studies import claims
from studies.claims import coin, standardized
from studies.series_models import MM1
from studies.watching import CLEAN, HARD

RUNS, LAST = 1000, 100_000
NORMAL = standardized("normal")
DISTANCES = 2, 1, 0.5, 0.2
WRONG = "wrong passes of `<`", "wrong failures"


def _wrong(found):
    return (f"{found.share(verdict):.3f}" for verdict in ("pass", "fail"))


def line():
    """The boundary's constants were chosen on other draws of the first three populations."""
    header("values", *WRONG, title=f"On the line, up to n = {LAST:,}")
    names = "normal", "exponential", "lognormal", "gamma(0.5)"
    cases = {name: (standardized(name), "mean < 0") for name in names}
    for share in (0.5, 0.05):
        cases[f"0/1, {share:.0%} ones"] = coin(share), f"mean < {share}"
    for number, (name, case) in enumerate(cases.items()):
        row(name, *_wrong(claims.of_values(np.random.default_rng([1, number]), *case, RUNS, LAST)))


def counts():
    header("mean count", *(f"{gap:g} σ" for gap in DISTANCES), title="Away from the line")

    def show(name, trial, per_count=1):
        found = [trial(np.random.default_rng([2, at]), gap) for at, gap in enumerate(DISTANCES)]
        row(name, *(f"{each.mean_n / per_count:,.0f}" for each in found))

    def values(text, kind=Sequential):
        return lambda rng, gap: claims.of_values(rng, NORMAL, text.format(gap), RUNS, 8000, kind)

    def arms(**options):
        return lambda rng, gap: claims.of_arms(rng, NORMAL, gap * 2**0.5, RUNS, 4000, **options)

    show("`sequential`", values("mean < {}"))
    show("the same with `+- 0.001`", values("mean < {} +- 0.001"))
    show("`series`", values("mean < {}", Series))
    show("`arms`, pairs to a verdict", arms(require="difference > 0"), 2)
    show("`arms`, pairs to a sign", arms(stop_on_sign=True), 2)


def margin():
    edges = "wrong passes at the far edge", "wrong failures at the near edge"
    header("values", "mean count on the line", *edges, title="A margin of 0.2 σ")
    for number, name in enumerate(("normal", "exponential", "lognormal")):
        rng, draw = np.random.default_rng([3, number]), standardized(name)
        middle, above, below = (
            claims.of_values(rng, draw, f"mean < {x} +- 0.2", 2 * RUNS, 4000)
            for x in (0, -0.2, 0.2)
        )
        row(
            name, f"{middle.mean_n:.0f}", f"{above.share('pass'):.3f}", f"{below.share('fail'):.3f}"
        )


def queues(runs=500):
    header("data", "statistic", *WRONG, title=f"{runs} runs of `series` on the line")
    cases = [(MM1(load), stat) for load in (0.6, 0.8) for stat in ("mean", "quantile:0.95")]
    for number, (model, stat) in enumerate(cases):
        found = claims.of_series(np.random.default_rng([4, number]), model, stat, runs, LAST)
        row(model.name, stat, *_wrong(found))


def kinds(last=10_000, runs=100):
    header("kind", "interval and data", *WRONG, title=f"{runs} runs on the line, to n = {last:,}")
    for number, (name, stream) in enumerate((CLEAN | HARD).items()):
        found = claims.of_stream(np.random.default_rng([5, number]), stream, runs, last)
        row(stream.kind, name, *_wrong(found))
    for number, name in enumerate(("normal", "lognormal")):
        rng, claim = np.random.default_rng([6, number]), "difference < 0"
        found = claims.of_arms(rng, standardized(name), 0, runs, last // 2, require=claim)
        row("arms", f"difference, {name}", *_wrong(found))


def long_runs(runs=100):
    header("run", "mean count", "with `--anytime-n 10000`", "ratio", title="Runs near n = 10,000")
    turns = np.tile([0, 1], LAST // 2)
    cases = {
        "`sequential --anytime --half-width 0.03`": (Sequential, {"half_width": 0.03}, 0),
        "`series --anytime --half-width 0.035`": (Series, {"half_width": 0.035}, 0),
        "`arms --stop-on-sign`, 0.06 σ apart": (Arms, {"stop_on_sign": True}, 0.06),
    }
    for number, (name, (kind, options, gap)) in enumerate(cases.items()):
        rng, sizes = np.random.default_rng([7, number]), []
        for _ in range(runs):
            columns = {"value": rng.normal(gap * turns)} | ({"arm": turns} if gap else {})
            both = (kind(anytime=True, anytime_n=n, **options) for n in (None, LONG_RUN))
            sizes.append([claims.follow(each, columns).n for each in both])
        default, tuned = np.mean(sizes, axis=0)
        row(name, f"{default:,.0f}", f"{tuned:,.0f}", f"{default / tuned:.2f}")


if __name__ == "__main__":
    run_studies(line, counts, margin, queues, kinds, long_runs)
