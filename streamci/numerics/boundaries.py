"""How many standard errors a bound needs if it is to hold however often it is read.

A boundary comes from a prior about the truth (Robbins' normal mixture). A prior that is worth few
values gives narrow bounds in a short run, and a heavy one in a long run. By default two of them
share the error rate, so that nobody has to know the length of a run in advance.
"""

import math

LONG_RUN = 10_000
"""The count at which the default boundary's heavy prior is tightest."""

# These were chosen on normal, exponential and lognormal values. benchmarks.coverage.claims reports
# them on other draws and other populations.
LIGHT_PRIOR, LIGHT_SHARE = 7.0, 0.6
"""The values that the light prior is worth, and its share of the error rate."""
# Fewer values may not have met their tail, so they get less of the error rate: (n / this)².
_TAIL_MET = 100
# Very few values rule out nothing at all. This stands for that in arithmetic.
_WIDEST = 1000.0
_MOST_FREEDOM = 1e15


def boundary(
    level: float,
    n: float,
    tightest: float | None = None,
    *,
    two_sided: bool = True,
    axes: float = 1,
    freedom: float | None = None,
    long_run: float = LONG_RUN,
) -> float:
    """Return the standard errors from the estimate to a bound at the count ``n``.

    With ``tightest`` it is the one mixture that is narrowest at that count, for a known variance.
    Without, it serves every count, and allows for a variance that has ``freedom`` degrees of
    freedom: by default n - 1, and infinitely many if the variance is known.

    >>> [round(boundary(0.95, n), 1) for n in (20, 100, 1000, 10_000, 10**6)]
    [6.8, 3.3, 3.5, 3.4, 3.8]
    >>> [round(boundary(0.95, n, 10_000), 1) for n in (20, 100, 1000, 10_000, 10**6)]
    [19.6, 9.1, 3.9, 3.0, 3.6]
    """
    n = max(n, 1)
    if tightest:
        return mixture_boundary(level, two_sided, n / tightest, axes)
    alpha = min((1 - level) * (1 if two_sided else 2), 1)
    freedom = max(n - 1 if freedom is None else freedom, 1)
    if freedom < math.inf:
        alpha *= min(1, n / _TAIL_MET) ** 2
    priors = (LIGHT_PRIOR, LIGHT_SHARE), (long_run / mixture_weight(level), 1 - LIGHT_SHARE)
    freedom = min(freedom, _MOST_FREEDOM)
    return min(_student(alpha * share, n / prior, freedom, axes) for prior, share in priors)


def _student(alpha: float, ratio: float, freedom: float, axes: float) -> float:
    """Return the mixture boundary that is exact for normal values of unknown variance.

    ``ratio`` is the count over what the prior is worth.
    """
    spent = -math.expm1((2 * math.log(alpha) - axes * math.log1p(ratio)) / (freedom + axes))
    room = ratio / (1 + ratio) - spent
    return min(math.sqrt(freedom * spent / room), _WIDEST) if room > 0 else _WIDEST


def mixture_weight(level: float) -> float:
    """Return the count at which a mixture is tightest, over the count that its prior is worth."""
    surprise = -2 * math.log1p(-level)
    return surprise + math.log1p(surprise)


def mixture_boundary(level: float, two_sided: bool, progress: float, axes: float = 1) -> float:
    """Return Robbins' normal-mixture boundary, tightest where ``progress`` is 1.

    With several ``axes`` it is the radius of a ball, and takes the place of √χ².

    >>> round(mixture_boundary(0.95, True, 1.0), 2), round(mixture_boundary(0.95, True, 1.0, 2), 2)
    (3.04, 3.42)
    """
    ratio = progress * mixture_weight(level)
    log_odds = axes / 2 * math.log1p(ratio) - math.log1p(-level)
    if not two_sided:
        log_odds = math.log1p(math.exp(log_odds) / 2)
    return math.sqrt(2 * (1 + 1 / ratio) * log_odds)
