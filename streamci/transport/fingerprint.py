"""Digests of an input's rows, which are the same however the rows were parsed or cut in batches."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.core.keys import label_keys
from streamci.core.validation import validate
from streamci.fields import Field

Hashes = NDArray[np.uint64]

ODD = 0x9E3779B97F4A7C15
"""A multiplier that spreads neighbouring numbers over all 64 bits."""
FEW_ROWS = 32
"""A file with fewer may be the next piece of whatever was last sent from its place."""
OPENING_ROWS = 4096
"""An input that is still too coarse to recognise after so many rows is given up on."""
_DISTINCT_MOVES, _DISTINCT_PATTERNS, _PATTERN_ROWS = 10, 40, 8
"""An opening needs so many different moves, or else so many different stretches of this length. A
move is a new value, with the number of rows for which the one before had stayed.
benchmarks.coverage.changes counts the openings that match by chance."""


class Fingerprint:
    """Follows one input. The ``fields`` leave out labels that only say where a row came from."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self._fields = fields
        self.rows = 0
        self.key: str | None = None
        """The digest of the shortest opening that other data will not have by chance."""
        self._total = np.zeros(1, np.uint64)
        self._opening: list[int] = []
        self._moves, self._patterns = set[tuple[int, int]](), set[tuple[int, ...]]()
        self._moved_at = 0
        self._fractions: list[tuple[int, float]] = []

    def add(self, size: int, columns: Mapping[str, Any]) -> tuple[Hashes, Hashes]:
        """Return the hash of each of these rows, and the digest of the input up to and with it."""
        fields = [field for field in self._fields if not columns.keys().isdisjoint(field.keys)]
        batch = validate(fields, size, columns)[0]
        numbers, labels = np.zeros(size, np.uint64), np.zeros(size, np.uint64)
        for field in fields:
            salt, column = np.uint64(zlib.crc32(field.name.encode())), batch.columns[field.name]
            if field.type == "label":
                named, keys = label_keys(column)
                labels[named] += _mixed(keys.view(np.uint64) + salt)
            else:
                cells = np.where(np.isnan(column), np.nan, column + 0.0).reshape(size, -1)
                # One column only, since a table's others may be settings that never change.
                first = cells[: max(0, FEW_ROWS - self.rows), :1]
                is_fraction = np.isfinite(first) & (first != np.floor(first))
                rows = (self.rows + is_fraction.nonzero()[0]).tolist()
                self._fractions += zip(rows, first[is_fraction].tolist(), strict=True)
                places = _mixed(np.arange(cells.shape[1], dtype=np.uint64) + salt)
                numbers += _mixed(cells.view(np.uint64) + places).sum(axis=1)
        places = np.arange(self.rows, self.rows + size, dtype=np.uint64) * np.uint64(ODD)
        digests: Hashes = _mixed(numbers + labels + places).cumsum() + self._total
        has_numbers = any(field.required and field.type != "label" for field in fields)
        if self.key is None:
            self._look_for_key(numbers if has_numbers else numbers + labels, digests)
        self.rows, self._total = self.rows + size, digests[-1:].copy()
        return numbers + labels, digests

    def fractions(self, rows: int) -> int:
        """Return how many different numbers that are not whole the first few rows have."""
        return len({number for row, number in self._fractions if row < rows})

    def _look_for_key(self, values: Hashes, digests: Hashes) -> None:
        for at, value in enumerate(values[: max(0, OPENING_ROWS - self.rows)].tolist()):
            if [value] != self._opening[-1:]:
                self._moves.add((value, len(self._opening) - self._moved_at))
                self._moved_at = len(self._opening)
            self._opening.append(value)
            self._patterns.add(tuple(self._opening[-_PATTERN_ROWS:]))
            if len(self._moves) >= _DISTINCT_MOVES or len(self._patterns) >= _DISTINCT_PATTERNS:
                self.key = f"{digests[at]:016x}"
                return


def _mixed(numbers: Hashes) -> Hashes:
    """The last step of the SplitMix64 generator, under which every bit moves every other."""
    numbers = (numbers ^ numbers >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ numbers >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return numbers ^ numbers >> np.uint64(31)
