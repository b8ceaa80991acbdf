"""Each extra does its job in an environment that has nothing but streamci and that extra."""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from studies.rigs import ROOT

UV = shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
TO_FRAME = "import streamci; print(streamci.Series().report().to_frame().to_json())"
ANALYZE = ["-m", "streamci_cli", "analyze", "--json"]
USES = {
    "frame": ["-c", TO_FRAME],
    "parquet": [*ANALYZE, "f.parquet", "--time-weighted", "when"],
    "plot": [*ANALYZE, "f.csv", "--plot", "f.png"],
    "xlsx": [*ANALYZE, "f.xlsx"],
}


def test_every_extra_for_users_is_tried():
    for_developers = {"bench", "dev", "site", "test", "tools"}
    assert PROJECT["optional-dependencies"].keys() - for_developers == {*USES}


@pytest.mark.long
@pytest.mark.skipif(not UV, reason="needs uv")
@pytest.mark.parametrize("extra", USES)
def test_an_extra_needs_no_other(extra, tmp_path):
    frame = pd.DataFrame({"took": [1.5, 2.5, 2.0] * 20})
    frame.to_csv(tmp_path / "f.csv", index=False)
    frame.to_excel(tmp_path / "f.xlsx", index=False)
    frame["when"] = pd.date_range("2024", periods=60, freq="1000000001ns", tz="Asia/Tokyo")
    frame["took"] = pd.to_timedelta(frame["took"], unit="s")
    frame.to_parquet(tmp_path / "f.parquet")
    python = tmp_path / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    subprocess.run([UV, "venv", "-q", "--python", sys.executable, tmp_path / "env"], check=True)
    subprocess.run([UV, "pip", "install", "-q", "-p", python, f"{ROOT}[{extra}]"], check=True)
    if extra != "frame":
        # Some releases of river bring pandas along, and others do not.
        subprocess.run([UV, "pip", "uninstall", "-q", "-p", python, "pandas"], check=True)
    done = subprocess.run(
        [python, "-I", *USES[extra]], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    printed = json.loads(done.stdout)
    if extra == "frame":
        assert printed["name"] == {"0": "mean"}
    else:
        assert printed["intervals"][0]["estimate"] == pytest.approx(2, abs=1e-3)
        assert (tmp_path / "f.png").exists() == (extra == "plot")
