import numpy as np
import pytest

from studies.experiments import questions
from tests.support.in_process import streamci, streamci_json

TABLE = np.random.default_rng(0).normal([10, 11, 12], 1, (100, 3))


def save(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path.name


def analyze(*arguments, cwd):
    report = streamci_json("analyze", "--kind", "arms", *arguments, cwd=cwd)
    return {item["name"]: item for item in report["intervals"]}


def test_long_and_wide_tables_and_a_file_an_arm_agree(tmp_path):
    cells = [(arm, value) for row in TABLE for arm, value in zip("ABC", row, strict=True)]
    long = analyze(save(tmp_path / "long.csv", "arm,value", cells), cwd=tmp_path)
    assert long["mean(C)-mean(A)"]["estimate"] == pytest.approx(np.mean(TABLE @ [-1, 0, 1]))
    assert analyze(save(tmp_path / "wide.csv", "A,B,C", TABLE), cwd=tmp_path) == long
    files = [save(tmp_path / arm, "time", TABLE[:, [at]]) for at, arm in enumerate("ABC")]
    apart = analyze(*files, cwd=tmp_path)
    assert apart["mean(C)-mean(A)"]["low"] == pytest.approx(long["mean(C)-mean(A)"]["low"])


def test_the_rows_of_a_wide_table_are_pairs_on_request(tmp_path):
    name = save(tmp_path / "wide.csv", "A,B,C", TABLE)
    found = analyze(name, "--arm", "C", "--arm", "A", "--paired", cwd=tmp_path)
    assert list(found) == ["mean(C)", "mean(A)", "mean(A)-mean(C)"]
    assert found["mean(A)-mean(C)"]["details"]["pairs"] == 100


@pytest.mark.long
def test_a_stop_in_a_sorted_file_is_doubted_and_shuffling_mends_it(tmp_path):
    marks = questions(np.random.default_rng(0), subjects=2, each=500, spread=0)["value"]
    marks = marks.reshape(-1, 2)
    marks[:500:2], marks[500::2] = (0, 1), (1, 0)
    command = ["analyze", save(tmp_path / "marks.csv", "old,new", marks), "--paired"]
    command += ["--kind", "arms", "--require", "difference > 0.1"]
    doubted = streamci(*command, code=3, cwd=tmp_path).stdout
    assert "--shuffle" in " ".join(doubted.split("\nname ")[0].split())
    shuffled = streamci_json(*command, "--shuffle", code=4, cwd=tmp_path)
    assert (shuffled["details"]["pairs"], shuffled["doubt"]) == (1000, None)
    assert shuffled == streamci_json(*command, "--shuffle", code=4, cwd=tmp_path)


def test_shuffling_keeps_every_row(tmp_path):
    name = save(tmp_path / "wide.csv", "A,B,C", np.sort(TABLE, axis=0))
    both = name, "--arm", "A", "--arm", "B"
    ordered, shuffled = analyze(*both, cwd=tmp_path), analyze(*both, "--shuffle", cwd=tmp_path)
    assert (ordered["mean(A)"]["status"], shuffled["mean(A)"]["status"]) == ("unreliable", "ok")
    assert shuffled["mean(A)"]["estimate"] == pytest.approx(TABLE[:, 0].mean())
    assert shuffled["mean(A)"]["details"]["n"] == 100


def test_a_series_cannot_be_shuffled(tmp_path):
    name = save(tmp_path / "wide.csv", "A", TABLE[:, :1])
    assert "--shuffle" in streamci("analyze", name, "--shuffle", code=2, cwd=tmp_path).stderr


def test_a_claim_is_refused_if_the_order_of_the_rows_would_decide_it(tmp_path):
    cells = zip(["red", "blue"] * 100, TABLE[:, :2].ravel(), strict=True)
    command = "analyze", save(tmp_path / "long.csv", "arm,value", cells), "--kind", "arms"
    refused = streamci(*command, "--require", "ratio < 1", code=2, cwd=tmp_path)
    assert "--arm" in refused.stderr


def test_pooled_variants_are_pointed_out_with_options_that_work(tmp_path):
    cells = zip(["A", "B"] * 100, TABLE[:, :2].ravel(), strict=True)
    name = save(tmp_path / "ab.csv", "variant,spent", cells)
    notes = streamci_json("analyze", name, cwd=tmp_path)["notes"]
    (advice,) = (text.partition("give ")[2] for text in notes if "--kind arms" in text)
    report = streamci_json("analyze", name, *advice.split(), cwd=tmp_path)
    assert report["intervals"][-1]["name"] == "mean(B)-mean(A)"


def test_a_header_may_spell_the_arms_in_capitals(tmp_path):
    name = save(tmp_path / "wide.csv", "OLD,NEW", TABLE[:, :2])
    found = analyze(name, "--arm", "new", "--arm", "old", cwd=tmp_path)
    assert found["mean(new)"]["estimate"] == pytest.approx(TABLE[:, 1].mean())
