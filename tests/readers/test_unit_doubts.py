"""Rows that are not the sample are doubted, and the advice works when it is followed."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from studies.unit_files import ORDERS, SHAPES, doubts, table, unit_rows
from tests.readers.support import advice, student, write_table
from tests.support.in_process import streamci

SEQUENTIAL = ("--kind", "sequential", "--relative", 0.02)
LEVELS = np.array([102.0, 103.0, 96.0, 99.0, 100.0])


@pytest.fixture
def random():
    return np.random.default_rng(0)


def prefixed(prefix, codes):
    return np.char.add(prefix, codes.astype(str))


def is_doubted(result):
    return result.statuses == {"unreliable"} and result.action != "stop"


@pytest.mark.broad
@pytest.mark.parametrize(
    ("name", "order", "count"),
    [
        *[("launch", order, 3) for order in ORDERS],
        ("random_seed", "shuffled", 5),
        ("k", "one after another", 5),
        ("k", "in turns", 5),
        ("machine", "one after another", 3),
    ],
)
def test_launches_are_doubted_until_each_counts_once(analyze, random, name, order, count):
    codes, noise = unit_rows(random, count, (15, 15), order, 0)
    values = LEVELS[codes] + noise
    write_table("f", **{name: prefixed("m", codes) if name == "machine" else codes}, ns=values)
    result = analyze("f", "--column", "ns", *SEQUENTIAL)
    assert is_doubted(result)
    assert advice(result.notes, "--unit") == ["--unit", name]
    followed = analyze("f", "--unit", name)
    assert (followed.n, followed.statuses) == (count, {"ok"})
    assert followed.bounds == pytest.approx(student(np.bincount(codes, values) / 15))
    assert f"--unit {name}" not in analyze("f", "--column", "ns", *SEQUENTIAL, "--pool").notes


@pytest.mark.broad
@pytest.mark.parametrize("name", ["user", "who"])
def test_equal_arms_with_many_rows_a_user_get_no_winner(analyze, random, name):
    users, z = unit_rows(random, 40, (5, 25), "shuffled", 0.6)
    rows = zip(users.tolist(), z.tolist(), strict=True)
    records = [{name: f"u{user}", "arm": "AB"[user % 2], "value": x} for user, x in rows]
    Path("f").write_text(json.dumps(records))
    result = analyze("f", "--kind", "arms", "--stop-on-sign")
    assert is_doubted(result)
    followed = analyze("f", "--kind", "arms", "--stop-on-sign", *advice(result.notes, "--unit"))
    means = np.bincount(users, z) / np.bincount(users)
    assert (followed.n, followed.statuses, followed.action) == (40, {"ok"}, "continue")
    assert followed.estimates["mean(B)"] == pytest.approx(means[1::2].mean())


@pytest.mark.parametrize("name", ["question", "q"])
def test_questions_that_come_epoch_by_epoch_are_doubted(analyze, random, name):
    questions, z = unit_rows(random, 200, (5, 5), "in turns", 0.5)
    write_table("f", epoch=np.arange(1000) // 200, **{name: questions}, correct=(z > 0) * 1)
    options = ("--kind", "sequential", "--estimator", "proportion", "--half-width", 0.04)
    result = analyze("f", "--column", "correct", *options)
    assert is_doubted(result)
    assert analyze("f", "--column", "correct", *advice(result.notes, "--unit")).n == 200


def test_files_that_are_launches_are_doubted(analyze, random):
    values = random.normal(LEVELS[:, None], 1, (5, 15))
    files = [write_table(f"f{at}", ns=own) for at, own in enumerate(values)]
    result = analyze(*files, *SEQUENTIAL)
    assert is_doubted(result)
    followed = analyze(*files, *advice(result.notes, "--unit"))
    assert followed.bounds == pytest.approx(student(values.mean(axis=1)))
    files = [write_table(f"g{at}", ns=random.normal(100, 1, 15)) for at in range(5)]
    assert analyze(*files, *SEQUENTIAL).action == "stop"


def test_users_are_met_again_in_another_file(random):
    users, z = unit_rows(random, 100, (3, 3), "in turns", 0.6)
    days = [table(user=users[at : at + 100], value=z[at : at + 100]) for at in (0, 100, 200)]
    assert "--unit user" in doubts(*days)[0]


@pytest.mark.long
@pytest.mark.parametrize("kind", ["series", "sequential"])
@pytest.mark.parametrize("column", [(), ("--column", "ns")])
@pytest.mark.parametrize("name", ["launch", "iteration"])
def test_a_series_of_launches_names_the_unit_too(analyze, random, kind, column, name):
    values = random.normal(LEVELS[:, None], 1, (5, 40))
    keys = np.arange(200) // 40 if name == "launch" else np.arange(200) % 40
    write_table("f", **{name: keys}, ns=values.ravel())
    notes = analyze("f", "--kind", kind, *column).notes
    assert f"--unit {'launch' if name == 'launch' else 'part'} " in notes
    followed = analyze("f", *column, *advice(notes, "--unit"))
    assert followed.bounds == pytest.approx(student(values.mean(axis=1)))
    assert "--unit" not in followed.notes
    assert "starts again" not in followed.notes


@pytest.mark.long
@pytest.mark.parametrize("kind", ["sequential", "arms", "two-sample"])
@pytest.mark.parametrize(("name", "count"), [("device", 2), ("tier", 12), ("country", 60)])
def test_a_label_that_chance_gives_to_each_row_is_no_unit(analyze, random, kind, name, count):
    codes, arms = random.integers(count, size=2000), random.integers(2, size=2000)
    values = random.normal(100 + 30 * codes / count, 1)
    label = {"arms": "arm", "two-sample": "sample"}.get(kind, "other")
    columns = {label: prefixed("a", arms), name: prefixed("c", codes), "bytes": values // 1}
    result = analyze(write_table("f", **columns, value=values), "--kind", kind, "--half-width", 3)
    assert (result.statuses, result.action) == ({"ok"}, "stop")


def test_pairs_a_shared_day_and_a_cpu_time_are_no_units(analyze, random):
    pairs = np.arange(400) // 2
    values = random.normal(size=200)[pairs] + random.normal(size=400)
    write_table("f", arm=np.arange(400) % 2, pair=pairs, seed=pairs, value=values)
    assert analyze("f", "--kind", "arms").statuses == {"ok"}
    days = np.arange(400) // 40
    assert not doubts(table(arm=random.integers(2, size=400), day=days, value=values + days))
    ticks = random.poisson(50, 400)
    assert not doubts(table(value=ticks + values, user=ticks, sys=random.poisson(5, 400)))


def test_a_few_rows_that_come_twice_do_no_harm(random):
    users = np.append(np.arange(5000), np.arange(40))
    assert not doubts(table(user=users, value=random.normal(size=5000)[users]))


def test_the_doubt_does_not_depend_on_the_pieces_read(random):
    users, z = unit_rows(random, 30, (2, 9), "shuffled", 0.5)
    text = table(user=users, value=z)
    assert doubts(text, piece=50) == doubts(text) != []


@pytest.mark.long
@pytest.mark.parametrize("order", ORDERS)
def test_one_of_a_hundred_thousand_users_is_met_twice(random, order):
    users, z = unit_rows(random, 100_000, (2, 10), order, 0.3)
    text = table(arm=users % 2, user=users, value=SHAPES["0/1, 2% ones"](z))
    assert "--unit user" in doubts(text)[0]


@pytest.mark.long
def test_healthy_files_are_seldom_doubted(random):
    found = 0
    for run in range(600):
        users, z = unit_rows(random, 60, (2, 10), ORDERS[run % 3], 0)
        values = list(SHAPES.values())[run % 4](z)
        found += bool(doubts(table(user=users, k=np.arange(len(z)) // 20, value=values)))
    assert found <= 6


@pytest.mark.long
def test_a_command_whose_launches_take_turns_is_not_stopped(random, tmp_path):
    launches, noise = unit_rows(random, 5, (40, 40), "in turns", 0)
    (tmp_path / "f").write_text(table(launch=launches, ns=LEVELS[launches] + noise))
    code = "import time\nfor line in open('f'): print(line, end='', flush=True); time.sleep(0.002)"
    options = ("--kind", "sequential", "--relative", 0.008, "--column", "ns", "--json")
    done = streamci("run", *options, "--", sys.executable, "-Sc", code, cwd=tmp_path, code=3)
    assert json.loads(done.stdout)["decision"]["action"] == "continue"
    assert "--unit launch" in done.stdout


def test_a_file_is_doubted_before_any_of_it_is_sent(server, client, daemon, random, tmp_path):
    launches, noise = unit_rows(random, 5, (15, 15), "one after another", 0)
    path = write_table(tmp_path / "f", launch=launches, value=LEVELS[launches] + noise)
    client.create("s", "sequential", relative=0.02)
    streamci("send", "s", path, "--url", server.url)
    report = client.query("s")
    assert (report.n, report.decision.action) == (75, "continue")
    assert "--unit launch" in report.intervals[0].notes[0]


@pytest.mark.parametrize(("size", "runs"), [(8, 9), (8, 2), (3, 20), (20, 3)])
@pytest.mark.parametrize("apart", [False, True])
def test_runs_with_one_seed_are_doubted(analyze, random, size, runs, apart):
    once = random.normal(20, 1, size).round(3)
    files = [write_table(f"f{run}", wealth=once) for run in range(runs)]
    files = files if apart else [write_table("f", wealth=np.tile(once, runs))]
    result = analyze(*files, "--kind", "sequential", "--relative", 0.1)
    assert is_doubted(result)
    assert "the runs repeat each other" in result.notes
    assert "repeat" not in analyze(*files, "--kind", "sequential", "--keep-repeats").notes


def test_units_may_give_the_same_value_in_every_round(analyze, random):
    write_table("f", agent=np.arange(72) % 8, wealth=np.tile(random.normal(20, 1, 8), 9))
    result = analyze("f", "--unit", "agent")
    assert (result.n, result.statuses) == (8, {"ok"})


@pytest.mark.long
@pytest.mark.parametrize("kind", ["two-sample", "arms"])
@pytest.mark.parametrize("order", ORDERS)
def test_a_benchmark_that_one_file_lacks_is_not_pooled(analyze, random, kind, order):
    codes, noise = unit_rows(random, 2, (30, 30), order, 0)
    old, new = np.array([700, 50])[codes] + noise, random.normal(50, 1, 30)
    write_table("old", name=np.array(["sort", "deal"])[codes], ns=old)
    write_table("new", name=["deal"] * 30, ns=new)
    command = ("old", "new", "--kind", kind, "--stat", "ratio")
    result = analyze(*command)
    assert "ok" not in result.statuses
    assert "the rows pool groups of name" in result.notes
    followed = analyze(*command, *advice(result.notes, "--where"))
    ratio = old[codes == 1].mean() / new.mean()
    assert followed.statuses == {"ok"}
    assert [*followed.estimates.values()][-1] == pytest.approx(
        1 / ratio if kind == "arms" else ratio
    )
    assert "pool groups" not in analyze(*command, "--pool").notes


@pytest.mark.parametrize("names", [["deal"], ["deal", "sort"]])
def test_units_that_mix_benchmarks_are_doubted_if_the_arms_mix_them_differently(
    analyze, random, names
):
    for file, own in (("old", ["deal", "sort"]), ("new", names)):
        labels = np.resize(own, 120)
        values = random.normal(np.where(labels == "sort", 700, 50))
        write_table(file, launch=np.arange(120) // 4, name=labels, ns=values)
    result = analyze("old", "new", "--kind", "arms", "--unit", "launch")
    assert ("pool groups of name" in result.notes) == (len(names) == 1)


def test_a_few_results_get_a_hint_at_the_kind_that_suits(analyze, random):
    values = random.normal(5400, 30, 15)
    result = analyze(write_table("f", ns=values))
    assert analyze("f", *advice(result.notes, "--kind")).bounds == pytest.approx(student(values))
    assert "--kind" not in analyze("f", "--stat", "cvar:0.9").notes
