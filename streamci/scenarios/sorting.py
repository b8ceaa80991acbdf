"""Sorts rows into the scenarios that their labels name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamci.core.batch import Labels
from streamci.core.validation import Refusal, validate
from streamci.grid import Grid, Scenario
from streamci.numerics.arrays import Ints


def labelled(
    grid: Grid, size: int, columns: Mapping[str, Any]
) -> tuple[list[Labels], list[Refusal]]:
    """Return the rows' labels as the grid spells them, and the rows that are in no scenario."""
    batch, refusals = validate(grid.fields, size, columns)
    found = []
    for field in grid.each:
        given, numbers = batch.labels(field), dict[str, int]()
        spelt = [grid.label(field, text) or "" for text in given.names]
        codes = np.array([numbers.setdefault(text, len(numbers)) for text in spelt])[given.codes]
        if "" in numbers:
            refusals.append(Refusal(codes == numbers[""], grid.unlisted(field)))
        found.append(Labels(codes, list(numbers)))
    return found, refusals


def grouped(labels: list[Labels], rows: Ints) -> Iterator[tuple[Scenario, Ints]]:
    """Yield each scenario among ``rows`` with its rows, in the order of their first appearance."""
    if not len(rows):
        return
    codes = np.array([column.codes[rows] for column in labels])
    order = np.lexsort(codes)
    starts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
    for own in sorted(np.split(rows[order], starts), key=lambda own: own[0]):
        yield tuple(column.names[column.codes[own[0]]] for column in labels), own


def by_scenario(
    fields: Sequence[str], size: int, columns: Mapping[str, Any]
) -> Iterator[tuple[Scenario, Ints]]:
    """Like ``grouped``, for all of some raw rows. A label that is missing is empty."""
    return grouped(labelled(Grid(dict.fromkeys(fields, ())), size, columns)[0], np.arange(size))
