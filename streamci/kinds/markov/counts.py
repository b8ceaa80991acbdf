"""Transition counts N(s,a,s′) and reward moments, kept for the transitions that have occurred."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.kinds.markov.marks import MARKS
from streamci.numerics.arrays import Floats, Ints


class Counts:
    """One row per edge, that is, per distinct (state, action, next state, mark).

    New edges go at the end, so the layout is stable. ``moments`` holds an edge's first reward and
    the sums of the deviations from it and of their squares: a constant reward has no variance at
    all, and a large offset costs no digits. ``extremes`` is the least and the greatest reward.
    """

    def __init__(self) -> None:
        self.edges = np.empty((0, 4), np.int16)
        self.counts = np.empty(0, np.int64)
        self.moments = np.empty((0, 3))
        self.extremes = np.array([np.inf, -np.inf])
        self._rows = np.empty((1, 0, 0, 0), np.int32)

    def add(
        self,
        shape: tuple[int, int],
        transitions: tuple[Ints, Ints, Ints],
        marks: Ints,
        rewards: Floats | None,
    ) -> Ints:
        """Count the transitions of a model of ``shape``, and return the row of each."""
        states, actions = shape
        is_marked = marks.any()
        if self._rows.shape[1:] != (states, actions, states) or (
            is_marked and len(self._rows) == 1
        ):
            layers = MARKS if is_marked or self.edges[:, 3].any() else 1
            self._rows = np.full((layers, states, actions, states), -1, np.int32)
            self._rows[tuple(np.roll(self.edges, 1, axis=1).T)] = np.arange(len(self.edges))
        state, action, following = transitions
        cells = (state * actions + action) * states + following
        if is_marked:
            cells += marks * self._rows[0].size
        rows = self._rows.take(cells).astype(np.int64)
        if (new := rows < 0).any():
            self._append(cells[new], None if rewards is None else rewards[new])
            rows[new] = self._rows.take(cells[new])
        np.add.at(self.counts, rows, 1)
        if rewards is not None:
            deviations = rewards - self.moments[:, 0][rows]
            np.add.at(self.moments[:, 1], rows, deviations)
            np.add.at(self.moments[:, 2], rows, deviations**2)
            low, high = self.extremes
            self.extremes[:] = min(low, rewards.min()), max(high, rewards.max())
        return rows

    def reward_moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the variance of the rewards logged on each edge."""
        first, total, squares = self.moments.T
        offset = total / self.counts
        return first + offset, np.maximum(squares / self.counts - offset**2, 0)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in ("edges", "counts", "moments", "extremes")}

    def load(self, arrays: Mapping[str, NDArray[Any]], shape: tuple[int, int], n: int) -> None:
        """Take over a result of ``arrays`` that counts ``n`` transitions."""
        size = len(arrays["counts"])
        self.counts = arrays["counts"].astype(np.int64).reshape(size)
        self.edges = arrays["edges"].astype(np.int16).reshape(size, 4)
        self.moments = arrays["moments"].astype(np.float64).reshape(size, 3)
        self.extremes = arrays["extremes"].astype(np.float64).reshape(2)
        cells = np.ravel_multi_index(tuple(self.edges.T), (*shape, shape[0], MARKS)) if size else 0
        if np.unique(cells).size < size or (self.counts < 1).any() or self.counts.sum() != n:
            raise ValueError("its transition counts contradict each other")
        if not np.isfinite(self.moments).all():
            raise ValueError("its rewards are not finite")

    def _append(self, cells: Ints, rewards: Floats | None) -> None:
        cells, first = np.unique(cells, return_index=True)
        self._rows.put(cells, len(self.edges) + np.arange(len(cells)))
        edges = np.roll(np.column_stack(np.unravel_index(cells, self._rows.shape)), -1, axis=1)
        moments = np.zeros((len(cells), 3))
        if rewards is not None:
            moments[:, 0] = rewards[first]
        self.edges = np.concatenate([self.edges, edges.astype(np.int16)])
        self.counts = np.concatenate([self.counts, np.zeros(len(cells), np.int64)])
        self.moments = np.concatenate([self.moments, moments])
