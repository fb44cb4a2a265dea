"""The MoS2 preset: its bands against the literature, and the selection rules of its symmetry."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from swe_aiida.cli.main import main
from swe_aiida.solver import InputError, preset, solve
from swe_aiida.solver.model.sectors import find_sectors
from swe_aiida.solver.model.symmetrisation import symmetrise
from swe_aiida.solver.units import ANGSTROM

ATOMS = [
    (label, np.array([0, y, z]) * ANGSTROM)
    for label, y, z in (("Mo", 0, 0), ("S", 3.16 / 3**0.5, 1.586), ("S", 3.16 / 3**0.5, -1.586))
]
EXCITONS = {"dielectric": 2.5, "r0_angstrom": 13.55}
both_levels = pytest.mark.parametrize("interaction", [None, EXCITONS], ids=["free", "excitons"])


def current(direction, interaction, cells):
    pulse = {"wavelength_um": 1, "peak_field_MV_cm": 30, "fwhm_fs": 2, "direction": direction}
    decoherence = {"t2_fs": 4, "real_space": {"cutoff_angstrom": 8}}
    hhg = {"supercell": [cells, cells, 1], "pulses": [pulse], "decoherence": decoherence}
    job = {
        "model": {"preset": "mos2"},
        "interaction": interaction,
        "hhg": hhg | {"time_step_au": 0.25},
    }
    return solve(job, threads=1).hhg.current_au.T


def test_inspect_gives_the_gap_the_splitting_and_the_error():
    facts = json.loads(CliRunner().invoke(main, ["inspect", "mos2", "--json"]).stdout)
    (gap,) = facts["gaps"]
    assert (facts["bands"], gap["filled_bands"], gap["direct_at_label"]) == (22, 14, "K")
    assert 2.0 < gap["direct_eV"] < 2.4 and 0.14 < gap["valence_splitting_eV"] < 0.23
    assert facts["about"]["method"].startswith("HSE06, spin-orbit")
    assert facts["about"]["quality"]["off_grid"]["rms_eV"] < 0.02
    assert facts["warnings"] == []
    assert "interpolation error" in CliRunner().invoke(main, ["inspect", "mos2"]).stdout


def test_it_lies_as_hbn_does_and_is_symmetric_to_rounding():
    model = preset("mos2")
    assert model.lattice[0] / ANGSTROM == pytest.approx([3.16, 0, 0], abs=1e-9)
    atom_of_orbital = np.repeat([at for _, at in ATOMS], [10, 6, 6], axis=0)
    assert model.centres[:, :2] == pytest.approx(atom_of_orbital[:, :2], abs=1e-8)
    again = symmetrise(model, ATOMS, ["Mo:d", "S:p"]).symmetry
    assert again.operations == 12
    assert again.hamiltonian_change_eV < 1e-13 and again.position_change_angstrom < 1e-10


def test_the_plane_splits_the_bands_for_fields_within_it():
    def sizes(directions):
        return [basis.shape[1] for basis in find_sectors(preset("mos2"), directions).bases]

    assert (sizes(np.eye(3)[:2]), sizes(np.eye(3))) == ([11, 11], [22])


def test_each_preset_brings_its_own_filling():
    def run(**keys):
        return solve({"model": keys, "bands": {"grid": [6, 6, 1]}})

    assert run(preset="hbn").job["model"]["spin_degeneracy"] == 2
    cold, warm = run(preset="mos2"), run(preset="mos2", temperature_K=300)
    assert cold.job["model"] == {"preset": "mos2", "spin_degeneracy": 1, "filled_bands": 14}
    assert warm.job["model"]["chemical_potential_eV"] == 0
    assert ((warm.bands.energies_eV < 0).sum(axis=1) == 14).all()
    for keys in {"spin_degeneracy": 2}, {"symmetrise": True}:
        with pytest.raises(InputError, match=f"leave out {next(iter(keys))}"):
            run(preset="mos2", **keys)


@both_levels
def test_a_field_along_gamma_m_drives_no_current_across(interaction):
    across, along, upright = abs(current([0, 1, 0], interaction, 9)).max(axis=1)
    assert max(across, upright) < 1e-6 * along


def test_excitons_need_the_shared_sites():
    own_centres = replace(preset("mos2"), sites=None)
    job = {"model": {"filled_bands": 14, "spin_degeneracy": 1}, "interaction": EXCITONS}
    job["conductivity"] = {"supercell": [12, 12, 1], "broadening_eV": 0.5, "max_energy_eV": 4}
    sigma = solve(job, model=own_centres, threads=1).conductivity.sigma
    assert abs(sigma[:, 0, 0] - sigma[:, 1, 1]).max() > 1e-5 * abs(sigma[:, 0, 0]).max()


@both_levels
def test_reversing_a_field_along_gamma_k_reverses_only_the_current_along_it(interaction):
    (along, across, _), (back, same, _) = (
        current([sign, 0, 0], interaction, 6) for sign in (1, -1)
    )
    assert abs(across).max() > 1e-3 * abs(along).max()
    assert abs(along + back).max() < 1e-6 * abs(along).max()
    assert abs(across - same).max() < 1e-6 * abs(across).max()


@both_levels
def test_the_conductivity_is_isotropic(interaction):
    task = {"supercell": [12, 12, 1], "broadening_eV": 0.5, "max_energy_eV": 4}
    job = {"model": {"preset": "mos2"}, "interaction": interaction, "conductivity": task}
    (xx, xy, _), (yx, yy, _), _ = solve(job, threads=1).conductivity.sigma.transpose(1, 2, 0)
    assert abs(np.array([xy, yx, xx - yy])).max() < 1e-5 * abs(xx).max()
