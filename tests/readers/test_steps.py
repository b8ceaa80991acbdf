"""With --step, the rows that a resumed job writes again are left out."""

import json
from pathlib import Path

import numpy as np
import pytest

from streamci import InputError
from tests.readers.support import advice, read, write_table

STEPS = np.r_[0:600, 400:700, 450:1000]
FIRSTS = np.unique(STEPS, return_index=True)[1]


@pytest.fixture
def values():
    return np.random.default_rng(0).normal(size=len(STEPS)).round(4)


@pytest.mark.parametrize(
    ("header", "row", "between"),
    [
        ("step,x\n", "{},{}\n", ""),
        ("step,x\n", "{},{}\n", "step,x\n"),
        ("step x\n", "{} {}\n", "Reading the checkpoint\nstep x\n"),
        ("", '{{"step": {}, "x": {}}}\n', ""),
        ("", "step={} x={}\n", "resumed\n"),
    ],
)
def test_the_first_row_of_each_step_counts_however_the_input_is_cut(values, header, row, between):
    lines = list(map(row.format, STEPS, values))
    text = between.join(map("".join, (lines[:600], lines[600:900], lines[900:])))
    for piece in (300, 1 << 18):
        found, tally = read(header + text, step="step", piece=piece)
        assert found["value"] == values[FIRSTS].tolist()
        assert any("450 rows whose steps" in note for note in tally.notes())


@pytest.mark.parametrize(
    ("label", "options"),
    [("source", ()), ("chain", ()), ("name", ("--by", "name")), ("size", ("--each", "size"))],
)
def test_each_series_has_its_own_steps(analyze, values, label, options):
    x = np.column_stack([values, values[::-1]])
    write_table("f", step=STEPS.repeat(2), **{label: [1, 2] * len(STEPS)}, x=x.ravel())
    result = analyze("f", "--step", "step", "--column", "x", *options)
    assert result.n == 2000
    assert np.mean([*result.estimates.values()]) == pytest.approx(x[FIRSTS].mean())


def test_files_are_different_sources_and_filters_come_first(analyze, values):
    for name, own in (("f", values), ("g", values[::-1])):
        write_table(name, step=STEPS.repeat(2), k=["a", "b"] * len(STEPS), x=own.repeat(2))
    assert analyze("f", "g", "--step", 1, "--where", "k=b", "--strict").n == 2000


def test_the_notes_on_a_resumed_job_name_the_option(analyze, values):
    write_table("same", step=STEPS, x=values[STEPS])
    write_table("other", step=STEPS, x=values)
    for name, expected in (("same", values[:1000]), ("other", values[FIRSTS])):
        result = analyze(name, *advice(analyze(name).notes, "--step"))
        assert (result.n, result.statuses) == (1000, {"ok"})
        assert result.estimates["mean"] == pytest.approx(expected.mean())


def test_a_line_that_joins_two_steps_or_has_none_hides_no_later_row():
    lines = [f"{step},1" for step in [*range(30), 325, *range(26, 60), "", *range(60, 70)]]
    found, tally = read("\n".join(["step,x", *lines, ""]), step="step")
    assert len(found["value"]) == 71
    assert [note.code for note in tally.notes()][:2] == ["steps-replayed", "step-missing"]


def test_a_step_needs_a_column_and_one_row(analyze, values):
    Path("f").write_text(json.dumps([{"step": 1, "x": 2}] * 4))
    with pytest.raises(InputError, match="stp"):
        analyze("f", "--step", "stp")
    with pytest.raises(InputError, match="tell walkers apart"):
        analyze("f", "--step", "step", "--interleaved", 2)
