"""The words pass and fail are 1 and 0 in a column of their own, and nowhere else."""

from pathlib import Path

import pytest

from streamci import InputError

PROPORTION = ("--kind", "sequential", "--estimator", "proportion")


def write(header, row, words=("pass", "fail"), footer=""):
    rows = (row.format(at, words[at % 5 == 2], at * 37 % 11 / 7) for at in range(300))
    Path("f").write_text("\n".join([header, *rows, footer]))


@pytest.mark.parametrize(
    ("header", "row", "words", "footer"),
    [
        ("", "{1}", ("pass", "fail"), ""),
        ("test,result", "t{0},{1}", ("PASS", "FAIL"), ""),
        ("run;result", '{0};"{1}"', ("Passed", "Failed"), ""),
        ("", '{{"outcome": "{1}"}}', ("passed", "failed"), ""),
        ("", "seed={0} result={1}", ("pass", "fail"), ""),
        ("", "t.py::test[{0}] {1}", ("PASSED", "FAILED"), "== 60 failed, 240 passed in 3.1s ==\n"),
    ],
)
def test_verdicts_are_read_where_no_other_column_is_data(analyze, header, row, words, footer):
    write(header, row, words, footer)
    result = analyze("f", *PROPORTION)
    assert (result.n, result.estimates) == (300, {"proportion": pytest.approx(0.8)})
    assert "pass was read as 1, and fail as 0" in result.notes


def test_beside_measurements_they_are_read_when_selected(analyze):
    write("run,result,seconds", "{},{},{}")
    assert "read seconds" in analyze("f").notes
    assert analyze("f", "--column", "result").estimates["mean"] == pytest.approx(0.8)


def test_a_skipped_test_is_rejected(analyze):
    Path("f").write_text("result\n" + "pass\nfail\nskipped\npass\n" * 5)
    result = analyze("f", *PROPORTION)
    assert (result.n, result.report["rejected"]) == (15, 5)


def test_a_failed_measurement_is_no_zero(analyze):
    Path("f").write_text("seconds\nfailed\n3.5\nfailed\n4.5\n")
    assert analyze("f").estimates["mean"] == 4
    Path("g").write_text("seconds\n" + "failed\n" * 1000 + "4.5\n")
    with pytest.raises(InputError, match="comes among values of pass and fail"):
        analyze("g")
