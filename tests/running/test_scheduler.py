"""The scheduler, driven by plain functions."""

import random
from collections import Counter

import pytest

from streamci import Arms, InputError, Sequential
from streamci.running.scheduler import Batch, Scheduler, nth_seed
from streamci.running.sinks import LocalSink

MEANS = {"a": 0.0, "b": 0.05, "poor": -5.0}


def simulate(scenario, arm, number):
    spread = float(scenario[0]) if scenario else 1
    return random.Random(f"{arm}{nth_seed('0', number)}").gauss(MEANS.get(arm, 3.0), spread)


def three_arms():
    return Arms(arms=list(MEANS), best="max", max_n=600)


def schedule(accumulator, arms=("",), jobs=1):
    return Scheduler(LocalSink(accumulator), accumulator.spec.grid, arms, jobs)


def drive(accumulator, arms=("",), jobs=1, order=0, size=1):
    """Keep ``jobs`` batches going, and finish them in a random order. Return the runs that
    counted, and how many were made."""
    scheduler, rng = schedule(accumulator, arms, jobs), random.Random(order)
    running, counted, made = [], [], 0
    while not scheduler.is_done:
        while len(running) < jobs and (batch := scheduler.launch(lambda scenario: size)):
            running.append(batch)
            made += len(batch.rounds)
        batch = running.pop(rng.randrange(len(running)))
        scheduler.deliver(batch, [simulate(*batch[:2], number) for number in batch.rounds])
        for scenario, runs in scheduler.results(size):
            for number, arm, value in runs:
                labels = accumulator.spec.grid.at(scenario) | ({"arm": arm} if arm else {})
                accumulator.update(value, **labels)
                counted.append((arm, number))
    return counted, made


def test_seeds_never_repeat_and_stay_as_released():
    seeds = [nth_seed("0", number) for number in range(50_000)]
    assert len(set(seeds)) == len(seeds)
    assert 0 <= min(seeds) <= max(seeds) < 2**31
    assert seeds[1:3] == [2082777673, 726451936]
    assert nth_seed("1", 1) != seeds[1]


@pytest.mark.parametrize(("jobs", "size"), [(1, 1), (4, 1), (1, 50), (3, 7)])
def test_one_function_gives_the_report_of_a_plain_loop(jobs, size):
    scheduled, plain = Sequential(half_width=0.2), Sequential(half_width=0.2)
    _, made = drive(scheduled, jobs=jobs, size=size)
    while not plain.decision.final:
        plain.update(simulate((), "", plain.n + 1))
    assert scheduled.report() == plain.report()
    assert made == plain.n or jobs > 1


def test_the_arms_take_turns_at_being_first():
    counted, _ = drive(three_arms(), list(MEANS))
    assert [arm for arm, _ in counted[:6]] == ["a", "b", "poor", "b", "poor", "a"]
    assert [number for _, number in counted[:6]] == [1, 1, 1, 2, 2, 2]


@pytest.mark.long
def test_a_losing_arm_is_dropped_at_a_round_that_depends_on_neither_jobs_nor_timing():
    (alone, made), *others = (
        drive(three_arms(), list(MEANS), *way) for way in [(1,), (3, 1), (8, 2), (2, 3, 40)]
    )
    assert all(counted == alone for counted, _ in others)
    runs = Counter(arm for arm, _ in alone)
    assert runs["poor"] < runs["a"] / 2
    assert made == len(alone)


def test_a_scenario_that_has_ended_gets_no_more_runs():
    sweep = Sequential(each={"spread": [0.1, 1]}, half_width=0.2)
    _, made = drive(sweep)
    calm, wild = (own["n"] for own in sweep.report().details["scenarios"])
    assert calm < wild / 5
    assert made == calm + wild == sweep.decision.n


def test_runs_wait_behind_an_unfinished_one_and_only_so_many_are_launched():
    scheduler = schedule(Sequential(half_width=0.1), jobs=2)
    slow = scheduler.launch()
    while batch := scheduler.launch():
        scheduler.deliver(batch, [1.0])
        last = batch.rounds[0]
    assert last == 32
    assert not list(scheduler.results())
    scheduler.deliver(slow, [2.0])
    assert [runs for _, runs in scheduler.results()][:2] == [[(1, "", 2.0)], [(2, "", 1.0)]]


def test_runs_that_were_made_earlier_are_not_launched_again():
    scheduler = schedule(Sequential(max_n=6))
    for number in (1, 2, 5):
        scheduler.recall(Batch((), "", range(number, number + 1)), [1.0])
    batch = scheduler.launch(lambda scenario: 9)
    scheduler.deliver(batch, [1.0, 1.0])
    assert [batch.rounds, scheduler.launch(lambda scenario: 9).rounds] == [range(3, 5), range(6, 7)]


def test_arms_that_the_sink_does_not_want_are_refused():
    with pytest.raises(InputError, match="wants more of a, b, poor"):
        drive(three_arms(), ["x", "y"])
