"""The presets that the pipeline made, and how they stand against measurement."""

from pathlib import Path

import numpy as np
import pytest
from scipy import constants

from swe_aiida.solver import preset, solve
from swe_aiida.solver.model import FILLINGS, PRESET_FILES, read_about
from swe_aiida.solver.terms.own_screening import OwnScreening
from swe_aiida.solver.units import EV
from tests.solver import few_bands

ROOT = Path(__file__).parents[2]
MADE = sorted(set(PRESET_FILES) - {"mos2"})


def conductivity(name, supercell, broadening_eV, max_energy_eV, **job):
    keys = {"supercell": supercell, "broadening_eV": broadening_eV, "max_energy_eV": max_energy_eV}
    job |= {"model": {"preset": name}, "interaction": {}, "conductivity": keys | {"in_plane": True}}
    return solve(job, threads=1).conductivity


@pytest.mark.parametrize("name", MADE)
def test_each_has_its_filling_its_workflow_file_and_its_quality(name):
    about = read_about(PRESET_FILES[name])
    assert about["filling"] == FILLINGS[name]._asdict()
    assert (ROOT / about["workflow"]).stem == name
    assert (ROOT / about["workflow"]).is_file()
    assert about["quality"]["off_grid"]["rms_eV"] < 0.05
    assert about["functional"] == "hse06" and about["protocol"] == "balanced"


@pytest.mark.parametrize(
    ("name", "measured_eV", "epsilon"), [("mgo", 7.63, 2.95), ("lif", 12.6, 1.92)]
)
def test_an_ionic_crystal_has_the_measured_exciton_and_dielectric_constant(
    name, measured_eV, epsilon
):
    found = conductivity(name, [12, 12, 12], 0.15, measured_eV + 2)
    assert found.optical_gap_eV == pytest.approx(measured_eV, rel=0.05)
    model = preset(name)
    assert model.screening.mean_epsilon == pytest.approx(epsilon, rel=0.02)
    # The spectrum's lacks the local fields within an ion, which would lower it.
    assert 1 < found.epsilon[0, 0, 0].real / epsilon < 1.07
    assert model.larger.blocks.shape[-1] > model.orbitals


def test_zinc_oxide_has_the_measured_gap_and_dielectric_constants():
    model, filled = preset("zno"), FILLINGS["zno"].filled_bands
    gap = np.diff(model.energies([0, 0, 0]))[0, filled - 1]
    gap += OwnScreening(model.screening).gap_correction(1)
    assert gap / EV == pytest.approx(3.37, abs=0.15)
    assert np.diag(model.screening.epsilon) == pytest.approx(3.72, rel=0.03)


def test_together_they_take_less_than_ten_megabytes():
    assert sum(path.stat().st_size for path in PRESET_FILES.values()) < 10e6


@pytest.mark.parametrize(("name", "r0"), [("hbn_hse06", 6.0), ("mos2_hse06", 38.9), ("wse2", 41.4)])
def test_screening_lengths_are_those_of_c2db(name, r0):
    assert preset(name).screening.r0_angstrom == pytest.approx(r0, rel=0.15)


@pytest.mark.parametrize(
    ("name", "below", "measured_eV", "within_eV"),
    [
        ("hbn_hse06", 1, 6.1, 0.3),
        ("mos2_hse06", "silica", 1.89, 0.1),
        ("wse2", "silica", 1.66, 0.1),
    ],
)
def test_a_sheets_first_exciton_is_the_measured_one(name, below, measured_eV, within_eV):
    found = conductivity(name, [24, 24, 1], 0.05, measured_eV + 0.5, surroundings={"below": below})
    assert found.optical_gap_eV == pytest.approx(measured_eV, abs=within_eV)


@pytest.mark.parametrize(
    ("name", "static", "peak_eV"), [("silicon", 11.7, 4.2), ("diamond", 5.67, 12.0)]
)
def test_bulk_has_the_measured_dielectric_constant_and_main_peak(name, static, peak_eV):
    found = conductivity(name, [12, 12, 12], 0.4, peak_eV + 2)
    rising = constants.epsilon_0 * 0.4 * constants.e / constants.hbar
    assert 1 + found.conserving_sigma[0, 0, 0].real / rising == pytest.approx(static, rel=0.15)
    peak = found.energy_eV[np.argmax(found.conserving_sigma[:, 0, 0].real)]
    assert peak == pytest.approx(peak_eV, rel=0.06)


@pytest.mark.parametrize(("name", "measured"), [("mgo", 1.72), ("lif", 1.39), ("silicon", 3.42)])
def test_few_bands_and_their_remainder_give_the_measured_index(name, measured):
    keys = {"supercell": [12, 12, 12], "broadening_eV": 0.4, "max_energy_eV": 1}
    job = {"model": few_bands.FILLINGS[name]._asdict(), "interaction": {}, "conductivity": keys}
    found = solve(job, model=few_bands.small(name), threads=1).conductivity
    assert found.refractive_index[0, 0].real == pytest.approx(measured, rel=0.04)
