"""What `supercell: auto` costs beside its last supercell."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.models import random_model
from swe_aiida.solver import solve
from swe_aiida.solver.engines.sizes import Ladder
from swe_aiida.solver.observables import harmonic_errors
from swe_aiida.solver.tasks import hhg as task

PULSE = {"wavelength_um": 1.5, "peak_field_MV_cm": 50, "fwhm_fs": 6, "direction": "y"}
HBN = {"model": {"preset": "hbn"}, "interaction": {"dielectric": 1, "r0_angstrom": 10}}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(dimensions=st.integers(1, 3), factors=st.lists(st.floats(1, 2), min_size=1, max_size=3))
def test_leaps_cost_at_most_half_of_the_last(dimensions, factors):
    ladder = Ladder(random_model(2, [axis < dimensions for axis in range(3)]), 10**9)
    sizes = [ladder.cell.size]
    for factor in factors:
        assert ladder.leap(factor)
        sizes.append(ladder.cell.size)
    assert sum(sizes) <= 1.5 * sizes[-1]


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
