"""Inputs and outputs of pw.x are the crystal that pw.x itself makes of them."""

import re
import subprocess

import numpy as np
import pytest
from ase.build import bulk, mx2
from ase.units import Bohr

from swe_aiida.data.pseudos import _read
from swe_aiida.materials.formats import read_all
from swe_aiida.materials.notes import notes_of
from swe_aiida.materials.structure_file import as_crystal, read_structure
from swe_aiida.solver import InputError

MOS2 = """\
&control pseudo_dir = '.' /
&system ibrav = 4, a = 3.16, c = 18, nat = 3, ntyp = 3, ecutwfc = 8 /
&electrons /
ATOMIC_SPECIES
Mo 95.95 Mo.upf
Si 1.0 S.upf
Sb 1.0 S.upf
ATOMIC_POSITIONS crystal
Mo 0.333333333 0.666666667 0
Si 0.666666667 0.333333333 0.088
Sb 0.666666667 0.333333333 0.912
K_POINTS gamma
"""
CELL = "CELL_PARAMETERS (alat= 6.00000000)\n1 0 0\n-0.5 0.866025404 0\n0 0 5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="scf.in"):
        (tmp_path / name).write_text(text)
        return read_structure(tmp_path / name)

    return read


def test_every_ibrav_gives_the_lattice_of_quantum_espresso(codes, tmp_path):
    program = codes["pw"].filepath_executable.with_name("ibrav2cell.x")
    celldm = dict(enumerate([9, 1.2, 1.5, 0.1, -0.2, 0.3], start=1))
    by_place = ", ".join(f"celldm({i}) = {x}" for i, x in celldm.items())
    for ibrav in *range(1, 15), -3, -5, -9, 91, -12, -13:
        namelist = f"&system\n ibrav = {ibrav}, {by_place}, angle = 0, 0, 0\n/\n"
        printed = subprocess.run([program], input=namelist, capture_output=True, text=True).stdout
        rows = printed.partition("Unit cell (bohr):")[2].split()[:9]
        cosines = "cosbc = 0.1, cosab = 0.3" if ibrav == 14 else "cosab = 0.1"
        by_name = f"A = {9 * Bohr}, B = {10.8 * Bohr}, C = {13.5 * Bohr}, cosac = -0.2, {cosines}"
        for keys in by_place, by_name:
            text = f"&system ibrav = {ibrav}, nat = 1, {keys} /\nATOMIC_POSITIONS\nH 0 0 0\n"
            (tmp_path / "scf.in").write_text(text)
            cell = read_all(tmp_path / "scf.in")[0].cell[:] / Bohr
            assert np.allclose(cell.ravel(), np.array(rows, float), atol=1e-6), (ibrav, keys)


@pytest.mark.parametrize(
    "species",
    [
        "Sb 1.0 S.upf",
        "Sb 1.0 s_pbe_v1.4.uspp.F.UPF",
        "Sb 1.0 16-S.pbe-n-rrkjus.UPF",
        "Sb 1.0 sr_S.upf",
        "Sb 32.06 pseudo2.upf",
    ],
)
def test_the_pseudopotential_names_the_element(read, species):
    assert read(MOS2.replace("Sb 1.0 S.upf", species)).get_chemical_formula() == "MoS2"


def test_a_label_names_it_where_nothing_else_does(read):
    assert read(MOS2.replace("1.0 S.upf\nA", "1.0 mine.upf\nA")).get_chemical_formula() == "MoSSb"


def test_an_output_has_the_elements_that_pw_ran(codes, read, tmp_path):
    for pseudo in _read({"Mo", "S"}):
        (tmp_path / f"{pseudo.element}.upf").write_text(pseudo.get_content())
    text = MOS2.replace("&electrons", "&electrons conv_thr = 100").replace("/\n&", "\n/\n&")
    program = [codes["pw"].filepath_executable]
    output = subprocess.run(program, input=text, cwd=tmp_path, capture_output=True, text=True)
    assert read(output.stdout, "scf.out").get_chemical_formula() == "MoS2"


@pytest.mark.parametrize("system", ["ibrav = 0", "ibrav = 0, celldm(1) = 6"])
def test_a_cell_as_a_relaxation_prints_it(read, system):
    atoms = read(MOS2.replace("ibrav = 4, a = 3.16, c = 18", system) + CELL)
    assert atoms.cell.lengths()[0] == pytest.approx(6 * Bohr)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MOS2.replace("ibrav = 4", "ibrav = 0") + CELL, "make them agree"),
        (MOS2 + CELL.replace("(alat= 6.00000000)", "alat"), "different cells"),
        (MOS2.replace(", c = 18", ""), "ibrav = 4 needs c"),
        (MOS2.replace("ibrav = 4", "ibrav = 15"), "no lattice"),
        (MOS2.replace("Sb 1.0", "S 1.0"), "ATOMIC_SPECIES lacks 'Sb'"),
    ],
)
def test_an_input_that_contradicts_itself_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_a_coulomb_cutoff_marks_a_sheet_that_the_cells_edge_cuts(read):
    thin = MOS2.replace("c = 18", "c = 7.9").replace("0.088", "0.2").replace("0.912", "0.8")
    assert read(thin).pbc.all()
    sheet = read(thin.replace("nat", "assume_isolated = '2D', nat"))
    assert sheet.pbc.sum() == 2
    assert np.ptp(sheet.positions[:, 2]) == pytest.approx(3.16)


@pytest.mark.parametrize(
    ("gap", "dimensions", "doubted"),
    [(3.0, 3, False), (4.4, 3, True), (5.1, 2, True), (5.9, 2, True), (9, 2, False)],
)
def test_the_gap_between_layers_tells_a_sheet_from_bulk(gap, dimensions, doubted):
    atoms = mx2("MoS2", vacuum=gap / 2)
    atoms.pbc = True
    crystal = as_crystal(atoms, "MoS2")
    assert crystal.pbc.sum() == dimensions
    assert bool(notes_of(crystal).warnings) == doubted


def test_large_atoms_are_no_layers():
    assert as_crystal(bulk("Cs"), "Cs").pbc.all()


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.vesta", "#VESTA_FORMAT_VERSION 3.5.4\n\nCRYSTAL\n", "a VESTA file"),
        ("a.cif", "<!DOCTYPE html>\n<html>Please log in</html>\n", "a web page"),
        ("a.json", '{"@module": "pymatgen.core.structure", "sites": []}', "pymatgen"),
        ("a.win", "num_wann = 2\nbegin unit_cell_cart\n", "Wannier90"),
        ("a.in", "acell 3*10.2\nxred 0 0 0\n", "ABINIT"),
        ("a.inp", "&CPMD\n&END\n&SYSTEM\n&END\n", "CPMD"),
    ],
)
def test_another_programs_file_is_named(read, name, text, words):
    with pytest.raises(InputError, match=f"{re.escape(words)}.*Export"):
        read(text, name)
