import pandas as pd
import polars as pl
import pytest

from streamci import Grouped, Interval, Report
from streamci.results.formatting import rounded
from studies.cases import HOSTILE, assert_same_report, first_cases, over


@pytest.mark.broad
@over(first_cases())
@pytest.mark.parametrize("library", [pd, pl])
def test_data_frames_and_their_columns_are_input(case, library):
    frame = library.DataFrame({name: column.tolist() for name, column in case.columns.items()})
    by_column, whole = case.new(), case.new()
    by_column.update_many(**{name: frame[name] for name in frame.columns})
    whole.update_many(frame)
    assert_same_report(by_column.report(), case.expected)
    assert_same_report(whole.report(), case.expected)


@pytest.mark.parametrize(
    "columns",
    [
        (pd.Series(["a", None, "b"], dtype="category"), pd.Series([1, 2, None], dtype="Int64")),
        (pd.Series(["a", None, "b"], dtype="string"), pd.Series([1, 2, None], dtype="Float64")),
        (pl.Series(["a", None, "b"], dtype=pl.Categorical), pl.Series([1, 2, None])),
    ],
)
def test_nulls_are_rejected(columns):
    grouped = Grouped()
    grouped.update_many(group=columns[0], value=columns[1])
    assert (grouped.n, grouped.rejected) == (1, 2)


def test_a_report_shows_as_a_table_with_its_labels_as_text():
    interval = Interval(HOSTILE, 4.0234, 3.6123, 4.5512, 0.95, "ob1", "unreliable", ("<b>",))
    report = Report(None, "series", 1234, 0, (interval,), None)
    assert repr(report).splitlines()[2].split()[-4:-1] == ["4.02", "3.61", "4.55"]
    assert "\x1b" not in repr(report)
    html = report._repr_html_()
    assert "<td>3.61</td>" in html
    assert "<img" not in html
    assert "<b>" not in html


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((1e9 + 0.01234, 1e9, 1e9 + 0.03), ("1000000000.012", "1000000000.000", "1000000000.030")),
        ((1.234e-20, 1e-20, 1.5e-20), ("1.23e-20", "1.00e-20", "1.50e-20")),
        ((-0.001, -1.26, None), ("0.00", "-1.26", "-")),
        ((2.5, None, None), ("2.5", "-", "-")),
    ],
)
def test_numbers_are_rounded_to_what_the_interval_supports(numbers, shown):
    assert rounded(Interval("mean", *numbers, 0.95, "ob1")) == shown
