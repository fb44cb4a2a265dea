"""However a file describes a crystal, it gets the same cell, and only then is it a duplicate."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, make_supercell, mx2
from scipy.spatial.transform import Rotation

from swe_aiida.materials.standard import is_same_crystal, standardise
from swe_aiida.materials.structure_file import as_crystal
from swe_aiida.solver import InputError

PUCKERED = [[0, 0, 0.6], [0, 0.32, 0.4], [0.5, 0.5, 0.4], [0.5, 0.82, 0.6]]
OBLIQUE = [[0, 0, 0.5], [0.3, 0.45, 0.55], [0.6, 0.1, 0.42]]
CRYSTALS = {
    "hBN": graphene("BN", a=2.504, vacuum=6),
    "1H": mx2("MoS2", vacuum=6),
    "1T": mx2("MoS2", kind="1T", vacuum=6),
    "puckered": Atoms("P4", scaled_positions=PUCKERED, cell=[3.3, 4.6, 11]),
    "oblique": Atoms("SeSC", scaled_positions=OBLIQUE, cell=[3.3, 4.1, 12, 90, 90, 104]),
    "diamond": bulk("C"),
    "cBN": bulk("BN", "zincblende", a=3.615),
    "wBN": bulk("BN", "wurtzite", a=2.55, c=4.22, u=0.374),
}


def standard(atoms):
    periodic = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True)
    return standardise(as_crystal(periodic, "test"), "test")


def disguised(atoms, seed):
    """A supercell: turned, moved, shuffled and rounded, a sheet with a new third vector."""
    random, sheet = np.random.default_rng(seed), atoms.cell.lengths()[2] > 10
    atoms = atoms.copy()
    atoms.pbc = True
    if sheet:
        atoms.cell[2] += [0.7, -0.4, 3]
    atoms = make_supercell(atoms, [[2, 1, 0], [seed % 2, 1, 0], [0, 0, 1 if sheet else 2]])
    atoms = atoms[random.permutation(len(atoms))]
    atoms.set_cell(np.roll(atoms.cell, seed, axis=0))
    atoms.translate(random.random(3) @ atoms.cell)
    atoms.wrap()
    atoms.set_cell(Rotation.random(random_state=seed).apply(atoms.cell[:]), scale_atoms=True)
    atoms.set_scaled_positions(atoms.get_scaled_positions().round(5))
    return atoms


@pytest.mark.parametrize("name", CRYSTALS)
def test_every_description_gives_one_cell(name):
    plain = standard(CRYSTALS[name])
    assert len(plain) == len(CRYSTALS[name])
    for seed in range(6):
        other = standard(disguised(CRYSTALS[name], seed))
        assert other.cell[:] == pytest.approx(plain.cell[:], abs=2e-3)
        assert other.pbc.tolist() == plain.pbc.tolist()
        assert is_same_crystal(plain, other)


def test_a_honeycomb_lies_with_a_bond_along_y():
    sheet = standard(disguised(CRYSTALS["hBN"], 1))
    assert sheet.pbc.tolist() == [True, True, False]
    assert sheet.cell[0] == pytest.approx([2.504, 0, 0])
    assert np.ptp(sheet.positions[:, 2]) < 1e-9
    bond = sheet.positions[1] - sheet.positions[0]
    bonds = [bond + n @ sheet.cell for n in np.indices((3, 3, 1)).reshape(3, -1).T - [1, 1, 0]]
    assert any(np.allclose(abs(b), [0, 2.504 / 3**0.5, 0], atol=1e-6) for b in bonds)


def test_near_relatives_are_no_duplicates():
    strained = CRYSTALS["1H"].copy()
    strained.set_cell(strained.cell * [[1.005], [1.005], [1]], scale_atoms=True)
    thicker = mx2("MoS2", thickness=3.25, vacuum=6)
    crystals = [standard(atoms) for atoms in (*CRYSTALS.values(), strained, thicker)]
    same = [[is_same_crystal(first, second) for first in crystals] for second in crystals]
    assert np.array_equal(same, np.eye(len(crystals)))


@pytest.mark.parametrize(("cell", "kind"), [([1.3, 12, 12], "chain"), ([12] * 3, "molecule")])
def test_only_sheets_and_bulk_pass(cell, kind):
    with pytest.raises(InputError, match=f"is a {kind}"):
        standard(Atoms("C", cell=cell, pbc=True))
