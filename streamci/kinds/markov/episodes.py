"""Follows interleaved episodes in bounded memory."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.core.batch import Labels
from streamci.core.storage import pack_labels, unpack_labels
from streamci.kinds.markov.marks import DONE, PLAIN, SEQUEL
from streamci.kinds.markov.spec import MAX_OPEN_EPISODES, MAX_SIMULATED, MAX_STATES
from streamci.numerics.arrays import Ints

# Quiet episodes are closed at multiples of this count, so that chunking cannot matter.
_SWEEP = 1 << 15

# An open episode is one integer: its number, its length, whether it has ended, and its last state.
_LONGEST = (1 << 12) - 1
_ENDED = MAX_STATES
_LENGTH = 2 * _ENDED
_NUMBER = _LENGTH * (_LONGEST + 1)
_TALLIES = "starts", "opened", "breaks", "break_lengths", "done_lengths"


class Episodes:
    """Numbers episodes in the order in which they start.

    A transition starts one if its label is not open, if the label's last one was marked as an
    end, or if its state is not the last next state under that label, which is a break.
    """

    def __init__(self) -> None:
        self.starts = np.zeros(MAX_STATES, np.int64)
        """Episodes by their first state."""
        self.opened = np.zeros(MAX_STATES, np.int64)
        """The same for the first episode of each label."""
        self.breaks = np.zeros(MAX_STATES, np.int64)
        """Breaks by the state that was expected."""
        self.break_lengths, self.done_lengths = np.zeros((2, _LONGEST + 1), np.int64)
        """Episodes that ended in a break, and in ``done``, by their length."""
        self.sequels = self.restarts = 0
        """How often a label went on after an end: from the same state, and from another."""
        self.first = -1
        """The state of the first transition."""
        self.early = np.empty((0, 2), np.int64)
        """The first state and the length of each episode, up to ``MAX_SIMULATED`` transitions."""
        # The longest quiet come first.
        self._open: dict[str, int] = {}

    @property
    def count(self) -> int:
        return int(self.starts.sum())

    @property
    def is_jumbled(self) -> bool:
        """Whether breaks come as thick as they do in a shuffled log."""
        return bool(5 * self.break_lengths[1:4].sum() > self.count)

    def add(self, n: int, labels: Labels, state: Ints, following: Ints, marks: Ints) -> Ints:
        """Return the episode number of each transition after the first ``n``, and mark sequels."""
        numbers = np.empty(len(state), np.int64)
        self.first = self.first if n else int(state[0])
        cuts = range(-(n % _SWEEP), len(state), _SWEEP)
        for rows in (slice(max(cut, 0), cut + _SWEEP) for cut in cuts):
            numbers[rows] = self._follow(labels[rows], state[rows], following[rows], marks[rows])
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
            **{name: np.trim_zeros(getattr(self, name), "b") for name in _TALLIES},
            "totals": np.array([self.sequels, self.restarts, self.first]),
            "early": self.early,
            "open_labels": pack_labels(self._open),
            "open": np.fromiter(self._open.values(), np.int64, len(self._open)),
        }

    @staticmethod
    def migrate(arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
        """Convert the arrays of format 1, which knew no ends and no lengths."""
        number, state = np.divmod(arrays["open"], MAX_STATES)
        return {
            **{name: arrays.get(name, np.zeros(0, np.int64)) for name in _TALLIES},
            "totals": np.array([0, 0, -1]),
            "open": number * _NUMBER + _LONGEST * _LENGTH + state,
        }

    def load(self, arrays: Mapping[str, NDArray[Any]], states: int, n: int) -> None:
        """Take over a result of ``arrays`` that covers ``n`` transitions."""
        for name in _TALLIES:
            getattr(self, name)[: len(arrays[name])] = arrays[name]
        self.sequels, self.restarts, self.first = map(int, arrays["totals"])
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
            or (packed // _NUMBER >= self.count).any()
            or self.first >= states
        ):
            raise ValueError("its episodes contradict its counts")

    def _follow(self, labels: Labels, state: Ints, following: Ints, marks: Ints) -> Ints:
        codes = labels.codes - labels.codes.min()
        # numpy sorts 16-bit keys in linear time.
        order = np.argsort(codes.astype(np.uint16) if codes.max() < 1 << 16 else codes, stable=True)
        codes, state, following = labels.codes[order], state[order], following[order]
        if marks.any():
            following += _ENDED * (marks[order] != PLAIN)
        heads = np.flatnonzero(np.diff(codes, prepend=-1))
        tails = np.append(heads[1:], len(codes)) - 1
        by_last = np.argsort(order[tails])
        heads, tails = heads[by_last], tails[by_last]
        names = [labels.names[code] for code in codes[heads].tolist()]
        before = np.array([self._open.pop(name, -1) for name in names], np.int64)

        expected = np.roll(following, 1)
        expected[heads] = np.where(before < 0, -1, before % _LENGTH)
        begins = np.flatnonzero(state != expected)
        begins = begins[np.argsort(order[begins])]
        numbers = np.full(len(codes), -1)
        numbers[heads] = before // _NUMBER
        numbers[begins] = self.count + np.arange(len(begins))
        marked = np.flatnonzero(numbers >= 0)
        spans = np.diff(marked, append=len(codes))
        earlier = np.zeros(len(codes), np.int64)
        earlier[heads] = before % _NUMBER // _LENGTH

        def length_at(rows: Ints) -> Ints:
            first = marked[marked.searchsorted(rows, "right") - 1]
            carried: Ints = earlier[first] * (state[first] == expected[first])
            return np.asarray(np.minimum(rows - first + 1 + carried, _LONGEST), np.int64)

        last = expected[begins]
        broken, went_on = begins[(last >= 0) & (last < _ENDED)], begins[last >= _ENDED]
        # Only the first row of a label has an earlier length.
        lengths = np.where(earlier[broken], earlier[broken], length_at(np.maximum(broken - 1, 0)))
        np.add.at(self.break_lengths, lengths, 1)
        np.add.at(self.done_lengths, length_at(np.flatnonzero((marks == DONE)[order])), 1)
        np.add.at(self.starts, state[begins], 1)
        np.add.at(self.opened, state[begins[last < 0]], 1)
        np.add.at(self.breaks, expected[broken], 1)
        sequels = order[went_on[expected[went_on] - _ENDED == state[went_on]]]
        self.sequels += len(sequels)
        self.restarts += len(went_on) - len(sequels)
        marks[sequels[marks[sequels] == PLAIN]] = SEQUEL

        numbers = np.repeat(numbers[marked], spans)
        packed = numbers[tails] * _NUMBER + length_at(tails) * _LENGTH + following[tails]
        self._open.update(zip(names, packed.tolist(), strict=True))
        by_arrival = np.empty_like(numbers)
        by_arrival[order] = numbers
        return by_arrival

    def _remember(self, numbers: Ints, state: Ints) -> None:
        seen, first, lengths = np.unique(numbers, return_index=True, return_counts=True)
        new = state[first[seen >= len(self.early)]]
        self.early = np.concatenate([self.early, np.column_stack([new, np.zeros_like(new)])])
        self.early[seen, 1] += lengths
