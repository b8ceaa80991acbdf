"""Turns a table with a column for each arm or sample into an observation for each cell."""

import numpy as np

from streamci.core.columns import pick_rows
from streamci.readers.base.batches import all_joined
from streamci.readers.base.options import Rows

_PATIENCE = 10_000
"""A column that stays empty holds up those after it for so many rows."""


class Wide:
    """The first arm to come is the control, so a cell waits until each earlier column has one."""

    def __init__(self, label: str, names: list[str]) -> None:
        self._label, self._names, self._held, self._rows = label, names, list[Rows](), 0
        self._firsts = np.full(len(names), _PATIENCE)
        """The row of each column's first value."""

    def spread(self, batch: Rows) -> Rows:
        rows, ats = np.nonzero(~np.isnan(batch[1]["value"][: max(0, _PATIENCE - self._rows)]))
        np.minimum.at(self._firsts, ats, rows + self._rows)
        self._held.append(batch)
        self._rows, met = self._rows + batch[0], self._firsts < _PATIENCE
        return (0, {}) if self._rows <= _PATIENCE and any(met[1:] > met[:-1]) else self.release()

    def release(self) -> Rows:
        (size, columns), self._held = all_joined(self._held), []
        if not size:
            return 0, {}
        table = columns.pop("value")
        rows, ats = np.nonzero(~np.isnan(table))
        due = np.maximum.accumulate(self._firsts) - (self._rows - size)
        if due.max() > 0:
            order = np.lexsort((ats, np.maximum(rows, due[ats])))
            rows, ats = rows[order], ats[order]
        spread = {x: pick_rows(own, rows) for x, own in columns.items() if x != self._label}
        labels = [self._names[at] for at in ats]
        return len(rows), spread | {"value": table[rows, ats], self._label: labels}
