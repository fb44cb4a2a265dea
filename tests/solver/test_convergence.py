"""What `supercell: auto` costs beside its last supercell."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.models import random_model
from swe_aiida.solver import solve
from swe_aiida.solver.convergence import Supercells, converge
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.observables import harmonic_errors
from swe_aiida.solver.system import System
from swe_aiida.solver.tasks import hhg as task

PULSE = {"wavelength_um": 1.5, "peak_field_MV_cm": 50, "fwhm_fs": 6, "direction": "y"}
HBN = {"model": {"preset": "hbn"}, "interaction": {"dielectric": 1, "r0_angstrom": 10}}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(dimensions=st.integers(1, 3), factors=st.lists(st.floats(1, 2), min_size=1, max_size=3))
def test_the_smaller_supercells_cost_at_most_half_of_the_last(dimensions, factors):
    model = random_model(2, [axis < dimensions for axis in range(3)])
    cells = Supercells(System(model, Occupation(2, 1), None, 1), "auto", 10**9, lambda x: x.size)
    left = list(factors)
    last = converge(cells.compute, lambda _: bool(left) and cells.grow(left.pop()))
    assert len(cells.tried) > 1 and sum(cell.size for cell in cells.tried) <= 1.5 * last


def test_a_second_refinement_may_send_the_first_back_to_work():
    """As more bands may need a larger supercell."""
    system, bands = System(random_model(2), Occupation(2, 1), None, 1), [4]
    cells = Supercells(system, "auto", None, lambda cell: (cell.size, bands[-1]))
    size, count = converge(
        cells.compute,
        lambda found: found[0] < 300 * found[1] and cells.grow(1.0, costly=False),
        lambda found: found[1] < 16 and not bands.append(2 * found[1]),
    )
    assert count == 16 and cells.tried[-2].size < 300 * 16 <= size


@pytest.mark.parametrize("worst_miss", [30, 1e9])
def test_excitons_start_where_independent_particles_ended(worst_miss, monkeypatch):
    """If their own estimate cannot vouch for that size, the one below it is asked."""
    monkeypatch.setattr(harmonic_errors, "WORST_MISS", worst_miss)
    monkeypatch.setattr(task, "WORST_MISS", worst_miss)
    hhg = {"pulses": [PULSE], "decoherence": {"t2_fs": 2}}
    result = solve(HBN | {"hhg": hhg, "compare_independent": True}, threads=1)
    free, bound = (
        part.supercells_tried.prod(axis=1) for part in (result.independent_hhg, result.hhg)
    )
    assert result.hhg.converged and result.independent_hhg.converged
    assert len(free) > 2 and free.sum() <= 1.5 * free[-1]
    assert bound.tolist() == free[-1 if worst_miss == 30 else -2 :].tolist()
    alone = solve(HBN | {"hhg": hhg | {"supercell": list(result.hhg.supercell)}}, threads=1).hhg
    np.testing.assert_allclose(result.hhg.current_au, alone.current_au, 0, 1e-6)
