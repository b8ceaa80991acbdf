import numpy as np
import pytest

from streamci import InputError, Series
from streamci.core.batch import Labels
from streamci.core.storage import LabelIndex
from streamci.core.validation import validate
from streamci.fields import Field


def convert(field, column):
    batch, refusals = validate([field], len(column), {field.name: column})
    reasons = {int(i): r.explain(i) for r in refusals for i in np.flatnonzero(r.rows)}
    return batch.columns[field.name], reasons


def test_numbers_come_from_text_and_bad_ones_are_explained():
    values, reasons = convert(Field("value", "number"), [b" 1.5", "2e3", True, "a", "inf", None])
    assert values[:3].tolist() == [1.5, 2000, 1]
    assert reasons == {3: "value is not a number", 4: "value is not finite", 5: "value is missing"}


def test_an_optional_number_may_be_left_out_but_not_be_nan():
    _, reasons = convert(Field("reward", "number", required=False), [1, None, b"", "nan"])
    assert list(reasons) == [3]


@pytest.mark.parametrize(
    "column",
    [[3, 1, 3], ["3", b"1", 3.0], np.array([3, 1, 3]), np.array([3.0, 1, 3]), np.tile([3, 1], 50)],
)
def test_labels_compare_as_text(column):
    labels, reasons = convert(Field("group", "label"), column)
    assert [labels.names[code] for code in labels.codes[:3]] == ["3", "1", "3"]
    assert not reasons


def test_bad_labels_are_explained():
    _, reasons = convert(Field("group", "label"), ["é", b"\xff", "", "x" * 257, np.nan])
    assert list(reasons) == [1, 2, 3, 4]
    assert "UTF-8" in reasons[1]
    assert "256" in reasons[3]


def test_vectors_take_any_usual_spelling():
    column = [[1, 2], b"1,2", "[1, 2]", "1 2", np.array([1, 2]), 1, "1,,2", [0] * 257]
    matrix, reasons = convert(Field("x", "vector"), column)
    assert matrix[:5].tolist() == [[1, 2]] * 5
    assert np.isnan(matrix[5, 1])
    assert list(reasons) == [6, 7]


def test_masked_values_are_missing():
    series = Series()
    series.update_many(np.ma.array([1.0, 99.0, 3.0], mask=[0, 1, 0]))
    assert (series.n, series.rejected, series.report().intervals[0].estimate) == (2, 1, 2)


def test_a_matrix_is_no_column():
    with pytest.raises(InputError, match=r"shape \(3, 2\)"):
        Series().update_many(np.ones((3, 2)))


def test_a_label_index_refuses_the_latest_newcomers():
    index = LabelIndex()
    index.add(Labels(np.array([0]), ["a"]))
    rows = index.beyond(Labels(np.array([2, 0, 1, 2, 0]), ["c", "a", "b"]), 2)
    assert rows.tolist() == [False, True, False, False, True]
