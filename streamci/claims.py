"""A claim such as ``mean < 200 +- 5``: its text, and what a pair of bounds says about it."""

import math
import re
from dataclasses import dataclass
from typing import Self

from streamci.results.interval import Interval, Verdict

_FORM = re.compile(r"(.*)([<>])([^<>]*)", re.DOTALL)
_PLUS_MINUS = re.compile(r"\+-|\+/-|±")


@dataclass(frozen=True)
class Claim:
    """Says that the true value of ``name`` is below ``line``, or above it.

    Within ``margin`` of the line either verdict will do. So a pass shows that the truth is not
    beyond the margin on the wrong side, and a failure that it is not beyond it on the right side.
    """

    text: str
    name: str
    is_below: bool
    line: float
    margin: float = 0.0

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a claim, or raise ValueError.

        >>> claim = Claim.parse("ratio of ms < 1.02 +- 0.01")
        >>> claim.name, claim.is_below, claim.line, claim.margin
        ('ratio of ms', True, 1.02, 0.01)
        """
        name, sign, rest = match.groups() if (match := _FORM.fullmatch(text)) else ("", "", "")
        if rest.startswith("="):
            raise ValueError(
                f"{text!r:.80}: data cannot show that two numbers are equal; write {sign} alone,"
                " and for whole numbers put the line between two of them, as in 'median < 3.5'"
            )
        try:
            line, *margin = map(float, _PLUS_MINUS.split(rest, 1))
        except ValueError:
            line, margin = math.nan, []
        if not (name.strip() and math.isfinite(line) and all(0 <= x < math.inf for x in margin)):
            raise ValueError(
                f"{text!r:.80} should be 'NAME < X' or 'NAME > X' with a plain number for X, and"
                " may end in a margin, as in 'mean < 200 +- 5'"
            )
        return cls(text, name.strip(), sign == "<", line, *margin)

    def renamed(self, name: str) -> str:
        """Return the text of the same claim about another name."""
        return self.text.replace(self.name, name, 1)

    def verdict(self, interval: Interval) -> Verdict | None:
        """Return what the bounds show, whatever their status.

        Bounds that lie within the margin would allow both verdicts. The estimate then decides.
        """
        if interval.estimate is None or interval.low is None or interval.high is None:
            return None
        sign = 1 if self.is_below else -1
        near, far = sorted(sign * (bound - self.line) for bound in (interval.low, interval.high))
        passes, fails = far < self.margin, near > -self.margin or near == self.margin == 0
        if passes and not (fails and sign * (interval.estimate - self.line) > 0):
            return "pass"
        return "fail" if fails else None

    def shown(self, verdict: Verdict) -> tuple[bool, float]:
        """Return whether a verdict puts the truth below a number or above it, and that number."""
        is_below = self.is_below == (verdict == "pass")
        return is_below, self.line + (self.margin if is_below else -self.margin)

    def finding(self, verdict: Verdict, interval: Interval) -> str:
        """Say in words what the verdict shows, with the bound that gave it."""
        is_below, edge = self.shown(verdict)
        bound = interval.high if is_below else interval.low
        assert bound is not None
        side = "below" if is_below else "above"
        if bound == edge:
            side = "at most" if is_below else "at least"
        found = f"the true {interval.name} is {side} {edge:.12g}"
        if self.margin:
            found += f" ({self.line:.12g} {'+' if is_below else '-'} {self.margin:.12g})"
        return f"{found}, as its {'upper' if is_below else 'lower'} bound is {beside(bound, edge)}"

    def is_contradicted(self, verdict: Verdict, interval: Interval) -> bool:
        """Whether the interval lies wholly where the verdict ruled the truth out."""
        is_below, edge = self.shown(verdict)
        if is_below:
            return interval.low is not None and interval.low > edge
        return interval.high is not None and interval.high < edge


def beside(number: float, line: float) -> str:
    """Return a number with just enough digits to show how far it is from ``line``.

    >>> beside(1.99962, 2), beside(1234.5, 2000), beside(0.0123456, 0)
    ('1.99962', '1,234', '0.0123')
    """
    if not (number and (gap := abs(number - line))) or math.isinf(gap):
        return f"{number:.12g}"
    top = math.floor(math.log10(abs(number)))
    digits = max(3, top - math.floor(math.log10(gap)) + 2, top + 1 if top < 9 else 0)
    return f"{number:,.{min(digits, 17)}g}"
