"""The scripts behind the published coverage and power still run."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.examples
@pytest.mark.parametrize("name", ["coverage_study.py", "fit_test_study.py"])
def test_quick_mode_prints_figures(name, tmp_path):
    script = Path(__file__).parents[2] / "examples" / name
    done = subprocess.run([sys.executable, script, "--quick"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert any(character.isdigit() for character in done.stdout)
