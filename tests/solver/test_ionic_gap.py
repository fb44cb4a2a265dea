"""The gap of ionic crystals: exchange of 1 / epsilon, that epsilon, and zero-point motion."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erf

from swe_aiida.solver import Model, solve
from swe_aiida.solver.job import screening_of_model
from swe_aiida.solver.linear.sternheimer import Sternheimer
from swe_aiida.solver.model import (
    PRESET_FILES,
    Hoppings,
    Vibrations,
    k_grid,
    read_about,
    read_model,
    remainder_of_pbe_model,
    write_model,
    zero_point_shift,
)
from swe_aiida.solver.model.polarisability import polarisability_tensor
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.terms.own_screening import OwnScreening
from swe_aiida.solver.units import ANGSTROM, EV
from tests.solver import few_bands
from tests.solver.test_own_screening import bulk
from tests.solver.test_resume import resume, stop


def correction_eV(epsilon, spread=2.0, **keys):
    screening = bulk(epsilon, spread=spread).model_copy(update=keys)
    return OwnScreening(screening).gap_correction(1) / EV


@pytest.mark.parametrize(
    ("share", "opening_eV", "spread", "found_eV"),
    [(0.524, 2.323, 2.32, 4.179), (0.341, 1.725, 2.76, 1.673)],
)
def test_the_gap_is_that_of_a_hybrid_with_more_exchange(share, opening_eV, spread, found_eV):
    """LiF and MgO: the gap of pw.x with PBE0 and this `exx_fraction`, less that with HSE06."""
    found = correction_eV(1 / share, spread, hybrid_opening_eV=opening_eV)
    assert found == pytest.approx(found_eV, abs=0.03)


@pytest.mark.parametrize(("epsilon", "opening_eV"), [(11.7, 0.75), (5.6, 1.4)])
def test_silicon_and_diamond_keep_their_correction(epsilon, opening_eV):
    assert correction_eV(epsilon, hybrid_opening_eV=opening_eV) == correction_eV(epsilon)
    assert correction_eV(epsilon, zero_point_eV=0.1) == pytest.approx(correction_eV(epsilon) - 0.1)


def rock_salt(transverse, epsilon, static, volume):
    """Two ions of a cubic crystal that has this phonon and these dielectric constants."""
    masses = np.array([4e4, 3e4])
    reduced, signs = masses.prod() / masses.sum(), np.array([1, -1])
    springs = reduced * transverse**2 * np.einsum("s,t,ab->satb", signs, signs, np.eye(3))
    charge = transverse * np.sqrt((static - epsilon) * volume * reduced / (4 * np.pi))
    charges = charge * signs[:, None, None] * np.eye(3)
    return Vibrations(springs, masses, charges, epsilon * np.eye(3), volume)


@pytest.mark.parametrize("seed", range(3))
def test_the_longitudinal_phonon_obeys_lyddane_sachs_and_teller(seed):
    rng = np.random.default_rng(seed)
    epsilon, static = np.sort(rng.uniform(2, 20, 2))
    ions = rock_salt(0.002, epsilon, static, 120)
    # What ph.x leaves of the two sum rules, and a mode that is unstable in the cold.
    rough = replace(ions, born_charges=ions.born_charges + 0.05 * np.eye(3))
    rough = replace(rough, force_constants=0.01 * np.eye(3)[:, None] - ions.force_constants)
    direction = np.linalg.qr(rng.normal(size=(3, 3)))[0][0]
    for each in ions, rough:
        frequencies, strengths = each.longitudinal(direction)
        assert frequencies == pytest.approx(0.002 * np.sqrt([1, 1, static / epsilon]))
        assert strengths == pytest.approx([0, 0, 1 / epsilon - 1 / static], abs=1e-10)


def test_parabolic_bands_move_by_froehlich_s_alpha():
    """Here the holes are at the zone's corner, and the electrons at its centre."""
    a, masses = 4.0, np.array([1.5, 0.4])
    cells = np.vstack([np.zeros((1, 3), int), np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    h = np.array([np.diag([-1.0, 1.0]), *6 * [np.diag(-1 / (2 * masses * a**2))]], complex)
    model = Model(a * np.eye(3), cells, h, np.zeros((3, *h.shape), complex), (True,) * 3)
    w = 2e-4
    alpha = (1 / 3 - 1 / 12) * np.sqrt(masses / (2 * w))
    found = zero_point_shift(model, 1, rock_salt(w / 2, 3, 12, a**3))
    assert found == pytest.approx(alpha.sum() * w, rel=0.03)


def test_the_static_polarisability_is_the_sum_over_transitions():
    model = few_bands.small("zno_pbe")
    cell = Supercell(model.lattice, model.periodic, (9, 9, 6))
    found = Sternheimer(model, 16, cell).polarisability(None, 2 * EV)
    k = k_grid((12, 12, 8)) + 1 / 32
    expected = polarisability_tensor(model, 16, 1, k, lambda gaps: gaps + 2 * EV)
    assert abs(found - expected).max() < 0.03 * expected.max()


def test_epsilon_is_that_of_the_hybrid_whose_share_of_exchange_it_gives(tmp_path):
    """Against the spectrum with W = 1 / epsilon r and the gap of ions at rest."""
    model, quality = few_bands.small("mgo"), read_about(few_bands.FILES["mgo"])["quality"]
    start = model.screening.model_copy(update={"hybrid_opening_eV": 1.73, "zero_point_eV": 0.4})
    screening = screening_of_model(model, 3, 2, start, np.array(quality["spreads_angstrom2"]))
    assert screening.pbe_epsilon == start.epsilon
    assert screening.mean_epsilon < start.mean_epsilon - 0.1
    write_model(replace(model, screening=screening), tmp_path / "model.npz")
    assert read_model(tmp_path / "model.npz").screening == screening
    own, r = OwnScreening(screening), np.linspace(1e-9, 60, 300)
    W = erf(np.sqrt(np.pi) * r / (2 * own.r_min)) / (own.mean * r)
    job = {
        "model": {"npz": str(tmp_path / "model.npz"), "filled_bands": 3, "spin_degeneracy": 2},
        "interaction": {"table": np.c_[(r / ANGSTROM).round(6), W / EV].tolist(), "hartree": False},
        "scissor_eV": own.gap_correction(1) / EV + 0.4,
        "conductivity": {"supercell": [20, 20, 20], "broadening_eV": 0.2, "max_energy_eV": 1},
    }
    found = solve(job, threads=1).conductivity
    assert found.epsilon[0, 0, 0].real == pytest.approx(screening.mean_epsilon, 3e-3)


def test_a_screening_of_an_earlier_release_is_written_as_it_was():
    """Its checkpoints know it by that."""
    keys = {"epsilon", "thickness_angstrom", "spread_angstrom2", "electrons_per_angstrom3"}
    assert set(few_bands.small("mgo").screening.model_dump()) == keys | {"functional"}


def test_the_remainder_does_not_depend_on_the_mesh_of_ph():
    """A point near Gamma raises ZnO's tensor with PBE, and its model's share as much."""
    model = few_bands.small("zno_pbe")
    pbe = Hoppings(model.cells @ model.lattice, np.array([model.hamiltonian, *model.position]), 16)
    shares = []
    for mesh in (3, 3, 2), (6, 6, 6):
        k = k_grid(mesh) + np.divide([0, 0, 0.5], mesh)
        shares.append(own := 4 * np.pi * polarisability_tensor(model, 16, 2, k))
        found = remainder_of_pbe_model(pbe, k, model, 2, bulk(1.3 * np.eye(3) + own, "pbe"))
        assert 4 * np.pi * found == pytest.approx(0.3 * np.eye(3), abs=1e-3)
    assert abs(shares[0] - shares[1]).max() > 0.3


def test_a_checkpoint_of_a_former_preset_goes_on_with_its_file(tmp_path):
    pulse = {"wavelength_um": 0.8, "peak_field_MV_cm": 30, "fwhm_fs": 1, "direction": "x"}
    hhg = {"supercell": [3, 3, 1], "pulses": [pulse]}
    begun = {"model": {"preset": "hbn_hse06"}, "hhg": hhg}
    stop(begun, tmp_path / "run")
    found = resume({"model": {"npz": str(PRESET_FILES["hbn_hse06"])}, "hhg": hhg}, tmp_path / "run")
    np.testing.assert_allclose(found.hhg.current_au, solve(begun).hhg.current_au, 0, 1e-12)
