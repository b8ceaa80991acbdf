"""Models and interval names."""

import subprocess
import sys

import numpy as np
import pytest

from streamci import InputError, Markov
from studies.markov_models import random_world, river_swim
from tests.kinds.markov.support import fitted, logged

MODEL = {"states": ["a", "b"], "actions": ["stay", "go"], "discount": 0.9}


def policy(**rows):
    return {"model": MODEL | {"policies": {"mine": rows}}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (policy(a={"stay": 0.5, "go": 0.4}, b="go"), "policy 'mine', state 'a'.* sum to 0.9"),
        (policy(a={"stay": 1.5, "go": -0.5}, b="go"), "action 'go' has a negative"),
        (policy(a="go", b="fly"), "policy 'mine', state 'b': unknown action 'fly'"),
        (policy(a="go", b="go", c="go"), "policy 'mine': unknown state 'c'"),
        (policy(a="go"), "policy 'mine' leaves out state 'b'"),
        (policy(a=[1.0], b="go"), "list every declared action"),
        ({"model": MODEL | {"policies": {"optimal": {}}}}, "cannot be called 'optimal'"),
        (
            {"model": MODEL | {"allowed": {"a": "go"}, "policies": {"p": ["stay"] * 2}}},
            "not allowed",
        ),
        ({"model": MODEL | {"discount": 1.1}}, "model: the discount should be from 0"),
        ({"discount": -0.1}, "discount: the discount should be from 0"),
        ({"model": MODEL, "starts": "c"}, "starts: unknown state 'c'"),
        ({}, "needs discount"),
        ({"model": MODEL | {"rewards": {"c": {}}}}, "rewards: unknown state 'c'"),
        ({"model": MODEL | {"rewards": {"a": {"go": "much"}}}}, "action 'go' should be a finite"),
        ({"model": MODEL | {"rewards": {"a": {"go": 1e300}}}}, "state 'a' has a reward above"),
        ({"model": MODEL | {"rewards": {"a": {"go": 1}}}, "terminal": "a"}, "terminal state 'a'"),
        ({"model": MODEL | {"states": [1, "1"]}}, "'1' is given twice"),
        ({"model": MODEL | {"states": []}}, "states should be a list"),
        ({"model": MODEL | {"reward": {}}}, "did you mean rewards"),
        ({"model": "model.json"}, "should be an object"),
        ({"model": MODEL | {"states": 10**12}}, "past the limit of 512 states"),
        ({"model": MODEL | {"states": 500, "actions": 9}}, "4096 state-action pairs"),
        ({"model": MODEL, "terminal": "c"}, "terminal: unknown state 'c'"),
        ({"model": MODEL, "stats": "mean"}, "'mean' is no interval name"),
        ({"model": MODEL, "stats": "Q[optimal](a)"}, "no interval name"),
        ({"model": MODEL, "stats": "V[mine](a)"}, "unknown policy 'mine'"),
        ({"model": MODEL, "stats": "V[optimal](c)"}, r"unknown label in \(c\)"),
        ({"model": MODEL, "stats": "V[optimal]-J[uniform]"}, "may differ only in the policy"),
        ({"model": MODEL, "stats": "J[optimal]-J[optimal]"}, "always 0"),
        ({"model": MODEL, "targets": "V[optimal]=1"}, "name one interval"),
        ({"model": MODEL, "half_width": 1, "replicates": 20}, "too few for level"),
    ],
)
def test_a_bad_spec_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        Markov(**options)


def test_declaring_a_stream_imports_no_numpy():
    code = (
        "import sys; from streamci.kinds.markov.spec import MarkovSpec;"
        f"MarkovSpec.parse({policy(a='go', b='go')!r}); assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_policy_may_be_an_array_a_list_of_actions_or_a_mapping():
    forms = [np.array([[0, 1], [1, 0]]), ["go", "stay"], {"a": "go", "b": {"stay": 1}}]
    model = MODEL | {"policies": dict(zip("pqr", forms, strict=True))}
    report = logged("a go b 1, b stay b 2, b go a 0, a stay a 0", model=model).report()
    for name in "pqr":
        assert report[f"V[{name}](a)"].estimate == pytest.approx(1 + 0.9 * 2 / 0.1)


def names(chain):
    return [interval.name for interval in chain.report().intervals]


@pytest.mark.parametrize(
    ("stat", "expected"),
    [
        ("J", ["J[optimal]"]),
        ("V[uniform]", ["V[uniform](a)", "V[uniform](b)"]),
        ("Q[optimal](*,go)", ["Q[optimal](a,go)", "Q[optimal](b,go)"]),
        ("Q[optimal](a, go)", ["Q[optimal](a, go)"]),
        ("P", ["P(a,go,b)", "P(b,stay,a)", "P(b,stay,b)"]),
        ("P(b,*,a)", ["P(b,stay,a)"]),
        ("P(a,go,a)", ["P(a,go,a)"]),
        ("J[optimal] - J[uniform]", ["J[optimal] - J[uniform]"]),
        ("V[optimal]-V[uniform]", ["V[optimal](a)-V[uniform](a)", "V[optimal](b)-V[uniform](b)"]),
    ],
)
def test_stat_selects_by_name(stat, expected):
    assert names(logged("a go b 1, b stay b 0, b stay a 0", model=MODEL, stats=stat)) == expected


def test_labels_may_hold_commas_and_parentheses():
    columns = {"state": ["(0, 1)"], "action": ["a,b"], "next_state": ["(0, 1)"], "reward": [1.0]}
    (name,) = names(fitted(columns, discount=0.5, stats="Q"))
    assert name == "Q[optimal]((0, 1),a,b)"
    assert fitted(columns, discount=0.5, stats=name).report()[name].estimate == 2


def test_a_label_not_yet_discovered_is_insufficient_and_holds_up_the_stop(rng):
    columns = river_swim().log(rng, 8000, rewards=True)
    chain = fitted(columns, discount=0.9, stats=["V[uniform](0)", "V[uniform](7)"], half_width=99)
    assert [item.status for item in chain.report().intervals] == ["ok", "insufficient"]
    assert chain.decision.reason.startswith("V[uniform](7): no transition with these labels")


def test_the_default_puts_summaries_first_and_leaves_q_out_of_large_models(rng):
    model = river_swim().model(left=np.tile([1, 0], (6, 1)), right=np.tile([0, 1], (6, 1)))
    small = names(fitted(river_swim().log(rng, 100), model=model, replicates=40))
    assert small[:5] == ["J[left]", "J[right]", "J[optimal]", "J[right]-J[left]", "V[left](0)"]
    assert len(small) == 4 + 3 * (6 + 12)
    columns = random_world(100, 2).log(rng, 6000, rewards=True)
    report = fitted(columns, discount=0.9, replicates=40).report()
    assert [item.name for item in report.intervals[1:]] == [f"V[optimal]({s})" for s in range(100)]
    assert len(report.details["best_actions"]) == 100
    assert max(map(len, report.notes)) < 400


def test_a_selection_past_the_limit_is_cut_with_a_note_and_never_stops(rng, monkeypatch):
    monkeypatch.setattr("streamci.kinds.markov.selection.MAX_INTERVALS", 3)
    columns = river_swim().log(rng, 5000)
    report = fitted(columns, model=river_swim().model(), stats="V[uniform]", half_width=99).report()
    assert len(report.intervals) == 3
    assert "narrow --stat" in report.notes[0]
    assert report.decision.action == "continue"


def test_before_any_data_the_summaries_are_insufficient():
    report = Markov(model=river_swim().model()).report()
    assert [(item.name, item.status) for item in report.intervals] == [
        ("J[uniform]", "insufficient"),
        ("J[optimal]", "insufficient"),
    ]
