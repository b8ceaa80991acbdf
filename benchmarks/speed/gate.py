"""The gate on real commands beside hyperfine: python -m benchmarks.speed.gate [STUDY...].

It needs hyperfine, and a machine that does nothing else.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.tables import header, row, run_studies

TRIALS, BYTES = 10, 3_000_000
GATE = "--require", "ratio < 1.02 +- 0.01", "--max-time", "30s"


def _timed(*arguments):
    command = Path(sys.executable).with_name("streamci"), "run", "--repeat", "--wall-time", "--json"
    return json.loads(subprocess.run([*command, *arguments], capture_output=True).stdout)


def _hyperfine(*arguments):
    with tempfile.NamedTemporaryFile("r") as file:
        command = "hyperfine", "--export-json", file.name, *arguments
        subprocess.run(command, capture_output=True, check=True)
        return json.load(file)["results"]


def _our_gate(main, new):
    report = _timed("--command", main, "--command", new, *GATE)
    return report["decision"]["verdict"], report["n"]


def _their_gate(main, new):
    """Slower if ratio - σ > 1.02, where σ is the ± that hyperfine prints after the ratio."""
    both = _hyperfine(main, new)
    ratio = both[1]["mean"] / both[0]["mean"]
    sigma = ratio * np.hypot(*(x["stddev"] / x["mean"] for x in both))
    return "fail" if ratio - sigma > 1.02 else "pass", sum(len(x["times"]) for x in both)


@contextmanager
def _busy(cores):
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(cores)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def _outcomes(found, wrong):
    verdicts = Counter(verdict for verdict, _ in found)
    return verdicts[wrong], verdicts[None], f"{np.median([runs for _, runs in found]):.0f}"


def verdicts():
    ours = "wrong", "open after 30 s", "median runs"
    theirs = "hyperfine: wrong", "hyperfine: median runs"
    header("machine", "the new program", *ours, *theirs, title=f"{TRIALS} trials of each")
    with tempfile.TemporaryDirectory() as folder:
        for name, size in {"main": BYTES, "same": BYTES, "more": BYTES * 11 // 10}.items():
            Path(folder, name).write_bytes(os.urandom(size))
        cases = ("identical", "same", "fail"), ("a tenth more work", "more", "pass")
        for machine, cores in ("quiet", 0), ("one core busy", 1):
            for name, new, wrong in cases:
                commands = [f"sha256sum {folder}/{x}" for x in ("main", new)]
                with _busy(cores):
                    found = [(_our_gate(*commands), _their_gate(*commands)) for _ in range(TRIALS)]
                own, other = (_outcomes(each, wrong) for each in zip(*found, strict=True))
                row(machine, name, *own, *other[::2])


def overhead(runs="1000"):
    columns = "`--command`", "after `--`", "hyperfine", "hyperfine `-N`"
    header("turn", *columns, title="The mean wall time of `/bin/true`")
    for turn in range(3):
        ways = ("--command", "/bin/true"), ("--", "/bin/true")
        reports = [_timed("--kind", "sequential", "--max-n", runs, *way) for way in ways]
        ours = (report["intervals"][0]["estimate"] for report in reports)
        theirs = (_hyperfine("-r", runs, *x, "/bin/true")[0]["mean"] for x in ([], ["-N"]))
        row(turn + 1, *(f"{1e3 * x:.2f} ms" for x in (*ours, *theirs)))


if __name__ == "__main__":
    run_studies(overhead, verdicts)
