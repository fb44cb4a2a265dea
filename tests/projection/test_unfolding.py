"""States that symmetry has unfolded, against pw.x and pw2wannier90.x on the whole grid.

The crystal is sulfur in the structure of selenium: screw axes, no inversion, a general origin.
"""

import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from ase.spacegroup import crystal

from swe_aiida.projection import projected as projected_module
from swe_aiida.projection.overlaps import overlaps_on_mesh
from swe_aiida.projection.projected import Projected
from swe_aiida.projection.pw_states import read_states
from swe_aiida.projection.shells import atomic_shells
from swe_aiida.projection.subspace import Subspace, Window
from swe_aiida.projection.wannier90_files import read_steps
from swe_aiida.solver import InputError
from swe_aiida.solver.symmetry.group import Group, Operation

pytestmark = pytest.mark.both_pairs
GRID = 3, 3, 2
POINTS = np.indices(GRID).reshape(3, -1).T / GRID


def rows(vectors, label=""):
    return "".join(f"{label} {x:.12f} {y:.12f} {z:.12f}\n" for x, y, z in vectors)


@pytest.fixture(scope="module")
def folder(codes, tmp_path_factory):
    """With the SCF run on irreducible points in `wedge`, and all points in `whole`."""
    from aiida import orm

    from swe_aiida.data.pseudos import FAMILY
    from swe_aiida.workflows.wannierization.families import find_family

    atoms = crystal("S", [(0.25, 0, 1 / 3)], spacegroup=152, cellpar=[3.8, 3.8, 5.4, 90, 90, 120])
    atoms.translate([0.3, 0.5, 0.2])
    folder = tmp_path_factory.mktemp("sulfur")
    family = find_family(FAMILY, orm.StructureData(ase=atoms))
    (folder / "S.upf").write_text(family.get_pseudo("S").get_content("r"))

    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}

    def run(program, text, *arguments):
        (folder / "in").write_text(text)
        command = [str(codes[program].filepath_executable), *(arguments or ("-in", "in"))]
        subprocess.run(command, cwd=folder, env=one_thread, check=True, capture_output=True)

    def pw(calculation, outdir, more, points):
        run(
            "pw",
            f"&control calculation='{calculation}', outdir='{outdir}', pseudo_dir='.' /\n"
            f"&system ibrav=0, nat=3, ntyp=1, ecutwfc=8, nbnd=24, noncolin=.true., lspinorb=.true.,"
            f" nr1=18, nr2=18, nr3=24 {more} /\n&electrons conv_thr=1e-8, diago_full_acc=.true. /\n"
            f"ATOMIC_SPECIES\nS 32 S.upf\nCELL_PARAMETERS angstrom\n{rows(atoms.cell)}"
            f"ATOMIC_POSITIONS angstrom\n{rows(atoms.positions, 'S')}K_POINTS {points}\n",
        )

    pw("scf", "wedge", "", "automatic\n3 3 2 0 0 0")
    subprocess.run(["cp", "-r", "wedge", "whole"], cwd=folder, check=True)
    listed = rows(POINTS).replace("\n", " 1\n")
    pw("nscf", "whole", ", nosym=.true., noinv=.true.", f"crystal\n{len(POINTS)}\n{listed}")
    (folder / "s.win").write_text(
        "num_wann = 6\nexclude_bands = 7-24\nspinors = true\nmp_grid = 3 3 2\n"
        "begin projections\nS:s\nend projections\n"
        f"begin unit_cell_cart\n{rows(atoms.cell)}end unit_cell_cart\n"
        f"begin atoms_cart\n{rows(atoms.positions, 'S')}end atoms_cart\n"
        f"begin kpoints\n{rows(POINTS)}end kpoints\n"
    )
    run("wannier90", "", "-pp", "s")
    run(
        "pw2wannier90",
        "&inputpp outdir='whole', prefix='pwscf', seedname='s', write_amn=.false. /\n",
    )
    return folder


def subspace(folder, name):
    """The s orbitals, from their own bands alone, which lie apart; or the p orbitals."""
    states = read_states(folder / "pwscf.save")
    projected = Projected(states, GRID, atomic_shells(states, [True] * 3))
    above_s = states.energies[:, 5:7].mean() - states.edges.ceiling
    window = Window(above_s, 0.1) if name == "S:s" else Window(0, 2)
    shells = tuple(shell for shell in projected.shells if shell.name == name)
    return Subspace(projected, shells, 6 * (name == "S:p"), window)


def all_overlaps(folder, orbitals):
    return overlaps_on_mesh(orbitals, read_steps(folder / "s.nnkp", orbitals.projected.wedge))


def test_overlaps_have_the_singular_values_of_pw2wannier90s(folder):
    lines = [line.split() for line in (folder / "s.mmn").read_text().splitlines()[2:]]
    theirs = (np.array([x for x in lines if len(x) == 2], float) @ [1, 1j]).reshape(18, -1, 6, 6)
    ours = all_overlaps(folder, subspace(folder / "wedge", "S:s"))
    # Wannier90 lists each point's neighbours in an order of its own.
    found, expected = (np.sort(np.linalg.svd(M, compute_uv=False), axis=1) for M in (ours, theirs))
    assert expected.min() < 0.9
    assert found == pytest.approx(expected, abs=2e-3)


def test_symmetry_gives_the_orbitals_that_all_points_give(folder, monkeypatch):
    unfolded = subspace(folder / "wedge", "S:p")
    trivial = Group([Operation(np.eye(3), np.eye(3, dtype=int))])
    monkeypatch.setattr(projected_module, "crystal_operations", lambda *_: trivial)
    direct = subspace(folder / "whole", "S:p")
    assert [len(s.projected.wedge.k) for s in (unfolded, direct)] == [6, 18]
    ours, theirs = (s.projected.unfold(s.hamiltonian(), s.columns) for s in (unfolded, direct))
    assert ours == pytest.approx(theirs, abs=0.02)
    assert all_overlaps(folder, unfolded) == pytest.approx(all_overlaps(folder, direct), abs=5e-3)


def test_filled_states_lie_almost_wholly_in_the_free_atoms_orbitals(folder):
    projections = subspace(folder / "wedge", "S:s").projected.projections
    projectability = (abs(projections) ** 2).sum(axis=-1)[:, :18]
    assert 0.95 < projectability.min() < projectability.max() < 1


def test_what_a_run_lacks_is_named(folder):
    states = read_states(folder / "wedge" / "pwscf.save")
    shells = atomic_shells(states, [True] * 3)
    with pytest.raises(InputError, match="no k point equivalent to"):
        Projected(states, (4, 4, 2), shells)
    with pytest.raises(InputError, match="no wave functions for k point 1"):
        Projected(replace(states, folder=folder), GRID, shells)
    with pytest.raises(InputError, match="holds no finished run"):
        read_states(folder)
