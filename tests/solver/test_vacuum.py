"""Whether a model's files hold a sheet or a layered crystal, and whether they are ours to read."""

import gzip
import json

import numpy as np
import pytest
from click.testing import CliRunner

from swe_aiida.cli.main import main
from swe_aiida.solver import InputError, read_wannier90

SHEET, BULK = (True, True, False), (True, True, True)


def layers(folder, height, across_eV, atoms, axis=2):
    """One orbital on a square net, as a _hr.dat. `atoms` are heights; None leaves them unsaid."""
    order = np.roll(range(3), axis - 2)
    hops = {(0, 0, 0): 0.0}
    for cell, value in zip(np.eye(3, dtype=int), (-1.0, -1.0, -across_eV), strict=True):
        hops |= {tuple(sign * cell[order]): value for sign in (1, -1) if value}
    rows = "".join(f"{a} {b} {c} 1 1 {value} 0\n" for (a, b, c), value in hops.items())
    (folder / "x_hr.dat").write_text(f"layers\n1\n{len(hops)}\n{'1 ' * len(hops)}\n{rows}")
    lattice = np.diag([3.0, 3.0, height])[order]
    vectors = "".join(f"{x} {y} {z}\n" for x, y, z in lattice)
    places = "".join(f"C 0 0 {z}\n" for z in atoms or ())
    (folder / "x.win").write_text(
        f"begin unit_cell_cart\n{vectors}end unit_cell_cart\n"
        f"begin atoms_cart\n{places}end atoms_cart\n"
    )
    return folder / "x_hr.dat"


def read(path, periodic=None):
    return read_wannier90(path, periodic, centres_angstrom=[[0, 0, 0]])


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(
    ("height", "across_eV", "atoms", "expected"),
    [
        (12, 0.013, [0], SHEET),
        (5.8, 0.03, [0], SHEET),
        (9, 0.02, [-1.6, 0, 1.6], SHEET),
        (5.8, 0, [0], SHEET),
        (3.3, 0, None, SHEET),
        (3.3, 0.002, [0], BULK),
        (13, 0.002, [0, 3, 6.5, 10], BULK),  # the atoms between the layers carry no orbital
        (6.2, 0.2, None, BULK),
    ],
)
def test_atoms_and_hoppings_tell_a_sheet_from_layers(
    tmp_path, height, across_eV, atoms, expected, axis
):
    found = read(layers(tmp_path, height, across_eV, atoms, axis))
    assert found.periodic == tuple(np.roll(expected, axis - 2))
    assert any("taken for a sheet" in w for w in found.warnings) == (not across_eV and not atoms)


@pytest.mark.parametrize(
    ("height", "across_eV", "atoms", "evidence"),
    [
        (12, 0.013, None, "the orbitals leave 12 A empty, but hoppings of up to 0.013 eV"),
        (4.6, 0.01, [0], "the atoms leave 4.6 A empty"),
        (12, 0.4, [0], "hoppings of up to 0.4 eV"),
        (13, 0, [0, 3, 6.5, 10], "no hopping crosses it, but the layers of atoms are only 3.5 A"),
    ],
)
def test_what_the_files_leave_open_is_asked_for(tmp_path, height, across_eV, atoms, evidence):
    path = layers(tmp_path, height, across_eV, atoms)
    with pytest.raises(InputError, match=r"model.periodic: \[true, true, false\] if") as error:
        read(path)
    assert evidence in str(error.value)
    assert [read(path, x).periodic for x in (SHEET, BULK)] == [SHEET, BULK]


def test_a_sheet_whose_cell_has_no_two_vectors_in_it_is_not_taken_for_bulk(tmp_path):
    path = layers(tmp_path, 12, 0, None)
    text = path.read_text().replace("\n1 0 0 ", "\n1 0 1 ").replace("\n-1 0 0 ", "\n-1 0 -1 ")
    path.write_text(text)
    with pytest.raises(InputError, match="askew to the lattice vectors"):
        read(path)


def test_inspect_gives_the_bands_all_the_same(tmp_path):
    path = layers(tmp_path, 12, 0.4, [0])
    run = CliRunner().invoke(main, ["inspect", str(path), "--k", "0", "0", "0", "--json"])
    facts = json.loads(run.stdout)
    assert facts["energies_eV"] == [[pytest.approx(-4.8)]]
    assert "crosses vacuum" in facts["warnings"][0]


@pytest.mark.parametrize(
    ("name", "content", "program"),
    [
        (
            "x_hr.dat",
            b"x\nNumber of Wannier Function 4\nNumber of Wigner-Seitz supercell 9\n",
            "OpenMX",
        ),
        ("x.HWR.gz", gzip.compress(b"x\nNumber of Wannier Function 4\n", mtime=0), "OpenMX"),
        ("model.txt", b"RTG:\r\nF\r\nnwan:\r\n 4\r\nnspin:\r\n 1\r\n", "FPLO"),
        ("data-HR-sparse_SPIN0.csr", b"STEP: 0\nMatrix Dimension of H(R): 26\n", "ABACUS"),
        ("x.TSHS", b"\x04\0\0\0\x01\0\0\0", "SIESTA"),
        ("x.model", b"# dimension\n2\n# bravaislattice\n2.1 1.2 0\n", "Xatu"),
    ],
)
def test_another_program_s_hamiltonian_is_named(tmp_path, name, content, program):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{program}.*write a _tb.dat"):
        read_wannier90(tmp_path / name)
