"""The names of the intervals of arms, and the labels that suggest a control."""

import re
from collections.abc import Sequence

from streamci.naming import words
from streamci.stats import Syntax, parse_stat

COMPARISONS = ("difference", "ratio")
"""The families of intervals that hold an arm against the control. The third family is ``own``."""

_STAT = r"mean|median|quantile:[^\s()]*"
_FORMS = {
    "ratio": re.compile(rf"({_STAT})\(.+\)/\1\(.+\)"),
    "difference": re.compile(rf"({_STAT})\(.+\)-\1\(.+\)"),
    "own": re.compile(rf"({_STAT})(\(.+\))?"),
}
_OPENING = re.compile(rf"(?:(?:difference|ratio) of (?!mean))?({_STAT})(?=$|\(| of )")
_QUANTILE = {"quantile": Syntax("quantile:P", "P between 0 and 1", lambda p: 0 < p < 1)}

_CONTROLS = {"control", "ctrl", "baseline", "base", "reference", "main", "master", "old", "before"}
_FIRST_OF_A_ROW = re.compile(r"0|(.*[ _/-])?a(\.\w+)?", re.IGNORECASE)


def interval_names(stat: str, family: str, arms: Sequence[str]) -> list[str]:
    """Return the names of each arm's own interval, or of its comparison with the control.

    >>> interval_names("mean", "ratio", ["A", "B"])
    ['mean(B)/mean(A)']
    """
    own, sign = [f"{stat}({arm})" for arm in arms], "/" if family == "ratio" else "-"
    return own if family == "own" else [f"{name}{sign}{own[0]}" for name in own[1:]]


def family_of(name: str) -> str | None:
    """Return the family of an interval, or of a word that stands for a whole family.

    >>> [family_of(name) for name in ("median(B)-median(A)", "ratio", "mean", "width")]
    ['difference', 'ratio', 'own', None]
    """
    return next(
        (key for key, form in _FORMS.items() if name == key != "own" or form.fullmatch(name)), None
    )


def is_whole_family(name: str) -> bool:
    return name in COMPARISONS or bool(re.fullmatch(_STAT, name))


def stat_in(name: str) -> str | None:
    """Return the statistic that a name or a claim is about, if it says so.

    >>> [stat_in(name) for name in ("ratio of quantile:0.9 of ms", "mean(B) of ms", "ratio of ms")]
    ['quantile:0.9', 'mean', None]
    """
    return match[1] if (match := _OPENING.match(name)) else None


def probability_of(stat: str) -> float | None:
    """Return the P of a quantile, or None for the mean. Raises ValueError."""
    return None if stat == "mean" else parse_stat(stat, _QUANTILE)[1][0]


def likely_controls(labels: Sequence[str]) -> list[str]:
    """Return the labels that look most like that of a control.

    >>> likely_controls(["B", "A"]), likely_controls(["A", "./old"]), likely_controls(["x", "y"])
    (['A'], ['./old'], [])
    """
    named = [label for label in labels if not _CONTROLS.isdisjoint(words(label))]
    return named or list(filter(_FIRST_OF_A_ROW.fullmatch, labels))
