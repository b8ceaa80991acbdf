"""Holds values until their partners come: the next of the other sample, or that of their pair."""

from itertools import islice

import numpy as np

from streamci.core.batch import Labels
from streamci.core.snapshot import Snapshot
from streamci.core.storage import Log, pack_labels, unpack_labels
from streamci.kinds.twosample.spec import BLOCK, MAX_WAITING, MAX_WAITING_PAIRS
from streamci.numerics.arrays import Floats, Ints


class _Queue:
    """The values of one sample from position ``taken`` on. The log starts at ``first``."""

    def __init__(self) -> None:
        self.log, self.first, self.taken = Log(np.float64), 0, 0

    def __len__(self) -> int:
        return self.first + len(self.log) - self.taken

    def take(self, count: int) -> Floats:
        values, rest = np.split(self.log.array[self.taken - self.first :], [count])
        self.taken += count
        if 2 * len(rest) < len(self.log):
            self.log, self.first = Log.of(rest.copy()), self.taken
        return values


class Pairing:
    """Pairs by the order of arrival until a value names its pair, and from then on by name."""

    def __init__(self) -> None:
        self.is_named = False
        self.repeats = 0
        """Values whose pair was already waiting with a value of the same sample."""
        self.overflowed = False
        """Whether too many values waited, and some were given up."""
        self._queues = _Queue(), _Queue()
        self._waiting: dict[str, tuple[int, float]] = {}

    def add(self, n: int, samples: Ints, values: Floats, pairs: Labels) -> Floats:
        """Return, in two rows, the pairs that these values complete after the first ``n``."""
        named = np.fromiter(map(bool, pairs.names), np.bool_)[pairs.codes]
        found = []
        # The limits are applied at fixed counts, so that chunking cannot matter.
        for cut in range(-(n % BLOCK), len(values), BLOCK):
            start, end = max(cut, 0), min(cut + BLOCK, len(values))
            if not self.is_named:
                self.is_named = bool(named[start:end].any())
                switch = start + int(named[start:end].argmax()) if self.is_named else end
                found.append(self._by_arrival(samples[start:switch], values[start:switch]))
                start = switch
            if self.is_named:
                rows = start + np.flatnonzero(named[start:end])
                found.append(self._by_name(samples[rows], values[rows], pairs[rows]))
            if end == cut + BLOCK:
                self._shed()
        return np.hstack(found)

    def state(self) -> Snapshot:
        meta = {
            "is_named": self.is_named,
            "repeats": self.repeats,
            "overflowed": self.overflowed,
            "queues": [[queue.first, queue.taken] for queue in self._queues],
        }
        waiting = np.array(list(self._waiting.values()), np.float64).reshape(-1, 2)
        logs = {f"queue{at}@{q.first}": q.log.array for at, q in enumerate(self._queues)}
        return Snapshot(meta, {"pairs": pack_labels(self._waiting), "waiting": waiting}, logs)

    def load(self, state: Snapshot) -> None:
        meta = state.meta
        self.is_named, self.overflowed = bool(meta["is_named"]), bool(meta["overflowed"])
        self.repeats = int(meta["repeats"])
        for at, queue in enumerate(self._queues):
            queue.first, queue.taken = map(int, meta["queues"][at])
            queue.log = Log.of(state.logs[f"queue{at}@{queue.first}"].reshape(-1))
            if not 0 <= queue.taken - queue.first <= len(queue.log):
                raise ValueError("its waiting values do not match their count")
        waiting = ((int(sample), value) for sample, value in state.arrays["waiting"].tolist())
        self._waiting = dict(zip(unpack_labels(state.arrays["pairs"]), waiting, strict=True))

    def _by_arrival(self, samples: Ints, values: Floats) -> Floats:
        for number, queue in enumerate(self._queues):
            queue.log.extend(values[samples == number])
        count = min(map(len, self._queues))
        return np.stack([queue.take(count) for queue in self._queues])

    def _by_name(self, samples: Ints, values: Floats, pairs: Labels) -> Floats:
        found, waiting = [], self._waiting
        names = map(pairs.names.__getitem__, pairs.codes.tolist())
        for name, sample, value in zip(names, samples.tolist(), values.tolist(), strict=True):
            held = waiting.pop(name, None)
            if held is None or held[0] == sample:
                self.repeats += held is not None
                waiting[name] = sample, value
            else:
                found.append((held[1], value) if sample else (value, held[1]))
        return np.array(found, np.float64).reshape(-1, 2).T

    def _shed(self) -> None:
        for queue in self._queues:
            if len(queue) > MAX_WAITING:
                queue.take(len(queue))
                self.overflowed = True
        for name in list(islice(self._waiting, max(0, len(self._waiting) - MAX_WAITING_PAIRS))):
            del self._waiting[name]
            self.overflowed = True
