"""A crystal has one gap, whatever a job says of its excitons, its carriers or its task."""

from dataclasses import replace

import numpy as np
import pytest

from swe_aiida.solver import InputError, preset, solve
from swe_aiida.solver.model import Screening, scissor
from swe_aiida.solver.model.model_group import model_group
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.model.presets import honeycomb
from swe_aiida.solver.units import EV
from tests.solver import few_bands

SIGMA = {"supercell": [6, 6, 1], "broadening_eV": 1, "max_energy_eV": 8}
FILLED = {"spin_degeneracy": 2, "filled_bands": 1}
SCREENING = Screening(
    epsilon=[(4.6, 0, 0), (0, 4.6, 0), (0, 0, 2.3)],
    thickness_angstrom=3.3,
    spread_angstrom2=1.5,
    electrons_per_angstrom3=0.4,
    functional="hse06",
)
SCREENED = replace(preset("hbn"), screening=SCREENING)


def screened(filling=FILLED, **job):
    return solve({"model": filling, "conductivity": SIGMA} | job, model=SCREENED, threads=1)


def test_with_or_without_excitons_and_with_any_screening():
    named = {"dielectric": 1, "r0_angstrom": 6}
    gaps = [screened(interaction=x).conductivity.gap_eV for x in ({}, None, named)]
    assert gaps == pytest.approx([gaps[0]] * 3) and gaps[0] > 4.52 + 1
    assert screened(scissor_eV=0).conductivity.gap_eV == pytest.approx(4.52)


@pytest.mark.parametrize("interaction", [None, {"dielectric": 2.5, "r0_angstrom": 13.55}])
def test_the_paper_s_mos2_keeps_the_paper_s_gap(interaction):
    job = {"interaction": interaction, "conductivity": SIGMA | {"supercell": [3, 3, 1]}}
    filling = {"spin_degeneracy": 1, "filled_bands": 14}
    found = solve(job | {"model": filling}, model=(model := preset("mos2")), threads=1)
    at_K = model.energies([1 / 3, 1 / 3, 0])[0] / EV
    assert found.conductivity.gap_eV == pytest.approx(at_K[14] - at_K[13])


@pytest.mark.parametrize("potential", [2.3, 2.2, -2.5])
def test_a_doped_crystal_gets_the_correction_and_keeps_its_carriers(potential):
    filling = {"spin_degeneracy": 2, "chemical_potential_eV": potential, "temperature_K": 300}
    pulse = {"wavelength_um": 1, "peak_field_MV_cm": 1, "fwhm_fs": 1, "direction": "x"}
    hhg = {"supercell": [24, 24, 1], "pulses": [pulse]}
    job = {"interaction": {}, "conductivity": None, "hhg": hhg}
    corrected, plain = screened(filling, **job).hhg, screened(filling, scissor_eV=0, **job).hhg
    assert corrected.scissor_eV == screened().conductivity.scissor_eV
    carriers = [x.populations[0].sum() - 1 for x in (corrected, plain)]
    assert carriers[0] == pytest.approx(carriers[1], rel=0.01) and abs(carriers[1]) > 1e-4


def test_a_metal_that_carries_a_screening_needs_no_scissor():
    metal = replace(preset("graphene"), screening=SCREENING)
    filling = {"spin_degeneracy": 2, "chemical_potential_eV": 1, "temperature_K": 1000}
    assert solve({"model": filling, "conductivity": SIGMA}, model=metal).job["scissor_eV"] == 0


def test_the_surroundings_screen_beside_a_given_r0():
    def sigma(**job):
        return solve({"model": {"preset": "hbn"}, "conductivity": SIGMA} | job).conductivity.sigma

    substrate = {"surroundings": {"below": 4}}
    found = sigma(interaction={"r0_angstrom": 4}, **substrate)
    assert np.array_equal(found, sigma(interaction={"r0_angstrom": 4, "dielectric": 2.5}))
    with pytest.raises(InputError, match=r"is 1, but the mean of the surroundings is 2\.5"):
        sigma(interaction={"r0_angstrom": 4, "dielectric": 1}, **substrate)
    with pytest.raises(InputError, match="dielectric is missing"):
        sigma(interaction={"r0_angstrom": 4})


@pytest.mark.parametrize(
    "task",
    [
        {"excitons": {"supercell": [6, 6, 1], "count": 1}},
        {"conductivity": SIGMA, "scan": {"key": "conductivity.broadening_eV", "values": [1, 2]}},
    ],
)
def test_every_summary_states_it(task):
    expected = screened().conductivity
    summary = repr(screened(**{"interaction": {}, "conductivity": None} | task))
    assert f"DFT 4.52 eV, corrected {expected.gap_eV:.2f} eV (+{expected.scissor_eV:.2f}" in summary


@pytest.mark.parametrize("name, shift_eV", [("gaas", 0.3), ("silicon", 2.5), ("mos2_hse06", -0.5)])
def test_a_scissor_adds_no_hoppings_and_keeps_the_symmetry(name, shift_eV):
    """The cost of a run goes with these two."""
    model, filling, shift = few_bands.small(name), few_bands.FILLINGS[name], shift_eV * EV
    shifted = scissor.scissored(model, Occupation(*filling), shift)
    assert len(shifted.cells) <= 1.1 * len(model.cells)
    assert len(model_group(shifted)) == len(model_group(model)) > 1
    k = np.vstack([np.zeros(3), np.random.default_rng(0).random((50, 3))])
    wanted = model.energies(k) + shift * (np.arange(model.orbitals) >= filling.filled_bands)
    errors = abs(shifted.energies(k) - wanted)
    assert errors[0].max() < 1e-4 * EV and errors.max() < 0.02 * EV


def test_a_scissor_s_mesh_is_refined_where_the_gap_is_narrow(monkeypatch):
    monkeypatch.setattr(scissor, "_FEW_ELEMENTS", 9 * 2**2)
    model = honeycomb(1 * EV, 2.8 * EV, 2.7)
    shifted = scissor.scissored(model, Occupation(2, 1), 1 * EV)
    k = 1 / 3 + 0.1 * np.random.default_rng(0).standard_normal((200, 3))
    assert abs(shifted.energies(k) - model.energies(k) - [0, 1 * EV]).max() < 0.06 * EV
