"""The step for GitHub Actions in the manual, with a stand-in for gh."""

import pytest
import yaml

from studies.rigs import ROOT
from tests.test_docs import BLOCK, run


@pytest.mark.long
def test_the_step_comments_and_then_fails(tmp_path):
    (step,) = yaml.safe_load(
        BLOCK.findall((ROOT / "docs/how-to/gate-a-benchmark.md").read_text())[-1][-1]
    )
    for name, body in {"main": "sleep 0.01", "new": "sleep 0.05", "gh": 'cp "$5" comment'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    script = f"PATH=$PWD:$PATH; (set -e\n{step['run']}); echo $?"
    variables = {"GITHUB_STEP_SUMMARY": "summary", "PULL_REQUEST": "1"}
    assert run("bash", "-c", script, cwd=tmp_path, **variables) == "4\n"
    comment = (tmp_path / "comment").read_text()
    assert comment.startswith("**Fail**") and comment == (tmp_path / "summary").read_text()
