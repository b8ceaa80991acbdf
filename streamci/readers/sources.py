"""Labels the rows of several inputs with their sources, and merges them in turns."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from streamci.core.columns import is_scalar, pick_rows, slice_columns
from streamci.fields import Field
from streamci.grid import Scenario
from streamci.labels import label_text
from streamci.readers.base.batches import as_list
from streamci.readers.base.labels import as_label
from streamci.readers.base.options import PART_KEY, Rows
from streamci.scenarios.sorting import by_scenario


def with_source(fields: Sequence[Field], rows: Rows, source: str | None) -> Rows:
    """Give the rows a source, if the kind has sources and no column has supplied one."""
    columns = rows[1]
    if (parts := columns.pop(PART_KEY, None)) is not None:
        columns["source"] = numbered(source or "", parts - 1)
    elif source and any(field.name == "source" for field in fields):
        columns.setdefault("source", as_label(source))
    return rows


def numbered(source: str, numbers: Any) -> list[str]:
    """Return the labels of one input's several sources, which are numbered from 0."""
    labels = [as_label(f"{source}#{n + 1}" if n else source) for n in range(numbers.max() + 1)]
    return list(map(labels.__getitem__, numbers.tolist()))


class Turns:
    """The order of the rows does not depend on the sizes of the batches that they come in."""

    def __init__(self, keys: Iterable[Hashable]) -> None:
        self._held: dict[Hashable, deque[Rows]] = {key: deque() for key in keys}
        self._open = set(self._held)

    def add(self, key: Hashable, rows: Rows) -> None:
        self.expect(key)
        self._held[key].append(rows)

    def expect(self, key: Hashable) -> None:
        self._held.setdefault(key, deque())
        self._open.add(key)

    def holds(self, key: Hashable) -> bool:
        return bool(self._held[key])

    def close(self, key: Hashable) -> None:
        """Let the others go on without an input, until it gives rows again."""
        self._open.discard(key)

    @property
    def awaited(self) -> list[Any]:
        """The inputs that must give more rows, or end, before the next turn."""
        return [key for key, held in self._held.items() if not held and key in self._open]

    @property
    def held_rows(self) -> int:
        return sum(size for held in self._held.values() for size, _ in held)

    def take(self, wait: bool = True) -> Iterator[Rows]:
        """Yield the turns that are complete, or without ``wait`` every row that is held."""
        while not (wait and self.awaited) and (queues := [*filter(None, self._held.values())]):
            count, heads = min(queue[0][0] for queue in queues), []
            for queue in queues:
                size, columns = queue.popleft()
                heads.append(slice_columns(columns, 0, count) if count < size else columns)
                if count < size:
                    queue.appendleft((size - count, slice_columns(columns, count, size)))
            yield count * len(heads), heads[0] if len(heads) == 1 else _woven(heads, count)


def merged(inputs: list[Iterator[Rows]], label: str, each: Sequence[str] = ()) -> Iterator[Rows]:
    """Return the rows in turns, unless inputs share a ``label`` and so go on from each other.

    Where the fields ``each`` name scenarios, the inputs take turns within every one of those.
    """
    if len(inputs) == 1:
        return inputs[0]
    begun = [(first, rows) for rows in inputs if (first := next(rows, None))]
    columns: list[Any] = [first[1].get(label) for first, _ in begun]
    labels = [{c} if is_scalar(c) else set(map(label_text, c)) for c in columns]
    whole: list[Iterator[Rows]] = [chain([first], rows) for first, rows in begun]
    apart = len(set().union(*labels)) == sum(map(len, labels))
    return _in_turns(whole, each) if apart else chain(*whole)


def _in_turns(inputs: Sequence[Iterator[Rows]], each: Sequence[str]) -> Iterator[Rows]:
    scenarios: dict[Scenario, Turns] = {}
    going = list(range(len(inputs)))
    while going:
        awaited = {at for turns in scenarios.values() for at in turns.awaited}
        for at in sorted(awaited) or list(going):
            if not (rows := next(inputs[at], None)):
                going.remove(at)
                for turns in scenarios.values():
                    turns.close(at)
                continue
            for scenario, own in _split(rows, each):
                if scenario not in scenarios:
                    scenarios[scenario] = Turns(going)
                scenarios[scenario].add(at, own)
        for turns in scenarios.values():
            yield from turns.take()


def _split(rows: Rows, each: Sequence[str]) -> Iterator[tuple[Scenario, Rows]]:
    size, columns = rows
    if not (fields := [name for name in each if name in columns]):
        yield (), rows
        return
    for scenario, own in by_scenario(fields, size, columns):
        yield scenario, (len(own), {name: pick_rows(x, own) for name, x in columns.items()})


def _woven(batches: list[dict[str, Any]], count: int) -> dict[str, Any]:
    woven: dict[str, Any] = {}
    for name in dict.fromkeys(name for batch in batches for name in batch):
        columns: list[Any] = [batch.get(name) for batch in batches]
        if all(isinstance(column, np.ndarray) for column in columns):
            woven[name] = np.stack(columns, axis=1).reshape(-1, *columns[0].shape[1:])
            continue
        cells = woven[name] = [None] * (count * len(columns))
        for at, column in enumerate(columns):
            cells[at :: len(columns)] = as_list(count, column)
    return woven
