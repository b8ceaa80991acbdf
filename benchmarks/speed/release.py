"""This tree beside an earlier commit: python -m benchmarks.speed.release [COMMIT [WORD...]].

Two processes, one on each tree, take turns at the same work, so that a machine whose speed
wanders slows both alike. The words pick some of the cases.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.speed import _release_cases
from benchmarks.tables import header, row
from benchmarks.timing import shown
from studies.rigs import ROOT

LAST_RELEASE, ROUNDS = "dda35dd", 15


def worker(tree):
    paths = os.pathsep.join(str(Path(tree, part)) for part in ("", "cli", "daemon"))
    return subprocess.Popen(
        [sys.executable, _release_cases.__file__],
        env=os.environ | {"PYTHONPATH": paths, "PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def measure(process, case):
    print(case, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(commit=LAST_RELEASE, *words):
    with ExitStack() as stack:
        tree = stack.enter_context(tempfile.TemporaryDirectory())
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", tree], input=archive, check=True)
        new, old = (stack.enter_context(worker(path)) for path in (ROOT, tree))
        header("work", "time", f"time at {commit}", "ratio", "middle half of the ratios")
        for case in _release_cases.CASES:
            if not words or any(word in case for word in words):
                pairs = [(measure(new, case), measure(old, case)) for _ in range(ROUNDS + 1)][1:]
                low, ratio, high = statistics.quantiles(a / b for a, b in pairs)
                times = (shown(statistics.median(own)) for own in zip(*pairs, strict=True))
                row(case, *times, f"{ratio:.2f}", f"{low:.2f} to {high:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
