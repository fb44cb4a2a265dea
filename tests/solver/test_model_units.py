"""What is said about a model, and the limits that it is held to, are in eV and angstrom."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import constants

from swe_aiida.cli.main import main
from swe_aiida.solver import InputError, Model, preset, read_wannier90, solve
from swe_aiida.solver.model.symmetrisation import symmetrise
from swe_aiida.solver.model.wannier90 import read_bands_only, write_tb
from swe_aiida.solver.symmetry.orbitals import trial_orbitals

EV = 1 / constants.value("Hartree energy in eV")
ANGSTROM = 1e-10 / constants.value("Bohr radius")
HBN = preset("hbn")
ATOMS, PROJECTIONS = list(zip("BN", HBN.centres, strict=True)), ["B:pz", "N:pz"]


def with_one_bond_changed(hopping_eV=0.0, dipole_angstrom=0.0):
    """Averaging over hBN's three bonds takes back two thirds of the change."""
    bond = 1 - np.eye(2)
    hamiltonian, position = HBN.hamiltonian.astype(complex), HBN.position.astype(complex)
    hamiltonian[0] -= EV * (hopping_eV * np.triu(bond) + np.conj(hopping_eV) * np.tril(bond))
    position[1, 0] += dipole_angstrom * ANGSTROM * bond
    return replace(HBN, hamiltonian=hamiltonian, position=position)


def test_symmetrising_reports_how_much_it_changed():
    found = symmetrise(with_one_bond_changed(0.03, 0.06), ATOMS, PROJECTIONS).symmetry
    assert found.hamiltonian_change_eV == pytest.approx(0.02)
    assert found.position_change_angstrom == pytest.approx(0.04)


def test_symmetrising_reports_how_far_the_bands_moved():
    """Two equal atoms that differ by 20 meV in the model, with no hopping: each level moves 10."""
    hamiltonian = np.zeros_like(HBN.hamiltonian)
    hamiltonian[0] = np.diag([0.01, -0.01]) * EV
    atoms = [("C", place) for place in HBN.centres]
    found = symmetrise(replace(HBN, hamiltonian=hamiltonian), atoms, ["C:pz"]).symmetry
    assert found.band_change_eV == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"hopping_eV": 3}, "-6m2 would change a hopping by 2 eV"),
        ({"hopping_eV": 2j}, "time reversal would change a hopping by 2 eV"),
        ({"dipole_angstrom": 3}, "would change the position matrix by 2 A"),
    ],
)
def test_symmetrising_says_which_change_was_too_large(change, words):
    assert words in symmetrise(with_one_bond_changed(**change), ATOMS, PROJECTIONS).warnings[-1]


@pytest.mark.parametrize(("share", "symmetric"), [(0.96, True), (1.04, False)])
def test_an_atom_may_miss_its_image_by_the_tolerance(share, symmetric):
    """A third of a turn takes a displaced atom sqrt(3) times as far from itself."""
    shift = share * 0.05 * ANGSTROM / np.sqrt(3) * np.array([0, 1, 0])
    atoms = [ATOMS[0], ("N", HBN.centres[1] + shift)]
    found = symmetrise(HBN, atoms, PROJECTIONS, tolerance_angstrom=0.05).symmetry
    assert (found.point_group == "-6m2") == symmetric


@pytest.mark.parametrize(("heading", "unit"), [([], ANGSTROM), (["Ang"], ANGSTROM), (["Bohr"], 1)])
def test_a_projection_s_place(heading, unit):
    (orbital,) = trial_orbitals([*heading, "c=1,2,3:s"], ATOMS, HBN.lattice)
    assert orbital.position == pytest.approx(unit * np.array([1, 2, 3]))


def test_the_bands_of_a_file_with_no_lattice(tmp_path):
    rows = "".join(f"{n} 0 0 1 1 {h} 0\n" for n, h in ((-1, -1), (0, 0.5), (1, -1)))
    (tmp_path / "x_hr.dat").write_text(f"a chain\n1\n3\n1 1 1\n{rows}")
    model, complete = read_bands_only(tmp_path / "x_hr.dat")
    assert not complete and model.energies([0, 0, 0]) == pytest.approx(-1.5 * EV)


def test_the_splitting_of_the_valence_bands(tmp_path):
    cells = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0]])
    hamiltonian = np.array([np.diag([-0.25, 0, 2]), -0.1 * np.eye(3), -0.1 * np.eye(3)]) * EV
    chain = Model(9 * np.eye(3), cells, hamiltonian, np.zeros((3, 3, 3, 3)), (True, False, False))
    write_tb(chain, tmp_path / "x_tb.dat")
    arguments = ["inspect", str(tmp_path / "x_tb.dat"), "--filled-bands", "2", "--json"]
    (gap,) = json.loads(CliRunner().invoke(main, arguments).stdout)["gaps"]
    assert (gap["direct_eV"], gap["valence_splitting_eV"]) == pytest.approx((2, 0.25))


def test_a_hopping_that_is_cut_is_quoted(tmp_path):
    write_tb(HBN, tmp_path / "x_tb.dat")
    chain = read_wannier90(tmp_path / "x_tb.dat", (True, False, False))
    assert any("hoppings of up to 2.8 eV" in warning for warning in chain.warnings)


def test_a_chemical_potential_above_all_bands_is_quoted():
    with pytest.raises(InputError, match="chemical_potential_eV is 20, but"):
        solve({"model": {"preset": "hbn", "chemical_potential_eV": 20}, "bands": {}})


def test_bands_that_overlap_say_by_how_much():
    """Two chains of width 4 eV, 1 eV apart."""
    cells = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0]])
    hamiltonian = np.array([np.diag([0, 1]), -np.eye(2), -np.eye(2)]) * EV
    model = Model(9 * np.eye(3), cells, hamiltonian, np.zeros((3, 3, 2, 2)), (True, False, False))
    with pytest.raises(InputError, match="overlap by 3 eV"):
        solve({"model": {"filled_bands": 1, "spin_degeneracy": 2}, "bands": {}}, model=model)
