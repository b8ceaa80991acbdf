"""A unit's rows are one observation, in whatever order they come."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from streamci import Accumulator, Arms, InputError, Sequential
from streamci.errors import StateError
from streamci.tabular import spec as tabular
from streamci.transport import pages
from studies import unit_models as models


def fed(accumulator, *columns, **named):
    accumulator.update_many(*columns, **named)
    return accumulator


@pytest.mark.parametrize("count", [3, 5, 40])
def test_the_live_interval_is_students_on_the_means_of_the_units(count):
    columns = models.launches(np.random.default_rng(count), count)
    means = columns["value"].reshape(count, -1).mean(axis=1)
    report = fed(Sequential(unit="unit", skew_correction=False), columns).report()
    wanted = stats.t.interval(0.95, count - 1, means.mean(), stats.sem(means))
    assert (report["mean"].low, report["mean"].high) == pytest.approx(wanted)
    assert (report.n, report.details["rows"], report["mean"].status) == (count, 15 * count, "ok")


@pytest.mark.parametrize("warmup", [0, 2])
def test_each_reduction_equals_that_of_pandas_through_snapshots(warmup):
    rng = np.random.default_rng(1)
    values = np.where(rng.random((900, 3)) < [0.4, 0.4, 0], np.nan, rng.normal(size=(900, 3)))
    frame = pd.DataFrame(values, columns=["a", "b", "c"]).assign(user=rng.integers(0, 200, 900))
    frame["d"] = frame.a
    hows = {"a": "mean", "b": "sum", "c": "max", "d": "max"}
    runs = Sequential(unit="user", variables=list(hows), per_unit=hows, warmup=warmup)
    for start in range(0, 900, 70):
        runs = Accumulator.restore(fed(runs, frame[start : start + 70]).snapshot().to_bytes())
    kept = frame[frame.groupby("user").cumcount() >= warmup]
    wanted, report = kept.groupby("user").agg(hows), runs.report()
    assert report.n == len(wanted)
    for name in hows:
        interval = report[f"mean({name})"]
        assert interval.estimate == pytest.approx(wanted[name].mean())
        assert interval.details["n"] == wanted[name].count()
    assert any(f"{900 - len(kept)} rows were dropped" in x for x in report.notes) == bool(warmup)


def test_a_number_and_its_text_are_one_unit():
    runs = fed(Sequential(unit="seed"), [1.0, 2.0], seed=np.array([7, 8]))
    runs.update(3.0, seed="7")
    assert (runs.n, runs.report()["mean"].estimate) == (2, 2)


def test_equal_values_stay_constant_whatever_the_sizes_of_the_units():
    unit = np.arange(200).repeat(np.random.default_rng(2).integers(1, 50, 200))
    runs = fed(Sequential(unit="unit", relative=0.1), np.full(len(unit), 0.1), unit=unit)
    assert runs.decision.action == "continue"
    assert runs.report()["mean"].codes == ("constant",)


@pytest.mark.parametrize("usual", [0, 1 / 3, 1e9 + 0.1])
def test_rounding_does_not_hide_that_an_arm_has_had_no_event(usual):
    rng = np.random.default_rng(2)
    unit = np.arange(300).repeat(rng.integers(1, 30, 300))
    values = usual + np.where(unit % 2, 0, rng.normal(0.5, 0.1, len(unit)))
    report = fed(Arms(unit="unit"), values, unit=unit, arm=unit % 2).report()
    assert (report["mean(1)"].estimate, report["mean(1)"].codes) == (usual, ("constant",))
    assert report.details["arms"][1]["sd"] == 0


class TestBusyUsersComeFirst:
    def test_a_stop_says_so_and_may_be_withdrawn(self):
        columns = models.spenders(np.random.default_rng(3), 3000, link=0)
        runs = fed(Sequential(unit="unit", half_width=0.1), columns)
        assert "units-so-far" in runs.decision.intervals[0].codes
        assert (runs.report()["mean"].status, runs.report()["mean"].codes) == ("ok", ())
        runs.finish(withdraw=True)
        assert (runs.decision.n, models.covers(runs.decision.intervals[0], 0)) == (3000, True)

    def test_if_they_differ_the_stop_waits_for_the_end(self):
        frame = pd.DataFrame(models.spenders(np.random.default_rng(3), 3000, link=0.8))
        runs = fed(Sequential(unit="unit", half_width=0.1), frame[:3000])
        early = runs.report()["mean"]
        assert early.low > 0, "the users seen so far are no fair sample"
        assert (early.status, early.codes[0]) == ("unreliable", "busy-units-differ")
        runs = Accumulator.restore(fed(runs, frame[3000:]).snapshot().to_bytes())
        assert (runs.decision.action, "finish()" in runs.decision.reason) == ("continue", True)
        runs.finish()
        (final,) = runs.decision.intervals
        assert (runs.decision.n, final.status, models.covers(final, 0)) == (3000, "ok", True)

    def test_arms_are_compared_all_the_same(self):
        columns = models.spenders(np.random.default_rng(3), 3000, link=0.8)
        arm = columns["unit"] % 2
        test = Arms(arms=[0, 1], unit="unit", stop_on_sign=True)
        fed(test, columns["value"] + 0.4 * arm, unit=columns["unit"], arm=arm)
        assert test.decision.reason == "'1' is above '0'"

    def test_users_who_come_one_after_another_are_a_fair_sample(self):
        frame = pd.DataFrame(models.spenders(np.random.default_rng(3), 3000, link=0.8))
        runs = fed(Sequential(unit="unit", half_width=0.1), frame.sort_values("unit"))
        assert runs.decision.action == "stop"
        assert runs.decision.n < 1000


def test_a_median_of_units_that_take_turns_waits_for_their_end():
    values = np.random.default_rng(4).exponential(size=9000)
    runs = Sequential(unit="unit", stats="median", relative=0.2)
    assert not fed(runs, values, unit=np.tile(np.arange(300), 30)).decision.final
    runs.finish()
    assert runs.decision.intervals[0].estimate == pytest.approx(0.99, abs=0.05)


def test_max_n_lets_that_many_units_take_all_their_turns():
    columns = models.chains(400)(np.random.default_rng(5), 20)
    assert fed(Sequential(unit="unit", max_n=20, half_width=0.3), columns).decision.action == "stop"
    runs = fed(Sequential(unit="unit", max_n=20), columns)
    assert not runs.decision.final
    runs.finish()
    assert (runs.decision.action, runs.decision.n) == ("exhausted", 20)


def test_runs_that_all_end_within_the_warm_up_end_the_stream():
    runs = Sequential(unit="run", warmup=8, relative=0.01)
    for run in range(10):
        fed(runs, np.arange(8.0), run=run).finish()
    assert (runs.decision.action, "lower --warmup" in runs.decision.reason) == ("exhausted", True)


def test_too_few_units_ask_for_units_and_not_for_rows():
    columns = models.launches(np.random.default_rng(3), 5, 2000)
    runs = fed(Sequential(unit="unit", relative=0.001), columns)
    runs.finish()
    assert "more units (unit) are needed, not more rows" in runs.decision.reason
    assert runs.decision.n == 5 < runs.decision.needed
    lone = fed(Sequential(unit="unit"), np.arange(99.0), unit="a").report()["mean"]
    assert (lone.status, lone.codes[-1]) == ("insufficient", "units-too-few")


def test_the_unfinished_last_unit_takes_no_part_in_a_look():
    columns = models.launches(np.random.default_rng(4), 12)
    runs = fed(Sequential(unit="unit", half_width=20, min_n=12), columns)
    assert not runs.decision.final
    runs.update_many(np.full(20, 1e6), unit="next")
    assert (runs.decision.action, runs.decision.n, runs.n) == ("stop", 12, 13)
    assert runs.decision.intervals[0].estimate == pytest.approx(columns["value"].mean())


def test_finish_makes_a_look_with_every_unit():
    columns = models.launches(np.random.default_rng(4), 12)
    runs = fed(Sequential(unit="unit", half_width=20, min_n=12), columns)
    runs.finish()
    assert (runs.decision.action, runs.decision.n) == ("stop", 12)


@pytest.mark.parametrize("goal", [{}, {"half_width": 1e-3}])
def test_max_n_counts_units(goal):
    columns = models.launches(np.random.default_rng(5), 400, 3)
    decision = fed(Sequential(unit="unit", max_n=333, **goal), columns).decision
    assert (decision.action, decision.n) == ("exhausted", 333)
    assert decision.intervals[0].estimate == pytest.approx(columns["value"][:999].mean())


def test_a_loop_on_collect_ends():
    rng, runs, done = np.random.default_rng(6), Sequential(unit="unit", half_width=0.7), 0
    for _ in range(200):
        if count := runs.report().details["collect"]:
            columns = models.launches(rng, count)
            runs.update_many(columns["value"], unit=columns["unit"] + done)
            done += count
    assert runs.decision.action == "stop"
    assert 40 < runs.decision.n >= done - 3


def test_a_tighter_target_goes_on_and_a_looser_one_stops_at_once():
    runs = fed(Sequential(unit="unit", half_width=2), models.launches(np.random.default_rng(7), 60))
    runs.set(half_width=0.1)
    assert runs.decision.action == "continue"
    runs.set(half_width=1.5)
    assert (runs.decision.action, runs.decision.n) == ("stop", 59)


def test_chains_that_take_turns_stop_as_their_rows_grow():
    columns = models.chains(20_000)(np.random.default_rng(8), 6)
    decision = models.fed(Sequential(unit="unit", half_width=0.3), columns)
    assert (decision.action, decision.n) == ("stop", 6)


def test_chains_that_start_far_off_are_doubted_and_the_remedy_works():
    columns = models.chains(200, start=5.0)(np.random.default_rng(9), 100)
    runs = fed(Sequential(unit="unit", half_width=0.1), columns)
    assert runs.decision.action == "continue"
    assert runs.report()["mean"].codes[0] == "units-drift"
    warmed = fed(Sequential(unit="unit", half_width=0.1, warmup=60), columns)
    assert (warmed.decision.action, warmed.report()["mean"].status) == ("stop", "ok")


def test_units_that_resemble_their_neighbours_are_doubted_in_terms_of_units():
    unit = np.arange(300).repeat(3)
    values = np.random.default_rng(10).normal(size=300).cumsum()[unit]
    runs = fed(Sequential(unit="hour", half_width=5, min_n=200), values, hour=unit)
    assert runs.report()["mean"].codes[0] == "units-dependent"
    assert "larger units" in runs.decision.reason


def test_sorted_units_do_not_stop_among_the_first_few():
    means = np.sort(np.random.default_rng(11).normal(10, 1, 60))
    runs = fed(Sequential(unit="user", relative=0.1), means.repeat(10), user=np.arange(600) // 10)
    assert (runs.decision.action, runs.report()["mean"].status) == ("continue", "unreliable")


def test_a_pass_rate_stays_within_0_and_1_and_all_passes_have_an_interval():
    question, passed = np.arange(40).repeat(5), np.ones(200)
    runs = fed(Sequential(unit="q", stats="proportion"), passed, q=question)
    assert runs.report()["proportion"].low == pytest.approx(0.025 ** (1 / 40))
    runs.update_many([0, 0, 1, 0.5], q=[1, 2, 3, 4])
    assert (runs.report()["proportion"].high, runs.rejected) == (1, 1)


class TestSums:
    @staticmethod
    def purchases(seed, count=500):
        rng = np.random.default_rng(seed)
        user = models.visitors(rng, count)
        return {"user": user, "value": rng.exponential(size=len(user))}

    def test_their_level_is_judged_only_at_the_end(self):
        columns = self.purchases(11)
        runs = fed(Sequential(unit="user", per_unit="sum", relative=0.3), columns)
        assert runs.decision.action == "continue"
        assert "so far" in runs.report()["mean"].notes[-1]
        runs.finish()
        (final,) = runs.decision.intervals
        assert final.estimate == pytest.approx(columns["value"].sum() / 500)
        assert (final.status, "sums-so-far" in final.codes) == ("ok", False)

    @pytest.mark.parametrize("options", [{}, {"variables": ["value", "other"]}])
    def test_a_user_who_bought_nothing_has_the_sum_0(self, options):
        runs = Sequential(unit="user", per_unit="sum", **options)
        runs.update_many(value=[6, None, "", "text"], user=list("abcd"))
        runs.update_many(value=np.array([np.nan]), user="e")
        runs.update(user="f")
        assert (runs.n, runs.rejected) == (5, 1)
        assert runs.report().intervals[0].estimate == pytest.approx(1.2)
        assert "blanks-as-zero" in runs.report().codes

    def test_a_first_round_of_single_rows_is_not_taken_for_finished_units(self):
        values = np.random.default_rng(12).normal(10, 1, 3000)
        runs = Sequential(unit="user", per_unit="max", relative=0.1)
        assert not fed(runs, values, user=np.tile(np.arange(1000), 3)).decision.final

    def test_units_in_sequence_stop_and_a_return_is_told(self):
        columns = self.purchases(13)
        columns["user"].sort()
        runs = fed(Sequential(unit="user", per_unit="sum", relative=0.3), columns)
        assert runs.decision.n < 500
        assert "stop-on-sums-so-far" not in runs.report().codes
        assert fed(runs, columns).report().codes[0] == "stop-on-sums-so-far"
        runs.finish(withdraw=True)
        assert runs.decision.intervals[0].estimate == pytest.approx(columns["value"].sum() / 250)

    @pytest.mark.long
    def test_arms_side_by_side_are_compared_while_they_grow(self):
        columns = self.purchases(14, 3000)
        columns["arm"] = columns["user"] % 2
        columns["value"] *= 1 + columns["arm"]
        test = fed(Arms(arms=[0, 1], unit="user", per_unit="sum", stop_on_sign=True), columns)
        assert test.decision.reason == "'1' is above '0'"
        assert all("sums-so-far" in item.codes for item in test.decision.intervals)
        assert "stop-contradicted" not in test.report().codes
        level = Arms(unit="user", per_unit="sum", stats="mean", relative=0.5)
        assert not fed(level, columns).decision.final

    def test_an_arm_that_began_later_is_not_found_smaller(self):
        first, second = self.purchases(15), self.purchases(16)
        test = fed(Arms(unit="user", per_unit="sum", stop_on_sign=True), first, arm="A")
        fed(test, second["value"][:1000], user=second["user"][:1000] + 500, arm="B")
        assert not test.decision.final
        assert test.report()["mean(B)-mean(A)"].codes[0] == "arms-not-side-by-side"


class TestArms:
    def test_the_result_is_that_of_the_means_of_the_units(self):
        columns = models.visits(np.random.default_rng(17), 400, "spending")
        means = pd.DataFrame(columns).groupby("unit").agg({"arm": "first", "value": "mean"})
        wanted = fed(Arms(arms=[0, 1]), means).report()["mean(1)-mean(0)"]
        found = fed(Arms(arms=[0, 1], unit="unit"), columns).report()["mean(1)-mean(0)"]
        assert (found.low, found.high) == pytest.approx((wanted.low, wanted.high))
        assert found.status == "ok"

    def test_a_unit_in_both_arms_is_a_pair_however_far_apart_they_come(self):
        rng, question = np.random.default_rng(18), np.arange(30_000)
        hard, test = rng.normal(0, 10, 30_000), Arms(unit="question")
        for arm in "AB":
            test.update_many(hard + rng.normal(size=30_000), question=question, arm=arm)
        report = test.report()
        gap = report["mean(B)-mean(A)"]
        assert (report.n, gap.details["pairs"], report.notes) == (30_000, 30_000, ())
        assert gap.details["standard_error"] == pytest.approx((2 / 30_000) ** 0.5, rel=0.03)

    def test_a_few_units_in_two_arms_get_a_note(self):
        columns = models.visits(np.random.default_rng(19), 400, "spending")
        test = fed(Arms(arms=[0, 1], unit="unit"), columns)
        test.update_many(np.ones(6), unit=[1, 1, 2, 2, 3, 3], arm=[0, 1] * 3)
        assert test.report().codes == ("units-shared",)
        assert test.report().notes[0].startswith("3 of the 400 units")

    def test_chains_of_one_arm_that_start_far_off_are_doubted(self):
        step, unit = np.divmod(np.arange(6000), 60)
        arm = unit % 2
        noise = np.random.default_rng(22).normal(size=6000)
        values = noise + 3 * arm * np.exp(-step / 5)
        test = Arms(unit="unit", stop_on_sign=True, min_n=60)
        fed(test, values, unit=unit, arm=arm).finish(withdraw=True)
        assert (test.decision.action, test.report().intervals[-1].status) == (
            "continue",
            "unreliable",
        )
        shared = fed(Arms(unit="unit"), noise + step / 9, unit=unit, arm=arm)
        assert shared.report().intervals[-1].status == "ok"

    def test_the_best_arm_is_named_and_others_rest(self):
        rng, seed = np.random.default_rng(20), np.arange(300).repeat(6)
        arm = np.tile([0, 0, 1, 1, 2, 2], 300)
        values = rng.normal(np.array([0, 3, 2.7])[arm])
        test = fed(Arms(unit="seed", best="max"), values[:180], seed=seed[:180], arm=arm[:180])
        assert test.report().details["active"] == ["1", "2"]
        fed(test, values[180:], seed=seed[180:], arm=arm[180:])
        assert test.report().details["best"] == "1"


class TestBadInput:
    def test_a_row_without_a_unit_is_rejected_with_that_reason(self):
        runs = fed(Sequential(unit="user"), [1.0, 2.0, 3.0], user=["a", None, ""])
        runs.update(4.0)
        assert (runs.n, runs.rejected) == (1, 3)
        assert {item.reason for item in runs.rejections} == {
            "user is missing, so the row belongs to no unit"
        }

    @pytest.mark.parametrize("step", [1, 7, 100])
    def test_units_beyond_the_limit_are_rejected_and_known_ones_go_on(self, step, monkeypatch):
        monkeypatch.setattr(tabular, "MAX_UNITS", 30)
        runs, user = Sequential(unit="user", half_width=1e-6), np.tile(np.arange(50), 2)
        for start in range(0, 100, step):
            runs.update_many(np.sin(user[start : start + step]), user=user[start : start + step])
        assert (runs.n, runs.rejected, runs.decision.action) == (30, 40, "exhausted")
        assert "limit of 30 units" in runs.rejections[-1].reason

    @pytest.mark.parametrize(
        ("kind", "options", "message"),
        [
            (Sequential, {"per_unit": "sum"}, "per_unit needs unit"),
            (Arms, {"warmup": 3}, "warmup needs unit"),
            (Sequential, {"unit": "u", "per_unit": "median"}, "takes mean, sum or max"),
            (Sequential, {"unit": "u", "per_unit": {"x": "sum"}}, "names 'x'"),
            (Sequential, {"unit": "u", "per_unit": ["sum", "max"]}, "twice"),
            (Sequential, {"unit": "u", "per_unit": "sum", "stats": "proportion"}, "no proportion"),
            (Sequential, {"unit": "u", "procedure": "three-stage"}, "leave out procedure"),
            (Sequential, {"unit": ""}, "between 1 and"),
            (Sequential, {"unit": "value"}, "two uses"),
            (Arms, {"unit": "arm"}, "two uses"),
            (Arms, {"unit": "u", "paired": True}, "leave out paired"),
        ],
    )
    def test_options_that_cannot_work_are_named(self, kind, options, message):
        with pytest.raises(InputError, match=message):
            kind(**options)

    def test_a_damaged_table_is_refused(self):
        snapshot = fed(Sequential(unit="u"), [1.0, 2.0], u=[1, 2]).snapshot()
        (name,) = (name for name in snapshot.logs if "rows" in name)
        snapshot.logs[name] = snapshot.logs[name] + 1
        with pytest.raises(StateError, match="do not match"):
            Sequential.restore(snapshot)


def test_it_passes_for_its_kind_and_can_go_to_another_process():
    runs = fed(Sequential(unit="unit"), models.launches(np.random.default_rng(21), 9))
    assert isinstance(runs, Sequential)
    assert not isinstance(runs, Arms)
    assert pickle.loads(pickle.dumps(runs)).report() == runs.report()


def test_checkpoints_follow_the_new_data_when_old_users_return():
    rng, users = np.random.default_rng(22), 200_000
    runs = fed(Sequential(unit="user"), rng.normal(size=users), user=np.arange(users))
    first = pages.changes(runs.snapshot(shared=True), pages.Stored())
    stored, fields = first.stored, {key: bytes(page) for key, page in first.write.items()}
    whole, written = sum(map(len, fields.values())), []
    for _ in range(60):
        runs.update_many(rng.normal(size=2000), user=rng.integers(0, users, 2000))
        change = pages.changes(runs.snapshot(shared=True), stored)
        fields = {key: page for key, page in fields.items() if key not in change.delete}
        fields |= {key: bytes(page) for key, page in change.write.items()}
        stored = change.stored
        written.append(sum(map(len, change.write.values())))
        assert sum(map(len, fields.values())) < 1.25 * whole
    assert np.median(written) < whole / 15
    assert 1 <= sum(size > whole / 2 for size in written) <= 3
    assert Accumulator.restore(pages.assemble(fields)[0]).report() == runs.report()
