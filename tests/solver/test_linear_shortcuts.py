"""Each shortcut of the linear response, against the same equations without it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from benchmarks.models import random_model
from swe_aiida.solver import Model, SolverError, preset, solve
from swe_aiida.solver.drive.progress import Progress
from swe_aiida.solver.linear import lanczos
from swe_aiida.solver.linear.davidson import BetheSalpeter
from swe_aiida.solver.model.bands import default_energies, k_grid
from swe_aiida.solver.model.grid_sums import GridSum
from swe_aiida.solver.model.model_group import model_group
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.model.scissor import scissored
from swe_aiida.solver.model.sectors import Sectors
from swe_aiida.solver.model.velocity import gradient
from swe_aiida.solver.symmetry.group import Group, Operation
from swe_aiida.solver.symmetry.irreducible import Wedge
from swe_aiida.solver.system import System
from swe_aiida.solver.tasks import conductivity, independent_response
from swe_aiida.solver.terms.interaction import Interaction, InteractionKeys
from swe_aiida.solver.terms.term import SelfEnergy
from swe_aiida.solver.units import EV

SUSPENDED = {"dielectric": 1, "r0_angstrom": 10}
FCC = 4.0 * (1 - np.eye(3))
HEXAGONAL = np.array([[5, 0, 0], [-2.5, 2.5 * 3**0.5, 0], [0, 0, 7]])
ASKEW = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]


def crystal(lattice, places, levels, periodic=(True, True, True)):
    """Orbitals of s shape, whose hopping depends on distance alone: it has the atoms' symmetry."""
    cells = np.array(list(product(*(range(-3, 4) if p else [0] for p in periodic))))
    centres, home = np.array(places) @ lattice, len(cells) // 2
    distance = np.linalg.norm(
        (cells @ lattice)[:, None, None] + centres - centres[:, None], axis=-1
    )
    hamiltonian = -0.15 * np.exp(-distance / 2.5) * (distance > 0) * (distance < 7.3) + 0j
    hamiltonian[home] += np.diag(levels)
    position = np.zeros((3, *hamiltonian.shape), complex)
    position[:, home] = centres.T[:, None] * np.eye(len(levels))
    return Model(lattice, cells, hamiltonian, position, periodic)


def zinc_blende(lattice=FCC):
    return crystal(lattice, [[0, 0, 0], [0.25] * 3], [-0.2, 0.2])


def haldane():
    """Imaginary hoppings between second neighbours break time reversal, and keep the rotation."""
    model = crystal(HEXAGONAL, [[0, 0, 0], [1 / 3, 2 / 3, 0]], [-0.15, 0.15], (True, True, False))
    for cell, sign in product([(1, 0, 0), (0, 1, 0), (-1, -1, 0)], (1, -1)):
        at = (model.cells == sign * np.array(cell)).all(axis=1)
        model.hamiltonian[at] += 0.01j * sign * np.diag([1, -1])
    return model


def stacked(periodic=(True, True, True), levels=(-0.25, 0.2, 0.2)):
    """Two atoms above and below the plane of a third, as in a dichalcogenide."""
    places = [[0, 0, 0], [1 / 3, 2 / 3, 0.2], [1 / 3, 2 / 3, -0.2]]
    return crystal(HEXAGONAL, places, levels, periodic)


SHEET = True, True, False
# The model, its filled bands, the supercell, and how many recursions its tensor needs.
CASES = {
    "cubic": (zinc_blende(), 1, [4, 4, 4], 1),
    "cubic, askew": (zinc_blende(FCC @ ASKEW), 1, [4, 4, 4], 1),
    "cubic on a long supercell": (zinc_blende(), 1, [3, 4, 5], 3),
    "cubic, strained by a thousandth": (zinc_blende(FCC * [1, 1, 1.001]), 1, [4, 4, 4], 2),
    "hexagonal": (stacked(), 1, [6, 6, 3], 2),
    "sheet": (stacked(SHEET), 1, [18, 18, 1], 2),
    "sheet, mostly filled": (stacked(SHEET, (0.25, -0.2, -0.2)), 2, [9, 9, 1], 2),
    "sheet on an oblong supercell": (stacked(SHEET), 1, [6, 8, 1], 3),
    "magnet": (haldane(), 1, [9, 9, 1], 1),
    "spinors": (preset("mos2"), 14, [3, 3, 1], 2),
}


def spectra(model, filled, shape, **job):
    job |= {
        "model": {"filled_bands": filled, "spin_degeneracy": 1},
        "interaction": {"dielectric": 6} | ({"r0_angstrom": 5} if model.dimensions == 2 else {}),
        "conductivity": {"supercell": shape, "broadening_eV": 1, "max_energy_eV": 16},
        "compare_independent": True,
    }
    result = solve(job, model=model, threads=1)
    return result.conductivity, result.independent_conductivity


def calls(monkeypatch, module, name):
    made, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: made.append(given) or original(*given))
    return made


def forget_symmetry(monkeypatch):
    none = Group([Operation(np.eye(3), np.eye(3, dtype=int))])
    for module in independent_response, conductivity:
        monkeypatch.setattr(module, "model_group", lambda model: none)


def assert_alike(found, plain):
    for name in "sigma", "conserving_sigma":
        expected = getattr(plain, name)
        np.testing.assert_allclose(getattr(found, name), expected, 0, 2e-5 * abs(expected).max())
    assert found.supercell_error == pytest.approx(plain.supercell_error, rel=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_symmetry_spares_recursions_and_k_points_and_changes_nothing(name, monkeypatch):
    *job, needed = CASES[name]
    recursions = calls(monkeypatch, conductivity, "conductivity_column")
    found = spectra(*job)
    assert len(recursions) == needed
    if name in ("cubic", "hexagonal", "sheet", "spinors"):
        assert all(equation.crystal.symmetry for equation, *_ in recursions)
    forget_symmetry(monkeypatch)
    for fast, plain in zip(found, spectra(*job, engine="numpy"), strict=True):
        assert_alike(fast, plain)
        hall = abs(plain.conserving_sigma[:, 0, 1] - plain.conserving_sigma[:, 1, 0]).max()
        assert (hall > 1e-2 * abs(plain.sigma).max()) == (name == "magnet")


def test_a_warm_metal_on_two_threads_loses_nothing_to_symmetry(monkeypatch):
    job = {
        "model": {"preset": "graphene", "chemical_potential_eV": 1.5, "temperature_K": 3000},
        "interaction": {"dielectric": 8, "r0_angstrom": 10},
        "conductivity": {"supercell": [30, 30, 1], "broadening_eV": 0.5},
    }
    found = solve(job, threads=2).conductivity
    forget_symmetry(monkeypatch)
    assert_alike(found, solve(job | {"engine": "numpy"}).conductivity)


def test_an_interaction_of_less_symmetry_than_the_model_is_noticed(monkeypatch):
    class Stretched(SelfEnergy):
        def prepare(self, ground):
            R = ground.cell.image_vectors * [1.02, 1, 1]
            self.W = ground.cell.mean_over_images(0.3 / np.sqrt(25 + (R**2).sum(axis=1)))

        def hamiltonian(self, state):
            return -self.W[:, None, None] * state.delta

    monkeypatch.setattr(Interaction, "terms", lambda *_: [Stretched()])
    job = crystal(6.0 * np.eye(3), [[0, 0, 0], [0.5] * 3], [-0.2, 0.2]), 1, [4, 4, 4]
    found = spectra(*job, engine="numpy")[0]
    forget_symmetry(monkeypatch)
    assert_alike(found, spectra(*job, engine="numpy")[0])
    assert abs(found.sigma[:, 0, 0] - found.sigma[:, 1, 1]).max() > 2e-4 * abs(found.sigma).max()


def test_the_irreducible_points_are_as_many_as_the_tables_give():
    """Of the face-centred cubic zone, as any plane-wave program counts them."""
    model = zinc_blende()
    found = model_group(model)
    assert (len(found.without_time_reversal()), len(found)) == (24, 48)
    assert [len(Wedge(found, (n, n, n)).k) for n in (4, 6, 8, 12)] == [8, 16, 29, 72]


@pytest.mark.parametrize("seed", range(6))
def test_bloch_sums_by_axis_are_the_plain_ones(seed):
    rng = np.random.default_rng(seed)
    periodic = rng.permutation(np.arange(3) <= seed % 3)
    model = random_model(3, periodic.tolist(), seed, reach=2)
    k = rng.permutation(k_grid(np.where(periodic, rng.integers(2, 7, 3), 1)) + 0.1 * periodic)
    sums = GridSum(model, model.hamiltonian[None], k, slopes=True)
    found = np.concatenate([sums(slice(0, 1)), sums(slice(1, None))], axis=1)
    blocks = np.concatenate([model.hamiltonian[None], gradient(model)])
    np.testing.assert_allclose(found, model.bloch(blocks, k), 0, 1e-13)


def test_bloch_sums_in_real_numbers_are_the_plain_ones():
    model, k = random_model(3, [True] * 3, reach=2), np.random.default_rng(0).random((5, 3))
    for blocks in model.hamiltonian, model.position, gradient(model):
        np.testing.assert_allclose(model.hermitian_sum(blocks)(k), model.bloch(blocks, k), 0, 1e-13)


@pytest.mark.parametrize("periodic", [(1, 1, 1), (1, 0, 1), (0, 1, 0)])
def test_half_the_mesh_gives_a_real_model_s_bands_and_scissor(periodic):
    lattice, places = np.diag([7.0, 6.0, 6.5]), [[0, 0, 0], [0.3, 0.2, 0.1]]
    real = crystal(lattice, places, [-0.6, 0.6], tuple(map(bool, periodic)))
    # The same crystal, with an orbital that is not real.
    phases = np.exp(0.7j * np.array([[0, 1], [-1, 0]]))
    twin = replace(real, hamiltonian=real.hamiltonian * phases)
    np.testing.assert_allclose(default_energies(real), default_energies(twin), 0, 1e-13)
    first, second = (scissored(x, Occupation(2, 1, 0, 0), 0.1, threads=2) for x in (real, twin))
    np.testing.assert_allclose(first.hamiltonian * phases, second.hamiltonian, 0, 1e-13)
    k = np.random.default_rng(0).random((5, 3))
    np.testing.assert_allclose(first.energies(k), real.energies(k) + np.array([0, 0.1]), 0, 1e-5)


@pytest.mark.parametrize("model", [preset("hbn"), random_model(4)], ids=["hbn", "random"])
def test_a_costly_recursion_ends_early_and_within_a_tenth_of_the_tolerance(model, monkeypatch):
    job = {
        "model": {"filled_bands": model.orbitals // 2, "spin_degeneracy": 2},
        "interaction": SUSPENDED,
        "conductivity": {"supercell": [24, 24, 1], "broadening_eV": 0.2, "in_plane": True},
    }
    checks = calls(monkeypatch, lanczos, "_resolvent")
    exact = solve(job, model=model, threads=1).conductivity.sigma
    longest = len(checks)
    monkeypatch.setattr(lanczos, "_COSTLY", 0)
    early = solve(job, model=model, threads=1).conductivity.sigma
    assert len(checks) - longest < 0.8 * longest
    assert (abs(early - exact).max(axis=(1, 2)) < 2e-3 * abs(exact).max(axis=(1, 2))).all()


@pytest.mark.parametrize("engine", ["compiled", "numpy"])
def test_the_ground_state_counts_as_stable_just_while_its_energy_is_a_minimum(engine):
    model = random_model(2, (True, False, False))

    def equation(dielectric):
        keys = InteractionKeys(dielectric=dielectric, r_min_angstrom=0.2, hartree=False)
        system = System(model, Occupation(1, 1), keys, 1, engine=engine)
        return system._lay_out(system.supercell((24, 1, 1)), Sectors.whole(2), None).linearised()

    # G - 1 is in proportion to 1 / dielectric, so its lowest eigenvalue gives the threshold.
    strongest = equation(1)
    shape = strongest.pairs().frequency.shape
    units = np.eye(2 * np.prod(shape)).view(complex).reshape(-1, *shape)
    G = np.array([np.ascontiguousarray(strongest.metric_times(y)).ravel() for y in units])
    threshold = 1 - np.linalg.eigvalsh(G.view(float))[0]
    lanczos.check_stability(equation(1.01 * threshold), Progress(""))
    with pytest.raises(SolverError, match="unstable"):
        lanczos.check_stability(equation(0.99 * threshold), Progress(""))


@pytest.mark.parametrize(("broadening", "tolerance"), [(0.2, 0.02), (0.1, 0.005), (0.05, 0.02)])
def test_auto_costs_at_most_half_as_much_again_as_its_last_supercell(broadening, tolerance):
    keys = {"broadening_eV": broadening, "tolerance": tolerance}
    found = solve({"model": {"preset": "hbn"}, "conductivity": keys}, threads=1).conductivity
    cells = found.supercells_tried.prod(axis=1)
    assert found.converged and len(cells) > 1 and cells.sum() <= 1.5 * cells[-1]


def test_the_two_levels_of_theory_share_their_kubo_sums(monkeypatch):
    sums = calls(monkeypatch, independent_response, "kubo")
    job = {"model": {"preset": "hbn"}, "interaction": SUSPENDED, "compare_independent": True}
    result = solve(job | {"conductivity": {"broadening_eV": 0.3}}, threads=1)
    assert len(sums) == 2 * len(result.conductivity.supercells_tried)
    assert result.independent_conductivity.supercell == result.conductivity.supercell
    assert not result.independent_conductivity.excitons


@pytest.mark.parametrize("tamm_dancoff", [False, True])
@pytest.mark.parametrize(
    ("model", "filled", "shape", "smaller", "count"),
    [
        (preset("hbn"), 1, (12, 12, 1), (9, 9, 1), 7),
        (zinc_blende(), 1, (5, 5, 5), (3, 3, 3), 5),
        (stacked(SHEET), 1, (8, 8, 1), (6, 6, 1), 1),
        (random_model(4, seed=3), 2, (5, 6, 1), (3, 3, 1), 6),
    ],
)
def test_the_guesses_lose_no_exciton(model, filled, shape, smaller, count, tamm_dancoff):
    """Against the matrix of the whole equation, on the supercell and on that of its error."""
    keys = {"dielectric": 6} if model.dimensions == 3 else SUSPENDED
    system = System(model, Occupation(2, filled), InteractionKeys(**keys), 1, engine="numpy")

    def exact(shape):
        crystal = system.crystal(system.supercell(shape), Sectors.whole(model.orbitals))
        pairs = BetheSalpeter(crystal, tamm_dancoff)
        A, B = np.transpose([pairs(x) for x in np.eye(len(pairs.diagonal)) + 0j], (1, 2, 0))
        W = np.sort(np.linalg.eigvals(np.block([[A, B], [-B.conj(), -A.conj()]])).real)
        return W[len(A) :][:count] / EV

    job = {
        "model": {"filled_bands": filled, "spin_degeneracy": 2},
        "interaction": keys,
        "excitons": {"supercell": shape, "count": count, "tamm_dancoff": tamm_dancoff},
    }
    found, expected = solve(job, model=model, threads=1).excitons, exact(shape)
    np.testing.assert_allclose(found.energy_eV, expected, 0, 1e-5)
    change = abs(expected - exact(smaller)).max()
    assert found.supercell_error == pytest.approx(change, abs=found.tolerance / 5)
