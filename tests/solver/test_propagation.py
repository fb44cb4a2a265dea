"""The time-stepping kernel against the NumPy engine, which sums the terms as they are written."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.models import LATTICE, random_model
from swe_aiida.solver import Model, preset
from swe_aiida.solver.drive.clock import Clock
from swe_aiida.solver.drive.driver import Driver
from swe_aiida.solver.drive.progress import Progress
from swe_aiida.solver.engines.array.crystal import NumpyCrystal
from swe_aiida.solver.engines.compiled.crystal import CompiledCrystal
from swe_aiida.solver.model.field_group import find_symmetry
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.model.sectors import Sectors, find_sectors
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.terms.decoherence import Decoherence
from swe_aiida.solver.terms.interaction import Interaction

EVERY_CHANNEL = Decoherence(dephasing=0.02, relaxation=0.004, cutoff=4.0, beta=2e-4)
CLOCK = Clock(-10.0, 10.0, 0.2, 5, snapshots=(10.0,))
OBSERVABLES = "current", "conserving_current", "intraband_current", "populations"


def pulse(direction):
    return Pulse(0.2, 0.02, 10.0, 0.4, np.array(direction) / np.linalg.norm(direction))


def setting(model, shape, occupation=None):
    cell = Supercell(model.lattice, model.periodic, shape)
    # W stays inside the supercell, where the image of a pair of orbitals is that of its cell.
    interaction = Interaction(2.0, None, 4.0, max(cell.inner_radius - 5.5, 0.1), hartree=True)
    return cell, interaction, occupation or Occupation(2, model.orbitals // 2)


def evolve(
    model, shape, direction, *, occupation=None, reduce=True, threads=1, decoherence=EVERY_CHANNEL
):
    cell, interaction, occupation = setting(model, shape, occupation)
    drive = pulse(direction)
    axes = drive.direction[None]
    sectors = find_sectors(model, axes) if reduce else Sectors.whole(model.orbitals)
    crystal = CompiledCrystal(
        model, occupation, cell, interaction, sectors, threads, axes if reduce else None
    )
    return crystal, Driver(crystal, decoherence, [drive], CLOCK).run(Progress("test"))


def assert_same_runs(run, expected):
    assert np.ptp(expected.current, axis=0).max() > 1e-5
    extremes = {"lowest_population": np.min, "highest_population": np.max}
    for name, extreme in extremes.items():
        assert abs(extreme(vars(run)[name]) - extreme(vars(expected)[name])) < 1e-11
    left_out = {"snapshots", "half_way_current", "quarter_way_current", *extremes}
    for name in vars(expected).keys() - left_out:
        np.testing.assert_allclose(
            getattr(run, name), getattr(expected, name), 0, 1e-11, False, name
        )


def assert_matches_plain(model, shape, direction, occupation=None, decoherence=EVERY_CHANNEL):
    _, run = evolve(model, shape, direction, occupation=occupation, decoherence=decoherence)
    cell, interaction, occupation = setting(model, shape, occupation)
    plain = NumpyCrystal(model, occupation, cell, interaction)
    expected = Driver(plain, decoherence, [pulse(direction)], CLOCK).run(Progress("test"))
    assert_same_runs(run, expected)


def evolve_with(engine, term):
    """The hopping and at most one more term."""
    model = random_model(3, seed=4)
    if term != "dipole":
        model = replace(model, position=0 * model.position, sites=model.centres)
    cell, interaction, occupation = setting(model, (9, 8, 1))
    interaction = {
        "screened_exchange": replace(interaction, hartree=False),
        "hartree": replace(interaction, dielectric=np.inf),
    }.get(term)
    decoherence = {
        "pure_dephasing": Decoherence(dephasing=0.02),
        "relaxation": Decoherence(relaxation=0.02),
        "real_space_dephasing": Decoherence(cutoff=2.0, beta=1e-3),
        "sparing_dephasing": Decoherence(0, 0.01, cutoff=2.0, beta=1e-4, spare_carriers=True),
    }.get(term, Decoherence())
    means = (Sectors.whole(3), 1) if engine is CompiledCrystal else ()
    crystal = engine(model, occupation, cell, interaction, *means)
    return Driver(crystal, decoherence, [pulse((3, 1, 2))], CLOCK).run(Progress("test"))


@pytest.mark.parametrize(
    "term",
    [
        "hopping",
        "dipole",
        "screened_exchange",
        "hartree",
        "pure_dephasing",
        "relaxation",
        "real_space_dephasing",
        "sparing_dephasing",
    ],
)
def test_each_term_alone(term):
    run = evolve_with(CompiledCrystal, term)
    assert_same_runs(run, evolve_with(NumpyCrystal, term))
    if term != "hopping":
        assert abs(run.current - evolve_with(CompiledCrystal, "hopping").current).max() > 1e-7


@pytest.mark.parametrize(
    ("orbitals", "shape"),
    [
        (2, (12, 10, 1)),
        (3, (7, 9, 1)),
        (5, (1, 8, 6)),
        (4, (11, 1, 13)),  # radices with no butterfly of their own
        (2, (26, 1, 1)),
        (3, (1, 1, 90)),
        (4, (1, 17, 1)),
        (3, (4, 6, 5)),
        (2, (2, 3, 16)),  # smaller than the hoppings' reach
        (8, (18, 3, 1)),  # long and slanted
    ],
)
def test_every_term_on_chains_sheets_and_bulk(orbitals, shape):
    model = random_model(orbitals, [n > 1 for n in shape], seed=orbitals)
    assert_matches_plain(model, shape, (3, 1, 2))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    orbitals=st.integers(2, 7),
    shape=st.tuples(st.integers(2, 14), st.integers(1, 10), st.integers(1, 2)),
    seed=st.integers(0, 1000),
    dephasing=st.sampled_from([0.0, 0.03]),
)
def test_any_size(orbitals, shape, seed, dephasing):
    model = random_model(orbitals, [n > 1 for n in shape], seed)
    assert_matches_plain(model, shape, (1, -2, 1), decoherence=Decoherence(dephasing))


def test_both_engines_see_as_many_pairs_going_round_the_supercell():
    """An estimate, which depends a little on how an engine stores the matrices."""
    run, expected = (evolve_with(engine, "dipole") for engine in (CompiledCrystal, NumpyCrystal))
    for name in "half_way_current", "quarter_way_current":
        sizes = [np.ptp(getattr(each, name), axis=0).max() for each in (run, expected)]
        assert sizes[0] == pytest.approx(sizes[1], rel=0.3)


def test_a_warm_metal_with_one_band():
    model = random_model(1, seed=3)
    assert_matches_plain(model, (9, 8, 1), (1, 0, 0), Occupation(2, None, 0.17, 0.01))


def test_a_dirac_point_on_the_grid():
    assert_matches_plain(preset("graphene"), (9, 9, 1), (1, 2, 0), Occupation(2, None, 0.0, 0.0))


def doubled(model, mixing):
    """Two copies of each orbital, mixed by a unitary 2 x 2 matrix that differs for each."""
    turn = np.zeros((2 * model.orbitals,) * 2, complex)
    for a in range(model.orbitals):
        c, s = np.cos(mixing * a), np.sin(mixing * a)
        turn[2 * a : 2 * a + 2, 2 * a : 2 * a + 2] = [[c, 1j * s], [1j * s, c]]
    h, r = (
        turn @ np.kron(x, np.eye(2)) @ turn.conj().T for x in (model.hamiltonian, model.position)
    )
    return replace(model, hamiltonian=h, position=r)


@pytest.mark.parametrize(("mixing", "blocks"), [(0.0, [3, 3]), (0.7, None)])
def test_degenerate_bands_keep_their_coherence(mixing, blocks):
    """Two spins written out give what one spin counted twice gives, in any basis of the spin."""
    model, shape, direction = random_model(3, seed=1), (8, 7, 1), (1, 1, 1)
    spinors = doubled(model, mixing)
    crystal, run = evolve(
        spinors, shape, direction, occupation=Occupation(1, 2), reduce=bool(blocks)
    )
    assert crystal.states.sizes == (blocks or [6])
    _, expected = evolve(model, shape, direction)
    for name in OBSERVABLES[:3]:
        np.testing.assert_allclose(getattr(run, name), getattr(expected, name), atol=1e-12)
    np.testing.assert_allclose(run.populations, expected.populations.repeat(2, axis=1), atol=1e-12)


def with_mirrors(mirrors, heights, periodic=(True, True, False)):
    """A random model averaged over each (Cartesian mirror, matrix on the orbitals) in turn."""
    model, lattice = (
        random_model(len(heights), periodic, seed=5),
        LATTICE * [[1, 1, 1], [1, 1, 1], [0, 0, 1]],
    )
    kept = np.flatnonzero(abs(model.cells[:, 0] - model.cells[:, 1]) < 2)  # whole hexagons
    cells, h, r = model.cells[kept], model.hamiltonian[kept], model.position[:, kept]
    home = len(cells) // 2
    r[2, home] += np.diag(heights - np.diagonal(r[2, home]))
    for mirror, D in mirrors:
        mirrored = np.rint(cells @ lattice @ mirror @ np.linalg.inv(lattice)).tolist()
        source = [cells.tolist().index(cell) for cell in mirrored]
        h = (h + D @ h[source] @ D.conj().T) / 2
        r = (r + np.tensordot(mirror, D @ r[:, source] @ D.conj().T, 1)) / 2
    return Model(lattice, cells, h, r, periodic)


SWAP, PAULI_Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
# Three sites with two spins each, filled ones first: one in the plane, one above, one below.
_SITES = np.array([[1, 0, 0], [0, 0, 1], [0, 1, 0]])
FLAT = np.diag([1, 1, -1]), np.kron(np.eye(2), np.kron(_SITES, PAULI_Z))
UPRIGHT = np.diag([-1, 1, 1]), np.kron(PAULI_Z, np.kron(np.eye(3), SWAP))
SPINLESS = np.diag([-1, 1, 1]), np.diag([1.0, -1, 1, 1, -1])
HEIGHTS = np.tile(np.repeat([0, 2.0, -2.0], 2), 2)
CHAIN = True, False, False


@pytest.mark.parametrize(
    ("model", "shape", "direction", "sizes", "halved", "elements"),
    [
        (with_mirrors([FLAT], HEIGHTS), (8, 6, 1), (1, 2, 0), [6, 6], False, 38),
        (with_mirrors([FLAT], HEIGHTS), (8, 6, 1), (1, 0, 1), [12], False, 72),
        (with_mirrors([FLAT], HEIGHTS, CHAIN), (20, 1, 1), (1, 0, 0), [6, 6], False, 38),
        (with_mirrors([UPRIGHT], HEIGHTS), (9, 9, 1), (0, 2, 1), [12], True, 39),
        (with_mirrors([UPRIGHT], HEIGHTS), (8, 6, 1), (0, 1, 0), [12], False, 72),
        (with_mirrors([FLAT, UPRIGHT], HEIGHTS), (6, 12, 1), (0, 1, 0), [6, 6], True, 20),
        (with_mirrors([SPINLESS], np.zeros(5)), (18, 18, 1), (0, 1, 1), [5], True, 13),
        (with_mirrors([SPINLESS], np.zeros(5), (True,) * 3), (6, 6, 5), (0, 1, 1), [5], True, 13),
        (preset("hbn"), (20, 20, 1), (0, 1, 0), [2], True, 2),
        (preset("hbn"), (20, 20, 1), (np.sqrt(3), 1, 0), [2], False, 2),  # moves an orbital
        (preset("hbn"), (20, 20, 1), (1, 0, 0), [2], False, 2),
    ],
)
def test_blocks_and_mirrors_are_found_and_change_nothing(
    model, shape, direction, sizes, halved, elements
):
    crystal, run = evolve(model, shape, direction)
    assert (crystal.states.sizes, bool(crystal.symmetry)) == (sizes, halved)
    assert len(crystal.stored) == elements
    _, whole = evolve(model, shape, direction, reduce=False)
    assert abs(whole.current).max() > 1e-4
    for name in (*OBSERVABLES, "energy", "bath_power"):
        np.testing.assert_allclose(
            getattr(run, name), getattr(whole, name), atol=1e-12, err_msg=name
        )


def test_a_slightly_broken_mirror_is_not_used():
    model = with_mirrors([FLAT, UPRIGHT], HEIGHTS)
    hamiltonian = model.hamiltonian.copy()
    hamiltonian[len(model.cells) // 2, 2, 2] += 1e-6  # 30 micro-eV
    broken, along_y = replace(model, hamiltonian=hamiltonian), np.eye(3)[[1]]
    assert len(find_sectors(broken, along_y).bases) == 1
    assert find_symmetry(broken, along_y, (6, 6, 1)) is None


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_give_the_same_answer(threads):
    arguments = random_model(3), (20, 18, 1), (1, 1, 0)
    (crystal, run), (_, expected) = evolve(*arguments, threads=threads), evolve(*arguments)
    assert len(crystal.stepper(EVERY_CHANNEL, 0.2).views[0]) == threads
    np.testing.assert_array_equal(run.snapshots, expected.snapshots)
    for name in OBSERVABLES:
        np.testing.assert_allclose(getattr(run, name), getattr(expected, name), rtol=0, atol=1e-14)
