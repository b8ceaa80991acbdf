"""Very long tails, gaps, bursts and rare rewards, in the kinds of independent data and in markov.

Run: python -m benchmarks.coverage.tails [STUDY]...
The studies are live_means, stopped_means, other_rules, gaps, pass_rates and rare_rewards. No
constant was chosen on these draws, and none on the rows marked "held out".
"""

import numpy as np

from benchmarks.tables import print_table, run_studies
from streamci import Grouped, Markov, Sequential, Series
from studies import tails
from studies.tails import live, stopped

HEAVY = {
    "Pareto(1.5)": tails.pareto(1.5),
    "weights of a proposal half as wide": tails.weighted(0.5, 0),
    "those weights times x²": tails.weighted(0.5, 2),
    "Pareto(1.3), held out": tails.pareto(1.3),
    "Pareto(1.8), held out": tails.pareto(1.8),
    "a proposal 0.6 as wide, times x², held out": tails.weighted(0.6, 2),
}
SOUND = {
    "lognormal": tails.lognormal(1),
    "2% misses, 20 times as slow": tails.misses(0.02),
    "5% buy, lognormal(1.2)": tails.sparse(0.05, 1.2),
    "1% misses, 8 times as slow": tails.misses(0.01, 8, 0.4),
    "lognormal(1.25), held out": tails.lognormal(1.25),
    "Pareto(2.5), held out": tails.pareto(2.5),
    "0.5% misses, 12 times as slow, held out": tails.misses(0.005, 12, 0.3),
}


def live_means(runs=1000):
    def cell(source, n):
        found = live(source, n, runs)
        return f"{found} {found.noted['mean-without-variance']:.1%}"

    sizes = 100, 1000, 10_000
    rows = ([name, *(cell(s, n) for n in sizes)] for name, s in (HEAVY | SOUND).items())
    title = f"The live mean, and the share that is said to have no variance; {runs:,} runs."
    print_table(title, ["n", *sizes], rows)


def stopped_means(runs=200):
    targets = 0.2, 0.1
    rows = (
        [name, *(stopped(source, runs, relative=d, max_n=30_000) for d in targets)]
        for name, source in HEAVY.items()
    )
    print_table(f"The mean, up to 30,000 values; {runs} runs.", ["relative", *targets], rows)


def other_rules(runs=200):
    choices = {
        "--min-n 300": {"min_n": 300},
        "--anytime": {"anytime": True},
        "three stages": {"procedure": "three-stage", "replicates": 199},
    }
    rows = (
        [name, *(stopped(s, runs, relative=0.2, max_n=10_000, **x) for x in choices.values())]
        for name, s in list(HEAVY.items())[:3]
    )
    print_table(f"At ± 20%, up to 10,000 values; {runs} runs.", ["data", *choices], rows)


def gaps(runs=200):
    def cells(share, probability, factor):
        source = tails.misses_on_hosts(share, probability, factor)
        options = {"kind": Grouped, "stats": f"quantile:{probability}"}
        lives = (live(source, n, 5 * runs, **options) for n in (1000, 5000))
        return *lives, stopped(source, runs, relative=0.2, max_n=30_000, **options)

    settings = {
        "0.95, 4.5% at 20 times": (0.045, 0.95, 20),
        "0.95, 4.8% at 20 times": (0.048, 0.95, 20),
        "0.95, 4.8% at 3 times": (0.048, 0.95, 3),
        "0.9, 9.5% at 4 times, held out": (0.095, 0.9, 4),
        "0.99, 1.1% at 10 times, held out": (0.011, 0.99, 10),
        "0.5, 49.5% at 8 times, held out": (0.495, 0.5, 8),
    }
    title = f"Grouped quantiles near a gap; {5 * runs:,} live runs and {runs} stops."
    rows = ([name, *cells(*setting)] for name, setting in settings.items())
    print_table(title, ["quantile, misses", "n = 1,000", "n = 5,000", "± 20%"], rows)


def pass_rates(runs=500):
    def cells(share, length, d):
        (draw, truth), wrong = (source := tails.bursts(share, length)), []
        for run in range(runs):
            rate = Sequential(estimator="proportion", half_width=d)
            rate.update_many(draw(np.random.default_rng(run), 20_000))
            if rate.decision.final and abs(rate.decision.intervals[0].estimate - truth) > d:
                wrong.append("bursts-unseen" in rate.report().codes)
        as_series = stopped(source, runs // 2, kind=Series, half_width=d)
        return len(wrong) / runs, (len(wrong) - sum(wrong)) / runs, as_series

    settings = {
        "2% in bursts of 5, ± 0.01": (0.02, 5, 0.01),
        "1% in bursts of 3, ± 0.01, held out": (0.01, 3, 0.01),
        "10% in bursts of 10, ± 0.05, held out": (0.1, 10, 0.05),
    }
    rows = ([name, *cells(*setting)] for name, setting in settings.items())
    title = f"A failure rate; {runs} runs, and half as many of a series."
    print_table(title, ["failures", "wrong", "and without the note", "--kind series"], rows)


def rare_rewards(runs=300):
    options = {"kind": Markov, "discount": 0.9, "stats": "V[optimal](0)", "replicates": 200}
    settings = {"10 in 0.5%": (0.005, 10), "30 in 0.3%, held out": (0.003, 30)}
    rows = (
        [name, *(live(tails.rare_reward(*setting), n, runs, **options) for n in (400, 3000))]
        for name, setting in settings.items()
    )
    title = f"A rare reward, in 400 steps and in as many as their note names; {runs} runs."
    print_table(title, ["reward", "n = 400", "n = 3,000"], rows)


if __name__ == "__main__":
    print(
        "A cell is the share of all runs that are ok, or stop, and miss. In brackets are the share"
        " that are ok or stop, and their median half-width or count."
    )
    run_studies(live_means, stopped_means, other_rules, gaps, pass_rates, rare_rewards)
