"""Expands ``--stat`` into the quantities of a chain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.names import ANY, ARGUMENTS, Pattern, name_of, parse
from streamci.kinds.markov.spec import MAX_DRAWS, MAX_INTERVALS, MarkovSpec
from streamci.numerics.arrays import Floats, Ints

KERNEL = ""
"""In the place of a policy's name, the table of transition probabilities."""

_MAX_DEFAULT_PAIRS = 64


class Term(NamedTuple):
    """A column of a table.

    A policy's table is J, then V by state, then Q by pair. In the table ``KERNEL`` the column
    is the cell of an edge.
    """

    table: str
    column: int


@dataclass(frozen=True)
class Group:
    """The quantities that draw on the same tables: the first, minus the second if there is one."""

    tables: tuple[str, ...]
    rows: Ints
    columns: Ints


class Selection:
    """The intervals to report. ``unseen`` are those whose labels have not been discovered yet."""

    def __init__(self, chain: Chain) -> None:
        spec = chain.spec
        self.limit = min(MAX_INTERVALS, MAX_DRAWS // spec.replicates)
        found: dict[str, tuple[Term, ...]] = {}
        for text in requested(spec, len(chain.visits)):
            found.update(islice(_expand(text, chain), self.limit + 1))
            if len(found) > self.limit:
                break
        self.is_cut = len(found) > self.limit
        self.names = list(found)[: self.limit]
        self.unseen = {name for name in self.names if not found[name]}
        self.over_starts = {
            row
            for row, name in enumerate(self.names)
            if any(term.table != KERNEL and term.column == 0 for term in found[name])
        }
        """The rows that hold a J."""
        rows: dict[tuple[str, ...], list[int]] = {}
        for row, name in enumerate(self.names):
            if found[name]:
                rows.setdefault(tuple(term.table for term in found[name]), []).append(row)
        self.groups = []
        for tables, members in rows.items():
            columns = [[term.column for term in found[self.names[row]]] for row in members]
            self.groups.append(Group(tables, np.array(members), np.array(columns)))
        self.policies = list(dict.fromkeys(name for key in rows for name in key if name != KERNEL))
        self._cells = chain.graph.cells

    def gather(self, probability: Floats, tables: Mapping[str, Floats]) -> Floats:
        """Return each quantity (rows) under each of a stack of kernels (columns)."""
        numbers = np.zeros((len(self.names), len(probability)))
        for group in self.groups:
            for sign, table, columns in zip((1, -1), group.tables, group.columns.T, strict=False):
                if table == KERNEL:
                    edges = np.searchsorted(self._cells[:-1], columns)
                    part = probability[:, edges] * (self._cells[edges] == columns)
                else:
                    part = tables[table][:, columns]
                numbers[group.rows] += sign * part.T
        return numbers


def requested(spec: MarkovSpec, pairs: int) -> list[str]:
    """Return the names and patterns to report for a model of so many pairs, most useful first."""
    if spec.stats:
        named = [name for name in spec.goal_names if name not in spec.stats]
        return [*named, *spec.stats]
    given = spec.policies[:-1]
    differences = [f"J[{name}]-J[{given[0]}]" for name in given[1:]]
    per_pair = ["Q"] if pairs <= _MAX_DEFAULT_PAIRS else []
    return [*spec.goal_names, "J", *differences, "V", *per_pair]


def before_data(spec: MarkovSpec) -> list[str]:
    """Return the names that can be told without a chain, or else the patterns as typed."""
    names = []
    for text in requested(spec, 0):
        if text == "J":
            names += [name_of("J", policy, ()) for policy in spec.policies]
        elif spec.stats or not parse(text)[0].is_wild:
            names.append(text)
    return list(dict.fromkeys(names))


def _expand(text: str, chain: Chain) -> Iterator[tuple[str, tuple[Term, ...]]]:
    patterns = parse(text)
    places = [_locate(pattern, chain) for pattern in patterns]
    first, place = patterns[0], places[0]
    if place is None or None in places:
        yield text, ()
    elif not first.is_wild:
        pairs = zip(patterns, places, strict=True)
        yield text, tuple(_term(item.letter, item.policy, at or (), chain) for item, at in pairs)
    else:
        letter, matches = first.letter, _matches(first.letter, place, chain)
        choices = [[pattern.policy for pattern in patterns]]
        if first.policy == ANY and letter != "P":
            choices = [[policy] for policy in chain.spec.policies]
        known = [chain.states if kind == "state" else chain.actions for kind in ARGUMENTS[letter]]
        for policies in choices:
            for match in matches:
                labels = [names[at] for names, at in zip(known, match, strict=True)]
                name = "-".join(name_of(letter, policy, labels) for policy in policies)
                yield name, tuple(_term(letter, policy, match, chain) for policy in policies)
        if not matches:
            yield text, ()


def _locate(pattern: Pattern, chain: Chain) -> list[int] | None:
    """Return the numbers of the pattern's labels, with -1 for any, or None if one is unknown."""
    labels = pattern.labels(chain.state_numbers, chain.action_numbers)
    if labels is None:
        return None
    numbers = {"state": chain.state_numbers, "action": chain.action_numbers}
    pairs = zip(ARGUMENTS[pattern.letter], labels, strict=True)
    return [-1 if label == ANY else numbers[kind][label] for kind, label in pairs]


def _matches(letter: str, place: Sequence[int], chain: Chain) -> list[list[int]]:
    """Return the states that are not terminal, the pairs that can occur or the edges that did."""
    if -1 not in place:
        return [list(place)]
    if letter == "V":
        found = np.argwhere(~chain.terminal)
    elif letter == "Q":
        found = np.argwhere(chain.live.reshape(chain.shape))
    else:
        cells = chain.graph.cells[chain.counts > 0]
        found = np.column_stack(np.unravel_index(cells, (*chain.shape, len(chain.states))))
    fits = ((found == place) | np.equal(place, -1)).all(axis=1)
    matches: list[list[int]] = found[fits][: MAX_INTERVALS + 1].tolist()
    return matches


def _term(letter: str, policy: str, place: Sequence[int], chain: Chain) -> Term:
    states, actions = chain.shape
    if letter == "J":
        return Term(policy, 0)
    if letter == "V":
        return Term(policy, 1 + place[0])
    pair = place[0] * actions + place[1]
    if letter == "Q":
        return Term(policy, 1 + states + pair)
    return Term(KERNEL, pair * states + place[2])
