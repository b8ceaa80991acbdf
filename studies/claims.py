"""Claims about data with a known truth, each followed to its verdict."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from streamci import Arms, Sequential, Series
from studies.sequential_models import POPULATIONS

_FIRST_CHUNK = 64


@dataclass(frozen=True)
class Verdicts:
    """The final decisions of many runs, and those that were still open at the last count."""

    decisions: list

    def count(self, verdict):
        return Counter(decision.verdict for decision in self.decisions)[verdict]

    def share(self, verdict):
        return self.count(verdict) / len(self.decisions)

    @property
    def mean_n(self):
        return float(np.mean([decision.n for decision in self.decisions]))


def follow(accumulator, columns):
    """Feed the columns until the decision is final or they end, and return the decision."""
    size, done = len(next(iter(columns.values()))), 0
    while done < size and not accumulator.decision.final:
        end = max(_FIRST_CHUNK, 2 * done)
        accumulator.update_many(**{name: column[done:end] for name, column in columns.items()})
        done = end
    return accumulator.decision


def standardized(population):
    """Return ``draw(rng, n)`` for values with the mean 0 and the standard deviation 1."""
    found = POPULATIONS[population]
    return lambda rng, n: found.draw(rng, n) / found.sd


def coin(share):
    return lambda rng, n: 1.0 * (rng.random(n) < share)


def of_values(rng, draw, claim, runs, last, kind=Sequential, **options):
    def run():
        return follow(kind(require=claim, **options), {"value": draw(rng, last)})

    return Verdicts([run() for _ in range(runs)])


def of_series(rng, model, stat, runs, last):
    """The line is the truth, so that a pass of ``<`` and a failure are both wrong."""
    return of_values(rng, model.sample, f"{stat} < {model.truth(stat)!r}", runs, last, Series)


def of_stream(rng, stream, runs, last):
    """The same for the first interval of a stream in ``studies.watching``."""
    name, truth = next(iter(stream.truth.items()))
    claim = f"{name} < {float(truth)!r}"
    return Verdicts(
        [follow(stream.new(require=claim), stream.draw(rng, last)) for _ in range(runs)]
    )


def of_arms(rng, draw, gap, runs, last, **options):
    """Two arms take turns, and the second is ``gap`` higher. ``last`` counts the turns."""
    arm = np.tile([0, 1], last)

    def run():
        columns = {"arm": arm, "value": draw(rng, 2 * last) + gap * arm}
        return follow(Arms(arms=[0, 1], **options), columns)

    return Verdicts([run() for _ in range(runs)])
