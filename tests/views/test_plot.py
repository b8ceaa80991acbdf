import sys
from dataclasses import replace

import numpy as np
import pytest

from streamci import InputError, Interval, Report, Series
from streamci.results.rows import quoted_rows
from streamci.views.sweep import find_sweep
from studies.cases import HOSTILE, first_cases, over
from tests.support.in_process import streamci
from tests.support.sweeps import clinic, made_up


def legend(figure):
    return [text.get_text().strip() for text in figure.legends[0].get_texts()]


def labels(panel):
    return [text.get_text() for text in panel.get_yticklabels()]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"rate": [1, 2], "size": [1, 2, 3]}, ("size", ["rate=1", "rate=2"], False)),
        ({"size": [1, 10, 100, 1000]}, ("size", [""], True)),
        ({"size": range(1, 100)}, ("size", [""], False)),
        ({"size": [0, 10, 1000]}, ("size", [""], False)),
        ({"policy": "abc", "size": [5]}, None),
        ({"version": ["3.1", "3.10"]}, None),
    ],
)
def test_a_sweep_goes_along_the_numeric_field_with_the_most_values(fields, expected):
    sweep = find_sweep(quoted_rows(made_up(**fields)))
    assert (sweep and (sweep.field, list(sweep.curves), sweep.is_log)) == expected


def test_a_plot_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(InputError, match=r"needs matplotlib.*\[plot\]"):
        made_up(x=[1, 2]).plot()


@pytest.mark.long
def test_a_sweep_has_a_curve_for_each_other_label_and_the_claim(tmp_path):
    report = clinic(is_doubted=True).report()
    figure, frame = report.plot(str(tmp_path / "a.png")), report.to_frame()
    (panel,) = figure.axes
    lines = {line.get_label().strip(): line for line in panel.lines}
    assert legend(figure) == ["rate=0.8", "rate=1", "not ok", "claim"]
    expected = frame[frame.rate == 0.8][["nurses", "estimate"]].to_numpy()
    assert lines["rate=0.8"].get_xydata().tolist() == expected.tolist()
    assert (panel.get_xlabel(), lines["claim"].get_ydata()[0]) == ("nurses", 2.9)
    hollow = [x for line in panel.lines if line.get_mfc() == "white" for x in line.get_xdata()]
    assert hollow == frame[frame.status != "ok"].nurses.tolist()
    assert (tmp_path / "a.png").read_bytes()[:4] == figure._repr_png_()[:4] == b"\x89PNG"


@pytest.mark.long
@over(first_cases())
def test_every_kind_is_drawn_side_by_side(case):
    shown = [label for panel in case.expected.plot().axes for label in labels(panel)]
    assert shown == case.expected.to_frame().name.tolist()
    with pytest.raises(InputError, match="no estimate"):
        case.new().report().plot()


@pytest.mark.long
def test_intervals_share_a_scale_only_if_their_widths_show():
    for means, panels in (([0, 0.5], 1), ([0, 1000], 2)):
        series = Series(variables=["a", "b"])
        series.update_many(np.random.default_rng(0).normal(means, 1, (200, 2)))
        assert len(series.report().plot().axes) == panels


@pytest.mark.long
def test_a_plot_says_what_it_leaves_out():
    figure = made_up(a=range(50), b=range(50)).plot()
    assert "only 800 of 2,500 intervals (16 of 50 curves)" in figure.get_suptitle()
    assert (legend(figure)[0], legend(figure)[-1]) == ("b=0", "b=49")
    figure = made_up(name=[f"x{at}" for at in range(300)]).plot()
    assert "only 120 of 300 intervals" in figure.get_suptitle()


@pytest.mark.long
@pytest.mark.parametrize("other", [[1], [1, 2]])
def test_labels_are_drawn_as_text(other, tmp_path):
    report = replace(made_up(_name=[HOSTILE, "b"], **{"$^$": other}), stream="$^$")
    report.plot(tmp_path / "a.svg")
    assert "[red]\\x1b[2J" in (tmp_path / "a.svg").read_text()


@pytest.mark.long
@pytest.mark.parametrize("numbers", [(1, None, 2), (1, 0, None), (1, None, None), (0, 0, 0)])
def test_an_interval_without_bounds_or_width_is_drawn(numbers):
    report = Report(None, "of another package", 5, 0, (Interval("x", *numbers, 0.95, ""),), None)
    low, high = report.plot().axes[0].get_xlim()
    assert all(low < number < high for number in numbers if number is not None)


@pytest.mark.long
@pytest.mark.parametrize(("count", "drawn"), [(12, 12), (30, 24)])
def test_the_plot_of_analyze_has_every_variable_or_says_so(count, drawn, tmp_path):
    rows, header = np.random.default_rng(0).normal(size=(200, count)), range(count)
    names = ",".join(f"v{at}" for at in header)
    np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header=names, comments="")
    errors = streamci("analyze", "d.csv", "--plot", "a.svg", cwd=tmp_path).stderr
    picture = (tmp_path / "a.svg").read_text()
    assert picture.count("<!-- mean(v") == drawn
    assert [f"only {drawn} of {count}" in text for text in (errors, picture)] == [drawn < count] * 2
