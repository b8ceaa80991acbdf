"""Exact bounds for the share of ones among values that are 0 or 1. An open side is 0 or 1."""

import math

import numpy as np
from scipy.special import betainc, betaincinv, betaln

from streamci.numerics.boundaries import LIGHT_PRIOR, LIGHT_SHARE, LONG_RUN, mixture_weight

# Any prior is valid, and the logarithms of a heavier one would lose their digits.
_HEAVIEST_PRIOR = 1e9
_HALVINGS = 56
# The worth and the share of a light prior that widens the bounds of a long run by only about 1%.
_SLIGHT = 5.0, 0.1


def exact_bounds(ones: int, n: int, level: float, side: str) -> tuple[float, float]:
    """Return Clopper and Pearson's bounds, for one reading.

    >>> [round(bound, 5) for bound in exact_bounds(0, 3000, 0.95, "both")]
    [0.0, 0.00123]
    """
    tail = (1 - level) / 2 if side == "both" else 1 - level
    low = betaincinv(ones, n - ones + 1, tail) if ones and side != "upper" else 0
    high = 1 - betaincinv(n - ones, ones + 1, tail) if ones < n and side != "lower" else 1
    return float(low), float(high)


def sequence_bounds(
    ones: int, n: int, level: float, side: str, tightest_at: int | None, serves_few: bool = False
) -> tuple[float, float]:
    """Return bounds that hold at all counts together, by a beta-binomial mixture.

    A share p is ruled out once the data are 1/α times as likely under a beta prior about p as
    under p. That ratio is a martingale, so by Ville's inequality it seldom ever gets so high.
    The prior that is best at ``tightest_at`` gives very wide bounds on far fewer values, so
    ``serves_few`` mixes in a little of a lighter one. Without ``tightest_at`` the priors are those
    of the default ``boundary``, and each bound has its own half of the error rate.

    >>> [round(bound, 5) for bound in sequence_bounds(0, 3000, 0.95, "both", 3000)]
    [0.0, 0.00138]
    """
    prior = min((tightest_at or LONG_RUN) / mixture_weight(level), _HEAVIEST_PRIOR)
    light_prior, light_share = _SLIGHT if tightest_at else (LIGHT_PRIOR, LIGHT_SHARE)
    is_split = side == "both" and not tightest_at
    only_below, limit = is_split or side != "both", math.log(1 + is_split) - math.log1p(-level)

    def log_ratio(share: float, hits: int) -> float:
        ratio = _log_ratio(share, hits, n - hits, prior, only_below)
        if tightest_at and not serves_few:
            return ratio
        light = _log_ratio(share, hits, n - hits, light_prior, only_below)
        return float(np.logaddexp(ratio + math.log1p(-light_share), light + math.log(light_share)))

    def upper(hits: int) -> float:
        kept, ruled_out = hits / n, 1.0
        for _ in range(_HALVINGS):
            if not kept < (share := (kept + ruled_out) / 2) < ruled_out:
                break
            if log_ratio(share, hits) < limit:
                kept = share
            else:
                ruled_out = share
        return ruled_out

    return 0.0 if side == "upper" else 1 - upper(n - ones), 1.0 if side == "lower" else upper(ones)


def _log_ratio(share: float, hits: int, misses: int, prior: float, only_below: bool) -> float:
    """Return the log of the likelihood ratio. With ``only_below`` the prior is cut at the share."""
    a, b = prior * share, prior * (1 - share)
    ratio = betaln(a + hits, b + misses) - betaln(a, b)
    if only_below:
        ratio += math.log(betainc(a + hits, b + misses, share) / betainc(a, b, share))
    return float(ratio - hits * math.log(share) - misses * math.log1p(-share))
