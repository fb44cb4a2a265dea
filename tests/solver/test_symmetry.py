"""Symmetrisation, on Slater-Koster models: two-centre hoppings have every symmetry of the atoms,
and are built here without any group theory."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from scripts.preset_file import write_preset
from swe_aiida.solver import InputError, Model, preset, solve
from swe_aiida.solver.model.crystal_group import crystal_group
from swe_aiida.solver.model.model_file import read_about, read_model, write_model
from swe_aiida.solver.model.model_group import model_group
from swe_aiida.solver.model.symmetrisation import symmetrise
from swe_aiida.solver.model.tight_binding import opposite_cells
from swe_aiida.solver.units import EV

X, Y, Z = np.eye(3)
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
TURNS = np.array([np.cross(axis, np.eye(3)).T for axis in (X, Y, Z)])  # axis x (.)


def pair(u, v):
    return (np.outer(u, v) + np.outer(v, u)) / np.sqrt(2)


# A p orbital is a vector, and a d orbital a traceless tensor; in Wannier90's order.
P = np.array([Z, X, Y])
D = np.array(
    [
        np.diag([-1, -1, 2]) / 6**0.5,
        pair(X, Z),
        pair(Y, Z),
        np.diag([1, -1, 0]) / 2**0.5,
        pair(X, Y),
    ]
)
ALONG = {"s": lambda n: np.ones(1), "p": lambda n: P @ n, "d": lambda n: D @ n @ n}
ANGULAR_MOMENTUM = {
    "s": np.zeros((3, 1, 1)),
    "p": 1j * P @ TURNS @ P.T,
    "d": 2j * np.einsum("aij,kil,blj->kab", D, TURNS, D),
}

HEXAGONAL = np.array([[6, 0, 0], [-3, 27**0.5, 0], [0, 0, 1]])
BULK, SHEET, CHAIN = (True, True, True), (True, True, False), (False, False, True)
# Lattice (bohr), periodic axes, atoms (reduced), shells, and the point group and count of
# operations in the International Tables.
CRYSTALS = {
    "diamond": (
        5 * (1 - np.eye(3)),
        BULK,
        [("Si", (0, 0, 0)), ("Si", (0.25, 0.25, 0.25))],
        {"Si": "sp"},
        ("m-3m", 48),
    ),
    "wurtzite": (
        HEXAGONAL * [1, 1, 9.8],
        BULK,
        [
            *(("Zn", (1 / 3, 2 / 3, 0)), ("Zn", (2 / 3, 1 / 3, 0.5))),
            *(("O", (1 / 3, 2 / 3, 0.38)), ("O", (2 / 3, 1 / 3, 0.88))),
        ],
        {"Zn": "s", "O": "p"},
        ("6mm", 12),
    ),
    "MoS2": (
        HEXAGONAL * [1, 1, 30],
        SHEET,
        [("Mo", (0, 0, 0)), ("S", (1 / 3, 2 / 3, 0.1)), ("S", (1 / 3, 2 / 3, -0.1))],
        {"Mo": "d", "S": "p"},
        ("-6m2", 12),
    ),
    "phosphorene": (
        np.diag([6.2, 8.7, 30]),
        SHEET,
        [("P", (x, s * y, s * 0.07)) for x, y in ((0, 0.09), (0.5, 0.41)) for s in (1, -1)],
        {"P": "p"},
        ("mmm", 8),
    ),
    "tellurium helix": (
        HEXAGONAL * [5, 5, 11],
        CHAIN,
        [("Te", (0.07, 0, 1 / 3)), ("Te", (0, 0.07, 2 / 3)), ("Te", (-0.07, -0.07, 0))],
        {"Te": "sp"},
        ("32", 6),
    ),
}


def slater_koster(name, spinors=True, rng=None):
    """Model, atoms and projections. With `rng`: turned, shifted, and the atoms in other cells."""
    lattice, periodic, reduced, shells, _ = CRYSTALS[name]
    places = np.array([at for _, at in reduced], float)
    if rng:
        lattice = lattice @ Rotation.random(random_state=rng).as_matrix()
        places += rng.random(3) + rng.integers(0, 2, places.shape) * periodic
    atoms = [(label, at @ lattice) for (label, _), at in zip(reduced, places, strict=True)]
    basis = [
        (at, l) for kind in shells for label, at in atoms if label == kind for l in shells[kind]
    ]
    cells = np.array(list(product(*(range(-3, 4) if axis else [0] for axis in periodic))))
    centres = np.array([at for at, _ in basis])
    lengths = np.linalg.norm((cells @ lattice)[:, None, None] + centres - centres[:, None], axis=-1)
    cells = cells[(lengths < 6.9).any(axis=(1, 2))]
    blocks = np.stack(
        [np.block([[two_centre(a, b, R) for b in basis] for a in basis]) for R in cells @ lattice],
        1,
    ).astype(complex)
    if spinors:
        blocks = np.kron(blocks, np.eye(2))
        coupling = (sum(map(np.kron, ANGULAR_MOMENTUM[l], PAULI)) for _, l in basis)
        blocks[0, ~cells.any(axis=1)] += 0.01 * block_diag(*coupling)
    projections = [f"{kind}:{';'.join(shells[kind])}" for kind in shells]
    return Model(lattice, cells, blocks[0], blocks[1:], periodic), atoms, projections


def two_centre(first, second, R):
    """h, x, y and z between two shells: a sigma bond, with a dipole along it."""
    (here, a), (there, b) = first, second
    length = np.linalg.norm(bond := there + R - here)
    if length < 1e-6:
        size = len(ALONG[a](Z)), len(ALONG[b](Z))
        return np.multiply.outer([0.1 * "spd".index(a), *here], np.eye(*size) * (a == b))
    n = bond / length
    sigma = np.outer(ALONG[a](n), ALONG[b](-n)) * np.exp(-length / 2) * (length < 6.9)
    return np.multiply.outer([-1, *n * ("spd".index(a) - "spd".index(b))], sigma)


def operators(model):
    k = np.random.default_rng(1).random((5, 3))
    return model.bloch(np.concatenate([model.hamiltonian[None], model.position]), k)


def shaken(model, rng, size=1e-3 * EV):
    shape = (4, *model.hamiltonian.shape)
    noise = size * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2
    noise += noise[:, opposite_cells(model.cells)].conj().swapaxes(-1, -2)
    return replace(
        model, hamiltonian=model.hamiltonian + noise[0], position=model.position + 100 * noise[1:]
    )


@pytest.mark.parametrize("name", CRYSTALS)
@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), spinors=st.booleans())
def test_a_symmetric_model_stays_as_it_is(name, seed, spinors):
    model, atoms, projections = slater_koster(name, spinors, np.random.default_rng(seed))
    found = symmetrise(model, atoms, projections)
    assert found.warnings == ()
    assert (found.symmetry.point_group, found.symmetry.operations) == CRYSTALS[name][-1]
    assert abs(operators(found) - operators(model)).max() < 1e-11
    assert abs(found.centres - model.centres).max() < 1e-11


@pytest.mark.parametrize("name", CRYSTALS)
def test_noise_is_averaged_away_and_reported(name):
    exact, atoms, projections = slater_koster(name)
    noisy = shaken(exact, np.random.default_rng(0))
    found = symmetrise(noisy, atoms, projections)
    before, after = (np.linalg.norm(operators(x) - operators(exact)) for x in (noisy, found))
    assert after < 0.5 * before
    assert 1e-3 < found.symmetry.hamiltonian_change_eV < 5e-3
    assert 1e-3 < found.symmetry.position_change_angstrom < 1e-2
    again = symmetrise(found, atoms, projections).symmetry
    assert max(again.hamiltonian_change_eV, again.position_change_angstrom) < 1e-12


def test_silicon_regains_its_degeneracies():
    exact, atoms, projections = slater_koster("diamond")
    noisy = shaken(exact, np.random.default_rng(0))
    found = symmetrise(noisy, atoms, projections)
    k, x_point = np.array([0.11, 0.23, 0.41]), [0, 0.5, 0.5]

    def faults(model):
        star = model.energies([k, -k, k[[1, 2, 0]], k[[1, 0, 2]]])
        kramers, at_x = star[0].reshape(-1, 2), model.energies(x_point).reshape(-1, 4)
        # The fourfold levels at X come from the glide planes.
        return [np.ptp(x, axis=-1).max() for x in (star.T, kramers, at_x)]

    assert min(faults(noisy)) > 1e-5
    assert max(faults(found)) < 1e-13


def test_mixed_orbitals_share_a_site_and_r_keeps_its_diagonal():
    model, atoms, projections = slater_koster("MoS2")
    found = symmetrise(shaken(model, np.random.default_rng(0)), atoms, projections)
    own = replace(found, sites=None).centres
    assert abs(own[:10] - own[0]).max() > 1e-4
    assert np.ptp(found.centres[:10], axis=0).max() < 1e-13
    assert found.centres[12:16] == pytest.approx(np.tile(own[12:16].mean(axis=0), (4, 1)))


def test_hybrids_are_understood_and_keep_their_own_centres():
    model, atoms, _ = slater_koster("diamond", spinors=False)
    # Rows s, pz, px, py; the lobes point to the corners (1, 1, 1), (1, -1, -1) and so on.
    lobes = np.array([[1, 1, 1, 1], [1, -1, -1, 1], [1, 1, -1, -1], [1, -1, 1, -1]]) / 2
    basis = block_diag(lobes, lobes)
    h, r = (basis.T @ x @ basis for x in (model.hamiltonian, model.position))
    hybrid = replace(model, hamiltonian=h, position=r)
    assert symmetrise(hybrid, atoms, ["Si:sp3"]).symmetry.hamiltonian_change_eV < 1e-12
    assert symmetrise(hybrid, atoms, ["Si:s;p"]).symmetry is None

    # The second atom's lobes point along its bonds too: each operation only permutes them.
    basis = block_diag(lobes, lobes * [[1], [-1], [-1], [-1]])
    h, r = (basis.T @ x @ basis for x in (model.hamiltonian, model.position))
    noisy = shaken(replace(model, hamiltonian=h, position=r), np.random.default_rng(0))
    turned = ["f=0,0,0:sp3", "f=.25,.25,.25:sp3:z=0,0,-1:x=0,-1,0"]
    order = [0, 1, 2, 3, 4, 6, 5, 7]
    h, r = (x[..., order, :][..., order] for x in (noisy.hamiltonian, noisy.position))
    found = symmetrise(replace(noisy, hamiltonian=h, position=r), atoms, turned)
    assert found.symmetry.operations == 48
    assert len(np.unique(found.centres.round(9), axis=0)) == 8
    assert found.centres == pytest.approx(replace(found, sites=None).centres)


def test_orbitals_in_other_cells_than_their_atoms_are_brought_home():
    model, atoms, projections = slater_koster("MoS2")
    moved = [(label, at + model.lattice[n]) for n, (label, at) in enumerate(atoms)]
    found = symmetrise(model, moved, projections)
    assert found.symmetry.band_change_eV < 1e-12
    assert found.centres[0] == pytest.approx(moved[0][1])
    assert found.centres[-1] == pytest.approx(atoms[-1][1])


def test_a_rounded_lattice_is_made_exact():
    model, atoms, projections = slater_koster("MoS2")
    rounded = replace(model, lattice=model.lattice.round(4))
    found = symmetrise(rounded, [(label, at.round(4)) for label, at in atoms], projections)
    (a, zero, _), (half, height, _), _ = found.lattice
    assert [zero, half, height] == pytest.approx([0, -a / 2, a * 3**0.5 / 2], abs=1e-13)


def test_a_strained_crystal_keeps_its_lower_symmetry():
    model, atoms, projections = slater_koster("MoS2")
    strain = [1.01, 1, 1]
    strained = replace(model, lattice=model.lattice * strain)
    found = symmetrise(strained, [(label, at * strain) for label, at in atoms], projections)
    assert (found.symmetry.point_group, found.symmetry.operations) == ("mm2", 4)


def test_orbitals_with_less_symmetry_than_the_atoms_get_the_subgroup():
    model = preset("hbn")
    found = symmetrise(model, list(zip("BN", model.centres, strict=True)), ["B:py", "N:py"])
    assert found.symmetry.operations == 4
    assert "only 4 of the crystal's 12" in found.warnings[0]


@pytest.mark.parametrize(
    ("projections", "cause"),
    [
        ([], "no projections"),
        (["random"], "'random' is not understood"),
        (["Mo:g", "S:p"], "'mo:g' is not understood"),
        (["Mo:d(u)", "S:p"], "both spins along z"),
        (["Mo:d:z=0,0,0", "S:p"], "not understood"),
        (["W:d", "S:p"], "atoms are Mo, S"),
        (["Mo:d"], "22 orbitals, but the projections give 5"),
        (["Mo:s;sp3", "S:p"], "overlap"),
        (["Mo:d:z=1,0,0:x=0,1,0", "S:p"], "would change a hopping"),
    ],
)
def test_wrong_projections_leave_the_model_and_say_why(projections, cause):
    model, atoms, _ = slater_koster("MoS2")
    found = symmetrise(model, atoms, projections)
    assert found.hamiltonian is model.hamiltonian and found.symmetry is found.sites is None
    assert "not symmetrised" in found.warnings[0] and cause in found.warnings[0]


def test_a_magnet_is_left_alone():
    model, atoms, projections = slater_koster("MoS2")
    zeeman = ~model.cells.any(axis=1)[:, None, None] * np.kron(np.eye(11), 0.02 * EV * PAULI[2])
    found = symmetrise(replace(model, hamiltonian=model.hamiltonian + zeeman), atoms, projections)
    assert found.symmetry is None and "magnetic" in found.warnings[0]


def test_a_model_s_group_is_found_once_and_anew_when_it_is_changed_in_place():
    model = preset("hbn")
    group = model_group(model)
    assert (len(group.without_time_reversal()), len(group)) == (12, 24)
    assert model_group(preset("hbn")) is group
    model.hamiltonian[0] *= 1.1 - 0.1 * np.eye(2)  # one of the three bonds
    assert len(model_group(model).without_time_reversal()) == 4


def test_a_model_that_is_changed_in_place_between_jobs_keeps_no_former_symmetry():
    pulse = {"wavelength_um": 0.8, "peak_field_MV_cm": 30, "fwhm_fs": 2, "direction": "y"}
    job = {
        "model": {"filled_bands": 1, "spin_degeneracy": 2},
        "hhg": {"supercell": [9, 9, 1], "pulses": [pulse]},
    }
    model = preset("hbn")
    assert not solve(job, model=model).hhg.current_au[:, 0].any()
    model.hamiltonian[1:3] *= 1.1  # a bond that the mirror takes to another
    changed, fresh = (solve(job, model=x).hhg.current_au for x in (model, replace(model)))
    assert abs(fresh[:, 0]).max() > 1e-3 * abs(fresh).max()
    np.testing.assert_allclose(changed, fresh, 0, 1e-12)


def test_coinciding_atoms_are_named():
    model, atoms, _ = slater_koster("MoS2")
    found = symmetrise(model, [*atoms, ("H", X), ("H", X)], ["Mo:d", "S:p"])
    assert "coincide" in found.warnings[0]


@pytest.mark.parametrize("name", CRYSTALS)
def test_the_model_file_keeps_everything_whole_or_as_its_distinct_bonds(name, tmp_path):
    model, atoms, projections = slater_koster(name)
    model = symmetrise(shaken(model, np.random.default_rng(0)), atoms, projections)
    group = crystal_group(model, atoms, projections, 1e-3)
    whole, bonds = tmp_path / "whole.npz", tmp_path / "bonds.npz"
    write_model(model, whole, {"method": "noise"})
    write_preset(model, bonds, {}, lambda *_: group)
    for path, within in (whole, 0), (bonds, 2e-7):
        found = read_model(path)
        assert abs(operators(found) - operators(model)).max() <= within
        assert np.array_equal(found.sites, model.sites)
        assert (found.symmetry, found.periodic) == (model.symmetry, model.periodic)
    assert symmetrise(found, atoms, projections).symmetry.hamiltonian_change_eV < 1e-12
    assert read_about(whole) == {"method": "noise"}


def test_a_damaged_or_newer_model_file_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "model.npz"
    with pytest.raises(InputError, match="cannot be read"):
        read_model(path)
    write_model(preset("hbn"), path)
    content = path.read_bytes()
    for damaged in b"", b"text", content[:-40], content[:60] + bytes(40) + content[100:]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="not a whole model file"):
            read_model(path)
    path.unlink()
    with monkeypatch.context() as patch:
        patch.setattr("swe_aiida.solver.model.model_file.FORMAT_VERSION", 99)
        write_model(preset("hbn"), path)
    with pytest.raises(InputError, match="format version 99"):
        read_model(path)
