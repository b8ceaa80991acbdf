"""Means and their differences, with what a bound needs of each. All are arrays, in store units."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from streamci.kinds.arms.moments import Moments
from streamci.kinds.arms.pairs import cell
from streamci.kinds.arms.store import Store
from streamci.numerics.arrays import Floats, Ints, Mask
from streamci.numerics.boundaries import LONG_RUN, boundary
from streamci.numerics.multipliers import wilson_reach

LEAST_VALUES = 20
"""The values of an arm, or the pairs, before their variance is used."""

LEAST_EVENTS = 20
"""Where most values are equal, as without a conversion or a sale: how many must differ."""

_TAIL_VALUES = 5
"""So many times its squared skewness is the count below which a sample may have missed its tail."""

_FAR = 10
"""An arm that lies this many standard deviations from 0 and from a constant arm can be compared
with it, even if few of its own values differ."""

LONG_ARM = LONG_RUN / 2
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Estimates:
    value: Floats
    variance: Floats
    """Of the estimate, not of a single value. So is ``third``."""
    third: Floats
    freedom: Floats
    count: Floats
    """The values that it rests on."""
    is_ready: Mask
    """Whether there are values enough for the normal approximation."""
    is_paired: Mask

    def where(self, condition: Mask, other: Self) -> Self:
        names = (item.name for item in fields(self))
        return type(self)(*(np.where(condition, vars(self)[n], vars(other)[n]) for n in names))

    def shifted(self, variance: float) -> Self:
        """Return the estimates with an independent error of this variance."""
        return replace(self, variance=self.variance + variance)

    def widening(self, alpha: float) -> Floats:
        """Return the factor on the variance that pays for its being estimated.

        It is Kim and Nelson's h² for this many degrees of freedom, over its limit for many.
        """
        exponent = -2 * np.log(alpha) / np.maximum(self.freedom, LEAST_VALUES - 1)
        factor: Floats = np.expm1(exponent) / exponent
        return factor

    def critical(
        self, alpha: float, tightest: int | None, arms: int = 2, two_sided: bool = True
    ) -> Floats:
        """Return the standard errors to a bound that holds at every count, before any skew.

        Each estimate rests on so many ``arms``. ``tightest`` counts the values of two arms.
        """
        level, sizes = 1 - alpha, np.maximum(self.count, 1) / arms
        if not tightest:
            cases = zip(sizes.tolist(), np.nan_to_num(self.freedom).tolist(), strict=True)
            return np.array([boundary(level, n, freedom=f, long_run=LONG_ARM) for n, f in cases])
        sizes, places = np.unique(sizes, return_inverse=True)
        found = [boundary(level, n, tightest / 2, two_sided=two_sided) for n in sizes.tolist()]
        critical: Floats = np.array(found)[places] * np.sqrt(self.widening(alpha))
        return critical

    def reach(self, critical: Floats, side: int) -> Floats:
        """Return the distance to the bound above (``side`` 1) or below (-1).

        Only the side of the long tail is lengthened. The other is not shortened.
        """
        slope = np.maximum(side * self.third / self.variance, 0)
        distance: Floats = wilson_reach(critical, np.sqrt(self.variance), slope)
        return distance


def means(moments: Moments) -> Estimates:
    n, changes = moments.count, moments.changes
    variance = moments.variance / np.maximum(n, 1)
    is_varied = (changes >= 2 * LEAST_EVENTS) | (2 * changes >= n)
    is_ready = (n >= LEAST_VALUES) & is_varied & _is_spread(moments, np.abs(moments.mean))
    third = moments.third / np.maximum(n, 1) ** 2
    return Estimates(moments.mean, variance, third, n - 1, n, is_ready, np.zeros(len(n), np.bool_))


def means_beside(own: Moments, other: Moments, is_binary: bool) -> Estimates:
    """Return the means of ``own``, each allowing for a long tail that the other arm has shown.

    An arm that has not yet met its rare large values has both too low a mean and too low a
    variance, and nothing in it says so. It borrows what its variance lacks of the other's: all of
    it while it is small for the other's skewness, and then a share that falls as 1/n.
    """
    found, n = means(own), np.maximum(own.count, 1)
    if is_binary:
        return found
    share = np.fmin(1, _TAIL_VALUES * (other.third / other.variance**1.5) ** 2 / n)
    borrowed = share * np.maximum(other.variance - own.variance, 0)
    return replace(found, variance=found.variance + borrowed / n)


def _compared(own: Moments, other: Moments, is_binary: bool) -> tuple[Estimates, Mask]:
    """Return the means of ``own`` for a comparison, and which may be compared though constant.

    A coarse timer can give one arm the same value every time. That arm is then taken to vary as
    much as the other does. But a constant may also mean that a rare event has not come yet, and
    nothing shows how large that event will be. So it must be neither 0 nor the other arm's usual
    value. (A value that half of an arm has lies within one standard deviation of that arm's mean.)
    """
    found = means_beside(own, other, is_binary)
    if is_binary or found.is_ready.all():
        return found, np.zeros(len(own), np.bool_)
    is_steady = (own.mean != 0) & ~_is_spread(own, np.abs(own.mean))
    is_steady &= np.minimum(own.count, other.count) >= LEAST_VALUES
    gap, spread = np.abs(own.mean - other.mean), np.sqrt(other.variance)
    is_far = np.minimum(gap, np.abs(other.mean)) > _FAR * spread
    is_steady &= (
        (gap > spread) & _is_spread(other, np.abs(other.mean)) & (means(other).is_ready | is_far)
    )
    n = np.maximum(own.count, 1)
    lent = replace(found, variance=other.variance / n, third=other.third / n**2)
    return lent.where(is_steady, found), is_steady


def combined(first: Estimates, second: Estimates, weight: Any = 1.0) -> Estimates:
    """Return ``second - weight * first`` for independent estimates, with Welch's freedom."""
    part = weight**2 * first.variance
    variance = part + second.variance
    return Estimates(
        second.value - weight * first.value,
        variance,
        second.third - weight**3 * first.third,
        1 / ((part / variance) ** 2 / first.freedom + (1 - part / variance) ** 2 / second.freedom),
        first.count + second.count,
        first.is_ready & second.is_ready,
        first.is_paired,
    )


def differences(store: Store, first: Ints, second: Ints) -> Estimates:
    """Return each ``second`` arm's mean less the ``first``'s.

    It comes from the pairs alone where those hold at least half of the smaller arm.
    """
    one, other = store.moments[first], store.moments[second]
    base, is_base_steady = _compared(one, other, store.is_binary)
    arm, is_steady = _compared(other, one, store.is_binary)
    apart = combined(base, arm)
    apart = replace(apart, is_ready=apart.is_ready | is_base_steady | is_steady)
    if not store.pairs.count:
        return apart
    cells = cell(np.minimum(first, second), np.maximum(first, second))
    gaps, sign = store.pairs.matched.differences[cells], np.sign(second - first)
    # Arms that move together only make that variance too large, but not so those that move apart.
    excess = np.maximum(gaps.variance - one.variance - other.variance, 0)
    excess *= (gaps.count >= LEAST_VALUES) / np.maximum(one.count, other.count)
    apart = replace(apart, variance=apart.variance + excess)
    own = means(gaps)
    is_used = own.is_ready & (2 * gaps.count >= np.minimum(one.count, other.count))
    is_used &= _is_spread(gaps, np.abs(one.mean) + np.sqrt(one.variance))
    value, third = sign * own.value, sign * own.third
    paired = replace(own, value=value, third=third, count=2 * own.count, is_paired=is_used)
    return paired.where(is_used, apart)


def ratios(
    store: Store, gaps: Estimates, alpha: float, tightest: int | None, shift: float
) -> tuple[Floats, ...]:
    """Return each arm's mean over the control's, and Fieller's bounds, given their differences.

    The bounds are those r at which the interval of arm - r·control just holds 0. They are NaN
    while the control's mean may be 0. ``shift`` is the variance of an error common to all means.
    """
    others = np.arange(1, len(store.moments))
    base, own = means(store.moments[0 * others]), means(store.moments[others])
    if gaps.is_paired.any():
        matched = store.pairs.matched
        base = means(matched.controls[others]).where(gaps.is_paired, base)
        own = means(matched.partners[others]).where(gaps.is_paired, own)
    base, own = base.shifted(shift), own.shifted(shift)
    ratio, shared = own.value / base.value, (base.variance + own.variance - gaps.variance) / 2
    critical = gaps.critical(alpha, tightest)
    # The skew is that of the difference near a ratio of 1, and far from it that of this contrast.
    shapes = gaps, combined(base, own, ratio).where(~gaps.is_paired, gaps)
    square = np.max([e.reach(critical, s) ** 2 / e.variance for e in shapes for s in (-1, 1)], 0)
    a = base.value**2 - square * base.variance
    b = square * (ratio * base.variance - shared)
    c = square * np.maximum(own.variance - 2 * ratio * shared + ratio**2 * base.variance, 0)
    root = np.where(a > 0, np.sqrt(b * b + a * c), np.nan)
    return ratio, ratio + (b - root) / a, ratio + (b + root) / a


def _is_spread(moments: Moments, magnitude: Floats) -> Mask:
    """Whether the values differ by more than the rounding of numbers of this size."""
    return ~(np.sqrt(moments.variance) <= _ROUNDING * magnitude)
