"""What an experiment sees, against closed forms in SI units with scipy's constants.

The crystals are sheets and stacks of two-level molecules that do not touch.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.constants import alpha, c, e, epsilon_0, hbar
from scipy.integrate import quad

from swe_aiida.solver import (
    Checkpoint,
    InputError,
    Interrupted,
    Model,
    read_result,
    solve,
    write_result,
)
from swe_aiida.solver.model import Screening
from swe_aiida.solver.observables.linear_optics import sheet_optics
from swe_aiida.solver.optics import Load
from swe_aiida.solver.units import ANGSTROM, EV

GAP_EV, BOND_M, SPACING_M, POLARITY = 6.0, 3e-10, 4e-10, 0.6
DIPOLE = e * BOND_M / 2 * np.sqrt(1 - POLARITY**2)
PULSE = {"photon_energy_eV": 0.8, "peak_field_MV_cm": 2, "fwhm_fs": 40, "direction": "x"}
INCIDENT = PULSE | {"incident": True}
SHORT = {"fwhm_fs": 8}
Z0 = 1 / (epsilon_0 * c)


def dimers(dimensions, turn=None):
    hopping = np.sqrt(1 - POLARITY**2)
    h = GAP_EV * EV / 2 * np.array([[[POLARITY, -hopping], [-hopping, -POLARITY]]])
    position, turn = np.zeros((3, 1, 2, 2)), np.eye(3) if turn is None else turn
    position[:, 0, 1, 1] = 1e10 * BOND_M * ANGSTROM * turn[0]
    periodic = tuple(axis < dimensions for axis in range(3))
    return Model(1e10 * SPACING_M * ANGSTROM * turn, np.zeros((1, 3), int), h, position, periodic)


def solved(dimensions, task, keys, turn=None, checkpoint=None, **job):
    cells = {"supercell": [2 if axis < dimensions else 1 for axis in range(3)]}
    job |= {"model": {"filled_bands": 1, "spin_degeneracy": 2}, task: cells | keys}
    return solve(job, model=dimers(dimensions, turn), threads=1, checkpoint=checkpoint)


def driven(dimensions, pulse, keys=None, **job):
    return solved(dimensions, "hhg", {"pulses": [pulse]} | (keys or {}), **job).hhg


def chi1(dimensions, energy_eV):
    """Lorentz's oscillator, for two spins."""
    return (
        4 * DIPOLE**2 * GAP_EV / e / (GAP_EV**2 - energy_eV**2) / epsilon_0 / SPACING_M**dimensions
    )


def chi2(dimensions, energy_eV):
    """The size of Oudar and Chemla's two-level hyperpolarisability, with P = eps0 chi2 E(t)^2."""
    poles = (GAP_EV**2 - energy_eV**2) * (GAP_EV**2 - 4 * energy_eV**2)
    beta = 3 * DIPOLE**2 * e * BOND_M * POLARITY * (GAP_EV / e) ** 2 / poles
    return 2 * beta / epsilon_0 / SPACING_M**dimensions


def fluence_J_cm2(field_V_m, power, index=1.0):
    """Of a wave whose envelope is the pulse's to this power."""
    duration = quad(lambda x: np.cos(np.pi * x / 2) ** (4 * power), -1, 1)[0] * 40e-15
    return index * epsilon_0 * c * abs(field_V_m) ** 2 / 2 * duration / 1e4


def test_bulk_is_a_lorentz_oscillator_with_no_tail_at_zero_energy(tmp_path):
    result = solved(3, "conductivity", {"broadening_eV": 0.2})
    part = result.conductivity
    epsilon = 1 + chi1(3, part.energy_eV + 0.2j)
    n = np.sqrt(epsilon)
    expected = {
        "re_epsilon": epsilon.real,
        "im_epsilon": epsilon.imag,
        "n": n.real,
        "k": n.imag,
        "reflectance": ((n.real - 1) ** 2 + n.imag**2) / ((n.real + 1) ** 2 + n.imag**2),
        "absorption_per_cm": part.energy_eV * e / hbar * epsilon.imag / (n.real * c) / 100,
    }
    assert part.optics().keys() == expected.keys()
    for name, values in expected.items():
        assert part.columns()[f"{name}_along_x"] == pytest.approx(values, abs=1e-5 * max(values))
    assert abs(part.epsilon[0, 0, 0].imag) < 1e-9
    assert part.optics()["n"]["y"] == pytest.approx(np.ones_like(part.energy_eV))
    write_result(result, tmp_path / "bulk.h5")
    with h5py.File(tmp_path / "bulk.h5", "a") as file:
        assert np.array_equal(file["conductivity/epsilon"], part.epsilon)
        del file["conductivity/epsilon"], file["conductivity"].attrs["optical_gap_eV"]
    assert np.array_equal(read_result(tmp_path / "bulk.h5").conductivity.epsilon, part.epsilon)


def test_graphene_absorbs_pi_alpha_and_shows_its_contrast_on_silica():
    keys = {"supercell": [120, 120, 1], "broadening_eV": 0.15, "max_energy_eV": 1}
    job = {"model": {"preset": "graphene", "temperature_K": 300}, "conductivity": keys}
    free, supported = (
        solve(job | media, threads=1).conductivity
        for media in ({}, {"surroundings": {"below": "silica"}})
    )
    absorbance = np.pi * alpha / (1 + np.pi * alpha / 2) ** 2
    assert free.absorbance[-1] == pytest.approx([absorbance] * 2, rel=0.03)
    assert free.reflectance_contrast is None and free.epsilon is None
    # At 1 eV the bands are no longer quite cones, which adds a few per cent.
    contrast = 4 / (2.1 - 1) * np.pi * alpha
    assert supported.reflectance_contrast[-1] == pytest.approx([contrast] * 2, rel=0.05)


def test_any_sheet_conserves_energy_and_is_the_limit_of_a_thin_film():
    random = np.random.default_rng(0)
    for _ in range(20):
        above, below = random.uniform(1, 6, 2)
        sigma = random.normal(size=(5, 2, 2, 2)) @ [1, 1j] / Z0
        loads = Load.half_space(np.sqrt(above)), Load.half_space(np.sqrt(below))
        found = sheet_optics(sigma, *loads)
        total = found["reflectance"] + found["transmittance"] + found["absorbance"]
        assert total == pytest.approx(np.ones((5, 2)))
        # Airy's sum for a film whose thickness is 1e-7 of a wavelength over 2 pi.
        n1, n, n2 = np.sqrt([above, 1 + 1j * Z0 * sigma[0, 0, 0] / 1e-7, below])
        r1, r2, trip = (n1 - n) / (n1 + n), (n - n2) / (n + n2), np.exp(2e-7j * n)
        film = abs((r1 + r2 * trip) / (1 + r1 * r2 * trip)) ** 2
        sheet = sheet_optics(sigma[:1, :1, :1], *loads)["reflectance"]
        assert sheet.item() == pytest.approx(film, rel=1e-4)


def test_a_tilted_sheet_absorbs_as_a_flat_one():
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    flat, tilted = (solved(2, "conductivity", {}, x).conductivity for x in (None, turn))
    assert tilted.absorbance.sum(axis=1) == pytest.approx(flat.absorbance.sum(axis=1), abs=1e-6)
    assert [*flat.optics()["absorbance"], *tilted.optics()["absorbance"]] == ["x", "y", "1", "2"]


def test_the_three_gaps_stand_side_by_side():
    job = {"model": {"preset": "hbn"}, "scissor_eV": 1, "compare_independent": True}
    job |= {"interaction": {"dielectric": 1, "r0_angstrom": 10}}
    job |= {"conductivity": {"supercell": [12, 12, 1]}, "excitons": {"supercell": [12, 12, 1]}}
    result = solve(job, threads=1)
    part, exciton = result.conductivity, result.excitons.energy_eV[0]
    assert (part.dft_gap_eV, part.gap_eV) == pytest.approx((4.52, 5.52), abs=1e-3)
    assert part.optical_gap_eV == pytest.approx(exciton, abs=0.01)
    assert result.independent_conductivity.optical_gap_eV == pytest.approx(5.52, abs=1e-3)
    line = f"DFT 4.52 eV, corrected 5.52 eV (+1.00 eV), optical {part.optical_gap_eV:.2f} eV"
    assert repr(result).count("direct gap: ") == 1 and line in repr(result)


def test_a_result_of_format_1_gains_what_follows_from_it():
    stored = read_result(Path(__file__).parent / "data" / "result-format-1.h5")
    part = stored.conductivity
    load = Z0 * part.conserving_sigma[:, 0, 0]
    assert part.absorbance[:, 0] == pytest.approx(4 * load.real / abs(2 + load) ** 2, rel=1e-6)
    hhg = stored.points[0].hhg
    assert hhg.excited_share == pytest.approx(hhg.populations[-1, 1])
    assert not hhg.harmonic_efficiency.size and "efficiency" not in repr(stored.points[0])
    job = {"interaction": {"dielectric": 1.55}, "scissor_eV": 0.5}
    other = replace(part, optical_gap_eV=None).completed(job)
    assert (*other.surroundings, other.dft_gap_eV) == pytest.approx((1, 2.1, 4.02), abs=1e-3)


@pytest.mark.parametrize("above", [1, 4.5])
def test_a_sheet_radiates_its_second_harmonic(above):
    hhg = driven(2, INCIDENT, surroundings={"above": above, "below": "sapphire"})
    n1, n2, w = np.sqrt(above), np.sqrt(3.1), 0.8 * e / hbar
    field = 2e8 / np.sqrt(n1) * 2 * n1 / (n1 + n2 - 1j * w / c * chi1(2, 0.8))
    assert hhg.inner_peak_field_MV_cm == pytest.approx([abs(field) / 1e8], rel=1e-3)
    assert hhg.incident_fluence_J_cm2 == pytest.approx(fluence_J_cm2(2e8, 1), rel=1e-4)
    radiated = Z0 * 2 * w * epsilon_0 * chi2(2, 0.8) * field**2 / 2 / (n1 + n2)
    assert hhg.harmonic_fluence_J_cm2[1] == pytest.approx(fluence_J_cm2(radiated, 2, n1), rel=0.01)
    assert not any("pulses" in warning for warning in hhg.warnings)


def test_the_even_harmonics_of_polar_molecules_are_lines():
    assert driven(2, PULSE | {"peak_field_MV_cm": 20}).harmonic_is_line[:3].all()


def test_bulk_reflects_the_pulse_and_the_harmonic_of_bloembergen_and_pershan():
    hhg = driven(3, INCIDENT)
    n, n2 = np.sqrt(1 + chi1(3, np.array([0.8, 1.6])))
    field = 2e8 * 2 / (1 + n)
    assert hhg.inner_peak_field_MV_cm == pytest.approx([field / 1e8], rel=2e-3)
    assert hhg.harmonic_efficiency[0] == pytest.approx(((n - 1) / (n + 1)) ** 2, rel=0.01)
    # E and H are continuous for the reflected, the free and the bound wave.
    bound = chi2(3, 0.8) * field**2 / 2 / (n**2 - n2**2)
    reflected, _ = np.linalg.solve([[1, -1], [-1, -n2]], [bound, n * bound])
    efficiency = fluence_J_cm2(reflected, 2) / fluence_J_cm2(2e8, 1)
    assert hhg.harmonic_efficiency[1] == pytest.approx(efficiency, rel=0.02)
    assert hhg.highlights()["efficiency"]["h2"] == hhg.harmonic_efficiency[1]


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_field_that_is_given_within_has_the_same_efficiency(dimensions):
    media = {"surroundings": {"below": 4}} if dimensions == 2 else {}
    outer = driven(dimensions, INCIDENT | SHORT, **media)
    within = PULSE | SHORT | {"peak_field_MV_cm": outer.inner_peak_field_MV_cm[0]}
    inner = driven(dimensions, within, **media)
    assert inner.inner_peak_field_MV_cm == pytest.approx([within["peak_field_MV_cm"]])
    assert inner.harmonic_efficiency[:3] == pytest.approx(outer.harmonic_efficiency[:3], rel=0.02)


def test_an_absorbing_crystal_shifts_the_phase_of_the_field():
    hhg = driven(3, INCIDENT | SHORT | {"photon_energy_eV": 7, "peak_field_MV_cm": 0.01})
    t = 2 / (1 + np.sqrt(1 + chi1(3, 7 + 0.2j)))
    wave = (1j * t * np.exp(-7j * e / hbar * 1e-15 * hhg.time_fs)).real
    expected = wave * np.cos(np.pi * np.minimum(abs(hhg.time_fs), 8) / 16) ** 2
    assert hhg.field_au[:, 0] * 5142.207 / 0.01 == pytest.approx(expected, abs=1e-3)


def test_a_given_index_holds_for_tables_scans_and_real_space_dephasing():
    time = np.linspace(-8, 8, 200)
    rows = np.c_[time, np.cos(np.pi * time / 16) ** 2 * np.cos(1.2 * time)].tolist()
    table = {"table": rows, "direction": "x", "peak_field_MV_cm": 2, "refractive_index": 3}
    scan = {"key": "hhg.pulses[0].incident", "values": [False, True]}
    keys = {"pulses": [table], "decoherence": {"real_space": {"cutoff_angstrom": "paper"}}}
    result = solved(3, "hhg", keys, scan=scan)
    within, incident = result.points
    assert abs(incident.hhg.field_au).max() == pytest.approx(
        abs(within.hhg.field_au).max() / 2, rel=0.01
    )
    assert result.scan.harmonic_efficiency[:, 0] == pytest.approx([0.25, 0.25], rel=0.02)


def test_the_pump_of_a_transient_absorption_enters_too():
    keys = {"delays_fs": [0], "broadening_eV": 1}
    pump = PULSE | {"fwhm_fs": 2, "cep_deg": 90, "peak_field_MV_cm": 40}
    pumps = pump | {"incident": True, "refractive_index": 3}, pump | {"peak_field_MV_cm": 20}
    outer, inner = (
        solved(3, "transient_absorption", keys | {"pulses": [x]}).transient_absorption.sigma
        for x in pumps
    )
    assert outer == pytest.approx(inner, abs=1e-5 * abs(inner).max())


def test_what_fresnel_s_factor_leaves_out_is_said():
    assert "birefringent" in str(driven(3, INCIDENT | SHORT | {"angle_deg": 45}).warnings)
    resonant = INCIDENT | {"photon_energy_eV": 6, "fwhm_fs": 8, "peak_field_MV_cm": 30}
    assert "times the incident fluence" in str(driven(2, resonant).warnings)


@pytest.mark.parametrize(
    ("dimensions", "pulse", "keys", "message"),
    [
        (1, INCIDENT, {}, "not a chain"),
        (2, INCIDENT | {"direction": [1, 0, 1]}, {}, "normal incidence"),
        (2, INCIDENT | {"refractive_index": 2}, {}, "for bulk crystals"),
        (1, PULSE, {"focus": {}}, "hhg.focus needs"),
        (2, PULSE, {"focus": {"max_runs": 5}}, "4, 8, 16"),
    ],
)
def test_refusals(dimensions, pulse, keys, message):
    with pytest.raises(InputError, match=message):
        driven(dimensions, pulse, keys)


def test_no_efficiency_is_given_without_a_surface_at_right_angles():
    for hhg in driven(1, PULSE | SHORT), driven(2, PULSE | SHORT | {"direction": [1, 0, 1]}):
        assert hhg.incident_fluence_J_cm2 is None
        assert "efficiency" not in hhg.further_tables()["harmonics"]


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_focus_leaves_one_nth_of_perturbative_harmonic_n(dimensions):
    pulse = PULSE | {"fwhm_fs": 20, "envelope": "gaussian", "peak_field_MV_cm": 10}
    hhg = driven(dimensions, pulse, {"focus": {}})
    n = np.arange(1, 4)
    coherent = hhg.focus_fluence_J_cm2[:3] / hhg.harmonic_fluence_J_cm2[:3]
    assert coherent == pytest.approx(1 / n**2, rel=0.01)
    assert hhg.focus_efficiency[:3] / hhg.harmonic_efficiency[:3] == pytest.approx(1 / n, rel=0.01)
    assert len(hhg.focus_field_shares) < 16 and "focus" not in str(hhg.warnings)


def test_a_focus_over_rabi_cycles_needs_more_runs_and_can_be_resumed(tmp_path):
    pulse = PULSE | {"photon_energy_eV": 6, "fwhm_fs": 3, "peak_field_MV_cm": 200}
    few = driven(2, pulse, {"focus": {"max_runs": 4}})
    assert not few.converged and "raise hhg.focus.max_runs" in str(few.warnings)
    stages, resumed = set(), None

    class StopsOnceInEachRun(Checkpoint):
        def _offer(self, stage, share, state, worked):
            if worked and stage not in stages:
                stages.add(stage)
                self.stop()
            super()._offer(stage, share, state, worked)

    while resumed is None:
        with suppress(Interrupted):
            checkpoint = StopsOnceInEachRun(tmp_path / "run", resume=True)
            resumed = driven(2, pulse, {"focus": {"max_runs": 4}}, checkpoint=checkpoint)
    assert len(stages) == 4
    assert resumed.focus_current_au == pytest.approx(few.focus_current_au, abs=1e-9)


@pytest.mark.parametrize(
    ("decoherence", "interaction", "warns"),
    [
        ({"t2_fs": 4}, None, True),
        ({"t2_fs": 300}, None, False),
        ({"t2_fs": 4}, {"dielectric": 1, "r0_angstrom": 10}, True),
        ({"real_space": {}}, None, False),
        ({"real_space": {"cutoff_angstrom": 1, "beta_au": 7e-5}}, None, True),
    ],
)
def test_what_decoherence_excites_is_what_a_run_without_it_lacks(decoherence, interaction, warns):
    pulse = {"wavelength_um": 3, "peak_field_MV_cm": 40, "fwhm_fs": 20, "direction": "y"}
    keys = {"supercell": [18, 18, 1], "pulses": [pulse]}
    job = {"model": {"preset": "hbn"}, "interaction": interaction}
    coherent, hhg = (
        solve(job | {"hhg": keys | {"decoherence": x}}, threads=1).hhg for x in ({}, decoherence)
    )
    assert hhg.excited_share == pytest.approx(hhg.populations[-1, 1])
    assert (hhg.excited_share > 2 * coherent.excited_share) == warns
    assert ("decoherence has excited more" in str(hhg.warnings)) == warns
    assert hhg.excited_share_from_decoherence == pytest.approx(
        hhg.excited_share - coherent.excited_share, abs=0.15 * hhg.excited_share
    )


def test_resonant_absorption_is_not_blamed_on_decoherence():
    hhg = driven(2, PULSE | SHORT | {"photon_energy_eV": 6}, {"decoherence": {"t2_fs": 2}})
    assert hhg.excited_share > 1e-4 and hhg.excited_share_from_decoherence is None
    assert "decoherence" not in str(hhg.warnings)


def screened_dimers(dimensions, epsilon):
    """As if ph.x had found this for them with all bands; a sheet is as thick as the spacing."""
    screening = Screening(
        epsilon=(epsilon * np.eye(3)).tolist(),
        thickness_angstrom=1e10 * SPACING_M if dimensions == 2 else None,
        spread_angstrom2=1,
        electrons_per_angstrom3=0.1,
        functional="pbe",
    )
    return replace(dimers(dimensions), screening=screening)


def with_remainder(dimensions, epsilon, task, keys, scissor_eV=0):
    cells = {"supercell": [2 if axis < dimensions else 1 for axis in range(3)]}
    job = {"model": {"filled_bands": 1, "spin_degeneracy": 2}, "scissor_eV": scissor_eV}
    model = screened_dimers(dimensions, epsilon)
    return getattr(solve(job | {task: cells | keys}, model=model, threads=1), task)


@pytest.mark.parametrize("scissor_eV", [0, 2])
def test_the_bands_that_are_left_out_add_what_ph_found_beyond_the_models_own(scissor_eV):
    part = with_remainder(3, 4, "conductivity", {"broadening_eV": 0.01}, scissor_eV)
    own = chi1(3, 0)
    assert part.remainder == pytest.approx(np.diag([3 - own, 3, 3]), abs=1e-6)
    expected = 4 - own + own * GAP_EV / (GAP_EV + scissor_eV)
    assert part.epsilon[0, 0, 0] == pytest.approx(expected, rel=1e-4)
    # Where the model has more than ph.x, nothing is taken away.
    assert with_remainder(3, 1.01, "conductivity", {}).remainder[0, 0] == pytest.approx(0, abs=1e-9)


def test_the_remainder_refracts_and_reflects():
    hhg = with_remainder(3, 4, "hhg", {"pulses": [INCIDENT]})
    index = np.sqrt(4 + chi1(3, 0.8) - chi1(3, 0))
    assert hhg.inner_peak_field_MV_cm[0] == pytest.approx(2 * 2 / (1 + index), rel=2e-3)
    assert hhg.harmonic_efficiency[0] == pytest.approx(((index - 1) / (index + 1)) ** 2, rel=0.01)


def test_a_sheet_with_its_remainder_reflects_as_a_thin_film():
    """Across its dimers it has nothing else. A thin film reflects (k d (eps - 1) / 2)^2."""
    part = with_remainder(2, 4, "conductivity", {"max_energy_eV": 2})
    film = (part.energy_eV * e / (hbar * c) * SPACING_M * 3 / 2) ** 2
    assert part.reflectance[:, 1] == pytest.approx(film, rel=1e-3, abs=1e-15)
    hhg = with_remainder(2, 4, "hhg", {"pulses": [INCIDENT]})
    excess = 3 + (chi1(2, 0.8) - chi1(2, 0)) / SPACING_M
    film = (0.8 * e / (hbar * c) * SPACING_M * excess / 2) ** 2
    assert hhg.harmonic_efficiency[0] == pytest.approx(film, rel=0.02)
