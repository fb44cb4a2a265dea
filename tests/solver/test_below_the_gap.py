"""Susceptibilities far below the gap, which are solved order by order with no broadening."""

import numpy as np
import pytest
from scipy import constants

from swe_aiida.solver import Checkpoint, InputError, preset, solve
from swe_aiida.solver.linear.orders_at_k import independent_currents
from swe_aiida.solver.linear.sternheimer import Sternheimer
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.units import EV
from tests.solver import few_bands
from tests.solver.test_nonlinear import BOHR, CURRENT, FIELD, HBN, SUSPENDED, perturbation_theory


def response(energies, job=HBN, interaction=None, **keys):
    keys = {"energies_eV": energies, "direction": "y"} | keys
    return solve(
        job | {"interaction": interaction, "susceptibility": keys}, threads=1
    ).susceptibility


def test_against_perturbation_theory_with_no_broadening():
    found, w = response([1.0], tolerance=1e-3), EV
    hertz = w / constants.value("atomic unit of time")
    for n, chi in (2, found.chi2), (3, found.chi3):
        j = perturbation_theory(preset("hbn"), 60, n * [w], 0) * CURRENT / BOHR
        expected = j / (-1j * n * hertz) / constants.epsilon_0 / FIELD**n
        assert chi[0, 1] == pytest.approx(expected, rel=1e-3, abs=0)
    assert found.converged and not found.shift_conductivity.any()


def test_excitons_as_in_a_run_in_time():
    """The run's relaxation changes the real parts only in its second order."""
    keys = {"interaction": SUSPENDED | {"cutoff_angstrom": 15}, "supercell": [27, 27, 1]}
    direct, in_time = response([0.7], **keys), response([0.7], broadening_eV=0.02, **keys)
    free = response([0.7])
    assert direct.unbroadened_order.tolist() == [3] and in_time.unbroadened_order.tolist() == [0]
    for name in "chi2", "chi3", "conserving_chi2", "conserving_chi3":
        found, expected, without = (getattr(x, name)[0, 1].real for x in (direct, in_time, free))
        assert found == pytest.approx(expected, rel=0.01, abs=0)
        assert found != pytest.approx(without, rel=0.3, abs=0)


@pytest.mark.parametrize("direction", [[1, 0, 0], [0, 1, 0], [1, 2, 3]])
def test_the_sum_over_a_wedge_is_the_solution_on_a_supercell(direction):
    """One expands each k point, and the other differentiates on the cells."""
    model, e = few_bands.small("hbn_hse06"), direction / np.linalg.norm(direction)
    frequencies = np.array([1, 2, 3 + 0.5j]) * EV
    cell = Supercell(model.lattice, model.periodic, (48, 48, 1))
    on_cells = Sternheimer(model, 3, cell).currents(e, frequencies, None, lambda: None)[:, 0]
    at_k = independent_currents(model, 3, cell.shape, e, frequencies[None])[:, 0]
    assert (abs(on_cells - at_k).max(axis=1) < 1e-3 * abs(at_k).max(axis=1)).all()


def test_zincblende_has_no_second_harmonic_of_a_field_along_its_cube():
    gaas = {"model": {"preset": "gaas"}, "scissor_eV": 3}
    along, diagonal = (
        response([0.3], gaas, {}, direction=x, supercell=[4, 4, 4]).conserving_chi2[0]
        for x in ([1, 0, 0], [1, 1, 1])
    )
    assert abs(along).max() < 1e-9 * abs(diagonal).min()


def test_a_bulk_crystal_converges_and_has_a_static_limit():
    found = response([0.001, 0.05], {"model": few_bands.MODELS["silicon"]}, {}, direction="x")
    slowest, slow = found.conserving_chi3[:, 0]
    assert found.converged and slowest.real > 0
    assert slowest == pytest.approx(slow, rel=0.02, abs=0)
    assert abs(slow.imag) < 1e-4 * slow.real


def test_only_a_resonant_harmonic_is_broadened():
    """The exciton lies near 3 eV, and the gap at 4.52."""
    keys = {"supercell": [12, 12, 1]}
    assert response([0.5, 1.2, 1.8, 2.5], **keys).unbroadened_order.tolist() == [3, 3, 2, 0]
    mixed = response([1.8, 0.5, 1.2], interaction=SUSPENDED, **keys)
    assert mixed.unbroadened_order.tolist() == [0, 3, 2]
    in_time = response([1.8], interaction=SUSPENDED, broadening_eV=0.1, **keys)
    np.testing.assert_array_equal(mixed.chi2[0], in_time.chi2[0])
    assert abs(mixed.chi2[2, 1].imag) < 1e-3 * abs(mixed.chi2[2, 1]) and mixed.chi3[2, 1].imag > 0


def test_a_checkpoint_keeps_apart_the_waves_with_and_without_excitons(tmp_path):
    keys = {"energies_eV": [0.5, 1.2], "direction": "y", "supercell": [12, 12, 1]}
    job = HBN | {"interaction": SUSPENDED, "compare_independent": True, "susceptibility": keys}
    found = solve(job, threads=1, checkpoint=Checkpoint(tmp_path / "checkpoint"))
    assert found.independent_susceptibility.unbroadened_order.tolist() == [3, 3]
    alone = response([0.5, 1.2], interaction=SUSPENDED, supercell=[12, 12, 1])
    np.testing.assert_allclose(found.susceptibility.chi3, alone.chi3, atol=1e-40)


def test_carriers_need_a_run_in_time():
    doped = {"model": {"preset": "hbn", "chemical_potential_eV": 2.6, "temperature_K": 300}}
    assert response([0.5], doped, supercell=[6, 6, 1]).unbroadened_order.tolist() == [0]


def test_a_mesh_that_may_not_grow_is_not_converged():
    found = response([0.3], {"model": {"preset": "gaas"}}, direction=[1, 1, 1], supercell=[6, 6, 6])
    assert not found.converged and "NOT CONVERGED" in found.warnings[0]


def test_a_broadening_of_zero_is_refused_with_what_to_give():
    with pytest.raises(InputError, match="auto, or from"):
        response([0.5], broadening_eV=0)
