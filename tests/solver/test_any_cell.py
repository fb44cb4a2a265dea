"""A crystal gives the same answers however its cell is chosen, and however it lies in space."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pytest

from swe_aiida.solver import Model, preset, solve, valley_resolved
from swe_aiida.solver.model import Screening, default_path
from swe_aiida.solver.model.directions import resolve
from swe_aiida.solver.model.model_group import model_group
from swe_aiida.solver.model.setting import Setting
from swe_aiida.solver.model.symmetrisation import symmetrise
from swe_aiida.solver.symmetry.lattice import shortest_basis
from swe_aiida.solver.units import ANGSTROM, EV
from tests.solver import few_bands

FILLING = {"spin_degeneracy": 2, "filled_bands": 1}
SEEDS = range(3)


def unimodular(rng, size):
    """Skewed, permuted, and of either hand."""
    U = np.eye(size, dtype=int)
    for _ in range(3 * (size > 1)):
        i, j = rng.choice(size, 2, replace=False)
        U[i] += rng.choice([-2, -1, 1, 2]) * U[j]
    return rng.permutation(U) * rng.choice([-1, 1], (size, 1))


@dataclass
class Redescribed:
    model: Model
    basis: np.ndarray
    rotation: np.ndarray

    def shape(self, count):
        return [count if periodic else 1 for periodic in self.model.periodic]


def redescribed(model, seed, move_orbitals=True):
    rng, count = np.random.default_rng(seed), model.dimensions
    U = np.eye(3, dtype=int)
    U[:count, :count] = unimodular(rng, count)
    order, S = rng.permutation(3), np.linalg.qr(rng.normal(size=(3, 3)))[0]
    if move_orbitals:
        model = with_orbitals_moved(
            model, rng.integers(-3, 4, (model.orbitals, 3)) * model.periodic
        )
    screening = model.screening
    if screening:
        epsilon = [tuple(row) for row in (S @ screening.epsilon @ S.T).tolist()]
        screening = screening.model_copy(update={"epsilon": epsilon})
    other = in_basis(model, U[order], tuple(model.periodic[i] for i in order))
    turned = replace(
        other,
        lattice=other.lattice @ S.T,
        position=np.tensordot(S, other.position, 1),
        screening=screening,
    )
    return Redescribed(turned, U[order], S)


def in_basis(model, U, periodic=None):
    cells = np.rint(model.cells @ np.linalg.inv(U)).astype(int)
    periodic = periodic or model.periodic
    return replace(model, lattice=U @ model.lattice, cells=cells, periodic=periodic)


def with_orbitals_moved(model, moves):
    size = model.orbitals
    hops = [
        (a, b, cell + moves[a] - moves[b], model.hamiltonian[i, a, b])
        for (i, cell), a, b in product(enumerate(model.cells), range(size), range(size))
    ]
    moved = from_hops(model.lattice, model.centres + moves @ model.lattice, hops, model.periodic)
    return replace(moved, screening=model.screening)


def from_hops(lattice, centres, hops, periodic):
    size, blocks = len(centres), {}
    for a, b, cell, value in hops:
        blocks.setdefault(tuple(cell), np.zeros((size, size), complex))[a, b] += value
    position = np.zeros((3, len(blocks), size, size), complex)
    position[:, list(blocks).index((0, 0, 0)), range(size), range(size)] = centres.T
    return Model(
        lattice, np.array(list(blocks)), np.array(list(blocks.values())), position, periodic
    )


def crystal(dimensions):
    """Two orbitals in an oblong cell with no symmetry to speak of, and an anisotropic screening."""
    lattice = np.array([[3.0, 0, 0], [0.7, 4.2, 0], [0.4, -0.9, 3.5]]) * ANGSTROM
    centres = np.array([[0, 0, 0], [0.4, 0.3, 0.2]]) @ lattice
    hops = [(0, 0, (0, 0, 0), 3 * EV), (1, 1, (0, 0, 0), -3 * EV)]
    cells = [np.zeros(3, int), *-np.eye(3, dtype=int)[:dimensions]]
    for cell, hop in zip(cells, (1.4, 1.0, 0.7, 0.5), strict=False):
        hops += [(0, 1, cell, hop * EV), (1, 0, -cell, hop * EV)]
    screening = Screening(
        epsilon=[(7.0, 0.5, 0.0), (0.5, 4.0, 0.0), (0.0, 0.0, 2.5)],
        thickness_angstrom=4.0 if dimensions == 2 else None,
        spread_angstrom2=2.0,
        electrons_per_angstrom3=0.1,
        functional="hse06",
    )
    model = from_hops(lattice, centres, hops, tuple(axis < dimensions for axis in range(3)))
    return replace(model, screening=screening)


def solved(model, **job):
    return solve({"model": FILLING, **job}, model=model, threads=1)


def difference(found, expected):
    return abs(found - expected).max() / abs(expected).max()


@pytest.mark.parametrize("seed", range(20))
def test_the_reduced_vectors_are_the_shortest(seed):
    rng, size = np.random.default_rng(seed), 2 + seed % 2
    vectors = rng.normal(size=(size, 3))
    skewed = unimodular(rng, size) @ unimodular(rng, size) @ vectors
    U = shortest_basis(skewed)
    assert np.linalg.det(U) == pytest.approx(1)
    lengths = np.linalg.norm(U @ skewed, axis=1)
    steps = np.array(list(product(range(-4, 5), repeat=size)))
    others = np.linalg.norm(steps @ U @ skewed, axis=1)
    for i in range(size):
        assert lengths[i] <= 1.001 * others[abs(steps[:, i]) == 1].min()


@pytest.mark.parametrize("name", ["hbn", "hbn_hse06", "phosphorene_pbe", "mgo", "zno_pbe"])
def test_a_reduced_cell_is_left_as_it_is(name):
    model = few_bands.small(name)
    assert Setting.compact(model).applied(model) is model


@pytest.mark.parametrize(("dimensions", "seed"), list(product((1, 2, 3), (0, 1))))
def test_linear_response_with_the_own_screening(dimensions, seed):
    model = crystal(dimensions)
    other, spectrum = redescribed(model, seed), {"broadening_eV": 0.8, "max_energy_eV": 9}
    job = {"interaction": {}, "scissor_eV": "auto", "conductivity": spectrum}
    first, second = (solved(x, **job).conductivity for x in (model, other.model))
    assert second.converged
    assert sorted(second.supercell) == sorted(first.supercell)
    assert second.supercell_error == pytest.approx(first.supercell_error, rel=1e-3, abs=1e-7)
    assert second.gap_eV == pytest.approx(first.gap_eV, abs=1e-4)
    assert difference(second.sigma, other.rotation @ first.sigma @ other.rotation.T) < 1e-3
    if dimensions == 2:  # of unpolarised light, since the two axes in the plane are others
        assert difference(second.absorbance.sum(axis=1), first.absorbance.sum(axis=1)) < 1e-3


@pytest.mark.parametrize(("dimensions", "seed"), [(1, 3), (2, 4), (3, 6)])
def test_excitons_harmonics_and_susceptibility(dimensions, seed):
    model, count = crystal(dimensions), {1: 24, 2: 12, 3: 6}[dimensions]
    other = redescribed(model, seed)

    def response(x):
        direction, cell = (x.rotation @ [0.8, 0.6, 0]).tolist(), {"supercell": x.shape(count)}
        pulse = {"wavelength_um": 0.8, "peak_field_MV_cm": 20, "fwhm_fs": 3, "direction": direction}
        return solved(
            x.model,
            interaction={},
            excitons=cell | {"count": 1},
            hhg=cell | {"pulses": [pulse], "decoherence": {"t2_fs": 2}, "time_step_au": 0.2},
            susceptibility=cell | {"energies_eV": [2], "direction": direction, "broadening_eV": 2},
        )

    first, second = response(Redescribed(model, np.eye(3), np.eye(3))), response(other)
    assert second.excitons.energy_eV == pytest.approx(first.excitons.energy_eV, abs=1e-4)
    assert second.excitons.radius_angstrom == pytest.approx(first.excitons.radius_angstrom, 1e-3)
    assert difference(second.hhg.current_au @ other.rotation, first.hhg.current_au) < 3e-3
    chi2 = second.susceptibility.chi2 @ other.rotation
    assert difference(chi2, first.susceptibility.chi2) < 1e-2


@pytest.mark.parametrize("seed", SEEDS)
def test_a_given_supercell_counts_the_given_vectors_and_its_error_is_true(seed):
    model, spectrum = preset("hbn"), {"broadening_eV": 0.4, "max_energy_eV": 7}
    other = redescribed(model, seed)
    shape = np.ones(3, int)
    shape[list(other.model.periodic)] = np.random.default_rng(seed).choice(range(12, 30), 2, False)
    job = {"conductivity": spectrum | {"supercell": shape.tolist()}}
    found = solved(other.model, **job).conductivity
    k = np.indices(shape).reshape(3, -1).T / shape
    assert found.gap_eV == pytest.approx(np.ptp(other.model.energies(k), axis=1).min() / EV)
    exact = solved(model, conductivity=spectrum | {"supercell": [120, 120, 1]}).conductivity
    error = difference(other.rotation.T @ found.sigma @ other.rotation, exact.sigma)
    assert error / 2 < found.supercell_error < 3 * error


def test_a_honeycomb_has_one_error_at_60_and_at_120_degrees():
    job = {"conductivity": {"broadening_eV": 0.3, "supercell": [24, 24, 1]}}
    wide, narrow = preset("hbn"), in_basis(preset("hbn"), np.diag([1, -1, 1]))
    errors = [solved(x, **job).conductivity.supercell_error for x in (wide, narrow)]
    assert errors[1] == pytest.approx(errors[0])


@pytest.mark.parametrize("seed", SEEDS)
def test_reduced_coordinates_and_names_are_those_of_the_given_cell(seed):
    other = redescribed(preset("hbn"), seed)
    model, K = other.model, other.basis @ [1 / 3, 1 / 3, 0]
    bands = solved(model, bands={"path": [["G", [0, 0, 0]], ["K", K.tolist()]]}).bands
    assert bands.k_reduced[-1] == pytest.approx(K)
    assert bands.energies_eV[-1] == pytest.approx([-2.26, 2.26])
    assert bands.distance_per_angstrom[-1] == pytest.approx(4 * np.pi / 3 / 2.504, 1e-4)
    assert model.energies(dict(default_path(model))["K"])[0] / EV == pytest.approx([-2.26, 2.26])
    zigzag = np.array(resolve("zigzag", model.lattice, model.periodic, "")) @ other.rotation
    assert np.sin(3 * np.arctan2(zigzag[1], zigzag[0])) == pytest.approx(0, abs=1e-9)
    assert len(model_group(model).without_time_reversal()) == 12


def test_a_face_centred_cell_with_right_angles_has_the_usual_supercell():
    model, filling = few_bands.small("mgo"), few_bands.FILLINGS["mgo"]._asdict()
    other = in_basis(model, np.array([[1, 0, 0], [0, 1, 0], [1, 0, -1]]))
    job = {"model": filling, "scissor_eV": 0, "interaction": {"dielectric": 3}}
    job["conductivity"] = {"supercell": [6, 6, 6], "broadening_eV": 1}
    first, second = (solve(job, model=x, threads=1).conductivity for x in (model, other))
    assert difference(second.sigma, first.sigma) < 1e-4


@pytest.mark.parametrize("seed", SEEDS)
def test_symmetrisation_finds_the_whole_group(seed):
    model = preset("hbn")
    other = redescribed(model, seed)
    atoms = list(zip("BN", model.centres @ other.rotation.T, strict=True))
    found = symmetrise(other.model, atoms, ["B: s", "N: s"]).symmetry
    assert (found.point_group, found.operations) == ("-6m2", 12)


def test_own_operators_see_the_given_cell():
    model = preset("hbn")
    skewed = in_basis(model, np.array([[1, 0, 0], [3, 1, 0], [0, 0, 1]]))
    pulse = {"wavelength_um": 0.27, "peak_field_MV_cm": 5, "fwhm_fs": 2, "direction": "x"}
    hhg = {"supercell": [12, 12, 1], "pulses": [pulse | {"ellipticity": 1}], "decoherence": {}}

    def electrons(x):
        def hamiltonian(states):
            return x.bloch(x.hamiltonian, states.k)

        operators = valley_resolved() | {"h": hamiltonian}
        part = solve({"model": FILLING, "hhg": hhg}, model=x, operators=operators, threads=1).hhg
        return [part.expectation(x)[-1] for x in ("h", "population_K", "population_Kprime")]

    assert electrons(skewed) == pytest.approx(electrons(model), 1e-3)
