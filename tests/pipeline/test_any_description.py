"""A crystal in any cell, orientation, origin, format and precision gives the same dry run."""

import json
import os

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, make_supercell, mx2
from ase.spacegroup import crystal
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from swe_aiida.cli.main import main
from swe_aiida.materials import read_workflow
from swe_aiida.materials.notes import notes_of
from swe_aiida.materials.symmetry import dataset

PUCKERED = [[0, 0, 0.56], [0, 0.32, 0.44], [0.5, 0.5, 0.44], [0.5, 0.82, 0.56]]
QUARTZ = [(0.4697, 0, 2 / 3), (0.4135, 0.2669, 0.1191 + 2 / 3)]
PEROVSKITE = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)]
POLAR = [(0, 0, 0), (0.5, 0.5, 0.515), (0.5, 0.5, 0.976), (0.5, 0, 0.48)]
RUTILE = [(0, 0, 0), (0.305, 0.305, 0)]
# Each in its primitive cell, with its space group from the International Tables.
CRYSTALS = {
    "Si": (bulk("Si"), 227),
    "GaAs": (bulk("GaAs", "zincblende", a=5.6537), 216),
    "KCl": (bulk("KCl", "rocksalt", a=6.2917), 225),
    "CaF2": (bulk("CaF2", "fluorite", a=5.4626), 225),
    "GaN": (bulk("GaN", "wurtzite", a=3.189, c=5.185, u=0.377), 186),
    "SrTiO3": (crystal(["Sr", "Ti", "O"], PEROVSKITE, spacegroup=221, cellpar=3.905), 221),
    "BaTiO3": (
        crystal(["Ba", "Ti", "O", "O"], POLAR, spacegroup=99, cellpar=[3.992, 3.992, 4.036]),
        99,
    ),
    "TiO2": (crystal(["Ti", "O"], RUTILE, spacegroup=136, cellpar=[4.594, 4.594, 2.959]), 136),
    "SiO2": (
        crystal(["Si", "O"], QUARTZ, spacegroup=154, cellpar=[4.916, 4.916, 5.405, 90, 90, 120]),
        154,
    ),
    "BN": (graphene("BN", a=2.504, vacuum=7.3), 187),
    "1H-MoS2": (mx2("MoS2", a=3.16, thickness=3.172, vacuum=8.1), 187),
    "1T-ZrS2": (mx2("ZrS2", kind="1T", a=3.68, thickness=2.92, vacuum=7), 164),
    "P": (Atoms("P4", scaled_positions=PUCKERED, cell=[3.314, 4.376, 18], pbc=(1, 1, 0)), 53),
}
SEEDS = range(int(os.environ.get("SWE_TEST_SEEDS", 10)))


def rows(values, digits, labels=None):
    labels = labels or [""] * len(values)
    numbers = [" ".join(f"{x:.{digits}f}" for x in row) for row in values]
    return "".join(f"{label} {row}\n" for label, row in zip(labels, numbers, strict=True))


def poscar(atoms, digits, direct=True):
    counts = f"{' '.join(atoms.symbols)}\n{'1 ' * len(atoms)}\n"
    mode, positions = ("Direct", atoms.get_scaled_positions()) if direct else ("C", atoms.positions)
    return f"title\n1.0\n{rows(atoms.cell, digits)}{counts}{mode}\n{rows(positions, digits)}"


def cif(atoms, digits):
    atoms.set_cell(atoms.cell[:] * atoms.cell.handedness)  # or quartz becomes its mirror image
    names = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    cell = rows(atoms.cell.cellpar()[:, None], digits, [f"_cell_{name}" for name in names])
    loop = "".join(f"_atom_site_{name}\n" for name in ("label", "fract_x", "fract_y", "fract_z"))
    sites = rows(atoms.get_scaled_positions(), digits, list(atoms.symbols))
    return f"data_x\n{cell}loop_\n{loop}{sites}"


def extxyz(atoms, digits):
    lattice = rows([atoms.cell[:].ravel()], digits).strip()
    return (
        f'{len(atoms)}\nLattice="{lattice}"\n{rows(atoms.positions, digits, list(atoms.symbols))}'
    )


def pw_input(atoms, digits):
    sites = rows(atoms.get_scaled_positions(), digits, list(atoms.symbols))
    cell = f"CELL_PARAMETERS angstrom\n{rows(atoms.cell, digits)}"
    return f"&system\nibrav=0, nat={len(atoms)}\n/\n{cell}ATOMIC_POSITIONS crystal\n{sites}"


WRITERS = {
    "a.vasp": poscar,
    "b.vasp": lambda atoms, digits: poscar(atoms, digits, direct=False),
    "a.cif": cif,
    "a.extxyz": extxyz,
    "a.pwi": pw_input,
}


def described(name, seed, folder):
    """A file with a supercell in a skewed basis: turned, moved, shuffled and rounded."""
    random, atoms = np.random.default_rng([seed, *name.encode()]), CRYSTALS[name][0].copy()
    multiple = np.diag([*random.integers(1, 3, 2), 1 + atoms.pbc[2] * random.integers(2)])
    for _ in range(random.integers(3)):
        i, j = random.choice(3, 2, replace=False)
        multiple[i] += random.choice([-1, 1]) * multiple[j]
    atoms.pbc = True
    atoms = make_supercell(atoms, multiple)
    atoms = atoms[random.permutation(len(atoms))]
    atoms.set_cell(atoms.cell[random.permutation(3)])
    atoms.translate(random.random(3) @ atoms.cell)
    atoms.set_cell(Rotation.random(random_state=random).apply(atoms.cell[:]), scale_atoms=True)
    atoms.wrap()
    file = list(WRITERS)[seed % len(WRITERS)]
    (folder / file).write_text(WRITERS[file](atoms, (3, random.integers(4, 12))[seed % 2]))
    return folder / file


def dry_run(path):
    run = CliRunner().invoke(main, ["run", str(path), "--protocol", "fast", "--dry-run", "--json"])
    assert run.exit_code == 0, run.output
    return json.loads(run.stdout)


@pytest.mark.parametrize("name", CRYSTALS)
def test_every_description_gives_the_crystal(tmp_path, name):
    plain, group = CRYSTALS[name]
    for seed in SEEDS:
        found = read_workflow(described(name, seed, tmp_path)).atoms
        assert sorted(found.numbers) == sorted(plain.numbers), seed
        assert (dataset(found, 1e-7).number, found.pbc.sum()) == (group, plain.pbc.sum()), seed
        lengths = [sorted(x.cell.minkowski_reduce()[0].lengths()) for x in (found, plain)]
        assert lengths[0] == pytest.approx(lengths[1], rel=2e-3), seed
        assert not notes_of(found).warnings, seed


@pytest.mark.parametrize(("name", "seeds"), [("KCl", [0, 3]), ("GaN", [1, 2]), ("BN", [2, 4])])
def test_every_description_gives_the_same_dry_run(codes, tmp_path, name, seeds):
    plain, group = CRYSTALS[name]
    plain.write(tmp_path / "plain.extxyz")
    expected = dry_run(tmp_path / "plain.extxyz")
    assert expected["composition"] == plain.symbols.formula.count()
    assert (expected["space_group"], expected["dimensions"]) == (group, plain.pbc.sum())
    assert expected["warnings"] == expected["changes"] == []
    same = "composition", "space_group", "dimensions", "warnings", "model", "tasks"
    for seed in seeds:
        found = dry_run(described(name, seed, tmp_path))
        assert [found[key] for key in same] == [expected[key] for key in same], seed
        assert found["core_seconds"] == pytest.approx(expected["core_seconds"], rel=0.02), seed


@pytest.mark.parametrize("name", CRYSTALS)
def test_a_relaxations_noise_is_removed_and_the_axes_stay_exact(tmp_path, name):
    random, atoms = np.random.default_rng(1), CRYSTALS[name][0].copy()
    atoms.positions += random.uniform(-3e-3, 3e-3, atoms.positions.shape)
    noise = random.uniform(-2e-4, 2e-4, (3, 3))
    atoms.set_cell(atoms.cell @ (np.eye(3) + noise), scale_atoms=True)
    (tmp_path / "CONTCAR").write_text(poscar(atoms, 12))
    found = read_workflow(tmp_path / "CONTCAR").atoms
    group = dataset(found, 1e-7)
    assert group.number == CRYSTALS[name][1]
    assert np.array_equal(found.cell[:] == 0, abs(CRYSTALS[name][0].cell[:]) < 1e-9)
    assert "was restored" in str(notes_of(found))
