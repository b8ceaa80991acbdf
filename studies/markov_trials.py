"""Fits chains to logged transitions and counts how often their intervals cover."""

from collections import defaultdict

import numpy as np

from streamci import Markov


class Tally:
    """Whether each interval covered, whether it was ok, and its half-width, by name."""

    def __init__(self, truth):
        self.truth, self.rows = truth, defaultdict(list)

    def add(self, intervals):
        for item in intervals:
            hit = item.low is not None and item.low <= self.truth[item.name] <= item.high
            self.rows[item.name].append((hit, item.status == "ok", item.half_width or 0))

    def coverage(self, name):
        return np.mean([hit for hit, _, _ in self.rows[name]])

    def trusted(self, name):
        """The number of ok intervals, and how many of them cover."""
        hits = [hit for hit, ok, _ in self.rows[name] if ok]
        return len(hits), sum(hits)

    def ok_cell(self, name):
        count, hits = self.trusted(name)
        return f"{hits / count:.3f} ({count})" if count else "-"

    def width(self, name):
        return f"{np.median([width for _, _, width in self.rows[name]]):.3g}"


def fitted(columns, **options):
    chain = Markov(**options)
    chain.update_many(**columns)
    return chain
