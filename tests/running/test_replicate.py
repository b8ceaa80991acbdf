"""``replicate``: the same report however the runs are made, and what it says of a bad function."""

import os
import random
import signal
import sys
import threading
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

from streamci import InputError, Sequential, StreamciError, replicate
from streamci.running.scheduler import nth_seed
from studies.cases import assert_same_report
from studies.rigs.processes import is_running
from studies.sweeps import clinic

SWEEP = {"each": {"nurses": [2, 6], "rate": [0.5, 1.0]}, "relative": 0.15}


def normal(seed, mean=10.0):
    return random.Random(seed).gauss(mean, 1)


def counts(report):
    return [own["n"] for own in report.details["scenarios"]]


def test_each_scenario_gets_the_runs_that_a_plain_loop_would_make_and_no_others():
    calls = []
    report = replicate(lambda **given: calls.append(given) or clinic(**given), **SWEEP)
    assert report.decision.action == "stop"
    assert len(calls) == report.n == sum(counts(report))
    assert len(set(counts(report))) > 1
    alone = Sequential(relative=0.15)
    while not alone.should_stop():
        alone.update(clinic(nth_seed("0", alone.n + 1), 6, 1.0))
    assert report["mean(wait) at nurses=6, rate=1"].low == alone.report()["mean(wait)"].low
    assert type(calls[-1]["rate"]) is float
    assert Counter(call["seed"] for call in calls)[nth_seed("0", 10)] == 4


def test_slow_runs_count_in_their_turn():
    def slow_when_high(seed):
        time.sleep(0.02 * ((value := normal(seed)) > 11))
        return value

    with ThreadPoolExecutor(4) as pool:
        assert replicate(slow_when_high, half_width=0.4, executor=pool) == replicate(
            normal, half_width=0.4
        )
        assert pool.submit(int).result() == 0


@pytest.mark.long
def test_processes_take_a_closure_and_give_the_same_report():
    factor, expected = 1.0, replicate(clinic, **SWEEP)
    assert (
        replicate(lambda **given: clinic(**given) | {"text": "x" * int(factor)}, jobs=2, **SWEEP)
        == expected
    )
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert replicate(clinic, executor=pool, **SWEEP) == expected


def test_arms_are_paired_by_their_seed_and_a_losing_one_rests():
    arms = {"old": {"mean": 0}, "new": {"mean": 0.4}, "poor": {"mean": -9}}
    calls = Counter()

    def run(seed, mean, site):
        calls[mean] += 1
        return normal(seed, mean) + random.Random(f"{seed}{mean}").gauss(0, 0.7)

    report = replicate(run, each={"site": ["x"]}, arms=arms, best="max")
    (own,) = report.details["scenarios"]
    assert own["details"]["best"] == "new"
    assert calls[-9] < calls[0.4]
    assert report["mean(new)-mean(old) at site=x"].details["pairs"] >= calls[0.4] - 1
    with ThreadPoolExecutor(5) as pool:
        assert replicate(run, each={"site": ["x"]}, arms=arms, best="max", executor=pool) == report


def test_each_scenario_gets_its_verdict():
    report = replicate(normal, each={"mean": [12, 9, 8]}, require="mean < 10")
    assert [own["verdict"] for own in report.details["scenarios"]] == ["fail", "pass", "pass"]
    assert (report.decision.verdict, report.exit_code) == ("fail", 4)
    frame = report.to_frame()
    assert frame[frame.verdict == "pass"]["mean"].max() == 9


@dataclass
class Row:
    wait: float


@pytest.mark.parametrize(
    ("shape", "name"),
    [
        (np.array, "mean"),
        (lambda x: iter(x), "mean"),
        (lambda x: pd.Series(x), "mean"),
        (lambda x: {"wait": x}, "mean(wait)"),
        (
            lambda x: pd.DataFrame({"wait": x, "who": "a", "customer_id": range(len(x))}),
            "mean(wait)",
        ),
        (lambda x: list(map(Row, x)), "mean(wait)"),
    ],
)
def test_many_rows_are_one_unit(shape, name):
    def rows(seed):
        return [normal(seed) + step for step in range(2 + seed % 3)]

    report = replicate(lambda seed: shape(rows(seed)), max_n=12, warmup=1)
    made = [rows(nth_seed("0", number)) for number in range(1, 13)]
    assert (report.n, report.details["rows"]) == (12, sum(map(len, made)))
    (interval,) = report.intervals
    assert interval.name == name
    assert interval.estimate == pytest.approx(np.mean([np.mean(own[1:]) for own in made]))


def test_settings_may_be_any_objects_and_come_back_in_the_result():
    def run(seed, rule, shape):
        return {
            "seed": seed,
            "rule": rule.__name__,
            "cost": np.float32(rule(normal(seed), shape[0])),
        }

    report = replicate(run, each={"rule": [min, max], "shape": [(10, 1)]}, max_n=10)
    assert [item.name for item in report.intervals] == [
        f"mean(cost) at rule={name}, shape=(10, 1)" for name in ("min", "max")
    ]


def test_a_function_may_return_the_same_object_every_time():
    kept = {}
    report = replicate(lambda seed: kept.update(x=normal(seed)) or kept, max_n=200)
    assert report == replicate(lambda seed: {"x": normal(seed)}, max_n=200)


@pytest.mark.parametrize(
    ("jobs", "error"),
    [
        (1, ValueError),
        pytest.param(2, ValueError, marks=pytest.mark.long),
        pytest.param(2, Exception, marks=pytest.mark.long),
    ],
)
def test_an_exception_comes_with_its_traceback_and_the_call_that_raises_it(jobs, error):
    bad = nth_seed("0", 7)

    class Odd(Exception):
        def __init__(self, one, other):
            super().__init__(f"{one} {other}")

    def fragile(seed, nurses):
        if (seed, nurses) == (bad, 3):
            raise ValueError("no beds") if error is ValueError else Odd("no", "beds")
        return random.Random(seed).random()

    with pytest.raises(error, match="no beds") as caught:
        replicate(fragile, each={"nurses": [2, 3]}, half_width=0.01, jobs=jobs)
    text = "".join(traceback.format_exception(caught.value))
    assert f"fragile(seed={bad}, nurses=3)" in text
    assert 'raise ValueError("no beds")' in text


@pytest.mark.long
def test_a_scripts_own_exception_class_can_be_caught():
    class Full(Exception):
        pass

    def run(seed):
        raise Full("no beds")

    with pytest.raises(Full):
        replicate(run, max_n=5, jobs=2)


def test_an_exception_past_the_stop_is_none_of_the_result():
    expected = replicate(normal, half_width=0.5)
    used = {nth_seed("0", number) for number in range(1, expected.n + 1)}
    with ThreadPoolExecutor(8) as pool:
        found = replicate(lambda seed: normal(seed) / (seed in used), half_width=0.5, executor=pool)
    assert found == expected


@pytest.mark.long
def test_a_worker_that_dies_and_a_function_that_cannot_be_sent_are_named():
    with pytest.raises(StreamciError, match=r"a worker died.*<lambda>\(seed=2082777673\)"):
        replicate(lambda seed: os._exit(1), max_n=9, jobs=2)
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to another process"):
        replicate(lambda seed: lock.locked(), max_n=9, jobs=2)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda seed: normal(0), "ignore their seed: the first 20 runs"),
        (lambda seed: 7, "ignore their seed: the first 300 runs"),
        (lambda seed: {"ab"[seed % 2]: normal(seed)}, "the keys a, but another run returned b"),
        (
            lambda seed: {"a": normal(seed), "b": np.nan if seed % 5 else 1},
            r"\(seed=\d+\) returned NaN as b",
        ),
        (lambda seed: np.inf if seed % 5 == 0 else normal(seed), r"\(seed=\d+\) returned infinity"),
        (lambda seed: [1.0, np.nan], "returned NaN, and leaving"),
        (lambda seed: {"a": "n/a" if seed % 2 else 1, "b": 2.5}, "a number as a, but another"),
        (lambda seed: None, "returned None; return a number"),
        (lambda seed: "5", "returned '5'"),
        (lambda seed: {}, "has no number"),
        (lambda seed: (1.0, 2.0), "returned a tuple"),
        (lambda seed: [], "returned no rows"),
        (lambda seed: np.ones((3, 2)), r"shape \(3, 2\)"),
        (lambda seed: {"a": [1, 2], "b": [1]}, "different lengths"),
        (
            lambda seed: [1.0, 2.0] if seed % 2 else 1.0,
            "a number as value, but another run returned many",
        ),
        (lambda: 1, "must take the keywords seed"),
    ],
)
def test_a_result_that_cannot_count_is_explained(function, message):
    with pytest.raises(InputError, match=message):
        replicate(function, half_width=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "would never end"),
        ({"each": ["mean"], "max_n": 9}, "each maps a setting to its values"),
        ({"each": {"mean": range(10**9)}, "max_n": 9}, "limit of 2,500"),
        ({"each": {"seed": [1]}, "max_n": 9}, "gives each run its seed"),
        ({"each": {"mean": [1]}, "arms": {"a": {"mean": 1}, "b": {}}, "max_n": 9}, "both by each"),
        ({"arms": [min, min], "max_n": 9}, "two arms have the same label"),
        ({"arms": {"a": {}, "b": {}}, "split": [9, 1], "max_n": 9}, "leave out split"),
        ({"relativ": 0.1}, "did you mean relative"),
        ({"max_n": 9, "jobs": 0}, "jobs is a count"),
        ({"max_time": -1}, "max_time takes a time"),
        ({"max_n": 9, "variables": ["a", "b"]}, "name a, b, but the function returns value"),
        ({"max_n": 9, "into": "s", "log": "x.csv"}, "leave out log"),
    ],
)
def test_a_call_that_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        replicate(normal, **options)


def test_a_scenario_without_chance_is_given_up_and_the_others_go_on():
    report = replicate(
        lambda seed, noise: 2.5 + noise * normal(seed), each={"noise": [0, 1]}, half_width=0.5
    )
    assert [own["action"] for own in report.details["scenarios"]] == ["continue", "stop"]
    assert (report.codes[0], counts(report)[0]) == ("seed-ignored", 20)
    assert report.notes[0].startswith("at noise=0: ")


def test_results_of_0_are_not_given_up_since_a_1_may_be_rare():
    with pytest.warns(UserWarning, match="all 1,000 runs gave the same result"):
        report = replicate(lambda seed: False, relative=0.1, max_n=1500)
    assert (report.n, report.codes[0]) == (1500, "runs-alike")


@pytest.mark.long
def test_copies_of_one_generator_in_the_workers_are_refused_but_chance_repeats_are_not():
    shared = np.random.default_rng(0)
    with pytest.raises(InputError, match="copy of one random generator"):
        replicate(lambda seed: shared.normal(), half_width=0.1, jobs=2)
    assert replicate(lambda seed: np.log(2 + seed % 5), max_n=50, jobs=2).n == 50


@pytest.mark.parametrize("is_signal", [False, True])
def test_an_interruption_returns_the_report_so_far(is_signal):
    calls = []

    def run(seed):
        if len(calls) == 50:
            if not is_signal:
                raise KeyboardInterrupt
            signal.raise_signal(signal.SIGINT)
        calls.append(seed)
        return normal(seed)

    report = replicate(run, half_width=0.001)
    assert (report.n, report.decision.action, report.codes[0]) == (
        50,
        "continue",
        "runs-interrupted",
    )
    assert_same_report(
        report.intervals[0].to_dict(), replicate(normal, max_n=50).intervals[0].to_dict()
    )
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_time_limit_ends_a_call_that_has_no_other_goal():
    report = replicate(lambda seed: time.sleep(0.002) or normal(seed), max_time="50ms")
    assert (report.decision, report.n > 0) == (None, True)


@pytest.mark.long
def test_progress_is_shown_on_request_and_else_only_in_a_terminal(capsys):
    replicate(clinic, **SWEEP)
    assert not sys.stderr.isatty()
    assert capsys.readouterr().err == ""
    replicate(clinic, progress=True, **SWEEP)
    assert capsys.readouterr().err.startswith("0 of 4 scenarios done  1 run")


def test_a_target_may_name_a_variable_that_only_the_results_show():
    report = replicate(lambda seed: {"a": normal(seed), "b": seed}, targets={"mean(a)": 0.5})
    assert (report.decision.action, len(report.intervals)) == ("stop", 2)


def test_a_result_that_only_sometimes_equals_its_setting_is_not_dropped():
    with pytest.raises(InputError, match="no result may have a setting's name"):
        replicate(
            lambda seed, stock: {"stock": stock - (seed % 2 == 0), "cost": normal(seed)},
            each={"stock": [5]},
            max_n=30,
        )


def test_one_number_beside_many_rows_is_never_added_up_for_each_row():
    def day(seed):
        return {"wait": [normal(seed)] * 50, "cost": normal(seed)}

    with pytest.raises(InputError, match="cost is one number for a whole run"):
        replicate(day, per_unit="sum", max_n=5)
    wait, cost = replicate(day, per_unit={"wait": "sum"}, max_n=5).intervals
    assert wait.estimate == pytest.approx(50 * cost.estimate)


@pytest.mark.long
def test_one_scenarios_round_does_not_finish_the_units_of_another():
    def run(seed, k, arm):
        rng = np.random.default_rng([seed, k, ord(arm)])
        time.sleep(random.random() / 300)
        return rng.normal(0.15 * (ord(arm) - 97), 1, 30)

    options = {"each": {"k": [1, 2, 3]}, "arms": ["a", "b", "c"], "half_width": 0.15}
    with ThreadPoolExecutor(6) as pool:
        assert replicate(run, executor=pool, **options) == replicate(run, **options)


@pytest.mark.long
def test_no_worker_outlives_the_call_though_runs_are_under_way(tmp_path):
    def run(seed):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(60 * (seed != nth_seed("0", 1)))
        return 1 / 0

    with pytest.raises(ZeroDivisionError):
        replicate(run, max_n=99, jobs=3)
    assert not any(is_running(path.name) for path in tmp_path.iterdir())
