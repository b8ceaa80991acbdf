"""How good is a policy on FrozenLake, judging only by the log of another one?

Needs ``pip install gymnasium`` and a running ``streamci serve``:

    python examples/gymnasium_policy.py

An exploring agent plays until the values of two target policies and their difference are known to
within the half-width. The model says nothing about the holes and the goal: ``terminated`` tells
streamci that episodes end there.
"""

import argparse
import uuid

import gymnasium
import numpy as np

from streamci import Client
from streamci.results.formatting import decision_line, rounded

# The move for each cell of the lake, row by row: left, down, right or up.
MOVES = {"direct": "DRDL DLDL RDDL LRRL", "careful": "LULU LLLL UDLL LRDL"}
POLICIES = {
    name: ["LDRU".index(move) for move in rows.replace(" ", "")] for name, rows in MOVES.items()
}
MODEL = {"states": 16, "actions": 4, "discount": 0.95, "policies": POLICIES}
STATS = ["J[careful]-J[direct]", "J[careful]", "J[direct]", "J[optimal]"]


def play(client, stream, seed):
    """Send episodes until the decision is final. The agent explores less as it goes on."""
    lake, rng = gymnasium.make("FrozenLake-v1"), np.random.default_rng(seed)
    state, _ = lake.reset(seed=seed)
    episode = 0
    while not client.should_stop(stream):
        explores = rng.random() < max(0.3, 1 - episode / 1000)
        action = rng.integers(4) if explores else POLICIES["careful"][state]
        following, reward, terminated, truncated, _ = lake.step(action)
        step = {"state": state, "action": action, "next_state": following, "reward": reward}
        client.send(stream, episode=episode, terminated=terminated, truncated=truncated, **step)
        state = following
        if terminated or truncated:
            state, _ = lake.reset()
            episode += 1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--half-width", type=float, default=0.03)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    stream = f"lake-{uuid.uuid4().hex[:8]}"
    with Client() as client:
        if not client.daemons():
            raise SystemExit("no daemon is running; start one with: streamci serve")
        client.create(
            stream, "markov", model=MODEL, stats=STATS, half_width=arguments.half_width, max_n=10**6
        )
        try:
            play(client, stream, arguments.seed)
            report = client.wait(stream)
        finally:
            client.delete(stream)
    print(decision_line(report.decision))
    for interval in report.decision.intervals:
        print("{:21} {} ({} to {})".format(interval.name, *rounded(interval)))
    print(*report.notes, sep="\n")


if __name__ == "__main__":
    main()
