"""Doped and photoexcited crystals, and spectra that are gated or taken less the pump's."""

import numpy as np
import pytest
from scipy.constants import Boltzmann, c, e, epsilon_0, hbar, m_e

from swe_aiida.solver import InputError, Model, solve
from swe_aiida.solver.units import ANGSTROM, EV
from tests.solver.test_optics import SPACING_M, solved
from tests.solver.test_sample import PULSE, through

SIDE_M, HOPPING_EV = 4e-10, 1.0
MASS = hbar**2 / (2 * HOPPING_EV * e * SIDE_M**2)
PUMP = PULSE | {"photon_energy_eV": 6.2, "peak_field_MV_cm": 3, "fwhm_fs": 3, "pump": True}


def square_sheet():
    """Two bands of the mass above, 2 eV apart, with a dipole of 1 A between them."""
    cells = np.array([(0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)])
    h = np.multiply.outer([1 + 4 * HOPPING_EV, *[-HOPPING_EV] * 4], np.diag([1.0, -1.0]))
    position = np.zeros((3, *h.shape))
    position[0, 0] = [[0, ANGSTROM], [ANGSTROM, 0]]
    return Model(1e10 * SIDE_M * ANGSTROM * np.eye(3), cells, h * EV, position, (True, True, False))


def sheet(carriers, cells=120, **job):
    job.setdefault(
        "conductivity", {"supercell": [cells, cells, 1], "broadening_eV": 0.02, "max_energy_eV": 3}
    )
    job |= {"model": {"filled_bands": 1, "spin_degeneracy": 2}, "carriers": carriers}
    return solve(job, model=square_sheet(), threads=1)


def level_eV(per_cm2, kelvin=300):
    """Of a parabolic band in two dimensions, with two spins."""
    kT = Boltzmann * kelvin
    return kT * np.log(np.expm1(1e4 * per_cm2 * np.pi * hbar**2 / (MASS * kT))) / e


@pytest.mark.parametrize(
    "carriers",
    [
        {"electrons_per_cm2": 2e12},
        {"holes_per_cell": 2e12 * 1e4 * SIDE_M**2},
        {"electrons_per_cm2": 1.5e12, "holes_per_cm2": 5e11},
    ],
)
def test_carriers_have_drude_s_conductivity(carriers):
    part = sheet(carriers).conductivity
    drude = 2e16 * e**2 / MASS * hbar / (0.02 * e)
    assert part.sigma[0, 1, 1].real == pytest.approx(drude, rel=0.03)
    assert MASS / m_e == pytest.approx(0.238, abs=1e-3)


def test_electrons_and_holes_have_levels_of_their_own():
    pumped = sheet({"electrons_per_cm2": 4e12, "holes_per_cm2": 1e12, "temperature_K": 500})
    part = pumped.conductivity
    expected = level_eV(4e12, 500), level_eV(1e12, 500)
    assert (part.electron_level_eV, part.hole_level_eV) == pytest.approx(expected, abs=2e-3)
    assert "the electrons' level lies +0.0" in pumped.conditions["carriers"]
    doped = sheet({"electrons_per_cm2": 4e12}).conductivity
    assert doped.electron_level_eV + doped.hole_level_eV == pytest.approx(-2)


def test_a_coarse_mesh_still_holds_the_density_that_was_given():
    hhg = {"supercell": [9, 9, 1], "pulses": [PULSE | {"fwhm_fs": 2}]}
    result = sheet({"electrons_per_cm2": 1e12, "holes_per_cm2": 3e12}, conductivity=None, hhg=hhg)
    lower, upper = 2 * result.hhg.populations[0] / (1e4 * SIDE_M**2)
    assert (upper, 2 / (1e4 * SIDE_M**2) - lower) == pytest.approx((1e12, 3e12))
    assert result.job["hhg"]["decoherence"]["real_space"]["spare_carriers"]


def test_inverted_bands_have_gain_up_to_the_distance_of_their_levels():
    carriers = {"electrons_per_cm2": 4e13, "holes_per_cm2": 4e13}
    keys = {"supercell": [30, 30, 1], "broadening_eV": 0.15, "max_energy_eV": 3.5}
    part, kicked = (
        sheet(carriers, conductivity=keys | {"method": x}).conductivity
        for x in ("frequency", "kick")
    )
    between = (part.sigma[:, 0, 0] - part.sigma[:, 1, 1]).real  # the dipole lies along x
    assert between[abs(part.energy_eV - 2.3).argmin()] < 0
    crossing = part.energy_eV[(between < 0) & (part.energy_eV > 2)].max()
    assert crossing == pytest.approx(2 + part.electron_level_eV + part.hole_level_eV, abs=0.15)
    near = part.energy_eV > 1.5
    timed = (kicked.sigma[:, 0, 0] - kicked.sigma[:, 1, 1]).real
    assert timed[near] == pytest.approx(between[near], abs=0.03 * between.max())
    with pytest.raises(InputError, match="method: kick"):
        sheet(carriers, conductivity=keys, interaction={"dielectric": 4, "r0_angstrom": 10})


def test_doped_graphene_has_the_fermi_level_of_its_cones():
    keys = {"supercell": [240, 240, 1], "max_energy_eV": 1}
    job = {"model": {"preset": "graphene"}, "carriers": {"electrons_per_cm2": 2e13}}
    part = solve(job | {"conductivity": keys}).conductivity
    cone = 1.5 * 2.8 * 1.4457e-8 * np.sqrt(np.pi * 2e13)
    assert part.electron_level_eV == pytest.approx(cone, rel=0.02)


@pytest.mark.parametrize(
    ("carriers", "model", "message"),
    [
        ({}, {}, "give the electrons, the holes or both"),
        ({"holes_per_cm2": 1e12, "holes_per_cell": 0.1}, {}, "each in one unit"),
        ({"electrons_per_cm3": 1e19}, {}, "give electrons_per_cm2"),
        ({"electrons_per_cm2": 1e19}, {}, "Check the unit"),
        (
            {"electrons_per_cm2": 1e12},
            {"chemical_potential_eV": 3, "temperature_K": 300},
            "doped already",
        ),
    ],
)
def test_refusals(carriers, model, message):
    with pytest.raises(InputError, match=message):
        solve({"model": {"preset": "hbn"} | model, "carriers": carriers, "conductivity": {}})


def molecules(pulses, **keys):
    return solved(2, "hhg", {"pulses": pulses, "decoherence": {"t2_fs": 4}} | keys).hhg


def test_less_the_pump_alone_the_harmonics_are_bleached_as_the_populations_are():
    """In a two-level system every response goes as the difference of the populations."""
    probe = PULSE | {"fwhm_fs": 16, "peak_field_MV_cm": 1}
    pump = PUMP | {"photon_energy_eV": 6, "peak_field_MV_cm": 12, "delay_fs": -40}
    alone, pumped = molecules([probe]), molecules([pump, probe])
    plain = molecules([probe, pump | {"pump": False}])
    bleaching = (1 - 2 * pumped.excited_share) ** 2
    assert 0.3 < bleaching < 0.8
    assert pumped.photon_energy_eV == pytest.approx(1.55)
    assert pumped.harmonic_efficiency[:2] == pytest.approx(
        bleaching * alone.harmonic_efficiency[:2], 0.03, 0
    )
    assert pumped.harmonic_yield_au[3] < 1e-3 * plain.harmonic_yield_au[3]
    assert pumped.incident_fluence_J_cm2 == pytest.approx(alone.incident_fluence_J_cm2, rel=1e-3)
    assert pumped.conserving_current_au == pytest.approx(plain.conserving_current_au)
    assert abs(pumped.pump_current_au).max() > 0.9 * abs(plain.conserving_current_au).max()


def test_a_pulse_s_own_colour_is_never_the_brightest_harmonic():
    found = molecules([PULSE, PUMP | {"pump": False, "photon_energy_eV": 4.65, "fwhm_fs": 8}])
    assert found.harmonic_efficiency[2] == found.harmonic_efficiency[1:].max()
    assert found.harmonic_is_driven[:4].tolist() == [True, False, True, False]
    assert "harmonic 3 is" not in found.remarks()[0]
    assert "is the brightest" in found.remarks()[0]


@pytest.mark.parametrize(("thickness", "method"), [(None, "auto"), (10, "film"), (10, "plate")])
def test_a_pump_that_changes_nothing_leaves_a_sample_s_spectrum_alone(thickness, method):
    pump = PUMP | {"photon_energy_eV": 3.1, "peak_field_MV_cm": 0.5, "delay_fs": -20, "fwhm_fs": 8}
    alone, pumped = (
        through(thickness, None, {"pulses": x}, method) for x in ([PULSE], [PULSE, pump])
    )
    assert pumped.transmitted_efficiency[:2] == pytest.approx(
        alone.transmitted_efficiency[:2], 0.02, 0
    )


def test_a_gate_sees_the_decay_of_what_the_pump_has_left():
    keys = {"after_pulse_fs": 50, "decoherence": {"t2_fs": 20}}
    pulse = PUMP | {"pump": False, "photon_energy_eV": 6}
    early, late = (molecules([pulse], gate_fs=[t, t + 15], **keys) for t in (5, 25))
    assert late.harmonic_yield_au[0] == pytest.approx(
        np.exp(-2) * early.harmonic_yield_au[0], rel=0.01
    )
    during = (early.time_fs > 8) & (early.time_fs < 17)  # where the gate is wide open
    j = early.conserving_current_au[during, 0] * e * EV * e * 1e-10 / (hbar * ANGSTROM * EV**2)
    least = (j**2).sum() * np.diff(early.time_fs)[0] * 1e-15 / (4 * epsilon_0 * c * SPACING_M**4)
    assert 1 < 1e4 * early.harmonic_fluence_J_cm2[0] / least < 1.4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pulses": [PUMP]}, "every pulse is a pump"),
        ({"gate_fs": [5, 1]}, "start and then its end"),
        ({"gate_fs": [0, 30]}, "after_pulse_fs makes it longer"),
    ],
)
def test_a_spectrum_of_nothing_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        solved(2, "hhg", {"pulses": [PULSE]} | keys)


def test_a_scan_names_the_points_of_its_warnings_and_has_yields_for_all_efficiencies():
    scan = {"key": "hhg.pulses[0].peak_field_MV_cm", "values": [1e-4, 1, 2]}
    result = solved(2, "hhg", {"pulses": [PULSE], "decoherence": {"relaxation_eV": 0.1}}, scan=scan)
    named = [x for x in result.warnings if "unlike any experiment" in x]
    assert [x.partition(": ")[0] for x in named] == ["at hhg.pulses[0].peak_field_MV_cm = 0.0001"]
    assert result.scan.harmonic_yield_au.shape == result.scan.harmonic_efficiency.shape
