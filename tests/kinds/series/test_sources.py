import re
import shlex

import numpy as np
import pytest
from scipy import stats

from streamci import Series
from streamci.kinds.series.limits import MAX_SOURCES
from studies.cases import assert_same_report
from studies.series_models import AR1, MM1
from studies.series_sources import SOUND, UNITS, fed, launches, names_unit, scrambles, shares
from studies.series_trials import generators, replications, report_of
from tests.kinds.series.reference import STATS, interval_of, numbers
from tests.readers.support import write_table
from tests.support.coverage import assert_rate_at_least
from tests.support.in_process import streamci_json


def interleaved(rng, runs):
    """Shuffle runs together, each in its own order, and the sources first seen in theirs."""
    rest = np.repeat(np.arange(len(runs)), [len(run) - 1 for run in runs])
    sources = np.append(np.arange(len(runs)), rng.permutation(rest))
    values = np.empty(len(sources))
    values[np.argsort(sources, kind="stable")] = np.concatenate(runs)
    return values, sources


@pytest.mark.parametrize("scale", [1, 20], ids=["values", "blocks"])
def test_interleaved_sources_are_laid_end_to_end(scale):
    rng = np.random.default_rng(0)
    runs = [AR1(0.9).sample(rng, scale * n) for n in (3000, 500, 1700)]
    found = report_of(*interleaved(rng, runs), stats=STATS)
    for interval, joined in zip(
        found.intervals, report_of(np.concatenate(runs), stats=STATS).intervals, strict=True
    ):
        tolerance = 0.2 if interval.name == "ar:2" else 0.05 if scale > 1 else 1e-9
        assert numbers(interval) == pytest.approx(
            numbers(joined), abs=tolerance * joined.half_width
        )


@pytest.mark.parametrize("n", [500, 40_000])
def test_lags_never_cross_sources(n):
    rng = np.random.default_rng(0)
    runs = [AR1(0.5).sample(rng, n, first=50) for _ in range(3)]
    before, after = (np.concatenate([run[part] for run in runs]) for part in np.s_[:-1, 1:])
    found = interval_of(*interleaved(rng, runs), stats="ar:1")
    assert found.estimate == pytest.approx(np.polyfit(before, after, 1)[0])


@pytest.mark.parametrize("each", [1, 3])
def test_a_thousand_tiny_sources_are_one_sample(each):
    values = np.random.default_rng(0).normal(size=MAX_SOURCES * each)
    sources = np.arange(len(values)) // each
    found = interval_of(values, sources, warmup="auto")
    assert (numbers(found), found.status) == (pytest.approx(numbers(interval_of(values))), "ok")


def test_one_source_too_many_is_rejected_singly_or_in_bulk():
    sources = [*range(MAX_SOURCES + 1), 5, None]
    bulk, single = Series(), Series()
    bulk.update_many(np.arange(len(sources)), source=sources)
    for value, source in enumerate(sources):
        single.update(float(value), source=source)
    assert (bulk.n, bulk.rejected) == (MAX_SOURCES + 1, 2)
    assert "limit of 1000 sources" in single.rejections[-1].reason
    assert_same_report(single.report(), bulk.report())


def test_bare_values_are_absorbed_in_bulk(monkeypatch):
    series, sizes = Series(), []
    absorb = series._absorb
    monkeypatch.setattr(series, "_absorb", lambda batch: (sizes.append(len(batch)), absorb(batch)))
    for value in range(1000):
        series.update(float(value))
    assert series.report().n == 1000
    assert sizes == [1, 999]


@pytest.mark.parametrize("n", [1000, 30_000])
def test_a_source_that_disagrees_is_named_and_prevents_a_stop(n):
    rng = np.random.default_rng(0)
    runs = [rng.normal(0.8 * (number == 2), 1, n) for number in range(4)]
    report = report_of(*interleaved(rng, runs), half_width=1, min_n=1000)
    assert report.intervals[0].status == "unreliable"
    assert any("sources disagree, '2' most" in note for note in report.intervals[0].notes)
    assert report.decision.action == "continue"


@pytest.mark.parametrize("in_turns", [False, True])
@pytest.mark.parametrize("name", list(UNITS)[3:])
def test_sources_that_are_the_sample_name_unit_and_do_not_stop(name, in_turns):
    values = UNITS[name](np.random.default_rng(0))
    report = fed(values, in_turns, half_width=1, min_n=values.size).report()
    assert (report.intervals[0].status, report.decision.action) == ("unreliable", "continue")
    assert names_unit(report.intervals[0])
    assert "--warmup" not in "".join(report.intervals[0].notes)


@pytest.mark.parametrize("form", ["column", "files", "interleaved"])
def test_the_advice_to_count_units_can_be_followed(form, tmp_path):
    values, options = launches(5, 200, 1)(np.random.default_rng(0)), []
    if form == "files":
        files = [write_table(tmp_path / f"f{at}", ms=row) for at, row in enumerate(values)]
    elif form == "column":
        files = [write_table(tmp_path / "f", source=np.arange(1000) // 200, ms=values.flat)]
    else:
        files, options = [write_table(tmp_path / "f", ms=values.T.flat)], ["--interleaved", 5]
    (before,) = streamci_json("analyze", *files, *options)["intervals"]
    advice = re.search(r"--unit \w+( --define '.*?')?", before["notes"][0])[0]
    (after,) = streamci_json("analyze", *files, *shlex.split(advice))["intervals"]
    student = stats.ttest_1samp(values.mean(axis=1), 0).confidence_interval()
    assert (after["low"], after["high"]) == pytest.approx(student, rel=0.1)


def test_a_start_that_all_sources_share_is_not_taken_for_balanced_points():
    values = np.random.default_rng(0).normal(size=(16, 1000)) + 100 * 0.8 ** np.arange(1000)
    assert fed(values).report().intervals[0].codes[0] == "start-differs"


@pytest.mark.parametrize("make", [launches(5, 500, 1), scrambles(8, 1024, 2)])
def test_a_stop_inside_the_first_source_is_refuted_by_the_others(make, tmp_path):
    values = make(np.random.default_rng(0))
    report = fed(values, half_width=0.2).report()
    assert report.decision.n < values.shape[1]
    assert "--unit source" in report.notes[report.codes.index("stop-premature")]
    path = write_table(tmp_path / "f", source=np.indices(values.shape)[0].flat, value=values.flat)
    found = streamci_json("analyze", path, "--half-width", 0.2)
    assert found["decision"]["action"] == "continue"
    assert "--unit source" in found["decision"]["reason"]
    assert not any("the stop" in text for text in found["notes"])


@pytest.mark.long
@pytest.mark.parametrize("name", SOUND)
def test_sound_sources_are_rarely_told_to_use_units(name):
    assert_rate_at_least(300 * (1 - shares(name, 300).names_unit), 300, 0.99)


@pytest.mark.long
def test_sources_that_agree_are_rarely_flagged():
    intervals = [
        interval_of(*interleaved(rng, [AR1(0.8).sample(rng, n) for n in (2000, 700, 1500, 50)]))
        for rng in generators(200, "agree")
    ]
    assert_rate_at_least(sum(item.status == "ok" for item in intervals), 200, 0.98)


def test_a_fixed_warmup_drops_the_start_of_each_source():
    rng = np.random.default_rng(0)
    runs = [rng.normal(size=n) for n in (900, 30, 400)]
    report = report_of(*interleaved(rng, runs), warmup=50)
    expected = interval_of(np.concatenate([run[50:] for run in runs]))
    assert numbers(report.intervals[0]) == pytest.approx(numbers(expected))
    assert report.details["warmup"] == {"dropped": 130, "by_source": {"0": 50, "1": 30, "2": 50}}
    assert "dropped 130 of 1,330 observations, at most 50 from a source" in report.notes[-1]
    assert "after the warm-up" in interval_of(runs[1], warmup=50).notes[0]


@pytest.mark.parametrize("n", [5000, 500_000])
def test_the_automatic_warmup_drops_a_transient_from_its_source_alone(n):
    rng = np.random.default_rng(0)
    runs = [AR1(0.5).sample(rng, n) for _ in range(2)]
    runs[1] += 10 * np.exp(-np.arange(n) / (n / 100))
    values, sources = interleaved(rng, runs)
    assert "--warmup auto" in interval_of(values, sources).notes[0]
    report = report_of(values, sources, warmup="auto")
    ((source, dropped),) = report.details["warmup"]["by_source"].items()
    assert source == "1"
    assert 0.03 * n < dropped < 0.25 * n
    assert report.intervals[0].status == "ok"


@pytest.mark.long
def test_the_automatic_warmup_rarely_trims_stationary_output():
    reports = [report_of(MM1().sample(rng, 20_000), warmup="auto") for rng in generators(200)]
    untouched = sum(report.details["warmup"]["dropped"] == 0 for report in reports)
    assert_rate_at_least(untouched, 200, 0.95)


@pytest.mark.long
def test_a_bias_that_many_short_sources_share_is_flagged_and_then_removed():
    biased, mended = (replications(MM1(), 200, 500, 60, warmup=warmup) for warmup in (0, "auto"))
    assert_rate_at_least((~biased.ok).sum(), 60, 0.95)
    assert_rate_at_least(mended.covered.sum(), 60, 0.92)
