"""What earlier versions stored opens whole: specs, snapshots, checkpoints, queues and exports."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from streamci import Accumulator, replicate
from streamci.registry import all_kinds
from studies.cases import assert_close
from studies.sweeps import clinic

RECORDS = sorted(Path(__file__).parent.glob("*/*.json"))


def substance(report):
    """The numbers and the decision. Wording may change, and keys may be added."""

    def numbers(intervals):
        return [[item[key] for key in ("name", "estimate", "low", "high")] for item in intervals]

    decision = report["decision"]
    final = decision and decision["action"] != "continue"
    return {
        **{key: report[key] for key in ("kind", "n", "rejected", "lost")},
        "intervals": numbers(report["intervals"]),
        "decision": final and [decision["action"], decision["n"], numbers(decision["intervals"])],
    }


def check(report, path, part):
    assert_close(
        substance(report.to_dict()), substance(json.loads(path.read_text())[part]), path.stem
    )


def test_every_kind_has_stored_files():
    assert {json.loads(path.read_text())["export"]["kind"] for path in RECORDS} == set(all_kinds())


@pytest.mark.parametrize("path", RECORDS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_snapshot_opens(path):
    stored = gzip.decompress(path.with_suffix(".snapshot.gz").read_bytes())
    check(Accumulator.restore(stored).report(), path, "snapshot")


def test_exports_open_and_their_queues_are_counted(client, daemon):
    for number, path in enumerate(RECORDS):
        name = client.import_stream(path.with_suffix(".streamci"), f"s{number}")
        check(client.query(name), path, "export")


def test_a_log_of_runs_resumes(tmp_path):
    log = shutil.copy(Path(__file__).with_name("format-3") / "runs.csv", tmp_path)
    options = {
        "each": {"rate": [0.5]},
        "arms": {"a": {"nurses": 2}, "b": {"nurses": 3}},
        "max_n": 20,
    }
    resumed = replicate(lambda **given: 1 / 0, log=log, **options)
    assert_close(substance(resumed.to_dict()), substance(replicate(clinic, **options).to_dict()))
