import numpy as np
import pytest

from streamci import InputError, Interval, Series
from streamci.stopping import judge


def decide(estimate, width, status="ok", **options):
    interval = Interval("mean", estimate, estimate - width, estimate + width, 0.95, "ob1", status)
    return judge(Series(**options).spec, 100, [interval])


def test_the_forecast_follows_the_square_root_law():
    decision = decide(4, 0.5, half_width=0.25)
    assert (decision.action, decision.needed) == ("continue", 400)


def test_either_target_suffices():
    assert decide(100, 1, half_width=0.5, relative=0.02).action == "stop"
    assert decide(0.1, 0.4, half_width=0.5, relative=0.02).action == "stop"
    assert decide(10, 1, half_width=0.5, relative=0.02).action == "continue"


def test_an_intervals_own_target_wins():
    assert decide(10, 1, half_width=2, targets={"mean": "5%"}).action == "continue"
    assert decide(10, 1, half_width=0.1, targets=["mean=2"]).action == "stop"


def test_what_never_stops():
    assert decide(1, 0, half_width=1).action == "continue"
    assert decide(1, 0.1, "unreliable", half_width=1).action == "continue"
    assert "zero" in decide(1, 1.5, relative=2).reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level: should be less than 1"),
        ({"half_width": float("nan")}, "half_width"),
        ({"min_n": 10, "max_n": 5}, "min_n 10 is above max_n 5"),
        ({"targets": ["mean"]}, "NAME=D"),
        ({"targets": ["median=1"]}, "median"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Series(**options)


def test_a_stop_that_later_data_contradict_gets_a_note():
    series, values = Series(half_width=0.1), np.random.default_rng(0).normal(size=2000)
    series.update_many(values)
    assert not any("contradict" in note for note in series.report().notes)
    series.update_many(np.tile(values + 5, 50))
    assert series.decision.action == "stop"
    assert "contradict it for mean" in series.report().notes[0] == series.report().doubt
