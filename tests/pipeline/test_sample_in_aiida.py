"""A sample under AiiDA: a medium's file travels in the job, and the node holds all of it."""

import numpy as np
import pytest
from aiida import engine

from swe_aiida.calculations.propagate import PropagateCalculation, retrieved_result
from swe_aiida.data import ModelData
from swe_aiida.report.methods import write_methods
from swe_aiida.solver import solve
from swe_aiida.solver.job import with_tables
from tests.solver.test_optics import dimers
from tests.solver.test_sample import PULSE
from tests.solver.test_stack import RECORD


def test_the_calculation_job_gives_the_solver_s_film(codes, tmp_path):
    (tmp_path / "oxide.yml").write_text(RECORD)
    keys = {
        "sample": {"thickness_nm": 30},
        "surroundings": {"below": [{"medium": "oxide.yml", "thickness_nm": 90}, "silicon"]},
        "hhg": {"supercell": [2, 2, 2], "pulses": [PULSE]},
    }
    keys, filling = with_tables(keys, tmp_path), {"spin_degeneracy": 2, "filled_bands": 1}
    _, node = engine.run_get_node(
        PropagateCalculation,
        code=codes["swe"],
        model=ModelData.from_solver_model(dimers(3), **filling),
        parameters=keys,
        metadata={"options": {"resources": {"num_machines": 1, "num_mpiprocs_per_machine": 1}}},
    )
    assert node.is_finished_ok, node.exit_message
    stored, own = node.outputs.hhg.get_part(), solve(keys | {"model": filling}, model=dimers(3)).hhg
    np.testing.assert_allclose(stored.transmitted_field_au, own.transmitted_field_au, 0, 1e-12)
    assert (stored.sample_method, stored.reflectance) == ("film", pytest.approx(own.reflectance))
    behind = node.outputs.hhg.base.attributes.get("efficiency_behind")
    assert behind["h2"] == pytest.approx(own.transmitted_efficiency[1])
    text = write_methods(retrieved_result(node.outputs.retrieved)).text
    assert "30 nm thick, and had vacuum above it and 90 nm of the medium of oxide.yml, then" in text
