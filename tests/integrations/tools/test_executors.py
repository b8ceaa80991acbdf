"""``replicate`` on Dask, under MPI, and in a notebook."""

import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from jupyter_client import KernelManager

from streamci import replicate
from studies.sweeps import clinic

SWEEP = {"each": {"nurses": [2, 6], "rate": [0.5, 1.0]}, "relative": 0.1}

# Each runs in a process of its own, since Locust patches the sockets of this one.
DASK = f"""
import json, os
from dask.distributed import Client
from streamci import replicate
from studies.sweeps import clinic

def run(**given):
    assert os.getpid() != parent
    return clinic(**given)

if __name__ == "__main__":
    parent = os.getpid()
    with Client(n_workers=2, host="127.0.0.1", dashboard_address=None) as dask:
        report = replicate(run, executor=dask.get_executor(pure=False), **{SWEEP})
        assert replicate(run, executor=dask.get_executor(), **{SWEEP}) == report
        try:
            replicate(lambda seed: 1 / 0, executor=dask.get_executor(), max_n=5)
        except ZeroDivisionError as error:
            assert "seed=" in error.__notes__[0]
            print(json.dumps(report.to_dict()))
"""

MPI = f"""
import json
from mpi4py import MPI
from mpi4py.futures import MPIPoolExecutor
from streamci import replicate
from studies.sweeps import clinic

def run(**given):
    assert MPI.COMM_WORLD.rank > 0
    return clinic(**given)

if __name__ == "__main__":
    with MPIPoolExecutor() as pool:
        print(json.dumps(replicate(run, executor=pool, **{SWEEP}).to_dict()))
"""


def report_of(folder, script, *command):
    (path := folder / "sweep.py").write_text(script)
    environment = os.environ | {"PYTHONPATH": os.getcwd()}
    environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    environment |= {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_btl": "self,tcp"}
    environment |= {"OMPI_MCA_btl_tcp_if_include": "lo", "OMPI_MCA_oob_tcp_if_include": "lo"}
    return json.loads(subprocess.check_output([*command, path], env=environment, timeout=150))


def test_dask_gives_the_report_of_one_job(tmp_path):
    assert report_of(tmp_path, DASK, sys.executable) == replicate(clinic, **SWEEP).to_dict()


@pytest.mark.skipif(not shutil.which("mpiexec"), reason="needs mpiexec")
def test_mpi_gives_the_report_of_one_job(tmp_path):
    command = "mpiexec", "-n", "3", sys.executable, "-m", "mpi4py.futures"
    assert report_of(tmp_path, MPI, *command) == replicate(clinic, **SWEEP).to_dict()


@pytest.fixture
def kernel(tmp_path):
    manager = KernelManager(transport="ipc", ip=str(tmp_path / "kernel"))
    manager.start_kernel(cwd=tmp_path)
    client = manager.client()
    client.start_channels()
    client.wait_for_ready(60)

    def cell(code, interrupt_at=None):
        """Return what a cell shows, by the type of each message."""
        shown = []

        def heard(message):
            shown.append((message["msg_type"], message["content"]))
            if sum(kind == "update_display_data" for kind, _ in shown) == interrupt_at:
                shown.append(("update_display_data", None))
                manager.interrupt_kernel()

        client.execute_interactive(code, output_hook=heard, timeout=100)
        return {kind: [x for own, x in shown if own == kind and x] for kind, _ in shown}

    yield cell
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_a_notebooks_function_runs_in_processes_with_progress_and_can_be_interrupted(kernel):
    kernel(
        "import random, time, streamci\n"
        "def day(seed, load):\n"
        "    time.sleep(0.02)\n"
        "    return random.Random(seed).gauss(9 / load, 1)"
    )
    call = "report = streamci.replicate(day, each={'load': [1, 2]}, jobs=2, %s); report"
    shown = kernel(call % "relative=0.04")
    lines = [item["data"]["text/plain"] for item in shown["update_display_data"]]
    assert len(shown["display_data"]) == 1
    assert any("of 2 scenarios done" in line and " left" in line for line in lines)
    assert "2 scenarios, and each has met" in shown["execute_result"][0]["data"]["text/html"]

    shown = kernel("report.plot()")
    pictures = [x for kind in ("execute_result", "display_data") for x in shown.get(kind, ())]
    assert ["image/png" in item["data"] for item in pictures] == [True]

    start, shown = time.monotonic(), kernel(call % "relative=0.0001", interrupt_at=3)
    assert "were interrupted" in shown["execute_result"][0]["data"]["text/plain"]
    assert time.monotonic() - start < 60

    (error,) = kernel("streamci.replicate(day, each={'load': [0]}, jobs=2, max_n=5)")["error"]
    assert "gauss(9 / load, 1)" in "".join(error["traceback"])
