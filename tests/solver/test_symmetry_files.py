"""Symmetrising a user's files: the job's keys, `swe inspect`, and Wannier90's own conventions."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from swe_aiida.cli.main import main
from swe_aiida.solver import InputError, preset, read_wannier90, solve
from swe_aiida.solver.model.presets import honeycomb
from swe_aiida.solver.model.symmetrisation import symmetrise
from swe_aiida.solver.model.wannier90 import write_tb
from swe_aiida.solver.model.wannier90.companions import read_win
from swe_aiida.solver.symmetry.orbitals import MEMBERS, shell, sphere, trial_orbitals
from swe_aiida.solver.units import ANGSTROM, EV

MODELS = Path(__file__).parents[3] / "shared" / "models"
needs_models = pytest.mark.skipif(not MODELS.is_dir(), reason="../shared/models is absent")

WIN = """\
mp_grid : 6, 6, 1  ! a comment
Begin Unit_Cell_Cart
bohr
{}
End Unit_Cell_Cart
begin atoms_frac
B 0 0 0
N 0.333333 0.666667d0 0
end atoms_frac
begin projections
B : pz
N : l=1,mr=1
end projections
"""
SPELT_OUT = {
    "atoms_angstrom": [["B", [0, 0, 0]], ["N", [0, 1.4457, 0]]],
    "projections": ["B:pz", "N:pz"],
}


@pytest.fixture
def folder(tmp_path):
    """hBN with one of its three bonds 30 meV too strong."""
    model = preset("hbn")
    hamiltonian = model.hamiltonian.copy()
    hamiltonian[0] -= 0.03 * EV * (1 - np.eye(2))
    write_tb(replace(model, hamiltonian=hamiltonian), tmp_path / "bn_tb.dat")
    rows = "\n".join(" ".join(f"{x:.6f}" for x in row) for row in model.lattice)
    (tmp_path / "bn.win").write_text(WIN.format(rows))
    return tmp_path


def job_file(folder, keys=None):
    model = {"wannier90": "bn_tb.dat", "filled_bands": 1, "spin_degeneracy": 2, "symmetrise": keys}
    job = {"model": model, "conductivity": {"supercell": [12, 12, 1], "broadening_eV": 0.3}}
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    return folder / "job.yaml"


def anisotropy(result):
    sigma = result.conductivity.sigma
    return abs(sigma[:, 0, 0] - sigma[:, 1, 1]).max() / abs(sigma[:, 0, 0]).max()


@pytest.mark.parametrize("keys", [None, True, {"win": "bn.win"}, SPELT_OUT])
def test_a_job_symmetrises_and_says_how_much(folder, keys):
    result = solve(job_file(folder, keys), threads=1)
    assert anisotropy(result) < 1e-10
    assert any(
        "12 operations (-6m2), which changed h by up to 20 meV" in w for w in result.warnings
    )
    assert result.job["model"]["symmetrise"]["max_change_eV"] == 0.1
    assert solve(result.job, threads=1).warnings == result.warnings


@pytest.mark.parametrize("keys", [False, {"max_change_eV": 0.01}])
def test_otherwise_the_model_stays_as_it_is(folder, keys):
    result = solve(job_file(folder, keys), threads=1)
    assert anisotropy(result) > 1e-2
    assert any("not symmetrised" in w for w in result.warnings) == bool(keys)
    assert result.job["model"]["symmetrise"] is False


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("B : pz", "random", "'random' is not understood"),
        ("projections", "nothing", "no projections"),
        ("B : pz", "B : p", "the projections give 4"),
        ("mp_grid", "spin = up\nmp_grid", "it is magnetic"),
        ("bohr", "ang", "belongs to another run"),
        ("B 0 0 0", "B 0 nan 0", "should be three numbers"),
    ],
)
def test_where_the_default_cannot_be_applied_the_job_runs_and_says_why(folder, old, new, cause):
    (folder / "bn.win").write_text((folder / "bn.win").read_text().replace(old, new))
    result = solve(job_file(folder), threads=1)
    assert anisotropy(result) > 1e-2 and result.job["model"]["symmetrise"] is False
    assert any("forbidden harmonics may show" in w and cause in w for w in result.warnings)


def test_files_that_name_no_atoms_are_taken_as_they_are(folder):
    (folder / "bn.win").unlink()
    result = solve(job_file(folder), threads=1)
    assert anisotropy(result) > 1e-2 and not any("symmetrised" in w for w in result.warnings)


def test_the_default_does_not_close_a_gap(folder):
    write_tb(honeycomb(0.05 * EV, 2.8 * EV, 1.4457 * ANGSTROM), folder / "bn_tb.dat")
    win = (folder / "bn.win").read_text().replace("N : l=1,mr=1", "")
    (folder / "bn.win").write_text(win.replace("B ", "C ").replace("N ", "C "))
    result = solve(job_file(folder), threads=1)
    assert result.conductivity.gap_eV == pytest.approx(0.05)
    assert any("would close its gap of 0.05 eV" in w for w in result.warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"win": "absent.win"}, "absent.win: cannot be read"),
        ({"projections": ["B:pz"]}, "either win, or atoms_angstrom and projections"),
        (SPELT_OUT | {"win": "bn.win"}, "either win"),
        (SPELT_OUT | {"atoms_angstrom": [["B", [0, 0]]]}, r"atoms_angstrom\[0\]\[1\]"),
        ({"wim": "bn.win"}, "did you mean 'win'"),
    ],
)
def test_bad_keys_are_refused(folder, keys, message):
    with pytest.raises(InputError, match=message):
        solve(job_file(folder, keys))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bohr", "ang", "belongs to another run"),
        ("Unit_Cell_Cart", "cell", "unit_cell_cart"),
        ("atoms_frac", "atoms", "atoms_cart or atoms_frac"),
        ("B 0 0 0", "B 0 nan 0", "'0 nan 0' should be three numbers"),
    ],
)
def test_a_bad_win_file_is_refused(folder, old, new, message):
    (folder / "bn.win").write_text((folder / "bn.win").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        solve(job_file(folder, True))


def test_inspect_symmetrises_unless_told_not_to(folder):
    def symmetry(*arguments):
        run = CliRunner().invoke(main, ["inspect", *map(str, arguments), "--json"])
        return json.loads(run.stdout)["symmetry"]

    tb = folder / "bn_tb.dat"
    assert symmetry(tb, "--no-symmetrise") is None
    assert symmetry(job_file(folder), "--no-symmetrise") is None
    for way in (tb,), (tb, "--symmetrise"), (tb, "--win", folder / "bn.win"), (job_file(folder),):
        assert symmetry(*way)["hamiltonian_change_eV"] == pytest.approx(0.02)


def test_the_solver_starts_without_spglib():
    code = "import sys, swe_aiida.solver as s; s.preset('mos2'); sys.exit('spglib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("l", MEMBERS)
def test_each_shell_is_orthonormal(l):
    points, weights = sphere()
    values = shell(l, points)
    assert (values * weights) @ values.T == pytest.approx(np.eye(len(MEMBERS[l])))


@pytest.mark.skipif(not shutil.which("wannier90.x"), reason="wannier90.x is absent")
def test_orbitals_come_in_the_order_of_wannier90(tmp_path):
    lines = ["S:pz;sp2", "Mo:dxy,dz2;s:z=1,0,0:x=0,1,0", "f=0.5,0,0:l=3,mr=4,2", "c=0,1,0:sp3-2"]
    (tmp_path / "x.win").write_text(
        "num_wann = 28\nspinors = true\nmp_grid = 1 1 1\nbegin kpoints\n0 0 0\nend kpoints\n"
        "begin unit_cell_cart\n4 0 0\n0 4 0\n0 0 4\nend unit_cell_cart\n"
        "begin atoms_cart\nS 1 0 0\nMo 0 0 0\nS 0 0 1\nend atoms_cart\n"
        "begin projections\n" + "\n".join(lines) + "\nend projections\n"
    )
    subprocess.run(["wannier90.x", "-pp", "x"], cwd=tmp_path, check=True)
    block = (tmp_path / "x.nnkp").read_text().split("spinor_projections")[1].split()[1:-1]
    theirs = np.array(block, float).reshape(28, -1)
    lattice = 4 * ANGSTROM * np.eye(3)
    atoms, projections, _ = read_win(tmp_path / "x.win", lattice)
    ours = [
        [*o.position / (4 * ANGSTROM), o.l, o.member + 1, *o.axes[2], *o.axes[0], spin]
        for o in trial_orbitals(projections, atoms, lattice)
        for spin in (1, -1)
    ]
    assert theirs[:, [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 13]] == pytest.approx(np.array(ours))


@needs_models
def test_bond_orbitals_of_real_silicon_need_almost_no_change():
    seed = MODELS / "si_valence_wannierjl" / "Si2_valence"
    model = read_wannier90(f"{seed}_tb.dat")
    atoms, projections, grid = read_win(seed.with_suffix(".win"), model.lattice)
    found = symmetrise(model, atoms, projections, grid=grid).symmetry
    assert found.operations == 48
    assert found.band_change_eV < 1e-5 and found.position_change_angstrom < 0.02


@needs_models
def test_real_mos2_with_spinors_becomes_isotropic():
    atoms = [["Mo", [0, 1.82443, 0]], *(["S", [1.58, 0.91221, z]] for z in (1.586, -1.586))]
    model = {"wannier90": MODELS / "mos2_pbe_soc" / "mos2_tb.dat.gz"}
    filling = {"filled_bands": 14, "spin_degeneracy": 1}
    wanted = {"symmetrise": {"atoms_angstrom": atoms, "projections": ["Mo:d", "S:p"]}}
    task = {"conductivity": {"supercell": [12, 12, 1], "broadening_eV": 0.2}}
    loaded = read_wannier90(model["wannier90"])
    before, after = (
        solve({"model": filling | keys, **task}, model=loaded, threads=1) for keys in ({}, wanted)
    )
    assert anisotropy(before) > 1e-3 and anisotropy(after) < 1e-10
    sigma = before.conductivity.sigma
    assert abs(after.conductivity.sigma - sigma).max() < 0.02 * abs(sigma).max()


@needs_models
def test_localised_orbitals_that_lost_their_characters_are_left_alone():
    run = CliRunner().invoke(
        main, ["inspect", str(MODELS / "mos2_3x3_gen" / "MoS2_tb.dat"), "--symmetrise"]
    )
    assert run.exit_code == 0 and "num_iter = 0" in run.stdout
