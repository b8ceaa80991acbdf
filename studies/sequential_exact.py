"""The exact coverage and cost of the rule for a proportion, from the ways in which it can stop."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtri, xlog1py, xlogy

from streamci.kinds.sequential.proportion import Rule
from streamci.spec import Target

MOST_ONES = 400
"""Runs are followed up to this many ones, so a narrow target is judged on small shares only."""


@dataclass(frozen=True)
class Stops:
    """Each stop's count and ones, and the share of the orders of those values that reach it."""

    rule: Rule
    n: np.ndarray
    ones: np.ndarray
    reached: np.ndarray

    @classmethod
    def of(cls, d, level=0.95, side="both"):
        rule, found = Rule(Target(d), level, side), []
        n, low, alive = 0, 0, np.ones(1)
        while len(alive):
            n += 1
            ones = np.arange(low, low + len(alive) + 1)
            alive = (np.append(alive, 0) * (n - ones) + np.append(0, alive) * ones) / n
            alive = alive[: MOST_ONES + 1 - low]
            # The counts that go on lie between two that stop.
            while len(alive) and rule.is_met(low, n):
                found.append((n, low, alive[0]))
                low, alive = low + 1, alive[1:]
            while len(alive) and rule.is_met(high := low + len(alive) - 1, n):
                found.append((n, high, alive[-1]))
                alive = alive[:-1]
        return cls(rule, *np.array(found).T)

    def chances(self, shares):
        n, x, p = self.n, self.ones, np.asarray(shares)[:, None]
        ways = gammaln(n + 1) - gammaln(x + 1) - gammaln(n - x + 1)
        return self.reached * np.exp(ways + xlogy(x, p) + xlog1py(n - x, -p))

    def shares(self):
        """The shares just beyond each stop's bounds, where coverage is least, and a grid."""
        d, estimates = self.rule.target.half_width, self.ones / self.n
        found = np.r_[estimates + d + 1e-11, estimates - d - 1e-11, d, 2 * d]
        found = np.r_[found, np.geomspace(d / 100, 0.5, 40)]
        found = found[(found > 0) & (found < 1)]
        return found[self.chances(found).sum(axis=1) > 1 - 1e-6]

    def coverage(self, shares):
        errors = (self.ones / self.n - np.asarray(shares)[:, None]) / self.rule.target.half_width
        covers = {"both": np.abs(errors) <= 1, "upper": errors >= -1, "lower": errors <= 1}
        return (self.chances(shares) * covers[self.rule.side]).sum(axis=1)

    def summary(self):
        """The least coverage; the most cost over the ideal count for d up to half the rarer share,
        and up to all of it; and the most cost times d for d of five times that share or more."""
        d, p = self.rule.target.half_width, self.shares()
        rarer, cost = np.minimum(p, 1 - p), self.chances(p) @ self.n
        ratio = cost * d**2 / (ndtri((1 + self.rule.level) / 2) ** 2 * p * (1 - p))
        parts = ratio[rarer >= 2 * d], ratio[rarer >= d], cost[rarer <= d / 5] * d
        return self.coverage(p).min(), *(part.max(initial=0) for part in parts)
