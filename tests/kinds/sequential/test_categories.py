import numpy as np
import pytest

from streamci import Accumulator, InputError, Regression
from streamci.errors import StateError
from streamci.kinds.sequential import categories
from streamci.registry import load_spec
from studies.rigs.processes import streamci_json
from tests.kinds.sequential.test_regression import X, Y

# The level c comes only after a block of the factor has been folded.
_RNG = np.random.default_rng(2)
ARM = np.r_[["b"], _RNG.choice(["a", "b"], 5999), _RNG.choice(["a", "b", "c"], 4000)]
SHIFTED = Y + 2 * (ARM == "a") - (ARM == "c")


def fitted(categorical="arm", **options):
    experiment = Regression(categorical=categorical, **options)
    for rows in (slice(5000), slice(5000, None)):
        experiment.update_many(x=X[rows], y=SHIFTED[rows], arm=ARM[rows])
        experiment = Accumulator.restore(experiment.snapshot().to_bytes())
        experiment.report()
    return experiment


@pytest.mark.parametrize(
    ("options", "coded"),
    [
        ({}, "ac"),
        ({"intercept": False}, "bac"),
        ({"categorical": "arm=c, a, b"}, "ab"),
        ({"categorical": {"arm": ["a", "b", "c"]}}, "bc"),
    ],
)
def test_levels_are_coded_against_the_first(options, coded):
    by_hand = Regression(intercept=options.get("intercept", True))
    by_hand.update_many(x=np.column_stack([X, *(level == ARM for level in coded)]), y=SHIFTED)
    experiment = fitted(**options)
    found = experiment.report().intervals
    assert [item.name for item in found[-len(coded) :]] == [f"arm[{level}]" for level in coded]
    for item, expected in zip(found, by_hand.report().intervals, strict=True):
        assert (item.low, item.high) == pytest.approx((expected.low, expected.high))
    assert load_spec(experiment.spec.to_dict()) == experiment.spec


def test_a_level_that_comes_after_the_stop_leaves_it_alone():
    report = fitted(half_width=0.2).report()
    assert [len(report.decision.intervals), len(report.intervals)] == [4, 5]
    assert len(report.details["ellipsoid"]["centre"]) == 4
    assert "each arm[...] is the difference from arm b" in report.notes


def test_a_target_waits_for_its_level():
    decision = fitted(names=["u", "v"], targets={"arm[c]": 0.3}).decision
    assert decision.action == "stop" and decision.n > 6000
    assert decision.intervals[-1].half_width == pytest.approx(0.3)


def test_no_run_stops_while_a_field_has_one_level():
    experiment = Regression(categorical="arm", half_width=1)
    experiment.update_many(y=Y[:200], arm="old")
    assert "only one level" in experiment.decision.reason
    experiment.update_many(y=Y[200:400], arm="new")
    assert [item.name for item in experiment.decision.intervals] == ["intercept", "arm[new]"]


def test_labels_alone_are_a_model_and_numbers_are_labels():
    experiment = Regression(categorical={"dose": [1.0, 2]})
    experiment.update_many(y=Y[:200], dose=np.arange(200) % 2 + 1)
    assert experiment.report()["dose[2]"].estimate == pytest.approx(
        Y[1:200:2].mean() - Y[:200:2].mean()
    )
    experiment.update(y=1.0, dose=3)
    assert experiment.rejections[-1].reason == "dose is none of its declared levels: 1, 2"


def test_labels_that_look_alike_get_a_note():
    experiment = Regression(categorical="arm")
    experiment.update_many(y=Y[:90], arm=["new", "old", "Old"] * 30)
    assert any("look alike" in note for note in experiment.report().notes)


def test_levels_beyond_the_limit_are_rejected_as_if_one_at_a_time(monkeypatch):
    monkeypatch.setattr(categories, "MAX_LEVELS", 7)
    for seed in range(10):
        a, b = np.random.default_rng(seed).integers(0, 6, (2, 100))
        whole, singly = (Regression(categorical=["a", "b"]) for _ in range(2))
        whole.update_many(y=Y[:100], a=a, b=b)
        for row in zip(Y, a, b, strict=False):
            singly.update(**dict(zip("yab", row, strict=True)))
        assert 0 < whole.n == singly.n < 100
        assert whole.report().details["levels"] == singly.report().details["levels"]
        assert sum(map(len, whole.report().details["levels"].values())) == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"categorical": "y"}, "there is a field y already"),
        ({"categorical": ["a", "a=1,2"]}, "there is a field a already"),
        ({"categorical": "a=1"}, "two or more different levels"),
        ({"categorical": "a=1,,2"}, "1 to 256 characters"),
        ({"categorical": {"a": range(101)}}, "100 levels in all"),
        ({"categorical": "a", "names": "a"}, "give each column once"),
        ({"categorical": "a=u,v", "names": "b", "targets": "a[u]=1"}, r"intercept, b, a\[v\]"),
    ],
)
def test_a_bad_declaration_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Regression(**options)


def test_damaged_levels_are_refused():
    snapshot = fitted().snapshot()
    snapshot.logs["levels0"] = snapshot.logs["levels0"][:2]
    with pytest.raises(StateError):
        Accumulator.restore(snapshot)


def test_a_plain_xadd_gives_a_level(client, daemon):
    client.create("s", "regression", categorical=["arm"])
    with client.connection.use() as redis:
        for y, arm in zip(SHIFTED[:60].tolist(), ARM.tolist(), strict=False):
            redis.xadd("streamci:{s}:in", {"y": y, "arm": arm})
    report = client.query("s")
    assert (report.n, [item.name for item in report.intervals]) == (60, ["intercept", "arm[a]"])


@pytest.mark.long
def test_a_text_column_of_a_file_gives_a_level(tmp_path):
    rows = (f"{X[at, 0]},{ARM[at]},{SHIFTED[at]}\n" for at in range(100))
    (path := tmp_path / "runs.csv").write_text("dose,arm,y\n" + "".join(rows))
    options = ("--kind", "regression", "--categorical", "arm", "--column", "x=dose")
    report = streamci_json("analyze", path, *options)
    assert [item["name"] for item in report["intervals"]] == ["intercept", "dose", "arm[a]"]
