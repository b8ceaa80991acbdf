"""What every kind promises. There are no exemptions."""

import json
from itertools import pairwise

import numpy as np
import pytest

from streamci import Accumulator, InputError, Report
from streamci.registry import all_kinds, load_spec
from studies.cases import all_cases, assert_same_report, first_cases, over

every_case = over(all_cases())
every_case_slowly = over(all_cases(), is_slow=True)


def pieces(case, count, seed):
    cuts = np.random.default_rng(seed).integers(0, case.size, count)
    return pairwise([0, 1, 2, *sorted(np.maximum(cuts, 2)), case.size])


@pytest.mark.parametrize("kind", all_kinds())
def test_every_kind_has_a_first_case_that_stops_before_its_data_ends(kind):
    (case,) = (case for case in first_cases() if case.kind == kind)
    assert case.expected.decision.action == "stop"
    assert case.expected.decision.n < case.expected.n == case.size


@every_case_slowly
def test_any_chunking_gives_the_same_report(case):
    accumulator = case.new()
    for start, end in pieces(case, 30, 1):
        accumulator.update_many(**case.rows(start, end))
    assert_same_report(accumulator.report(), case.expected)


@every_case_slowly
def test_single_updates_give_the_same_report_and_a_current_decision(case):
    accumulator, singles = case.new(), min(case.size, 5000)
    final = case.expected.decision if case.expected.decision else None
    for at in range(singles):
        accumulator.update(**case.row(at))
        assert accumulator.n == case.count(at + 1)
        if decision := accumulator.decision:
            assert decision.final == (final.final and at + 1 >= case.final_row)
            assert decision.n == (final.n if decision.final else case.count(at + 1))
    accumulator.update_many(**case.rows(singles, case.size))
    assert_same_report(accumulator.report(), case.expected)


@every_case_slowly
def test_restoring_and_continuing_equals_an_unbroken_run(case):
    accumulator = case.new()
    for start, end in pieces(case, 4, 2):
        accumulator = Accumulator.restore(accumulator.snapshot().to_bytes())
        accumulator.update_many(**case.rows(start, end))
    assert_same_report(type(accumulator).restore(accumulator.snapshot()).report(), case.expected)


@every_case_slowly
def test_a_snapshot_is_left_alone_and_its_logs_only_grow(case):
    accumulator, taken = case.new(), []
    for start, end in pieces(case, 4, 3):
        accumulator.update_many(**case.rows(start, end))
        taken.append((snapshot := accumulator.snapshot(), snapshot.to_bytes()))
    assert all(snapshot.to_bytes() == frozen for snapshot, frozen in taken)
    for (before, _), (after, _) in pairwise(taken):
        for name in before.logs.keys() & after.logs.keys():
            assert after.logs[name].tobytes().startswith(before.logs[name].tobytes()), name


@every_case_slowly
def test_the_caller_may_reuse_its_arrays(case):
    accumulator = case.new()
    for start, end in pieces(case, 3, 4):
        scratch = {name: column.copy() for name, column in case.rows(start, end).items()}
        accumulator.update_many(**scratch)
        for column in scratch.values():
            column[:] = column[:1]
    assert_same_report(accumulator.report(), case.expected)


@every_case_slowly
def test_a_rejected_observation_changes_nothing(case):
    accumulator, count = case.new(), 0
    # A missing cell of a table or a covariate does not cost the row, and has tests of its own.
    required = [f for f in accumulator.spec.input_fields if f.required and f.type != "table"]
    required = [f for f in required if f.name != case.options.get("covariate")]
    for start, end in pieces(case, 3, 5):
        for field in required:
            for bad in [None, "x" * 300] if field.type == "label" else [np.nan, "text"]:
                accumulator.update(**{**case.row(start), field.name: bad})
                assert field.name in accumulator.rejections[-1].reason
                count += 1
        rows = {name: column.tolist() for name, column in case.rows(start, end).items()}
        for column in rows.values():
            column.insert(len(column) // 2, None)
        accumulator.update_many(**rows)
        count += 1
    assert accumulator.report().rejected == count
    assert_same_report(accumulator.report(), case.expected, ignore=["rejected"])


@over([case for case in first_cases() if "value" in case.columns or "y" in case.columns])
def test_an_infinite_value_counts_or_takes_away_the_ok_and_any_later_stop(case):
    name, stop = "value" if "value" in case.columns else "y", case.expected.decision.n
    (field,) = (field for field in case.new().spec.fields if field.name == name)
    for at in (stop - 1, stop):
        columns = {key: np.insert(item, at, item[0], axis=0) for key, item in case.columns.items()}
        columns[name] = np.insert(case.columns[name].astype(float), at, np.inf)
        accumulator = case.new()
        accumulator.update_many(**columns)
        report = Accumulator.restore(accumulator.snapshot().to_bytes()).report()
        assert report.rejected == (not field.takes_infinity)
        if report.rejected:
            assert (report.decision.action == "stop") == (at == stop)
            assert all(
                item.status != "ok" and "infinite" in item.notes[0] for item in report.intervals
            )


@every_case_slowly
def test_asking_changes_nothing_and_the_report_is_strict_json(case):
    accumulator = case.new()
    for start, end in pieces(case, 3, 6):
        for level in (None, 0.8):
            report = accumulator.report(level)
            document = json.loads(json.dumps(report.to_dict(), allow_nan=False))
            assert Report.from_dict(document) == report
            assert (report.n, report.kind) == (case.count(start), case.kind)
            for interval in report.intervals:
                assert interval.level == (level or accumulator.spec.level)
                assert interval.status == "ok" or interval.notes
                bounds = [bound for bound in (interval.low, interval.high) if bound is not None]
                assert bounds == sorted(bounds)
                assert bounds or interval.status == "insufficient"
        accumulator.update_many(**case.rows(start, end))
    assert_same_report(accumulator.report(), case.expected)


@every_case
def test_the_spec_survives_storage(case):
    spec = case.new().spec
    assert load_spec(json.loads(json.dumps(spec.to_dict()))) == spec


@over(first_cases())
def test_max_n_exhausts_and_min_n_delays_the_stop(case):
    stop = case.expected.decision.n
    early = type(case.new())(**{**case.options, "min_n": None, "max_n": stop // 2})
    late = type(case.new())(**{**case.options, "min_n": stop + 1})
    for accumulator in (early, late):
        accumulator.update_many(**case.columns)
    assert (early.decision.action, early.decision.n) == ("exhausted", stop // 2)
    assert early.decision.intervals
    assert early.n == case.size
    assert late.decision.n > stop


@over(first_cases())
def test_constant_data_never_stops(case):
    accumulator = case.new()
    numeric = {field.name for field in accumulator.spec.fields if field.type != "label"}
    constant = {
        name: np.ones_like(column) if name in numeric else column
        for name, column in case.columns.items()
    }
    if not numeric & constant.keys():
        constant = {name: np.repeat(column[:1], case.size) for name, column in constant.items()}
    accumulator.update_many(**constant)
    assert accumulator.decision.action != "stop"


@over(first_cases())
def test_mistakes_in_a_call_are_named(case):
    with pytest.raises(InputError, match="no field vlaue"):
        case.new().update(**case.row(0), vlaue=1)
    with pytest.raises(InputError, match="did you mean half_width"):
        type(case.new())(**case.options, half_widht=1)
    with pytest.raises(InputError, match=r"^level should"):
        case.new().report(95)
