"""Whole tables, from the command line."""

from pathlib import Path

import numpy as np
import pytest

from streamci import InputError
from streamci.limits import MAX_VARIABLES
from streamci.readers.sources import Turns
from tests.readers.support import write_table
from tests.support.shared import shared_file


@pytest.fixture
def normal():
    return np.random.default_rng(0).normal


def test_counters_clocks_and_ids_are_left_out(analyze, normal):
    columns = {"mu": normal(size=300), "time_in_system": normal(size=300), "lp__": normal(size=300)}
    others = {
        "": range(300),
        "arrival_time": np.abs(normal(size=300)).cumsum(),
        "user_id": (normal(size=300) * 1000).astype(int),
        "replication": np.arange(300) // 100,
        "energy__": normal(size=300),
    }
    result = analyze(write_table("f", **others, **columns))
    assert result.estimates == pytest.approx({f"mean({k})": x.mean() for k, x in columns.items()})
    assert all(name in result.notes for name in others)


def test_patterns_names_and_repeated_columns(analyze, normal):
    write_table("f", **{name: normal(size=50) for name in ("a", "th[1]", "th[2]", "th1")})
    for options, names in (
        (("--variable", "th[*]"), ["th[1]", "th[2]"]),
        (("--variable", "th[1]"), ["th[1]"]),
        (("--variable", "A", "--variable", "th?"), ["A", "th1"]),
        (("--column", "4", "--column", "a"), ["th1", "a"]),
    ):
        assert list(analyze("f", *options).intervals) == [f"mean({name})" for name in names]
    with pytest.raises(InputError, match="no column x"):
        analyze("f", "--variable", "x*")


def test_a_bad_cell_costs_only_its_variable(analyze):
    Path("f").write_text("a,b\n1,10\n,30\n3,oops\nNA,NA\n2,20\n")
    result = analyze("f")
    assert (result.n, result.report["rejected"]) == (4, 1)
    assert result.estimates == pytest.approx({"mean(a)": 2, "mean(b)": 20})
    assert all(f"line {number}" in result.notes for number in (3, 4, 5))


def test_a_field_of_another_kind_is_not_taken_for_a_misspelt_column(analyze, normal):
    write_table("f", ms=normal(size=50), variant=np.arange(50) % 2)
    with pytest.raises(InputError, match=r"no field arm to read variant into.*--kind arms"):
        analyze("f", "--column", "arm=variant")


def test_later_files_are_matched_by_name(analyze, normal):
    write_table("f", a=normal(0, 1, 50), b=normal(100, 1, 50))
    write_table("g", c=normal(size=50), b=normal(100, 1, 50), a=normal(0, 1, 50))
    assert analyze("f", "g").estimates == pytest.approx({"mean(a)": 0, "mean(b)": 100}, abs=0.5)
    with pytest.raises(InputError, match="f: there is no column c"):
        analyze("g", "f")


def test_too_many_variables_are_refused(analyze, normal):
    np.save("f.npy", normal(size=(5, MAX_VARIABLES + 1)))
    with pytest.raises(InputError, match="select fewer with --variable"):
        analyze("f.npy")
    assert len(analyze("f.npy", "--variable", "1?").intervals) == 10


def test_no_stop_falls_inside_the_first_file(analyze, normal):
    files = [write_table(f"f{at}", x=normal(3 * (at == 3), 1, 2000)) for at in range(4)]
    assert analyze(*files[:3], "--half-width", 0.2).action == "stop"
    result = analyze(*files, "--half-width", 0.2)
    assert (result.action, result.statuses) == ("continue", {"unreliable"})


def test_files_that_go_on_from_each_other_keep_their_order(analyze, normal):
    walk = normal(size=400).cumsum()
    write_table("all", source=["a"] * 400, value=walk)
    halves = [write_table(f"f{at}", source=["a"] * 200, value=walk[at:][:200]) for at in (0, 200)]
    assert analyze(*halves).intervals == analyze("all").intervals


@pytest.mark.parametrize("size", [1, 2, 5])
def test_turns_do_not_depend_on_the_batches(size):
    turns, found = Turns("ab"), []
    for key, values in (("a", np.arange(5.0)), ("b", [10.0, None, 12.0])):
        for at in range(0, len(values), size):
            turns.add(key, (len(values[at : at + size]), {"value": values[at : at + size]}))
        turns.close(key)
        found += [x for _, columns in turns.take() for x in columns["value"]]
    assert found == [0, 10, 1, None, 2, 12, 3, 4]


def test_walkers_are_sources_as_in_the_flattened_form(analyze, normal):
    draws = normal(size=(100, 32, 3))
    np.save("cube.npy", draws)
    np.save("flat.npy", draws.reshape(-1, 3))
    cube = analyze("cube.npy")
    assert cube.report == analyze("flat.npy", "--interleaved", 32).report
    assert cube.intervals["mean(3)"]["details"]["rhat"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("count", "told"), [(1, "2 of 2,000 tr"), (30, "4 of the first 4 tr")])
def test_many_divergences_after_the_warm_up_are_doubted(analyze, normal, count, told):
    for name in "fg":
        flags = [1] * (10 + count) + [0] * (1000 - count)
        write_table(name, divergent__=flags, mu=normal(size=1010))
        Path(name).write_text("# num_warmup = 10\n# save_warmup = 1\n" + Path(name).read_text())
    result = analyze("f", "g", "--column", "mu", "--half-width", 0.2)
    assert told in result.notes
    assert result.action == ("stop" if count == 1 else "continue")


def test_two_files_or_two_columns_are_two_samples(analyze, normal):
    old, new = normal(size=60), normal(5, 1, 60)
    write_table("long", sample=["old", "new"] * 60, value=np.column_stack([old, new]).ravel())
    write_table("wide", id=range(60), old=old, new=new)
    write_table("old", x=old)
    write_table("new", x=new)
    expected = analyze("long", "--kind", "two-sample").intervals
    for arguments in (["old", "new"], ["wide"], ["wide", "--column", "old,new"]):
        assert analyze(*arguments, "--kind", "two-sample").intervals == expected


def test_a_regression_takes_the_other_numeric_columns(analyze, normal):
    a, b = normal(size=(2, 80))
    write_table("f", id=range(80), a=a, arm=["u", "v"] * 40, y=2 * a - b + normal(0, 0.1, 80), b=b)
    result = analyze("f", "--kind", "regression")
    assert "read a, b; left out id" in result.notes
    assert "--categorical arm" in result.notes
    with pytest.raises(InputError, match="--categorical arm"):
        analyze("f", "--kind", "regression", "--column", "x=arm")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ([f"bern{at}.csv" for at in "1234"], {"lp__": -7.286758, "theta": 0.251297}),
        (["prod0_energies.xvg"], {"Potential": -278048.581}),
        (["HTMLReportTestFile.csv"], {"elapsed": 235.4745}),
    ],
)
def test_public_files_need_no_option(analyze, names, expected):
    result = analyze(*(shared_file(f"data/{name}") for name in names))
    for name, mean in expected.items():
        assert result.estimates[f"mean({name})"] == pytest.approx(mean, rel=2e-6)
