"""In every shape, the values counted are those written, and every other line is accounted for."""

import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from streamci import InputError
from streamci.fields import Field
from studies.file_shapes import SHAPES, Foreign
from tests.readers.support import read

# Shrinking a failure would read thousands of files.
QUICK = {"deadline": None, "derandomize": True, "phases": [Phase.generate]}
OPEN = (Field("value", "number", is_open=True),)


def texts(seed, count, mean=5.0):
    return [f"{x:.4f}" for x in np.random.default_rng(seed).normal(mean, 1, count)]


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=6, **QUICK)
@given(
    seed=st.integers(0, 1000),
    count=st.integers(30, 700),
    mean=st.sampled_from([5.0, 0.0, -300.0]),
    end=st.sampled_from(["\n", "\r\n", "\r\r\n"]),
    ended=st.booleans(),
    piece=st.sampled_from([97, 4000, 1 << 18]),
)
@pytest.mark.long
def test_no_row_vanishes_and_no_foreign_number_counts(shape, seed, count, mean, end, ended, piece):
    values = texts(seed, count, mean)
    lines = SHAPES[shape](values)
    found, tally = read(end.join(lines) + end * ended, "wait", piece=piece)
    assert found["value"] == list(map(float, values))
    foreign = [at for at, line in enumerate(lines, 1) if isinstance(line, Foreign)]
    # A setting that has the wanted name is told too.
    settings_told = shape == "records_over_lines"
    assert tally.count("skipped") + tally.count("cut") == len(foreign) + settings_told
    assert not foreign or any(f"{foreign[0]}" in note for note in tally.notes())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [40, 600])
def test_every_shape_is_read_with_no_option(shape, count):
    values = texts(1, count)
    found, tally = read("\n".join(SHAPES[shape](values)) + "\n", fields=OPEN)
    names = [name.removeprefix("timing.") for name in tally.names["value"]]
    table = np.reshape(found["value"], (count, len(names)))
    assert table[:, names.index("wait")].tolist() == list(map(float, values))
    assert not {"step", "Step", "NSTEP", "TIME(PS)", "Row", "id"} & set(names)


@pytest.mark.broad
@pytest.mark.parametrize("shape", ["csv", "json_lines", "widening_early", "colons"])
@settings(max_examples=6, **QUICK)
@given(seed=st.integers(0, 1000), bad=st.sets(st.integers(1, 399), max_size=20))
def test_each_row_is_counted_rejected_or_filtered(shape, seed, bad):
    values = ["NaN" if at in bad else x for at, x in enumerate(texts(seed, 400))]
    content = "\n".join(SHAPES[shape](values)) + "\n"
    found, tally = read(content, "wait", where=("step!=0", "step!=7.0"), piece=3000)
    kept = [None if x == "NaN" else float(x) for at, x in enumerate(values) if at not in (0, 7)]
    assert found["value"] == kept
    assert (tally.filtered, tally.count("missing")) == (2, len(bad - {7}))


@pytest.mark.parametrize("form", ["{:.2f}", "{:.6e}", "{!r}", "{:.0f}", "{:12.3f}"])
@pytest.mark.parametrize("row", ["{1}", "{0} {1}", "{0},{1}", "step={0} wait={1}"])
@pytest.mark.long
def test_a_half_written_last_line_never_counts_as_another_number(row, form):
    values = np.random.default_rng(2).normal(-40_000, 30, 60).tolist()
    *lines, last = [row.format(at, form.format(x)) for at, x in enumerate(values)]
    header = "" if "=" in row else row.format("step", "wait") + "\n"
    whole = [float(form.format(x)) for x in values]
    for size in range(1, len(last) + 1):
        found, tally = read(header + "\n".join([*lines, last[:size]]), "wait")
        counted = [x for x in found["value"] if x is not None]
        assert counted[:59] == whole[:59]
        if size == len(last):
            assert (counted, tally.notes()) == (whole, [])
        elif len(counted) == 60:
            assert counted[-1] == pytest.approx(whole[-1], abs=1)
        else:
            assert tally.notes() or last[:size].isspace()


@pytest.mark.parametrize("last", ["3", "0", "12.5", "-1", "1e3"])
def test_a_round_last_number_with_no_line_end_counts(last):
    values = [f"{x:.3g}" for x in np.random.default_rng(3).exponential(4, 50)]
    assert read("\n".join([*values, last]))[0]["value"][-1] == float(last)


def test_one_column_that_gains_another():
    values = texts(4, 500)
    lines = [*values[:400], *(f"{x} 7.25" for x in values[400:])]
    assert read("\n".join(lines), piece=1000)[0]["value"] == list(map(float, values))


def test_a_blank_cell_in_an_aligned_row_shifts_no_other():
    lines = ["step   wait   size", *(f"{at:4d}   1.50   9.50" for at in range(20))]
    lines[9] = "   8          9.50"
    found, tally = read("\n".join(lines), "wait")
    assert (found["value"], tally.count("skipped")) == ([1.5] * 19, 1)


@pytest.mark.parametrize("cell", ["inf", "Infinity", "+Inf", "∞", "1.#INF", "-inf", "-Infinity"])
@pytest.mark.parametrize("takes", [False, True])
def test_an_infinity_is_passed_on(cell, takes):
    fields = (Field("value", "number", takes_infinity=takes),)
    found, tally = read(f"1.5\n{cell}\n2.5\n#DIV/0!\n", fields=fields)
    assert found["value"] == [1.5, -math.inf if "-" in cell else math.inf, 2.5, None]
    assert tally.usable == 2 + takes


def test_a_change_of_unit_is_converted_or_else_rejected():
    found, _ = read("a=1 took=12ms\n" * 5 + "a=1 took=1.2s\na=1 took=3\na=1 took=3MB\n", "took")
    assert found["value"] == [12] * 5 + [1200, None, None]


def test_a_range_is_not_two_columns():
    assert read("0.0-0.5 7\n0.5-1.0 8\n1.0-1.5 9\n", "2")[0]["value"] == [7, 8, 9]


def test_a_document_has_a_limit(monkeypatch):
    monkeypatch.setattr("streamci.readers.text.document.MAX_DOCUMENT_BYTES", 1000)
    with pytest.raises(InputError, match="one JSON document may have"):
        read("\n".join(SHAPES["document_of_numbers"](texts(0, 300))))


def test_a_document_on_one_long_line():
    assert read(f'{{"wait": [{"1.0625, " * 150_000}2]}}')[0]["value"][-2:] == [1.0625, 2]
