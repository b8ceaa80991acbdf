"""Follows interleaved episodes in bounded memory."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.core.batch import Labels
from streamci.core.storage import pack_labels, unpack_labels
from streamci.kinds.markov.spec import MAX_OPEN_EPISODES, MAX_SIMULATED, MAX_STATES
from streamci.numerics.arrays import Ints

# Quiet episodes are closed at multiples of this count, so that chunking cannot matter.
_SWEEP = 1 << 15


class Episodes:
    """Numbers episodes in the order in which they start.

    A transition starts one if its label is not open, or if its state is not the last next state
    under that label, which is a break. ``starts`` counts episodes by first state and ``breaks``
    by the state that was expected. ``early`` holds the first state and the length of the episodes
    within the first ``MAX_SIMULATED`` transitions.
    """

    def __init__(self) -> None:
        self.starts = np.zeros(MAX_STATES, np.int64)
        self.breaks = np.zeros(MAX_STATES, np.int64)
        self.early = np.empty((0, 2), np.int64)
        # Episode number * MAX_STATES + last next state, the longest quiet first.
        self._open: dict[str, int] = {}

    @property
    def count(self) -> int:
        return int(self.starts.sum())

    def add(self, n: int, labels: Labels, state: Ints, following: Ints) -> Ints:
        """Return the episode number of each transition after the first ``n``."""
        numbers = np.empty(len(state), np.int64)
        cuts = range(-(n % _SWEEP), len(state), _SWEEP)
        for rows in (slice(max(cut, 0), cut + _SWEEP) for cut in cuts):
            numbers[rows] = self._follow(labels[rows], state[rows], following[rows])
            if rows.stop <= len(state):
                for label in list(islice(self._open, max(0, len(self._open) - MAX_OPEN_EPISODES))):
                    del self._open[label]
        if n + len(state) <= MAX_SIMULATED:
            self._remember(numbers, state)
        else:
            self.early = self.early[:0]
        return numbers

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "starts": self.starts,
            "breaks": self.breaks,
            "early": self.early,
            "open_labels": pack_labels(self._open),
            "open": np.fromiter(self._open.values(), np.int64, len(self._open)),
        }

    def load(self, arrays: Mapping[str, NDArray[Any]], states: int, n: int) -> None:
        """Take over a result of ``arrays`` that covers ``n`` transitions."""
        self.starts[:], self.breaks[:] = arrays["starts"], arrays["breaks"]
        self.early = arrays["early"].astype(np.int64).reshape(-1, 2)
        labels = unpack_labels(arrays["open_labels"])
        packed = arrays["open"].astype(np.int64)
        self._open = dict(zip(labels, packed.tolist(), strict=True))
        early = (self.count, n) if n <= MAX_SIMULATED else (0, 0)
        if (
            not min(n, 1) <= self.starts[:states].sum() == self.count <= n
            or (len(self.early), self.early[:, 1].sum()) != early
            or any((array < 0).any() for array in (self.starts, self.early, packed))
            or (self.early[:, 0] >= states).any()
            or (packed // MAX_STATES >= self.count).any()
        ):
            raise ValueError("its episodes contradict its counts")

    def _follow(self, labels: Labels, state: Ints, following: Ints) -> Ints:
        codes = labels.codes - labels.codes.min()
        # numpy sorts 16-bit keys in linear time.
        order = np.argsort(codes.astype(np.uint16) if codes.max() < 1 << 16 else codes, stable=True)
        codes, state, following = labels.codes[order], state[order], following[order]
        heads = np.flatnonzero(np.diff(codes, prepend=-1))
        tails = np.append(heads[1:], len(codes)) - 1
        by_last = np.argsort(order[tails])
        heads, tails = heads[by_last], tails[by_last]
        names = [labels.names[code] for code in codes[heads].tolist()]
        before = np.array([self._open.pop(name, -1) for name in names], np.int64)

        expected = np.roll(following, 1)
        expected[heads] = np.where(before < 0, -1, before % MAX_STATES)
        begins = np.flatnonzero(state != expected)
        begins = begins[np.argsort(order[begins])]
        marks = np.full(len(codes), -1)
        marks[heads] = before // MAX_STATES
        marks[begins] = self.count + np.arange(len(begins))
        marked = np.flatnonzero(marks >= 0)
        numbers = np.repeat(marks[marked], np.diff(marked, append=len(codes)))

        np.add.at(self.starts, state[begins], 1)
        np.add.at(self.breaks, expected[begins][expected[begins] >= 0], 1)
        packed = numbers[tails] * MAX_STATES + following[tails]
        self._open.update(zip(names, packed.tolist(), strict=True))
        marks[order] = numbers
        return marks

    def _remember(self, numbers: Ints, state: Ints) -> None:
        seen, first, lengths = np.unique(numbers, return_index=True, return_counts=True)
        new = state[first[seen >= len(self.early)]]
        self.early = np.concatenate([self.early, np.column_stack([new, np.zeros_like(new)])])
        self.early[seen, 1] += lengths
