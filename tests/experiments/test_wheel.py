import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT


@pytest.mark.slow
def test_the_wheel_runs_in_any_folder(tmp_path):
    source, site, work = (tmp_path / name for name in ("source", "site", "work"))
    skipped = shutil.ignore_patterns(".*", "__pycache__", "results", "plots", "build", "*.egg-info")
    shutil.copytree(ROOT, source, ignore=skipped)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source], check=True)
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl")], check=True
    )
    work.mkdir()
    options = {"cwd": work, "env": {**os.environ, "PYTHONPATH": str(site)}, "check": True}
    where = (
        "import conf, experiments, harness, mechanisms as m; print(conf, experiments, harness, m)"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", where], capture_output=True, text=True, **options
        ).stdout.count(str(site))
        == 4
    )
    subprocess.run(
        [site / "bin/jlbench", "run", "mechanism=ball", "grid.n=99", "jobs=1"], **options
    )
    assert "RAND HIE" in (work / "results/quick/report.html").read_text()
