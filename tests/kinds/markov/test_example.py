"""The Gymnasium example, against the true values of FrozenLake."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from studies.markov_models import World

gymnasium = pytest.importorskip("gymnasium")
EXAMPLE = Path(__file__).parents[3] / "examples" / "gymnasium_policy.py"


def frozen_lake():
    kernel, payoff = np.zeros((2, 16, 4, 16))
    for state, row in gymnasium.make("FrozenLake-v1").unwrapped.P.items():
        for action, outcomes in row.items():
            for share, following, reward, _ in outcomes:
                kernel[state, action, following] += share
                payoff[state, action, following] = reward
    return World(kernel, payoff, 0.95, np.full((16, 4), 0.25))


@pytest.mark.long
def test_the_example_stops_near_the_true_values(server, daemon, client, monkeypatch, capsys):
    monkeypatch.setenv("STREAMCI_URL", server.url)
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), "--half-width", "0.06"])
    policies = runpy.run_path(str(EXAMPLE), run_name="__main__")["POLICIES"]
    output = capsys.readouterr().out
    truth = frozen_lake().truth(**{name: np.eye(4)[table] for name, table in policies.items()})
    assert output.startswith("stop at n = ")
    estimates = dict(re.findall(r"^(J\[\w+\]) +(\S+)", output, re.MULTILINE))
    assert len(estimates) == 3
    for name, estimate in estimates.items():
        assert float(estimate) == pytest.approx(truth[name], abs=0.06)
    assert client.streams() == []
