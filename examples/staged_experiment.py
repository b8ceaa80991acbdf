"""Run a costly experiment in stages, collecting only as many observations as each one needs.

Start `streamci serve` in another terminal, then run this file. Interrupt it and run it again, and
it takes up the experiment where it stood.
"""

import sys

import numpy as np

from streamci import Client, StreamciError
from streamci.results.formatting import rounded

STREAM = "reaction-yield"


def measure_yield(run: int) -> float:
    """Stands for one lab run: a yield near 72%, and now and then a botched reading."""
    rng = np.random.default_rng(run)
    return float(rng.normal(72, 12 if rng.random() < 0.05 else 3))


def main() -> None:
    with Client() as client:
        client.create(
            STREAM, kind="sequential", procedure="three-stage", estimator="huber", half_width=0.5
        )
        while True:
            report = client.query(STREAM)
            if report.stale or report.decision is None:
                sys.exit("no daemon is running; start one with `streamci serve`")
            print(f"stage {report.details['stage']} of 3: {report.decision.reason}")
            if report.decision.final:
                break
            for run in range(report.n, report.n + report.details["collect"]):
                client.send(STREAM, measure_yield(run))
    estimate, low, high = rounded(report.decision.intervals[0])
    print(f"yield {estimate}%, between {low}% and {high}%, from {report.decision.n} runs")


if __name__ == "__main__":
    try:
        main()
    except StreamciError as error:
        sys.exit(str(error))
