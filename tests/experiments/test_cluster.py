"""A real scheduler and two worker processes, on loopback."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import psutil
import pytest

from tests.helpers import ROOT, SMALL, jlbench, start, trials, wait_until


@pytest.fixture
def cluster(tmp_path):
    elsewhere, processes = tmp_path / "elsewhere", []
    elsewhere.mkdir()
    contact = elsewhere / "scheduler.json"

    def launch(role, *arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            role,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            *arguments,
        ]
        processes.append(psutil.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL))

    try:
        launch("scheduler", "--port", "0", "--scheduler-file", str(contact))
        wait_until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            launch("worker", address, "--nthreads", "1")
        yield ["backend=dask", f"backend.address={address}", "backend.wait=120"]
    finally:
        for process in [child for p in processes for child in [*p.children(recursive=True), p]]:
            if process.is_running():
                process.kill()


def test_same_rows_as_a_local_run_even_if_a_worker_dies(tmp_path, cluster):
    shutil.copy(ROOT / "tests/experiments/unruly.py", tmp_path)
    gate = ["mechanism.gate._target_=unruly.Gate", f"mechanism.gate.folder='{tmp_path}'"]
    command = ["run", *SMALL, "grid.k=[6,9]", "grid.mechanism=[ball,knorm,jl,gate]", *gate]

    run = start(tmp_path, *command, *cluster, "out=shaken")
    wait_until(lambda: list(tmp_path.glob("waiting-*")))
    cell_process = psutil.Process(int(next(tmp_path.glob("waiting-*")).name.split("-")[1]))
    (tmp_path / "unruly.py").rename(tmp_path / "hidden")  # From here on, workers cannot see it.
    cell_process.parent().kill()
    (tmp_path / "open").touch()
    shown = run.communicate(timeout=300)[0]
    assert run.returncode == 0, shown

    (tmp_path / "hidden").rename(tmp_path / "unruly.py")
    jlbench(tmp_path, *command, *cluster, "out=calm")
    jlbench(tmp_path, *command, "out=local")
    for name in ("shaken", "calm"):
        pd.testing.assert_frame_equal(
            trials(tmp_path / name), trials(tmp_path / "local"), check_exact=True
        )
