"""A series on hard data: python -m benchmarks.coverage.series_hard [PART...] [--runs N]."""

import argparse
import re

import numpy as np

from benchmarks.tables import header, row
from studies.series_hard import HELD_OUT, TUNING, daily
from studies.series_models import AR1, MM1
from studies.series_sources import SOUND, SPREADS, codes
from studies.series_trials import generators, report_of


def trials(part, runs):
    """A stop takes far longer than a reading, so it gets half the runs."""
    columns = "process", "statistic", "options", "n", "held out", "`ok` or stopped", "wrong"
    header(*columns, "median n at a stop", title=part)
    for trial in TUNING[part] + HELD_OUT[part]:
        found = trial.shares(runs // 2 if trial.has_target else runs)
        count = f"{found.median_n:,.0f}" if trial.has_target and found.trusted > 0.5 else ""
        is_held_out = "yes" if trial in HELD_OUT[part] else ""
        row(*trial.label, is_held_out, f"{found.trusted:.3f}", f"{found.wrong:.3f}", count)


def spreads(runs):
    header("sources", "not `ok`", "differ in spread", title="spreads")
    for name in SPREADS | SOUND:
        found = codes(name, runs)
        shares = np.mean([(bool(own), "spreads-differ" in own) for own in found], axis=0)
        row(name, *(f"{share:.3f}" for share in shares))


def cycles(runs):
    def show(name, make, period):
        found = [report_of(make(rng)).intervals[0] for rng in generators(runs, name)]
        named = [x.notes[0] for x in found if "level-cycles" in x.codes]
        periods = np.array([int(re.search(r"/(\d+)\)", text)[1]) for text in named])
        error = f"{np.quantile(abs(periods / period - 1), 0.95):.1%}" if period and named else ""
        row(
            name,
            f"{np.mean([x.status != 'ok' for x in found]):.3f}",
            f"{len(named) / runs:.3f}",
            error,
        )

    header("process", "not `ok`", "names a cycle", "its error in 95%", title="cycles")
    for period, count, height, phi in [(1440, 3.5, 2, 0.5), (1440, 7.4, 5, 0), (288, 30, 3, 0.8)]:
        name = f"{count} cycles of {period}, height {height}, over {AR1(phi).name}"
        show(name, lambda rng, given=(period, count, height, phi): daily(rng, *given), period)
    for model in AR1(0.99), MM1():
        show(f"{model.name}, 5,000 values", lambda rng, model=model: model.sample(rng, 5000), None)


if __name__ == "__main__":
    others = {"spreads": spreads, "cycles": cycles}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join([*TUNING, *others]))
    parser.add_argument("--runs", type=int, default=1000)
    arguments = parser.parse_args()
    for part in arguments.parts or [*TUNING, *others]:
        if part in others:
            others[part](arguments.runs)
        else:
            trials(part, arguments.runs)
