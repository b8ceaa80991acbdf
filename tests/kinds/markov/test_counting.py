"""Counts, episodes and rejections, against plain loops."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from streamci import Markov, Snapshot
from streamci.core.batch import Labels
from streamci.errors import StateError
from streamci.kinds.markov import episodes
from streamci.kinds.markov.marks import DONE, SEQUEL
from streamci.kinds.markov.spec import MAX_OPEN_EPISODES, MAX_STATES
from studies.markov_models import gamble, normal_noise, river_swim
from tests.kinds.markov.support import fitted, logged


def test_counts_and_reward_moments_equal_a_batch_computation(rng):
    columns = river_swim(normal_noise).log(rng, 3000, rewards=True)
    columns["reward"] += 1e9
    chain = Markov(discount=0.9)
    for start, end in pairwise([0, 1, 40, 1000, 3000]):
        chain.update_many(**{name: column[start:end] for name, column in columns.items()})
    found = chain.analysis().chain
    cells = (columns["state"] * 2 + columns["action"]) * 6 + columns["next_state"]
    assert found.counts.sum() == 3000
    for edge in np.flatnonzero(found.counts):
        rewards = columns["reward"][cells == found.graph.cells[edge]] - 1e9
        assert found.counts[edge] == len(rewards)
        assert found.edge_reward[edge] - 1e9 == pytest.approx(rewards.mean(), abs=1e-6)
        assert found.edge_variance[edge] == pytest.approx(rewards.var(), abs=1e-9)


@pytest.mark.parametrize("pieces", [1, 7, 200])
@pytest.mark.long
def test_episodes_equal_a_loop_with_breaks_and_closings(rng, monkeypatch, pieces):
    monkeypatch.setattr(episodes, "_SWEEP", 64)
    monkeypatch.setattr(episodes, "MAX_OPEN_EPISODES", 12)
    label, (state, following) = rng.integers(0, 20, 1000), rng.integers(0, 2, (2, 1000))
    marks = DONE * (rng.random(1000) < 0.1)
    opened, numbers, starts, breaks, dones, sequels = {}, [], [], [], [], []
    for at in range(1000):
        number, expected, length, ended = opened.pop(label[at], (None, None, 0, False))
        sequels.append(ended and state[at] == expected)
        if state[at] != expected or ended:
            breaks += [length] * (expected is not None and not ended)
            number, length = len(starts), 0
            starts.append(state[at])
        opened[label[at]] = number, following[at], length + 1, bool(marks[at])
        dones += [length + 1] * bool(marks[at])
        numbers.append(number)
        if (at + 1) % 64 == 0:
            opened = dict(list(opened.items())[-12:])

    tracker, found, marked = episodes.Episodes(), [], marks.copy()
    columns = Labels(label, [str(number) for number in range(20)]), state, following, marked
    for start, end in pairwise(np.linspace(0, 1000, pieces + 1).astype(int).tolist()):
        found += tracker.add(start, *(column[start:end] for column in columns)).tolist()
        arrays, tracker = tracker.arrays(), episodes.Episodes()
        tracker.load(arrays, 2, end)
    assert found == numbers
    assert (tracker.breaks.sum(), tracker.sequels) == (len(breaks), sum(sequels))
    assert np.array_equal(marked == SEQUEL, sequels & (marks == 0))
    for tally, expected in (tracker.break_lengths, breaks), (tracker.done_lengths, dones):
        assert np.array_equal(np.trim_zeros(tally, "b"), np.bincount(expected))
    lengths = Counter(numbers)
    assert tracker.early.tolist() == [[first, lengths[at]] for at, first in enumerate(starts)]


def test_interleaving_leaves_the_report_as_it_is(rng):
    columns = river_swim().log(rng, 1000)
    order = np.arange(1000).reshape(20, 50).T.ravel()
    options = {"model": river_swim().model(), "replicates": 100}
    mixed = fitted({name: column[order] for name, column in columns.items()}, **options).report()
    assert mixed == fitted(columns, **options).report()
    assert (mixed.details["episodes"], mixed.details["breaks"]) == (20, 0)


def test_a_break_starts_an_episode_and_is_counted():
    report = logged("a go b 1, b go a 0, b go a 0, a go a 2", discount=0.5).report()
    assert (report.n, report.details["episodes"], report.details["breaks"]) == (4, 2, 1)
    assert any(note.startswith("breaks: 1") for note in report.notes)
    mean = (report["V[optimal](a)"].estimate + report["V[optimal](b)"].estimate) / 2
    assert report["J[optimal]"].estimate == pytest.approx(mean)


def test_starting_again_after_a_terminal_state_is_no_break():
    report = logged("a go end 1, a go end 0", discount=0.5, terminal="end").report()
    assert (report.details["episodes"], report.details["breaks"]) == (2, 0)


def test_the_state_does_not_grow_with_transitions_or_episodes(rng):
    columns, sizes = river_swim().log(rng, 1 << 16, length=4), []
    chain = Markov(model=river_swim().model())
    for round_ in range(4):
        chain.update_many(**columns | {"episode": columns["episode"] + (round_ + 1) * 10**6})
        sizes.append(len(chain.snapshot().to_bytes()))
    assert len(chain.snapshot().arrays["open"]) == MAX_OPEN_EPISODES
    assert max(sizes) - min(sizes) < 500
    assert chain.analysis().chain.episodes == 1 << 16


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"state": 9}, "state '9' is not in the model"),
        ({"action": "jump"}, "action 'jump' is not in the model"),
        ({"next_state": 9}, "next_state '9' is not in the model"),
        ({"state": 5}, "state is terminal"),
        ({"state": 1, "action": 1}, "action is not allowed"),
        ({"reward": None}, "reward is missing; log it"),
        ({"reward": 1e300}, "rescale"),
    ],
)
def test_a_bad_observation_is_rejected_alone(change, reason):
    model = {"states": 6, "actions": 2, "terminal": [5], "allowed": {1: [0]}, "discount": 0.9}
    good = {"state": 0, "action": 1, "next_state": 0, "reward": 1.0}
    rows = [good, good | change, good]
    singly = Markov(model=model)
    for row in rows:
        singly.update(**row)
    assert singly.n == 2
    for chain in (singly, fitted({key: [row[key] for row in rows] for key in good}, model=model)):
        assert (chain.n, chain.rejected, chain.analysis().chain.episodes) == (2, 1, 1)
        assert reason in chain.rejections[0].reason


def test_labels_past_the_size_limit_are_rejected_as_if_they_came_singly():
    state = [*range(MAX_STATES - 1), "x", "z", "x", 0]
    following = [*range(MAX_STATES - 1), "y", 0, 0, "z"]
    action = [0] * (MAX_STATES - 1) + ["never", 0, 0, 0]
    columns = {"state": state, "action": action, "next_state": following}
    singly = Markov(stats="P(0,0,0)")
    for row in zip(*columns.values(), strict=True):
        singly.update(**dict(zip(columns, row, strict=True)))
    for chain in (singly, fitted(columns, stats="P(0,0,0)")):
        assert chain.rejected == 2
        assert "limit of 512 states" in chain.rejections[0].reason
        found = chain.analysis().chain
        assert (found.states[-1], found.actions) == ("z", ["0"])


def test_the_episodic_method_holds_a_limited_number_of_transitions(rng, monkeypatch):
    monkeypatch.setattr("streamci.kinds.markov.accumulator.MAX_EPISODIC", 100)
    chain = fitted(river_swim().log(rng, 150), model=river_swim().model(), method="episodic")
    assert (chain.n, chain.rejected) == (100, 50)


@pytest.mark.parametrize("name", ["edges", "counts", "starts", "early", "open", "row", "episode"])
def test_a_damaged_state_is_refused(rng, name):
    columns = gamble().log(rng, 200, rewards=True)
    good = fitted(columns, discount=0.9, method="episodic").snapshot()
    arrays, logs = (
        {
            key: array + (1 << 40 if name == "open" else 30_000) if key == name else array
            for key, array in part.items()
        }
        for part in (good.arrays, good.logs)
    )
    with pytest.raises(StateError, match="damaged"):
        Markov.restore(Snapshot(good.meta, arrays, logs))
