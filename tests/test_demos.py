"""Every demo at its small size. Each checks its own numbers."""

import subprocess
import sys
from pathlib import Path

import pytest

DEMOS = sorted((Path(__file__).parents[1] / "demos").glob("[a-z]*.py"))


@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_demo_under_mpirun(demo, tmp_path):
    command = ["mpirun", "-n", "2", sys.executable, demo, "--small", "--output", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600, cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.strip()
