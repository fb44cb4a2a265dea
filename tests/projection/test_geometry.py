"""The parts of `swe project` that need no DFT run, against spglib and crystallography."""

import numpy as np
import pytest
import spglib
from ase.build import bulk
from ase.spacegroup import crystal

from swe_aiida.projection.edges import Edges, band_distance, photon_reach
from swe_aiida.projection.interpolation import Interpolation
from swe_aiida.projection.stars import Stars, crystal_operations
from swe_aiida.projection.voids import find_voids
from swe_aiida.solver.symmetry.group import is_integer
from swe_aiida.solver.units import ANGSTROM


def in_bohr(atoms):
    labelled = list(zip(atoms.get_chemical_symbols(), atoms.positions * ANGSTROM, strict=True))
    return atoms.cell.array * ANGSTROM, labelled


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("group", "cell", "grid"),
    [
        (2, [3, 4, 5, 80, 85, 95], (3, 4, 2)),
        (33, [5, 6, 7, 90, 90, 90], (4, 3, 2)),
        (152, [5, 5, 6, 90, 90, 120], (6, 6, 4)),
        (198, [7, 7, 7, 90, 90, 90], (5, 5, 5)),
    ],
)
def test_the_wedge_has_spglibs_points_and_its_images_fill_the_grid(group, cell, grid):
    basis = np.random.default_rng(group).random((2, 3))
    atoms = crystal("BN", basis, spacegroup=group, cellpar=cell)
    wedge = Stars(crystal_operations(*in_bohr(atoms)), grid)
    theirs, _ = spglib.get_ir_reciprocal_mesh(
        grid, (atoms.cell.array, atoms.get_scaled_positions(), atoms.numbers)
    )
    assert len(wedge.k) == len(set(theirs))
    for k, source, operation in zip(wedge.points, wedge.source, wedge.operation, strict=True):
        assert is_integer(wedge.group[operation].image_of_k(wedge.k[source]) - k)


@pytest.mark.parametrize(
    ("atoms", "count", "radius"),
    [
        (bulk("Si", a=5.43), 2, 5.43 * 3**0.5 / 4),  # the tetrahedral interstitials
        (bulk("KCl", "rocksalt", a=6.3), 2, 6.3 * 3**0.5 / 4),
        (bulk("CaF2", "fluorite", a=5.46), 1, 5.46 * 3**0.5 / 4),  # the empty cube of fluorine
    ],
)
def test_the_largest_void_is_the_known_one_wherever_the_origin_lies(atoms, count, radius):
    atoms.translate(np.random.default_rng(0).random(3))
    places, found = find_voids(*in_bohr(atoms))[0]
    assert (len(places), found / ANGSTROM) == (count, pytest.approx(radius, abs=1e-4))


@pytest.mark.parametrize("seed", range(4))
def test_short_hoppings_are_interpolated_exactly_wherever_the_orbitals_are_listed(seed):
    rng, grid = np.random.default_rng(seed), np.array([5, 4, 5])
    lattice = 6 * np.eye(3) + rng.normal(0, 0.5, (3, 3))
    places = (rng.random((3, 3)) + rng.integers(-2, 3, (3, 3))) @ lattice
    cells = np.indices((13, 13, 13)).reshape(3, -1).T - 6
    lengths = np.linalg.norm((cells @ lattice)[:, None, None] + places - places[:, None], axis=-1)
    hoppings = rng.normal(size=lengths.shape) * (lengths < 8)

    def bloch(k):
        return np.tensordot(np.exp(2j * np.pi * k @ cells.T), hoppings, 1)

    k, every = rng.random((4, 3)), np.arange(3)
    interpolation = Interpolation(lattice, grid, places, k)
    on_grid = bloch(np.indices(grid).reshape(3, -1).T / grid)
    found, at_the_edge = interpolation.at_points(on_grid, every)
    assert found == pytest.approx(bloch(k), abs=1e-10)
    assert at_the_edge < 1e-10


def test_a_level_that_a_model_lacks_counts_and_ends_its_reach():
    edges = Edges(top=0.0, bottom=3.0, filled=2, direct_gap=3.0)
    dft, levels = np.array([[-6.0, 0, 3, 4.5, 20]]), np.array([[0.0, 3]])
    needed = np.ones(dft.shape, bool)
    assert band_distance(levels, dft, edges)["max_eV"] == 0
    assert band_distance(levels, dft, edges, needed)["max_eV"] == 0.5
    assert photon_reach(levels, dft, edges, needed) == 4.5
    needed[0, 3] = False  # a free electron in the vacuum
    assert photon_reach(levels, dft, edges, needed) == 9
