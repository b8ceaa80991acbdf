"""A changed accumulator gives what one would that had been so from the start."""

import numpy as np
import pytest

from streamci import Accumulator, Arms, Grouped, InputError, Sequential, Series, TwoSample
from studies.cases import SWEEP, assert_close, first_cases, over

RNG = np.random.default_rng


def fed(accumulator, columns, rows=slice(None)):
    accumulator.update_many(**{name: column[rows] for name, column in columns.items()})
    return accumulator


def restored(accumulator):
    return Accumulator.restore(accumulator.snapshot().to_bytes())


def assert_same_intervals(one, other):
    assert one.n == other.n
    assert_close(*(own.report().to_dict()["intervals"] for own in (one, other)))


def assert_near_intervals(one, other, share=0.1):
    """Blocks that end elsewhere move the batches, and so the standard error, by a little."""
    for own, wanted in zip(one.report().intervals, other.report().intervals, strict=True):
        assert (own.name, own.status) == (wanted.name, wanted.status), own.notes
        assert abs(own.estimate - wanted.estimate) <= share * wanted.half_width
        assert own.half_width == pytest.approx(wanted.half_width, rel=0.2)


def table(size, seed=0, sources=4):
    rng = RNG(seed)
    labels = np.array([f"node-{number}" for number in range(sources)])
    return {
        "value": rng.exponential(size=size),
        "source": labels[rng.integers(sources, size=size)],
        "arm": np.array(["a", "b"])[np.arange(size) % 2],
        "user": rng.integers(60, size=size),
        "w": rng.uniform(0.5, 2, size),
        "t": np.arange(size) + rng.random(size),
        "name": np.array(["x", "y"])[rng.integers(2, size=size)],
    }


def only(columns, *names):
    return {name: columns[name] for name in ("value", *names)}


@over([*first_cases(), SWEEP])
def test_a_new_level_gives_the_intervals_of_that_level(case):
    options = case.options | {"anytime": True} if case.kind == "regression" else case.options
    kind, half = type(case.new()), case.size // 2
    changed = fed(kind(**options), case.rows(0, half))
    if getattr(changed.spec, "is_staged", False):
        with pytest.raises(InputError, match="stages"):
            changed.set(level=0.9)
        return
    changed.set(level=0.9, min_n=10**9)
    fresh = fed(kind(**options | {"level": 0.9, "min_n": 10**9}), case.columns)
    assert_same_intervals(fed(restored(changed), case.rows(half, case.size)), fresh)


@pytest.mark.parametrize(
    ("kind", "fields", "first", "change"),
    [
        (Series, ["source"], {}, {"warmup": 100, "side": "upper", "method": "ob2"}),
        (Series, ["source"], {"warmup": 50}, {"warmup": 700, "anytime": True}),
        (Series, ["source"], {"warmup": "auto"}, {"warmup": 30}),
        (Series, ["source"], {}, {"warmup": "auto", "batch_fraction": 0.2}),
        (Series, ["source", "name"], {"by": "name"}, {"warmup": 40, "joint": True}),
        (Series, ["source", "w"], {"weight": "w"}, {"warmup": 40}),
        (Series, ["source", "t"], {"time_weighted": "t"}, {"warmup": 500}),
        (Series, ["source", "t"], {"time_weighted": "t"}, {"warmup_time": 321.5}),
        (Series, ["source"], {"stats": ["mean", "cvar:0.9"]}, {"stats": ["quantile:0.9"]}),
        (Series, ["source", "arm"], {"each": "arm"}, {"warmup": 100}),
        (Sequential, [], {}, {"stats": ["median"]}),
        (Sequential, ["user"], {"unit": "user"}, {"stats": ["mean", "median"], "joint": True}),
        (Sequential, ["arm"], {"each": {"arm": ["a", "b"]}}, {"joint": True}),
        (Arms, ["arm"], {}, {"require": ["ratio < 1.5"]}),
        (Arms, ["arm", "user"], {"unit": "user"}, {"stats": ["difference", "ratio"]}),
    ],
)
def test_what_the_state_can_answer_may_change(kind, fields, first, change):
    columns = only(table(5000), *fields)
    changed = fed(kind(**first), columns, slice(2000))
    changed.set(**change)
    changed = fed(restored(changed), columns, slice(2000, None))
    assert_same_intervals(changed, fed(kind(**first | change), columns))


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("grouped", {"method": "iid", "sizes": "random"}),
        ("two-sample", {"stats": ["ratio"], "variance": "bootstrap", "seed": 3}),
        ("markov", {"discount": 0.5, "method": "clt", "min_visits": 3, "stats": ["V[optimal]"]}),
        ("arms", {"stop_on_sign": False, "best": "max", "fixed_split": False}),
        ("regression", {"critical": "chi-square", "joint": False}),
    ],
)
def test_the_other_kinds_change_how_they_read_their_state(kind, change):
    case = next(case for case in first_cases() if case.kind == kind)
    first = case.options | {"half_width": None, "relative": None, "targets": (), "min_n": 10**9}
    build, half = type(case.new()), case.size // 2
    changed = fed(build(**first), case.rows(0, half))
    changed.set(**change)
    changed = fed(restored(changed), case.rows(half, case.size))
    assert_same_intervals(changed, fed(build(**first | change), case.columns))


@pytest.mark.parametrize(
    ("accumulator", "field", "change", "message"),
    [
        (Series(warmup=10), "source", {"warmup": 5}, "can only be raised"),
        (Series(warmup=10), "source", {"warmup": "auto"}, "can only be raised"),
        (Series(), "source", {"require": "quantile:0.9 < 3"}, "only for the present statistics"),
        (Series(), "source", {"by": "name"}, "by cannot be changed"),
        (Sequential(unit="user"), "user", {"warmup": 3}, "only the totals of each unit"),
        (Arms(), "arm", {"stats": ["median"]}, "summarised for the mean alone"),
        (Grouped(), "group", {"stats": ["quantile:0.9"]}, "present quantiles"),
        (TwoSample(), "sample", {"variance": "paired"}, "in pairs or by sample"),
    ],
)
def test_the_rest_is_refused_with_its_reason(accumulator, field, change, message):
    fed(accumulator, {"value": RNG(1).random(300), field: np.arange(300) % 2})
    before = accumulator.snapshot().to_bytes()
    with pytest.raises(InputError, match=message):
        accumulator.set(**change)
    assert accumulator.snapshot().to_bytes() == before


def test_a_ratio_of_pairs_cannot_be_added_since_its_sums_were_not_kept():
    rows = np.arange(300)
    arms = fed(Arms(), {"value": RNG(1).random(300), "arm": rows % 2, "pair": rows // 2})
    with pytest.raises(InputError, match="not kept of these pairs"):
        arms.set(require="ratio < 2")
    assert "changes" not in arms.report().details


def test_the_report_lists_each_change_and_owns_up_to_a_new_claim():
    series = fed(Series(require="mean > 2"), only(table(3000)))
    failed = series.decision
    series.set(require="mean > 0.5")
    series.set(require="mean > 0.5")
    report = restored(series).report()
    (change,) = report.details["changes"]
    assert (failed.verdict, report.decision.verdict, change["n"]) == ("fail", "pass", 3000)
    assert (change["decision"]["verdict"], change["decision"]["n"]) == ("fail", failed.n)
    assert change["options"] == {"require": ["mean > 0.5"]}
    assert "'mean > 2'" in report.notes[report.codes.index("claim-changed")]


def test_a_looser_target_stops_a_few_idle_units():
    runs = fed(
        Sequential(unit="user", half_width=0.001),
        {"value": RNG(1).random(30), "user": np.arange(30)},
    )
    runs.set(half_width=0.5)
    assert runs.decision.action == "stop"


def test_a_higher_warmup_cuts_blocks_at_their_edges_and_leaves_the_quantile_sharp():
    columns, stats = only(table(400_000), "source"), ["mean", "quantile:0.95", "cvar:0.95"]
    columns["value"][:50_000] += 50
    changed = fed(Series(stats=stats), columns, slice(300_000))
    changed.set(warmup=16_000)
    changed = fed(restored(changed), columns, slice(300_000, None))
    assert_near_intervals(changed, fed(Series(stats=stats, warmup=16_000), columns))
    assert 64_000 <= changed.report().details["warmup"]["dropped"] <= 64_000 + 4 * 256


@pytest.mark.broad
@pytest.mark.parametrize("size", [4000, 300_000])
@pytest.mark.parametrize("fault", [lambda x: x + 1e4, lambda x: 0 * x, lambda x: x * np.inf])
@pytest.mark.parametrize("stats", [["mean", "variance", "ar:1"], ["median", "cvar:0.95"]])
def test_a_dropped_source_is_as_if_it_had_never_sent(size, fault, stats):
    columns = only(table(size), "source")
    is_bad, early = columns["source"] == "node-1", size * 3 // 4
    columns["value"][is_bad] = fault(columns["value"][is_bad])
    changed = fed(Series(stats=stats), columns, slice(early))
    assert changed.report().intervals[0].status != "ok"
    changed.drop_source("node-1")
    changed = fed(restored(changed), columns, slice(early, None))
    clean = fed(Series(stats=stats), columns, ~is_bad)
    (assert_same_intervals if size < 65_536 else assert_near_intervals)(changed, clean)
    report = changed.report()
    assert (report.n, report.details["sources"]) == (clean.n, 3)
    assert report.n + report.rejected + report.details["changes"][0]["rows"] == size
    assert "source-dropped" in report.codes


@pytest.mark.parametrize(
    ("kind", "options", "field", "source"),
    [
        (Series, {"by": "name"}, "source", "node-2"),
        (Series, {"time_weighted": "t"}, "source", "node-2"),
        (Series, {"each": "arm"}, "source", "node-2"),
        (Sequential, {"unit": "user"}, "user", 7),
        (Sequential, {"unit": "source", "each": "arm"}, "source", "node-2"),
        (Arms, {"unit": "user", "arms": ["a", "b"]}, "user", 7),
    ],
)
def test_tables_scenarios_and_units_drop_a_source_too(kind, options, field, source):
    columns = table(3000, sources=9)
    columns["name"] = np.where(columns["source"] == "node-2", "garbage", columns["name"])
    changed = kind(**options)
    columns = {name: column for name, column in columns.items() if changed.has_field(name)}
    fed(changed, columns, slice(2000)).drop_source(source)
    changed = restored(changed)
    for at in range(2000, 2100):
        changed.update({name: column[at] for name, column in columns.items()})
    clean = fed(kind(**options), columns, columns[field] != source)
    assert_same_intervals(fed(changed, columns, slice(2100, None)), clean)


def test_an_interleaved_source_is_dropped_by_its_turn():
    values = RNG(2).normal(size=(1000, 3)) + np.array([0, 9, 0])
    walkers = fed(Series(interleaved=3), {"value": values[:600].ravel()})
    walkers.drop_source(1)
    for value in values[600:].ravel().tolist():
        walkers.update(value)
    assert walkers.report()["mean"].estimate == pytest.approx(values[:, ::2].mean())
    assert (walkers.n, walkers.rejected) == (2000, 400)


def test_dropping_the_only_source_leaves_an_empty_stream_that_goes_on():
    series = fed(Series(half_width=0.05), {"value": RNG(3).normal(size=70_000)})
    series.drop_source("")
    assert (series.n, series.decision.action) == (0, "continue")
    restored(series).update_many(RNG(4).normal(size=5000), source="b")


def test_an_unknown_source_is_an_error_that_names_the_others():
    series = fed(Series(), only(table(200), "source"))
    with pytest.raises(InputError, match="no source 'nod-1' has sent rows; there is 'node-"):
        series.drop_source("nod-1")
    with pytest.raises(InputError, match="a series, or a stream with unit"):
        Sequential().drop_source("a")
    assert "changes" not in series.report().details


def test_trust_withdraws_past_doubts_but_not_later_ones():
    series = Series(half_width=0.1)
    series.update(np.inf)
    fed(series, only(table(5000)))
    assert series.decision.action == "continue"
    series.trust()
    series = restored(series)
    assert (series.decision.action, series.report().codes[-1]) == ("stop", "doubts-withdrawn")
    series.update(np.inf)
    assert series.report()["mean"].status == "unreliable"


@pytest.mark.broad
@pytest.mark.parametrize(("slips", "status"), [(2, "ok"), (40, "unreliable")])
@pytest.mark.parametrize("chunk", [777, 20_000])
def test_a_handful_of_rejected_rows_is_a_note_and_more_are_a_doubt(slips, status, chunk):
    columns, arms = only(table(20_000), "arm"), Arms(arms=["a", "b"], half_width=0.3)
    columns["arm"][: 2 * slips : 2] = "A"
    for start in range(0, 20_000, chunk):
        arms = restored(fed(arms, columns, slice(start, start + chunk)))
    report = arms.report()
    assert {item.status for item in report.intervals} == {status}
    assert ("label-misspelt" in report.codes) == (status == "ok")
    assert arms.should_stop() == (status == "ok") and arms.decision.n >= 2000


@pytest.mark.parametrize("size", [500, 40_000])
def test_sources_that_repeat_each_other_are_named_until_they_are_dropped(size):
    values, series = RNG(5).normal(size=(2, size)), Series(half_width=2 / size**0.5)
    for source, own in ("a", values[0]), ("b", values[1]), ("c", values[0, : size * 3 // 4]):
        series.update_many(own, source=source)
    interval = series.report()["mean"]
    assert (interval.status, interval.codes[0]) == ("unreliable", "sources-repeat")
    assert interval.notes[0].sources == ("c",)
    trusted = restored(series)
    trusted.trust()
    series.drop_source("c")
    assert series.report()["mean"].status == restored(trusted).report()["mean"].status == "ok"


def test_a_common_start_or_coarse_values_are_no_repeats():
    rng, starts, coins = RNG(6), Series(), Series()
    opening = rng.normal(size=200)
    for source in range(300):
        starts.update_many(np.append(opening, rng.normal(size=300)), source=source)
        coins.update_many(1.0 * (rng.random(18) < 0.5), source=source)
    assert not starts.doubts and not coins.doubts
