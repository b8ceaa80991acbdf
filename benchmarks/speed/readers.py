"""Time and memory of the reader on each shape of file, and on one ten times as long."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table
from benchmarks.timing import alternating, peak_bytes, seconds, shown
from streamci import Series
from streamci.readers.base.options import ReadOptions
from streamci.readers.base.tally import Tally
from streamci.readers.reader import read_rows
from tests.readers.shapes import SHAPES

ROWS = 30_000
SPEC = Series().spec


def read(path, count):
    options = ReadOptions(("wait",), kind=dict(SPEC))
    found = sum(size for size, _ in read_rows(str(path), SPEC.fields, options, Tally("f")))
    assert found == count, (path, found)


def rows(folder, count=ROWS):
    values = [f"{x:.4f}" for x in np.random.default_rng(0).normal(5, 1, 10 * count)]
    for name, write in SHAPES.items():
        works = []
        for size in (count, 10 * count):
            path = Path(folder, f"{name}-{size}")
            path.write_text("\n".join(write(values[:size])) + "\n")
            works.append(partial(read, path, size))
        short, long = alternating(3, *(partial(seconds, work) for work in works))
        peaks = [f"{peak_bytes(work) / 1e6:.1f} MB" for work in works]
        yield name.replace("_", " "), shown(short), shown(long), f"{long / short:.1f}", *peaks


if __name__ == "__main__":
    sizes = [f"{count:,} rows" for count in (ROWS, 10 * ROWS)]
    with tempfile.TemporaryDirectory() as folder:
        print_table(None, ("shape", *sizes, "ratio", "memory", "on the longer"), rows(folder))
