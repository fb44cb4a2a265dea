"""What becomes of a structure on its way in: its cell, its orientation, and what is said of it."""

import json
import subprocess

import ase.io
import ase.neighborlist
import numpy as np
import pytest
import yaml
from aiida import orm
from ase.build import bulk, graphene, mx2
from ase.calculators.singlepoint import SinglePointCalculator

from swe_aiida.campaigns import intake
from swe_aiida.campaigns.sources import read_sources
from swe_aiida.data.pseudos import FAMILY, unpack_elements
from swe_aiida.materials import read_workflow
from swe_aiida.materials.formats import read_all
from swe_aiida.materials.notes import notes_of
from swe_aiida.materials.standard import is_same_crystal
from swe_aiida.materials.symmetry import dataset
from swe_aiida.solver import InputError

GAAS = bulk("GaAs", "zincblende", a=5.6537, cubic=True)


@pytest.fixture
def read(tmp_path):
    def crystal(atoms, **keys):
        atoms.write(tmp_path / "a.extxyz")
        (tmp_path / "w.yaml").write_text(yaml.safe_dump({"material": "a.extxyz", **keys}))
        return read_workflow(tmp_path / "w.yaml").atoms

    return crystal


def bonds(atoms):
    """From the first atom to its nearest neighbours of another element, as a set."""
    i, j, D = ase.neighborlist.neighbor_list("ijD", atoms, 2.6)
    first = atoms.numbers.argmin()
    return {tuple(v) for v in D[(i == first) & (atoms.numbers[j] != atoms.numbers[i])].round(4)}


@pytest.mark.parametrize("atoms", [GAAS, graphene("BN", vacuum=6).repeat((2, 3, 1))])
def test_the_primitive_cell_keeps_the_orientation(read, atoms):
    turned = atoms.copy()
    turned.rotate(25, (1, 2, 3) if atoms.pbc.all() else "z", rotate_cell=True)
    crystal = read(turned)
    assert len(crystal) == 2
    assert bonds(crystal) == bonds(turned)
    assert f"{len(atoms)} atoms became the primitive cell of 2" in notes_of(crystal).changes


@pytest.mark.parametrize(
    ("keys", "atoms"),
    [
        ({"wannierize": {"kpoints": [4, 4, 4]}}, 8),
        ({"wannierize": {"excluded_bands": 0}}, 8),
        ({"wannierize": {"scf": {"pw": {"parameters": {"SYSTEM": {"nbnd": 90}}}}}}, 8),
        ({"response": {"hhg": {"supercell": [9, 9, 9]}}}, 8),
        ({"response": {"hhg": {"supercell": "auto"}}}, 2),
        ({"wannierize": {"kpoints_distance": 0.3, "bands": None}}, 2),
    ],
)
def test_the_cell_stays_if_the_settings_count_in_it(read, keys, atoms):
    crystal = read(GAAS, **keys)
    assert len(crystal) == atoms
    assert ("is kept" in str(notes_of(crystal).warnings)) == (atoms == 8)


def test_a_sheet_that_stands_upright_is_laid_flat(read):
    sheet = mx2("MoS2", vacuum=7)
    sheet.pbc = True
    sheet.rotate(90, "x", rotate_cell=True)
    crystal = read(sheet)
    assert crystal.cell[0] == pytest.approx(sheet.cell[0])
    assert np.ptp(crystal.positions[:, 2]) == pytest.approx(3.19)
    assert "by 90 degrees" in str(notes_of(crystal).changes)


@pytest.mark.parametrize(
    ("pbc", "dimensions"),
    [('"T T F"', 2), ('"True True False"', 2), ("[1, 1, 0]", 2), ('"T T T"', 3), ("T", 3)],
)
def test_pbc_decides_where_the_vacuum_is_thin(tmp_path, pbc, dimensions):
    comment = f'Lattice="2.504 0 0 -1.252 2.16853 0 0 0 3.3" pbc={pbc}'
    (tmp_path / "a.xyz").write_text(f"2\n{comment}\nB 0 0 0\nN 0 1.44569 0")
    assert read_workflow(tmp_path / "a.xyz").atoms.pbc.sum() == dimensions


@pytest.mark.parametrize(("pbc", "kind"), [((0, 0, 0), "molecule"), ((0, 0, 1), "chain")])
def test_what_is_marked_as_no_crystal_is_refused(read, pbc, kind):
    atoms = GAAS.copy()
    atoms.pbc = pbc
    with pytest.raises(InputError, match=f"is a {kind}.*pbc"):
        read(atoms)


def test_a_bilayer_is_one_sheet_and_its_bulk_is_bulk(read):
    layer = mx2("MoS2", vacuum=0)
    upper = layer.copy()
    upper.positions = upper.positions * [-1, -1, 1] + [*layer.positions[1, :2], 6.15]
    stack = layer + upper
    stack.pbc = True
    for height, dimensions, group in (12.3, 3, 194), (25, 2, 164):
        stack.cell[2, 2] = height
        crystal = read(stack)
        assert (len(crystal), crystal.pbc.sum(), dataset(crystal).number) == (6, dimensions, group)


def test_a_distortion_that_is_meant_stays(read):
    strained, displaced = bulk("Si", cubic=True), bulk("KCl", "rocksalt", a=6.29)
    strained.set_cell(strained.cell * [1, 1, 1.003], scale_atoms=True)
    assert dataset(read(strained)).number == 141
    displaced.positions[0, 2] += 0.03
    assert dataset(polar := read(displaced)).number == 107
    assert "would give it Fm-3m" in notes_of(polar).warnings[0]
    assert dataset(read(displaced, symmetry_tolerance_angstrom=0.02)).number == 225
    displaced.positions[0, 2] -= 0.02
    assert "if that distortion is meant" in notes_of(read(displaced)).warnings[0]
    assert dataset(read(displaced, symmetry_tolerance_angstrom=1e-4)).number == 107


def test_magnets_and_what_only_looks_like_one(read):
    pyrite_like, noisy = bulk("FeS", "rocksalt", a=5), GAAS.copy()
    with pytest.raises(InputError, match="Fe and is probably magnetic"):
        read(pyrite_like)
    assert len(read(pyrite_like, nonmagnetic=True)) == 2
    noisy.set_initial_magnetic_moments([1e-4] * 8)
    assert len(read(noisy)) == 2
    noisy.set_initial_magnetic_moments([1] * 8)
    noisy.calc = SinglePointCalculator(noisy, energy=0, magmoms=np.zeros(8))
    assert len(read(noisy)) == 2


def test_an_old_poscar_may_name_its_elements_after_the_positions(tmp_path):
    cell = "5.46\n0 .5 .5\n.5 0 .5\n.5 .5 0"
    sites = "0 0 0 T T F Ca\n.25 .25 .25 T T T F\n.75 .75 .75 F F F ! F2"
    (tmp_path / "POSCAR").write_text(f"K point test\n{cell}\n1 2\nSelective\nDirect\n{sites}")
    assert str(read_workflow(tmp_path / "POSCAR").atoms.symbols) == "CaF2"


RELAX = """&control
calculation = 'relax', pseudo_dir = '.'
/
&system
ibrav = 2, A = 3.567, nat = 2, ntyp = 1, ecutwfc = 30
/
&electrons
/
&ions
/
ATOMIC_SPECIES
C 12.011 C.upf
ATOMIC_POSITIONS alat
C 0 0 0
C 0.27 0.27 0.27
K_POINTS { automatic }
2 2 2 1 1 1
"""


def test_of_a_relaxation_by_pw_the_last_geometry_counts(codes, tmp_path):
    unpack_elements(["C"])
    (tmp_path / "C.upf").write_text(orm.load_group(FAMILY).get_pseudo("C").get_content())
    (tmp_path / "relax.in").write_text(RELAX)
    program = str(codes["pw"].filepath_executable)
    with (tmp_path / "relax.out").open("w") as out:
        subprocess.run([program, "-in", "relax.in"], cwd=tmp_path, stdout=out, check=True)
    start, end = (read_workflow(tmp_path / name).atoms for name in ("relax.in", "relax.out"))
    assert (dataset(start).number, dataset(end).number) == (166, 227)
    found = intake.take_in(read_sources([str(tmp_path / "relax.out")]))
    (candidate,) = found.candidates
    assert is_same_crystal(candidate.structure.get_ase(), end)
    assert not found.set_aside


@pytest.mark.parametrize("name", ["a.traj", "a.extxyz"])
@pytest.mark.parametrize(("energies", "count"), [([3, 2, 1], 1), ([2, 1, 2], 3)])
def test_frames_are_a_relaxation_only_if_they_descend(tmp_path, name, energies, count):
    frames = [bulk("C", a=a) for a in (3.5, 3.55, 3.6)]
    for frame, energy in zip(frames, energies, strict=True):
        frame.calc = SinglePointCalculator(frame, energy=energy, forces=np.full((2, 3), 0.2))
    ase.io.write(tmp_path / name, frames)
    found = read_all(tmp_path / name)
    assert (len(found), found[-1].cell[0, 1]) == (count, 1.8)
    assert ("not relaxed" in str(notes_of(found[-1]))) == (count == 1)


def test_the_crystals_on_which_harmonics_are_measured_pass_unchanged(shared):
    paths = sorted((shared / "crystals").glob("*.vasp"))
    assert paths
    for path in paths:
        crystal = read_workflow(path).atoms
        assert crystal.cell[:] == pytest.approx(ase.io.read(path).cell[:], abs=1e-8)
        assert not notes_of(crystal).warnings


def test_a_first_dry_run_prints_json_alone_and_starts_nothing(swe, tmp_path):
    GAAS.write(tmp_path / "a.cif")
    run = swe("run", "a.cif", "--dry-run", "--json", cwd=tmp_path, AIIDA_PATH=tmp_path)
    assert run.returncode == 0, run.stderr
    plan = json.loads(run.stdout)
    assert (plan["formula"], plan["composition"]) == ("GaAs", {"Ga": 1, "As": 1})
    assert (plan["space_group"], plan["dimensions"], plan["warnings"]) == (216, 3, [])
    assert json.loads(swe("list", "--json", AIIDA_PATH=tmp_path).stdout) == []
    assert not (tmp_path / "results").exists()
