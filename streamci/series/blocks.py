"""A series of any length as a bounded number of equal blocks."""

import numpy as np

from streamci.batch import Floats

MAX_BLOCKS = 4096


class Blocks:
    """Sums and sums of squares of equal blocks, about the first value.

    The last block may be partial. When the blocks run out, neighbours merge.
    """

    def __init__(self) -> None:
        self.n = 0
        self.shift = 0.0
        self.sums = np.zeros((2, MAX_BLOCKS))

    @property
    def size(self) -> int:
        return _block_size(self.n)

    def add(self, values: Floats) -> None:
        if not self.n:
            self.shift = float(values[0])
        size, wanted = self.size, _block_size(self.n + len(values))
        while size < wanted:
            merged = self.sums[:, 0::2] + self.sums[:, 1::2]
            self.sums = np.hstack([merged, np.zeros_like(merged)])
            size *= 2
        starts = np.maximum(0, np.arange(-(self.n % size), len(values), size))
        where = slice(self.n // size, self.n // size + len(starts))
        with np.errstate(over="ignore", invalid="ignore"):
            centred = values - self.shift
            self.sums[0, where] += np.add.reduceat(centred, starts)
            self.sums[1, where] += np.add.reduceat(centred**2, starts)
        self.n += len(values)

    def batch_means(self, fraction: float, batches: int) -> tuple[Floats, Floats]:
        """Return the means about the shift, and the lengths, of evenly spaced batches."""
        count = -(-self.n // self.size)
        length = max(1, int(fraction * count))
        starts = np.round(np.linspace(0, count - length, batches)).astype(int)
        totals = np.concatenate([[0], np.cumsum(self.sums[0, :count])])
        lengths = np.minimum((starts + length) * self.size, self.n) - starts * self.size
        return (totals[starts + length] - totals[starts]) / lengths, lengths.astype(float)


def _block_size(n: int) -> int:
    return 1 << (max(n - 1, 0) // MAX_BLOCKS).bit_length()
