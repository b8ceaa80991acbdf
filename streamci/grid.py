"""The text of ``--each``: which fields make a scenario, and which labels are the same one."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from streamci.errors import InputError
from streamci.fields import Field
from streamci.labels import as_label, as_labels, label_text
from streamci.limits import MAX_LABEL_LENGTH, MAX_SCENARIOS
from streamci.results.formatting import listing
from streamci.results.scenarios import scenario_label

Scenario = tuple[str, ...]
"""A label for each field of ``--each``. A stream without scenarios has just the empty one."""

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WHOLE = re.compile(r"(-?\d+)\.0+")


def parse_each(given: Any) -> dict[str, tuple[str, ...]]:
    """Return each field with the labels that are listed for it. Raises ValueError.

    >>> parse_each(["nurses=2, 3", "site"]), parse_each({"rate": [0.5, 1.0]})
    ({'nurses': ('2', '3'), 'site': ()}, {'rate': ('0.5', '1')})
    """
    if isinstance(given, Mapping):
        pairs = [(name, _listed(name, labels)) for name, labels in given.items()]
    elif isinstance(given, Iterable):
        parts = (
            str(text).partition("=") for text in ([given] if isinstance(given, str) else given)
        )
        pairs = [(name.strip(), as_labels(rest) if sign else ()) for name, sign, rest in parts]
    else:
        raise ValueError("should be a list of fields, or a mapping from fields to their labels")
    for at, (name, labels) in enumerate(pairs):
        if not (isinstance(name, str) and 0 < len(name) <= MAX_LABEL_LENGTH):
            raise ValueError(f"a field's name is text of 1 to {MAX_LABEL_LENGTH} characters")
        if name in dict(pairs[:at]):
            raise ValueError(f"{name} is given twice; give it once, with all its labels")
        if len(set(map(_plain, labels))) < len(labels):
            raise ValueError(f"a label of {name} is listed twice; list it once")
    if (count := math.prod(len(labels) or 1 for _, labels in pairs)) > MAX_SCENARIOS:
        raise ValueError(
            f"{count:,} scenarios are more than the limit of {MAX_SCENARIOS:,}; split the sweep"
        )
    return dict(pairs)


def _listed(name: Any, labels: Any) -> tuple[str, ...]:
    if labels is None or isinstance(labels, str) or not isinstance(labels, Iterable):
        return () if labels is None else as_labels(labels)
    # One more than the limit shows the fault, however long the list is.
    found = tuple(map(as_label, itertools.islice(labels, MAX_SCENARIOS + 1)))
    if len(found) > MAX_SCENARIOS:
        raise ValueError(
            f"{name} has more labels than the limit of {MAX_SCENARIOS:,} scenarios; split the sweep"
        )
    return found


def _plain(label: str) -> str:
    """A file's 2.0 is Python's 2.0, which is the label 2. But version 3.10 is not version 3.1."""
    return whole[1] if (whole := _WHOLE.fullmatch(label)) else label


def _number(label: str) -> float | None:
    return float(label) if _NUMBER.fullmatch(label) else None


class Grid:
    """The scenarios of a stream. ``each`` is a result of ``parse_each``."""

    def __init__(self, each: Mapping[str, Sequence[str]]) -> None:
        self.each = each
        self.fields = tuple(Field(name, "label") for name in each)
        self.is_listed = all(each.values())
        """Whether all the scenarios are known beforehand."""
        self._places = {name: {x: at for at, x in enumerate(each[name])} for name in each}
        self._spellings = {name: _spellings(labels) for name, labels in each.items()}

    @property
    def listed(self) -> list[Scenario]:
        """Every combination of the labels, or none if some field has no list."""
        return list(itertools.product(*self.each.values()))

    def label(self, field: str, text: str) -> str | None:
        """Return the label that a row's ``text`` stands for, or None if it is not listed.

        >>> [Grid({"rate": ("0.8", "1.0")}).label("rate", text) for text in ("1", "0.80", "2")]
        ['1.0', '0.8', None]
        """
        if not (known := self._spellings[field]):
            return _plain(text)
        return known.get(_plain(text)) or known.get(_number(text))

    def unlisted(self, field: str) -> str:
        return f"{field} is not one of those that --each lists: {listing(self.each[field])}"

    def find(self, at: Mapping[str, Any]) -> Scenario:
        """Return the scenario that a caller means. Raises InputError if there can be none such."""
        if not self.each:
            raise InputError("at names a scenario, but the stream was made without each")
        if not isinstance(at, Mapping) or at.keys() != self.each.keys():
            raise InputError(f"at should map exactly these fields to labels: {listing(self.each)}")
        labels = {name: self.label(name, label_text(at[name])) or "" for name in self.each}
        for name in (name for name, label in labels.items() if not label):
            listed = f"; its labels are {listing(self.each[name])}" * bool(self.each[name])
            raise InputError(f"no scenario has {name}={at[name]!r:.60}{listed}")
        return tuple(labels.values())

    def includes(self, at: Mapping[str, str], scenario: Scenario) -> bool:
        """Whether a scenario has these labels, which may be those of only some of its fields."""
        own = self.at(scenario)
        return all(self.label(name, at[name]) == own[name] for name in at.keys() & own)

    def at(self, scenario: Scenario) -> dict[str, str]:
        return dict(zip(self.each, scenario, strict=True))

    def words(self, scenario: Scenario) -> str:
        """Return what follows the name of an interval.

        >>> Grid({"nurses": (), "rate": ()}).words(("3", "0.8"))
        'at nurses=3, rate=0.8'
        """
        return f"at {scenario_label(self.at(scenario))}"

    def rank(self, scenario: Scenario) -> list[tuple[float, str, str]]:
        """Sort listed labels as they are listed, and others by their number or their text.

        >>> sorted([("b10",), ("b2",), ("10",), ("9",)], key=Grid({"x": ()}).rank)
        [('9',), ('10',), ('b2',), ('b10',)]
        """
        ranks = []
        for name, label in self.at(scenario).items():
            place = self._places[name].get(label, _number(label))
            padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), label)
            ranks.append((math.inf if place is None else place, padded, label))
        return ranks


def _spellings(labels: Sequence[str]) -> dict[str | float | None, str]:
    """Return the listed labels by their text, and by their number where no two share it."""
    by_number: dict[float | None, list[str]] = {}
    for label in labels:
        by_number.setdefault(_number(label), []).append(label)
    lone = [(x, same[0]) for x, same in by_number.items() if x is not None and len(same) == 1]
    return dict([*lone, *((_plain(label), label) for label in labels)])
