"""Rows that are no plain series are told, and the advice works when it is followed."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from streamci import InputError
from tests.readers.support import advice, write_table


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("in_order", [False, True])
def test_groups_that_differ_are_not_pooled_unless_meant(analyze, random, in_order):
    codes = np.arange(6000) // 3000 if in_order else random.integers(2, size=6000)
    values = random.normal(100 + 30 * codes, 10)
    write_table("f", name=np.array(["page load", "ping"])[codes], value=values)
    result = analyze("f", "--relative", 0.05)
    assert (result.statuses, result.action) == ({"unreliable"}, "continue")
    first = values[codes == 0].mean()
    by = analyze("f", *advice(result.notes, "--by"))
    assert by.estimates["mean(page load)"] == pytest.approx(first)
    assert analyze("f", *advice(result.notes, "--where")).estimates["mean"] == pytest.approx(first)
    pooled = analyze("f", "--pool")
    assert "--by" not in pooled.notes
    assert in_order or pooled.statuses == {"ok"}


def test_groups_that_agree_are_pooled(analyze, random):
    write_table("f", host=random.choice(list("abcde"), 3000), value=random.exponential(size=3000))
    assert analyze("f", "--relative", 0.1).action == "stop"


def test_settings_that_take_turns_are_groups(analyze, random):
    sizes = np.resize([64, 4096], 600)
    write_table("f", size=sizes, ms=random.normal(sizes, 10))
    option = advice(analyze("f", "--column", "ms").notes, "--by")
    assert len(analyze("f", "--column", "ms", *option).intervals) == 2
    # A size that is drawn at random is part of what is measured.
    write_table("g", size=random.permuted(sizes, out=sizes), ms=random.normal(sizes, 10))
    assert analyze("g", "--column", "ms").statuses == {"ok"}


@pytest.mark.parametrize(
    ("closing", "is_summary"),
    [
        ([{"name": "sort_mean", "step": 300}, {"name": "sort_cv", "step": 301}], True),
        ([{"name": "Overall", "step": 300}], True),
        ([{"name": "sort"}], True),
        ([{"name": "Max", "step": 300}], False),
        ([{"name": "test_total", "step": 300}], False),
    ],
)
def test_last_records_that_sum_up_the_others_are_told(analyze, random, closing, is_summary):
    values = random.normal(size=300)
    records = [{"name": "sort", "step": at, "ms": x} for at, x in enumerate(values)]
    Path("f").write_text(json.dumps({"runs": records + [row | {"ms": 0.5} for row in closing]}))
    result = analyze("f", "--column", "ms")
    assert result.statuses == {"unreliable" if is_summary else "ok"}
    if is_summary:
        options = shlex.split(re.search("leave them out with (.*), or", result.notes)[1])
        followed = analyze("f", "--column", "ms", *options)
        assert (followed.statuses, followed.n) == ({"ok"}, 300)
        assert analyze("f", "--column", "ms", "--pool").statuses == {"ok"}


def test_weights_and_event_times_are_pointed_out(analyze, random):
    weights, theta = random.integers(1, 9, 300), random.normal(size=300)
    write_table("f", weight=weights, theta=theta)
    option = advice(analyze("f", "--column", "theta").notes, "--weight")
    assert analyze("f", *option).estimates["mean"] == pytest.approx(theta @ weights / weights.sum())

    gaps, count = random.exponential(size=300), np.abs(random.choice([-1, 1], 300).cumsum())
    write_table("g", time=gaps.cumsum(), n=count)
    option = advice(analyze("g", "--column", "n").notes, "--time-weighted")
    mean = count[:-1] @ gaps[1:] / gaps[1:].sum()
    assert analyze("g", *option).estimates["mean"] == pytest.approx(mean)

    write_table("h", time=gaps.cumsum(), latency=random.exponential(size=300))
    assert "--time-weighted" not in analyze("h").notes


@pytest.mark.broad
@pytest.mark.parametrize("draw", ["normal", "poisson", "binomial"])
def test_rows_given_twice_do_not_narrow_the_interval(analyze, random, draw):
    once = getattr(random, draw)(*{"binomial": (1, 0.5)}.get(draw, (3,)), size=2000)
    write_table("once", x=once)
    write_table("copy", x=once)
    write_table("twice", x=np.tile(once, 2))
    assert analyze("once").statuses == {"ok"}
    for files in (["twice"], ["once", "copy"]):
        result = analyze(*files, "--half-width", 0.2)
        assert (result.statuses, result.action) == ({"unreliable"}, "continue")
        assert "repeat those around" in result.notes
    assert analyze("twice", "--keep-repeats").statuses == {"ok"}


def test_a_restart_that_repeats_some_rows_is_told(analyze, random):
    steps = np.r_[0:3000, 2500:5000]
    write_table("f", step=steps, x=random.normal(size=5000)[steps])
    assert "too narrow" in analyze("f").notes


@pytest.mark.parametrize("length", [40, 30_000])
def test_series_that_follow_each_other_are_told_apart(analyze, random, length):
    values = random.normal(np.repeat([0, 5, 9], length))
    write_table("f", " ", step=np.tile(np.arange(length), 3), x=values)
    result = analyze("f", "--half-width", 0.2)
    assert f"step starts again at line {length + 2}" in result.notes
    assert "--warmup" not in result.notes
    assert (result.statuses, result.action) == ({"unreliable"}, "continue")
    means = values.reshape(3, -1).mean(axis=1)
    assert analyze("f", *advice(result.notes, "--where")).estimates["mean"] == pytest.approx(
        means[0]
    )
    by = analyze("f", *advice(result.notes, "--by"))
    assert list(by.estimates.values()) == pytest.approx(means)


DOCUMENT = json.dumps({"runs": [{"times": [1, 3]}, {"times": [5, 7]}]}, indent=1)
FORKS = json.dumps({"raw": [[1] * 20, [3] * 20]})
TWINS = json.dumps([{"cpu": {"time": 1}, "wall": {"time": 3}}] * 2)


@pytest.mark.parametrize(
    ("content", "given", "message", "remedy", "mean"),
    [
        ("w\n1,234\n3,234\n", "", "--decimal ,", "--decimal ,", 2.234),
        ("w\n1,234\n3,234\n", "", "--decimal .", "--decimal .", 2234),
        ("1,5\n2,5\n", "", "--decimal ,", "--decimal ,", 2),
        ("1,5\n2,5\n", "", "--delimiter ,", "--delimiter ,", 1.5),
        ("wait,b\n1,2\n", "--column wiat", "did you mean wait", "--column wait", 1),
        ("w,w\n1,2\n", "--column w", "give --column a number", "--column 2", 2),
        ("id,w\n1,4x\n2,4x\n3,7x\n", "", "--match", r"--match '(\d+)x'", 5),
        ("seed: 1\nw(s): 2\n", "", "--match", None, 1),
        ("a,value\nx,1\n", "--where a=y", "the first rows have x", "--where a=x", 1),
        ("a loss=1\nb loss=3\n" * 3, "--column loss", "a loss, b loss", "--column 'b loss'", 3),
        ("1 2.0348100.4960\n2 4.0348100.4960\n", "", "--match", r"--match ' (\d\.\d{4})'", 3.0348),
        (DOCUMENT, "", "runs.0.times, runs.1.times", "--column runs.0.times", 2),
        (DOCUMENT, "--column times", "runs.1.times", "--column runs.1.times", 6),
        (DOCUMENT, "--column time", "runs.1.times", "--column runs.1.times", 6),
        (FORKS, "--column rwa", "raw, raw.0, raw.1", "--column raw.1", 3),
        (TWINS, "--column time", "cpu.time, wall.time", "--column wall.time", 3),
        ("1\nx\n3\n", "--strict", "leave out --strict", "", 2),
    ],
)
def test_the_advice_of_a_refusal_works(analyze, content, given, message, remedy, mean):
    Path("f").write_text(content)
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        analyze("f", *shlex.split(given))
    options = (
        advice(str(refusal.value), "in --match")[1:] if remedy is None else shlex.split(remedy)
    )
    assert next(iter(analyze("f", *options).estimates.values())) == pytest.approx(mean)
