import numpy as np
import pytest

from tests.support.in_process import streamci_json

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
