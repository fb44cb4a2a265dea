import numpy as np
import pytest
from scipy import constants, special

from benchmarks.models import random_model
from swe_aiida.solver import InputError, Model, SolverError, solve
from swe_aiida.solver.drive import step_choice
from swe_aiida.solver.units import EV, FS, MV_PER_CM

SUSPENDED = {"dielectric": 1, "r0_angstrom": 10}
PULSE = {"wavelength_um": 1.5, "peak_field_MV_cm": 50, "fwhm_fs": 10, "direction": [0, 1, 0]}


def job(pulse=(), interaction=None, model=None, **keys):
    keys = {"pulses": [PULSE | dict(pulse)], "supercell": [36, 36, 1]} | keys
    return {"model": model or {"preset": "hbn"}, "interaction": interaction, "hhg": keys}


def harmonics(*arguments, crystal=None, **keys):
    return solve(job(*arguments, **keys), model=crystal, threads=1).hhg


def peaks(result, intensity, orders):
    return np.array([intensity[abs(result.order - n) < 0.1].max() for n in orders])


def test_one_band_gives_bloch_oscillations_and_bessel_harmonics():
    hopping, length, hops = 0.05, 8.0, np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0]])
    h = np.array([0, -hopping, -hopping]).reshape(3, 1, 1)
    chain = Model(np.diag([length, 20, 20]), hops, h, np.zeros((3, 3, 1, 1)), (True, False, False))
    filling = {"spin_degeneracy": 2, "chemical_potential_eV": 0, "temperature_K": 2000}
    pulse = {"wavelength_um": 3, "peak_field_MV_cm": 8, "fwhm_fs": 200, "direction": [1, 0, 0]}
    result = harmonics(pulse, None, filling, crystal=chain, supercell=[200, 1, 1], tolerance=1e-4)

    k, kT = 2 * np.pi * np.arange(200) / 200, 2000 * constants.k / constants.e * EV
    amplitude = (
        4 * hopping * length * np.mean(np.cos(k) * special.expit(2 * hopping * np.cos(k) / kT))
    )
    t, omega, fwhm = result.time_fs * FS, result.photon_energy_eV * EV, 200 * FS
    tones = omega + np.pi / fwhm * np.array([-1, 0, 1])
    A = (np.cos(np.outer(np.minimum(t, fwhm), tones)) - np.cos(tones * fwhm)) @ ([1, 2, 1] / tones)
    A *= 8 * MV_PER_CM / 4
    np.testing.assert_allclose(result.current_au[:, 0], -amplitude * np.sin(A * length), atol=1e-6)
    assert abs(result.interband_current_au).max() < 1e-6

    # Harmonic n is 2 J_n(E a / w) times the amplitude, summed over the envelope.
    swing = 8 * MV_PER_CM * np.cos(np.pi * t / (2 * fwhm)) ** 2 * length / omega
    expected = [
        (n * omega * amplitude * np.trapezoid(special.jv(n, swing), t)) ** 2 for n in (3, 5)
    ]
    np.testing.assert_allclose(peaks(result, result.intensity_au, (3, 5)), expected, rtol=0.02)


@pytest.mark.parametrize("interaction", [None, SUSPENDED])
def test_hbn_s_selection_rules(interaction):
    """Across the bond, odd harmonics are parallel to the field and even ones perpendicular."""
    pulse = {"direction": [1, 0, 0], "fwhm_fs": 25, "peak_field_MV_cm": 25, "wavelength_um": 2}
    result = harmonics(pulse, interaction, decoherence={"t2_fs": 3})
    parallel = peaks(result, result.parallel_intensity_au, (1, 2, 3))
    perpendicular = peaks(result, result.perpendicular_intensity_au, (1, 2, 3))
    assert (perpendicular[[0, 2]] < 1e-4 * parallel[[0, 2]]).all()
    assert parallel[1] < 0.02 * perpendicular[1]  # the wing of the fundamental
    reverse = harmonics(pulse | {"cep_deg": 180}, interaction, decoherence={"t2_fs": 3})
    np.testing.assert_allclose(reverse.current_au * [-1, 1, 1], result.current_au, atol=1e-12)


def test_a_weak_field_excites_carriers_by_the_conductivity():
    """Joule's heat, from the conserving conductivity, is the energy that the crystal gains."""
    pulse = {"wavelength_um": 0.2, "peak_field_MV_cm": 0.1, "fwhm_fs": 3}
    keys = job(pulse, SUSPENDED, decoherence={"relaxation_eV": 0.3}, tolerance=1e-3)
    keys["conductivity"] = {"supercell": [36, 36, 1], "broadening_eV": 0.3, "max_energy_eV": 15}
    result = solve(keys, threads=1)
    t, omega = result.hhg.time_fs * FS, result.conductivity.energy_eV * EV
    field = np.trapezoid(np.exp(1j * np.outer(omega, t)) * result.hhg.field_au[:, 1], t)
    sigma = result.conductivity.conserving_sigma[:, 1, 1].real * constants.hbar / constants.e**2
    area = 1.5 * np.sqrt(3) * (1.4457e-10 / constants.value("Bohr radius")) ** 2
    assert result.hhg.work_au == pytest.approx(
        area * np.trapezoid(sigma * abs(field) ** 2, omega) / np.pi, rel=1e-3
    )


def test_the_conserving_current_balances_energy_and_the_paper_s_does_not():
    pulse = {"wavelength_um": 0.3757, "peak_field_MV_cm": 10, "fwhm_fs": 3}
    result = harmonics(pulse, SUSPENDED, decoherence={})
    assert result.bath_energy_au == 0
    assert result.work_au == pytest.approx(result.energy_gain_au, rel=1e-4)
    papers = np.trapezoid((result.field_au * result.current_au).sum(axis=1), result.time_fs * FS)
    assert papers > 1.3 * result.energy_gain_au


def test_energy_balances_with_every_term_in_a_model_of_no_symmetry():
    decoherence = {"t2_fs": 3, "relaxation_eV": 0.05, "real_space": {"cutoff_angstrom": 4}}
    filling, pulse = (
        {"filled_bands": 2, "spin_degeneracy": 2},
        {"direction": [1, 2, 3], "fwhm_fs": 4},
    )
    keys = {"supercell": [20, 20, 1], "decoherence": decoherence}
    result = harmonics(pulse, SUSPENDED, filling, crystal=random_model(5), **keys)
    assert abs(result.bath_energy_au) > 0.01 * result.work_au
    assert result.energy_balance_error < 1e-4
    assert result.electron_count_error < 1e-12


@pytest.mark.parametrize(("name", "dielectric", "cells"), [("hbn", 1, 24), ("mos2", 2.5, 9)])
def test_after_a_nudge_nothing_grows_in_40_fs_without_a_field(name, dielectric, cells):
    """The ground state stays exactly put, so only a disturbed one can show an instability."""
    nudge = {"wavelength_um": 0.4, "peak_field_MV_cm": 1e-3, "fwhm_fs": 0.5}
    screening, model = {"dielectric": dielectric, "r0_angstrom": 12}, {"preset": name}
    result = harmonics(nudge, screening, model, supercell=[cells, cells, 1], after_pulse_fs=40)
    excited = abs(result.populations - result.populations[0]).sum(axis=1)
    early, late = (abs(result.time_fs - t) < 5 for t in (5, 35))
    assert 0 < excited[late].max() < 1.5 * excited[early].max() < 1e-7
    assert abs(result.current_au[late]).max() < 1.5 * abs(result.current_au[early]).max()


def test_with_no_field_nothing_grows():
    result = harmonics({"peak_field_MV_cm": 0, "fwhm_fs": 20}, SUSPENDED)
    assert abs(result.current_au).max() < 1e-12
    assert abs(result.populations - [1, 0]).max() < 1e-12
    assert result.converged


def test_an_unstable_ground_state_is_reported():
    strong = {"dielectric": 1, "r0_angstrom": 0.5, "r_min_angstrom": 0.3, "hartree": False}
    with pytest.raises(SolverError, match="ground state is unstable"):
        harmonics((), strong)


def test_two_pulses_add_their_fields():
    halves = [
        PULSE | {"peak_field_MV_cm": 50 / np.sqrt(2), "direction": [x, 1, 0]} for x in (1, -1)
    ]
    two, one = harmonics(pulses=halves, time_step_au=0.6), harmonics(time_step_au=0.6)
    np.testing.assert_allclose(two.current_au, one.current_au, atol=1e-11)


def test_the_paper_s_range_of_real_space_dephasing():
    def current(cutoff):
        decoherence = {"real_space": {"cutoff_angstrom": cutoff, "beta_au": 1e-3}}
        return harmonics({"fwhm_fs": 3}, decoherence=decoherence).current_au

    photon_eV = constants.h * constants.c / constants.e / 1.5e-6
    expected = current(4 * np.pi * photon_eV / 0.5)  # 0.5 V/A
    assert abs(current("paper") - expected).max() < 1e-4 * abs(current(19) - expected).max()


def test_a_small_supercell_is_not_converged_and_auto_is():
    keys = {"decoherence": {"t2_fs": 4}}
    small, large, auto = (
        harmonics(supercell=s, **keys) for s in ([18, 18, 1], [160, 160, 1], "auto")
    )

    def true_errors(result):
        orders = large.required_order
        return abs(np.sqrt(result.harmonic_yield_au / large.harmonic_yield_au)[:orders] - 1)

    assert (
        not small.converged
        and "NOT CONVERGED" in small.warnings[0]
        and "NOT CONVERGED" in repr(small)
    )
    assert true_errors(small).max() > 0.5 > 0.1 > true_errors(small)[: small.converged_order].max()
    assert auto.converged and true_errors(auto).max() < 0.1
    assert not [warning for warning in auto.warnings if "decoherence" not in warning]
    assert len(auto.supercells_tried) > 1 and auto.supercell[0] < 160

    poor = harmonics(supercell="auto", max_cells=700, **keys)
    assert poor.supercell == (24, 24, 1) and not poor.converged and "max_cells" in poor.warnings[0]


@pytest.mark.parametrize("tolerance", [0.1, 1e-3])
def test_the_tolerance_bounds_the_step_s_error_in_the_weak_harmonics(tolerance):
    keys = {"decoherence": {"t2_fs": 4}, "supercell": [48, 48, 1]}
    result, exact = harmonics(tolerance=tolerance, **keys), harmonics(time_step_au=0.1, **keys)
    orders = result.required_order
    assert exact.harmonic_yield_au[orders - 1] < 1e-5 * exact.harmonic_yield_au.max()
    errors = abs(np.sqrt(result.harmonic_yield_au[:orders] / exact.harmonic_yield_au[:orders]) - 1)
    assert errors.max() < tolerance
    assert result.step_converged_order >= orders


def test_a_step_of_the_job_s_own_is_judged_too():
    coarse = harmonics(time_step_au=0.7, tolerance=1e-3)
    assert coarse.time_step_au == 0.7 and coarse.step_converged_order == 0 and not coarse.converged
    with pytest.raises(InputError, match=r"time_step_au is 5, too long"):
        harmonics(time_step_au=5)


def test_a_run_that_diverges_is_taken_again_with_a_shorter_step(monkeypatch):
    expected = harmonics()
    monkeypatch.setattr(step_choice, "top_frequency", lambda *_: 0.45)  # truly 0.64
    again = harmonics()
    assert again.time_step_au < expected.time_step_au
    np.testing.assert_allclose(
        again.harmonic_yield_au[:9], expected.harmonic_yield_au[:9], rtol=0.02
    )
    monkeypatch.setattr(step_choice, "top_frequency", lambda *_: 0.1)
    with pytest.raises(SolverError, match="diverged"):
        harmonics()


def test_graphene_at_zero_kelvin_fails_the_check_of_its_populations():
    result = harmonics(
        {"peak_field_MV_cm": 30}, None, {"preset": "graphene"}, decoherence={"t2_fs": 5}
    )
    assert not result.converged
    assert any("populations range from" in warning for warning in result.warnings)
