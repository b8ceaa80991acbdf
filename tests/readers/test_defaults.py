"""With no option, or with a column's number, the right column is read or the file is refused."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from streamci import InputError
from streamci.fields import Field
from tests.readers.support import advice, read, write_table


@pytest.fixture
def random():
    return np.random.default_rng(0)


def write(*lines):
    Path("f").write_text("\n".join([*lines, ""]))
    return "f"


def refusal(analyze, *arguments):
    with pytest.raises(InputError) as caught:
        analyze(*arguments)
    return str(caught.value)


@pytest.mark.parametrize("option", ["--by", "--each"])
def test_a_number_is_a_position_though_the_first_row_holds_it(analyze, random, option):
    values = random.integers(400, 600, (3, 20))
    rows = (f"{k + 1}\t{3 + at % 5}\t{x}" for k in range(3) for at, x in enumerate(values[k]))
    result = analyze(write(*rows), "--column", 3, option, 1)
    assert (result.n, [*result.estimates.values()]) == (60, pytest.approx(values.mean(axis=1)))
    assert "read column 3, with column 1" in result.notes


def test_a_number_is_a_name_in_a_plain_header(analyze):
    result = analyze(write("threads,4,2", "1,10,20", "2,30,40"), "--column", 2)
    assert result.estimates == {"mean": 30}


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("first", [3, 400])
def test_rows_that_begin_with_empty_cells_are_data(random, delimiter, first):
    values = random.normal(size=500).round(3).tolist()
    numbers = ["" if at >= first and at % 5 == 0 else at for at in range(500)]
    rows = [f"{at}{delimiter}{x}" for at, x in zip(numbers, values, strict=True)]
    for piece in (200, 1 << 18):
        found, tally = read("\n".join([f"round{delimiter}x", *rows, ""]), "x", piece=piece)
        assert (found["value"], tally.notes()) == (values, [])


@pytest.mark.broad
@pytest.mark.parametrize("gap", ["\t", " "])
@pytest.mark.parametrize("more", [False, True])
def test_a_number_with_a_unit_outweighs_a_count_of_loops(analyze, random, gap, more):
    times, loops = random.normal(400, 5, 24).round(1), random.integers(28e5, 30e5, 24)
    rows = [
        gap.join(["BenchmarkDeal-4", str(count), f"{x} ns/op", *["8 B/op", "2 allocs/op"] * more])
        for count, x in zip(loops, times, strict=True)
    ]
    write("goos: linux", "cpu: Some Maker CPU X-1 v4 at 2GHz", *rows, "PASS", "ok\tdeal\t12.3s")
    for options in ((), ("--column", 3), ("--column", "ns/op")):
        result = analyze("f", *options)
        assert (result.n, next(iter(result.estimates.values()))) == (
            24,
            pytest.approx(times.mean()),
        )
        assert "ns/op" in result.notes + "".join(result.intervals)


@pytest.mark.parametrize("row", ["{}", "4KB,{}", "request took={}"])
def test_a_column_and_the_files_after_it_have_one_unit(analyze, random, row):
    times = random.integers(800, 1200, 60)
    times[0], times[30] = 900, 1100
    cells = [row.format(f"{x} ms" if x < 1000 else f"{x / 1000} s") for x in times]
    Path("g").write_text("\n".join([*cells[30:], ""]))
    result = analyze(write(*cells[:30]), "g")
    assert (result.n, result.estimates["mean"]) == (60, pytest.approx(times.mean()))
    assert "converted to ms" in result.notes
    assert analyze("f", "g", "--match", r"[\d.]+ m?s").estimates == pytest.approx(result.estimates)


def test_a_header_has_one_name_for_a_number_and_its_unit(analyze, random):
    times = random.integers(390, 410, (20, 2))
    rows = (f"BM_deal {a:8d} ns {b:8d} ns {1749:12d}" for a, b in times)
    result = analyze(
        write("Benchmark      Time         CPU   Iterations", *rows), "--column", "CPU"
    )
    assert result.estimates == {"mean": pytest.approx(times[:, 1].mean())}


def test_a_few_sizes_stay_labels(analyze, random):
    times = random.random(9)
    write_table("f", size=["1KB", "4KB", "1MB"] * 3, took=times)
    assert analyze("f").estimates == {"mean": pytest.approx(times.mean())}


@pytest.mark.parametrize("settings", [3, 40])
def test_records_outweigh_the_settings_above_them(analyze, random, settings):
    times = random.normal(70, 9, 30).round(1)
    above = [f'<option{at} value="{at * at}"/>' for at in range(settings)]
    trips = [f'<trip id="a{at}" depart="{at}" duration="{x}"/>' for at, x in enumerate(times)]
    result = analyze(write("<!--", *above, "-->", *trips))
    assert (result.n, result.estimates) == (30, {"mean": pytest.approx(times.mean())})
    assert "read duration" in result.notes


@pytest.mark.parametrize("ends_in_records", [False, True])
def test_a_table_outweighs_the_settings_between_its_runs(analyze, random, ends_in_records):
    values, lines = random.normal(300, 3, (12 + 20 * ends_in_records, 2)).round(2), []
    for run in range(4):
        lines += ["Setting up", "  mesh order = 7", "Ready", f"Memory = {12.5 + run**2} Mbytes"]
        lines += ["Step Temp Press"]
        lines += [f"{at} {values[at, 0]} {values[at, 1]}" for at in range(3 * run, 3 * run + 3)]
        lines += ["Loop time of 1.0 on 1 procs", f"List builds = {run**2}"]
    result = analyze(write(*lines, *(f"Temp = {a} Press = {b}" for a, b in values[12:])))
    means = dict(zip(("mean(Temp)", "mean(Press)"), values.mean(axis=0), strict=True))
    assert (result.n, result.estimates) == (len(values), pytest.approx(means))


def test_an_empty_column_is_not_the_default(analyze, random):
    loops = np.arange(1, 31) * 50
    times = (loops * random.normal(640, 5, 30)).round()
    write_table("f", group=["a"] * 30, value=[""] * 30, elapsed_ns=times, loops=loops)
    result = analyze("f")
    assert (result.n, result.estimates["mean"]) == (30, pytest.approx(times.mean()))
    assert "read elapsed_ns; left out value" in result.notes
    each = analyze("f", "--define", "per=elapsed_ns/loops")
    assert each.estimates["mean"] == pytest.approx((times / loops).mean())


@pytest.mark.parametrize("second", [25, 20])
def test_two_arrays_of_one_document_are_arms(analyze, random, second):
    old, new = random.normal(1.5, 0.02, 25), random.normal(1.2, 0.02, second)
    write(json.dumps({"results": [{"times": old.tolist()}, {"times": new.tolist()}]}))
    columns = ("--column", "results.0.times", "--column", "results.1.times")
    result = analyze("f", "--kind", "arms", *columns)
    assert result.n == 25 + second
    assert [*result.estimates.values()][:2] == pytest.approx([old.mean(), new.mean()])


@pytest.mark.parametrize(("header", "scale"), [((), 1000), (("name\tbegun\tdone",), 10**6)])
def test_a_start_and_an_end_are_refused_with_their_difference(analyze, random, header, scale):
    starts = 1_790_000_000 * scale + np.arange(40) * 500 + random.integers(900, size=40)
    times = random.integers(90, 300, 40)
    write(*header, *(f"search\t{a}\t{a + x}" for a, x in zip(starts, times, strict=True)))
    message = refusal(analyze, "f")
    assert str(starts[0]) in message
    result = analyze("f", *advice(message, "--define"))
    assert result.estimates["mean"] == pytest.approx(times.mean())


def test_a_lone_clock_is_refused(analyze):
    write(*(f"USER\tSTART\t{1_790_000_000_000 + at * at}" for at in range(30)))
    assert "dates the rows" in refusal(analyze, "f")
    assert analyze("f", "--column", 3).n == 30


@pytest.mark.parametrize("label", ["version", "colour"])
def test_metrics_are_not_taken_for_arms_beside_a_label(analyze, random, label):
    arms, back = random.choice(["green", "blue"], 200), random.integers(2, size=200)
    write_table("f", **{label: arms}, minutes=random.integers(5, 90, 200), back=back)
    message = refusal(analyze, "f", "--kind", "arms")
    result = analyze("f", "--kind", "arms", *advice(message, "--column"), "--column", "back")
    assert result.estimates["mean(blue)"] == pytest.approx(back[arms == "blue"].mean())
    wide = shlex.split(re.search("the columns (.*)", message)[1])
    assert analyze("f", "--kind", "arms", *wide).n == 400


def test_like_columns_are_arms_beside_a_category(analyze, random):
    old, new = random.normal(size=(2, 80))
    write_table("f", topic=random.choice(list("abc"), 80), old=old, new=new)
    assert analyze("f", "--kind", "arms").estimates["mean(new)"] == pytest.approx(new.mean())


@pytest.mark.broad
@pytest.mark.parametrize(
    "options",
    [
        "",
        "--column 2",
        "--column 2 --by 4",
        "--column 2 --kind sequential",
        "--column 2 --column group=4 --kind grouped",
        "--column 2 --column arm=4 --kind arms",
        "--column 2 --column sample=4 --kind two-sample",
        "--column y=2 --column x=1 --kind regression",
    ],
)
def test_groups_with_numeric_codes_are_not_pooled_by_any_kind(analyze, random, options):
    codes = random.integers(2, size=200)
    values = random.normal(900 - 600 * codes, 15).round()
    write(*map("{}, {}, {}, {}".format, range(200), values, codes, "ab" * 100))
    notes = analyze("f", *options.split()).notes
    assert "the rows pool groups of column 3" in notes
    for remedy in (advice(notes, "--where"), ["--each", "3"], ["--pool"]):
        assert "pool groups" not in analyze("f", *options.split(), *remedy).notes


@pytest.mark.parametrize("kind", ["series", "sequential"])
def test_an_outcome_is_no_code(analyze, random, kind):
    bought = random.integers(2, size=2000)
    price = random.normal(50, 3, 2000)
    write_table("f", bought=bought, dear=(price > 52) * 1, price=price, revenue=bought * price)
    for column in ("price", "revenue"):
        assert analyze("f", "--kind", kind, "--column", column).statuses == {"ok"}


def test_a_header_after_other_lines_begins_a_part(analyze, random):
    values = random.normal(np.repeat([250, 300], [6, 30])).round(2)
    rows = [f"{step} {x}" for step, x in zip(np.r_[0:6, 5:35], values, strict=True)]
    # A header that merely comes again, as on each screen of vmstat, begins none.
    write("Step Temp", *rows[:6], "Done", "Step Temp", *rows[6:20], "Step Temp", *rows[20:])
    by = analyze("f", "--column", "Temp", "--by", "part")
    assert [*by.estimates.values()] == pytest.approx([values[:6].mean(), values[6:].mean()])
    assert analyze("f", *advice(analyze("f").notes, "--where")).n == 30
    for piece in (9, 100):
        found, _ = read(Path("f").read_text(), "Temp", where=("part=2",), piece=piece)
        assert found["value"] == values[6:].tolist()


@pytest.mark.parametrize("rows", [1, 2])
def test_many_short_runs_are_not_one_stuck_source(analyze, random, rows):
    runs = np.argsort(np.arange(600) + random.normal(0, 2, 600)).repeat(rows)
    sick = (random.random(len(runs)) < 0.03) * 1
    sick[250 * rows : 400 * rows] = 0
    result = analyze(write_table("f", RunId=runs, sick=sick))
    assert (result.n, result.estimates["mean"]) == (len(runs), pytest.approx(sick.mean()))
    assert "stuck" not in result.notes


@pytest.mark.parametrize("options", [(), ("--variable", "mu"), ("--column", "mu")])
def test_a_column_of_chains_divides_every_file(analyze, random, options):
    for name in "fg":
        write_table(
            name, chain=[1] * 200 + [2] * 200, mu=random.normal(size=400), tau=random.random(400)
        )
    result = analyze("f", "g", *options)
    assert "f and 1 more: each chain was read as a source" in result.notes


@pytest.mark.parametrize(
    ("every", "told"), [(3, "100 values that are not"), (100, "2 lines outside")]
)
def test_a_word_among_single_numbers_is_no_header_that_comes_again(analyze, random, every, told):
    result = analyze(
        write(*(str(random.random()) if at % every else "timeout" for at in range(300)))
    )
    assert told in result.notes and result.n == 300 - 300 // every


def test_stans_arrays_and_its_variational_mean(analyze, random):
    draws = random.normal(size=(3, 51))
    columns = dict(zip(("theta.1", "theta.2", "theta_raw.1"), draws, strict=True))
    write("# method = variational", Path(write_table("f", **columns)).read_text())
    result = analyze("f", "--variable", "theta")
    means = {"mean(theta.1)": draws[0, 1:].mean(), "mean(theta.2)": draws[1, 1:].mean()}
    assert (result.n, result.estimates) == (50, pytest.approx(means))
    assert "not a draw" in result.notes
    one = analyze("f", "--variable", "theta[2]")
    assert [*one.estimates.values()] == pytest.approx([draws[1, 1:].mean()])


@pytest.mark.parametrize("gaps", [1, 600])
@pytest.mark.parametrize("piece", [7, 1 << 18])
def test_arms_come_in_the_order_of_their_columns_though_the_first_begins_late(gaps, piece):
    arm = Field("arm", "label", from_origin=True)
    text = "old,new\n" + "".join(f",{x}\n" for x in range(gaps)) + "-1,-2\n-3,-4\n"
    found, tally = read(text, "old,new", fields=(arm, Field("value", "number")), piece=piece)
    assert found["arm"] == ["old", *["new"] * (gaps + 1), "old", "new"]
    assert (found["value"], tally.rows) == ([-1, *range(gaps), -2, -3, -4], gaps + 4)


def test_an_arm_that_stays_empty_loses_no_value_of_the_others(analyze):
    result = analyze(write("a,b,c", ",1,2", ",3,5"), "--kind", "arms", "--column", "a,b,c")
    assert (result.n, result.estimates["mean(c)-mean(b)"]) == (4, 1.5)


@pytest.mark.parametrize(("first", "columns"), [("old,new", "old,new"), ("1,2", "1,2")])
def test_a_list_of_columns_is_not_the_name_of_one(analyze, first, columns):
    result = analyze(write(first, *["1,2", "1,2"] * 5), "--kind", "arms", "--column", columns)
    assert (result.n, [*result.estimates.values()]) == (20 + 2 * (first == "1,2"), [1, 2, 1])


def test_the_columns_of_an_array_have_the_same_walkers_as_units(analyze, random):
    np.save("f.npy", random.normal(size=(20, 6, 2)))
    result = analyze("f.npy", "--kind", "arms", "--column", "1,2", "--unit", "source")
    assert [result.intervals[f"mean({at})"]["details"]["n"] for at in (1, 2)] == [6, 6]


def test_a_first_row_of_another_kind_is_no_header_if_it_holds_a_value(analyze):
    starts = 1_700_000_000_000 + 100 * np.arange(30)
    rows = (f"REQUEST\t{start}\t{start + 180 + at % 3}" for at, start in enumerate(starts))
    name = write(f"RUN\ts\t{starts[0]}", *rows)
    result = analyze(name, *advice(refusal(analyze, name), "--define"))
    assert (result.n, result.report["rejected"], result.estimates["mean"]) == (30, 1, 181)


def test_a_sentence_that_begins_with_a_number_names_no_columns(analyze, random):
    lines = [f"Latency {x:.1f} 0.89 12.9 93.6" for x in random.normal(600, 9, 12)]
    result = analyze(write("2 threads and 10 connections", *lines))
    assert (result.n, [*result.estimates]) == (12, [f"mean({at})" for at in range(2, 6)])


@pytest.mark.parametrize("options", [(), ("--column", 2)])
@pytest.mark.parametrize(("header", "delimiter"), [("", " "), ("name,time,unit", ",")])
def test_a_unit_that_changes_in_a_cell_of_its_own_is_converted(analyze, header, delimiter, options):
    rows = [f"a {900 + at} us" if at % 9 < 8 else f"a 1.0{at:02} ms" for at in range(36)]
    name = write(header, *(row.replace(" ", delimiter) for row in rows))
    result = analyze(name, "--kind", "sequential", *options)
    assert (result.n, result.estimates["mean"]) == (36, pytest.approx(917.5 + 100 / 9))
    assert "converted to us" in result.notes
    alone = analyze(name, "--kind", "sequential", "--column", 2, "--where", "3=ms")
    assert (alone.n, alone.estimates["mean"]) == (4, pytest.approx(1.0215))


@pytest.mark.parametrize("seed", range(3))
def test_shuffling_keeps_the_control(analyze, seed):
    name = write("a,b", *(f"{at % 7 if at % 5 == 4 else ''},{at % 3}" for at in range(50)))
    result = analyze(name, "--kind", "arms", "--shuffle", "--seed", seed)
    assert (result.n, [*result.estimates][-1]) == (60, "mean(b)-mean(a)")
