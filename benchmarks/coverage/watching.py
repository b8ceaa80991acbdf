"""--anytime in every kind but series: python -m benchmarks.coverage.watching [clean|hard|signs]."""

import numpy as np

from benchmarks.tables import header, row, run_studies
from studies.watching import CLEAN, HARD, revenue, two_samples

LAST = 100_000
RUNS = 500
COLUMNS = "kind", "interval and data", "runs that ever miss", "bounds at n = 1,000", "widening"


def watch(number, name, stream, anytime_n):
    rng, options = (
        np.random.default_rng([anytime_n, number]),
        {"anytime": True, "anytime_n": anytime_n},
    )
    misses = sum(stream.ever_misses(rng, LAST, **options) for _ in range(RUNS))
    early = [stream.read_once(stream.draw(rng, 1000), **options)[0] for _ in range(RUNS)]
    bounded = np.mean([item.status != "insufficient" for item in early])
    widening = np.nanmedian([stream.widening(rng, anytime_n) for _ in range(25)])
    row(stream.kind, name, f"{misses} of {RUNS}", f"{bounded:.0%}", f"{widening:.2f}")


def clean():
    header(*COLUMNS, title="--anytime-n 10000")
    for number, case in enumerate(CLEAN.items()):
        watch(number, *case, 10_000)


def hard():
    """A small --anytime-n brings the boundary close while the sample is still far from normal."""
    header(*COLUMNS, title="--anytime-n 1000")
    for number, case in enumerate(HARD.items()):
        watch(number, *case, 1000)


def signs():
    header("identical arms", "false stops", "with `--anytime`", title="--relative 0.99")
    arms = {
        "normal": two_samples("normal", "difference"),
        "revenue with 95% zeros, 90/10": revenue("5% buy, lognormal(1.2)", "difference"),
    }
    for number, (name, stream) in enumerate(arms.items()):
        rng, stops = np.random.default_rng([1, number]), [0, 0]
        for _ in range(RUNS):
            columns = stream.draw(rng, LAST)
            for anytime in (False, True):
                both = stream.new(relative=0.99, anytime=anytime)
                both.update_many(**columns)
                stops[anytime] += both.decision.final
        row(name, *(f"{count} of {RUNS}" for count in stops))


if __name__ == "__main__":
    run_studies(clean, hard, signs)
