"""Every note is a named case, whose code survives wherever the note goes."""

import ast
import json
import pickle
import re
from string import Formatter

import numpy as np
import pytest

from streamci import Accumulator, Interval, Report, Series
from streamci.notes import Note, catalogue, note
from studies.cases import all_cases, over
from studies.rigs import ROOT
from studies.rigs.processes import streamci, streamci_json
from tests.support.note_reference import EXAMPLES, MANUAL, entry

CASES = {code: words for cases in catalogue().values() for code, words in cases.items()}
SOURCES = [
    ast.parse(p.read_text())
    for f in ("streamci", "daemon", "cli")
    for p in (ROOT / f).rglob("*.py")
]


def texts_in(tree):
    return {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}


def test_the_codes_are_distinct_and_all_in_use():
    assert len(CASES) == sum(map(len, catalogue().values()))
    assert all(re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", code) for code in CASES)
    assert not CASES.keys() - set().union(*map(texts_in, SOURCES))


def test_every_call_names_a_case_and_gives_its_facts():
    calls = [
        (node, tree)
        for tree in SOURCES
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "note"
    ]
    assert len(calls) > 150
    for call, tree in calls:
        given = {keyword.arg for keyword in call.keywords}
        for code in texts_in(call.args[0]):
            wanted = {name for _, name, _, _ in Formatter().parse("".join(CASES[code])) if name}
            # Facts that come by ** are the keys of a dict somewhere in the same file.
            assert wanted - given <= (texts_in(tree) if None in given else set()), code
            assert given - {None} <= wanted, code


@over(all_cases(), is_slow=True)
def test_a_kind_gives_every_note_a_code(case):
    accumulator = case.new()
    for start, end in (0, 0), (0, 3), (3, 40), (40, min(case.size, 2000)):
        accumulator.update_many(**case.rows(start, end))
        report = accumulator.report().to_dict()
        for item in (report, *report["intervals"]):
            assert len(item["codes"]) == len(item["notes"]) and set(item["codes"]) <= CASES.keys()


def test_codes_survive_json_pickle_and_a_snapshot():
    series = Series(max_n=50)
    series.update_many([*np.random.default_rng(0).normal(size=40), np.inf, *[0.5] * 40])
    report = series.report()
    for found in (
        report,
        Report.from_dict(json.loads(json.dumps(report.to_dict()))),
        pickle.loads(pickle.dumps(report)),
        Accumulator.restore(series.snapshot().to_bytes()).report(),
    ):
        assert found["mean"].codes[0] == found.decision.intervals[0].codes[0] == "infinite-rejected"
        assert found.codes == ("effective-size",)


def test_a_note_without_a_code_is_other():
    notes = ("mine", note("level-drifts"), Note("theirs", "their-code"))
    stored = Interval("x", 1, 0, 2, 0.95, "m", "unreliable", notes).to_dict()
    assert stored["codes"] == ["other", "level-drifts", "their-code"]
    del stored["codes"]
    assert Interval.from_dict(stored).codes == ("other",) * 3


@pytest.mark.long
def test_a_readers_notes_keep_their_codes_also_through_the_queue(tmp_path, server, daemon):
    values = np.random.default_rng(0).normal(size=400)
    rows = [f"{'ab'[at % 2]},{value + 10 * (at % 2)}" for at, value in enumerate(values)]
    (path := tmp_path / "pooled.csv").write_text("\n".join(["host,ms", *rows[:9], "a,", *rows[9:]]))
    local = streamci_json("analyze", path)
    assert local["intervals"][0]["codes"][0] == "groups-differ"
    assert "value-missing" in local["codes"] and "other" not in local["codes"]
    streamci("create", "s", "--url", server.url)
    streamci("send", "s", path, "--url", server.url)
    report = streamci_json("query", "s", "--url", server.url)
    assert report["intervals"][0]["codes"][0] == "groups-differ"


def test_the_manual_gives_every_note_a_meaning_and_a_remedy():
    for code, words in CASES.items():
        meaning, remedy = entry(code, words)
        assert re.search(r"“.*\w+.*”", meaning) and remedy, code
    without_remedy = {code for code, words in CASES.items() if len(words) == 1}
    assert MANUAL["remedies"].keys() == without_remedy
    assert MANUAL["meanings"].keys() | EXAMPLES["own"].keys() <= CASES.keys()
