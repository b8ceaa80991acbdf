"""Around every kind, a scenario gets what its rows would get alone."""

from dataclasses import replace

import numpy as np

from streamci import Accumulator
from streamci.registry import spec_class
from studies.cases import all_cases, assert_close, assert_same_report, over

LABELS = ["slow", "quick"]


def new(case, **options):
    """Some cases are joint, which must not reach across the scenarios here."""
    return spec_class(case.kind).accumulator_class()(**case.options, **options, joint_over=0)


def mixed(case):
    """All the case's rows as one scenario, with half of them as another in between at random."""
    sites = np.repeat(LABELS, [case.size, case.size // 2])
    np.random.default_rng(1).shuffle(sites)
    rows = np.where(sites == "slow", np.cumsum(sites == "slow"), np.cumsum(sites == "quick")) - 1
    return {name: column[rows] for name, column in case.columns.items()} | {"site": sites}


def own_part(report, label):
    """Return what the report has about one scenario, under the names that it would have alone."""
    ending = f" at site={label}"

    def bare(intervals):
        own = [item for item in intervals if item.name.endswith(ending)]
        assert all(item.details["scenario"] == {"site": label} for item in own)
        return [
            replace(
                item,
                name=item.name.removesuffix(ending),
                details={key: x for key, x in item.details.items() if key != "scenario"},
            ).to_dict()
            for item in own
        ]

    (entry,) = (x for x in report.details["scenarios"] if x["at"] == {"site": label})
    return bare(report.intervals), bare(report.decision.intervals if report.decision else ()), entry


@over(all_cases(), is_slow=True)
def test_a_scenario_is_judged_as_its_rows_alone_through_chunks_and_restores(case):
    columns, whole = mixed(case), new(case, each={"site": LABELS})
    for at in range(6):
        whole.update(**{name: column[at] for name, column in columns.items()})
    for rows in np.array_split(np.arange(6, len(columns["site"])), 3):
        whole = Accumulator.restore(whole.snapshot().to_bytes())
        whole.update_many(**{name: column[rows] for name, column in columns.items()})
    half = case.new()
    half.update_many(**case.rows(0, case.size // 2))
    report = whole.report()
    for label, alone in zip(LABELS, (case.expected, half.report()), strict=True):
        live, final, entry = own_part(report, label)
        expected, decision = alone.to_dict(), alone.decision
        assert_close(live, expected["intervals"])
        assert_close(final, expected["decision"]["intervals"] if decision else [])
        assert_close(entry["details"], expected["details"])
        assert (entry["n"], entry["notes"]) == (alone.n, list(alone.notes))
        assert entry["action"] == (decision and decision.action)
        assert entry["verdict"] == (decision and decision.verdict)
        assert whole.should_stop({"site": label}) == bool(decision and decision.final)
    assert report.n == case.expected.n + half.n
    assert isinstance(whole, spec_class(case.kind).accumulator_class())
    at_once = new(case, each={"site": LABELS})
    at_once.update_many(**columns)
    assert_same_report(at_once.report(), report)
