"""A task is one file and its figure another: everything else learns of it from these."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import swe_aiida

TASK = """
from dataclasses import dataclass

import numpy as np

from .keys import OnSupercell
from .task import Part, Task


@dataclass(frozen=True, eq=False, kw_only=True)
class Width(Part):
    width_au: np.ndarray
    excitons: bool
    converged: bool = True
    warnings: tuple[str, ...] = ()

    def columns(self):
        return {"width_au": self.width_au}


def width(system, keys):
    energies = system.model.energies([[0, 0, 0], [1 / 3, 1 / 3, 0]])
    return Width(width_au=np.ptp(energies, axis=1), excitons=bool(system.interaction_keys))


TASK = Task(name="width", keys=OnSupercell, part=Width, solve=width, scanned={"widths": "width_au"})
"""
FIGURE = """
def draw_width(figure, *parts):
    figure.subplots().plot(parts[0].width_au)
"""
USE = """
import aiida
import numpy as np
from aiida.storage.sqlite_temp import SqliteTempBackend
from swe_aiida.calculations.propagate import SPECTRA
from swe_aiida.report.article import result_article
from swe_aiida.solver import read_result, solve, write_result
from swe_aiida.solver.units import EV
from swe_aiida.workflows.response import ResponseWorkChain
from swe_aiida.workflows.response_job import ResponseKeys

job = {"model": {"preset": "hbn"}, "interaction": {"dielectric": 1, "r0_angstrom": 10}, "width": {}}
write_result(solve(job | {"compare_independent": True}), "result.h5")
result = read_result("result.h5")
assert result.width.excitons and not result.independent_width.excitons
assert abs(result.width.width_au[1] / EV - 4.52) < 1e-9

scan = solve(job | {"scan": {"key": "scissor_eV", "values": [0, 1]}}).scan
assert np.allclose(scan.columns()["widths_2"] / EV, [4.52, 5.52], atol=0.01)

article = result_article(result, "hBN")
assert "Width" in article.images and "The task width" in str(article.methods)

aiida.load_profile(SqliteTempBackend.create_profile(), allow_switch=True)
node = SPECTRA["width"].from_result(result.width, job=result.job)
assert node._exportcontent("csv")[0].startswith(b"width_au")
assert np.array_equal(node.get_part().width_au, result.width.width_au)
assert "independent_width" in ResponseWorkChain.spec().outputs
assert "width" in ResponseKeys.model_fields
"""


def test_a_new_task_is_known_everywhere(tmp_path):
    package = tmp_path / "swe_aiida"
    shutil.copytree(Path(swe_aiida.__file__).parent, package)
    (package / "solver" / "tasks" / "width.py").write_text(TASK)
    (package / "plots" / "width.py").write_text(FIGURE)
    (tmp_path / ".aiida").mkdir()
    variables = os.environ | {"PYTHONPATH": str(tmp_path), "AIIDA_PATH": str(tmp_path)}
    command = [sys.executable, "-c", USE]
    run = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
