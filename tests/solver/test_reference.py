"""The answers of other programs (CUED, WannierBerri) and of an independent NumPy solver."""

import subprocess
import sys
from pathlib import Path


def test_every_reference_case_holds(shared):
    swe = Path(sys.executable).with_name("swe")
    command = [sys.executable, "-B", shared / "reference" / "check.py", "--swe", swe]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
