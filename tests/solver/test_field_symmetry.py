"""Time stepping on the wedge of the field's group, against the same equations without it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swe_aiida.solver import solve
from swe_aiida.solver.drive.clock import Clock
from swe_aiida.solver.drive.driver import Driver
from swe_aiida.solver.drive.progress import Progress
from swe_aiida.solver.engines.array.crystal import NumpyCrystal
from swe_aiida.solver.engines.compiled.crystal import CompiledCrystal
from swe_aiida.solver.linear.lanczos import conductivity_column
from swe_aiida.solver.model.field_group import find_symmetry
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.model.sectors import find_sectors
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.terms.decoherence import Decoherence
from swe_aiida.solver.terms.interaction import Interaction
from tests.solver import few_bands

EVERY_CHANNEL = Decoherence(dephasing=0.02, relaxation=0.004, cutoff=4.0, beta=2e-4)
CLOCK = Clock(-3.0, 3.0, 0.2, 5)
X, Y, Z = np.eye(3)


@cache
def short_ranged(name, reach=8.5):
    """A preset without its bonds beyond this many bohr. That keeps its symmetry."""
    model = few_bands.small(name)
    bonds = (model.cells @ model.lattice)[:, None, None] + model.centres - model.centres[:, None]
    near = np.linalg.norm(bonds, axis=-1) < reach
    kept = near.any(axis=(1, 2))
    h, r = (model.hamiltonian * near)[kept], (model.position * near)[:, kept]
    return replace(model, cells=model.cells[kept], hamiltonian=h, position=r)


def unit(*directions):
    return np.array(directions) / np.linalg.norm(directions, axis=1)[:, None]


def both_engines(model, filling, shape, direction, across_cells=False, clock=CLOCK):
    cell, axes = Supercell(model.lattice, model.periodic, shape), unit(direction)
    interaction = Interaction(6.0, None, 4.0, max(cell.inner_radius - 5.5, 0.1), hartree=True)
    electrons = model, Occupation(*filling), cell, interaction
    crystal = CompiledCrystal(*electrons, find_sectors(model, axes), 1, axes, across_cells)
    drive = EVERY_CHANNEL, [Pulse(0.5, 0.05, 3.0, 0.4, axes[0])], clock
    runs = [
        Driver(each, *drive).run(Progress("test")) for each in (crystal, NumpyCrystal(*electrons))
    ]
    return crystal, *runs


def assert_same_runs(run, expected, within=1e-11):
    assert np.ptp(expected.current, axis=0).max() > 1e-3
    # The extremes depend on the basis within a degenerate level.
    left_out = {"snapshots", "half_way_current", "quarter_way_current"}
    left_out |= {"lowest_population", "highest_population"}
    for name in vars(expected).keys() - left_out:
        np.testing.assert_allclose(
            getattr(run, name), getattr(expected, name), 0, within, False, name
        )


def assert_far_currents_alike(run, expected, direction):
    for name in "half_way_current", "quarter_way_current":
        sizes = [np.ptp(getattr(each, name) @ direction) for each in (run, expected)]
        assert sizes[0] == pytest.approx(sizes[1], rel=0.5)


@pytest.mark.parametrize(
    ("name", "axes", "operations"),
    [
        ("mgo", [Y], 8),  # 4mm
        ("mgo", [X + Y + Z], 6),  # 3m
        ("mgo", [X + Y], 4),
        ("mgo", [X, Y], 2),  # circular light keeps the mirror of its plane
        ("mgo", [X + 2 * Y + 3 * Z], 0),
        ("silicon", [X], 8),  # half of them are screws and glides along the field
        ("zno_pbe", [Z], 12),  # 6mm, likewise
        ("quartz_pbe", [Z], 3),
        ("gaas", [Y], 4),  # mm2, which mixes the spins
        ("hbn", [Y], 2),
        ("hbn", [np.sqrt(3) * X + Y], 2),
        ("hbn", [X], 0),
    ],
)
def test_the_group_is_that_of_the_crystal_class(name, axes, operations):
    model = short_ranged(name)
    shape = tuple(6 if periodic else 1 for periodic in model.periodic)
    found = find_symmetry(model, unit(*axes), shape, across_cells=True)
    assert len(found.operations if found else []) == operations


def test_what_lacks_the_symmetry_lowers_it():
    model, cube, along_z = short_ranged("mgo"), (6, 6, 6), unit(Z)

    def order(model, shape, tensor=None):
        found = find_symmetry(model, along_z, shape, tensor, across_cells=True)
        return len(found.operations) if found else 1

    assert order(model, cube, np.diag([1, 1, 1.1])) == 8
    assert order(model, cube, np.diag([1, 1.1, 1])) == 4
    assert order(model, (6, 6, 5)) == 2
    assert order(model, (4, 5, 6)) == 1
    home, px = (
        ~model.cells.any(axis=1),
        abs(model.position[0, :, 0, :]).sum(axis=0)[1:].argmax() + 1,
    )
    strained = model.hamiltonian.copy()
    strained[home, px, px] += 1e-5  # 0.3 meV
    assert order(replace(model, hamiltonian=strained), cube) == 4


@pytest.mark.parametrize(
    ("name", "shape", "direction", "operations", "planes"),
    [
        ("silicon", (4, 4, 4), X + Y + Z, 6, 10),
        ("silicon", (5, 5, 5), X, 2, 20),
        ("gaas", (3, 3, 3), X + Y + Z, 6, 18),
        ("lif", (6, 6, 6), Z, 8, 3),
        ("mos2", (4, 4, 1), Y, 2, 61),
    ],
)
def test_operations_within_the_cell_hold_on_any_supercell(
    name, shape, direction, operations, planes
):
    crystal, run, expected = both_engines(
        short_ranged(name), few_bands.FILLINGS[name], shape, direction
    )
    assert (len(crystal.symmetry.operations), len(crystal.stored)) == (operations, planes)
    assert_same_runs(run, expected)


@pytest.mark.parametrize(
    ("name", "shape", "direction", "operations", "within"),
    [
        ("mgo", (10, 10, 10), Y, 8, 1e-10),
        ("hbn", (40, 40, 1), np.sqrt(3) * X + Y, 2, 1e-10),
    ],
)
def test_operations_across_cells_hold_while_the_edge_is_empty(
    name, shape, direction, operations, within
):
    crystal, run, expected = both_engines(
        short_ranged(name), few_bands.FILLINGS[name], shape, direction, True
    )
    assert len(crystal.symmetry.operations) == operations
    assert_same_runs(run, expected, within)
    np.testing.assert_allclose(run.conserving_current, expected.conserving_current, 0, within / 30)
    assert_far_currents_alike(run, expected, direction)


@pytest.mark.parametrize(
    ("name", "shape", "direction", "operations", "planes"),
    [
        ("silicon", (12, 12, 12), X, 8, 6),
        ("quartz_pbe", (5, 5, 6), Z, 3, 74),  # each turn rises by a third of a cell
        ("phosphorene_pbe", (12, 12, 1), X, 2, 68),
        ("zno_pbe", (8, 8, 6), X, 2, 82),  # a glide along the polar axis, across the field
    ],
)
def test_screws_and_glides_hold_as_far_as_the_time_step_does(
    name, shape, direction, operations, planes
):
    """They take other Peierls phases than the NumPy engine, and so have another step error."""
    model, clock = short_ranged(name, 5.0), Clock(-3.0, 3.0, 0.1, 10)
    crystal, run, expected = both_engines(
        model, few_bands.FILLINGS[name], shape, direction, True, clock
    )
    assert (len(crystal.symmetry.operations), len(crystal.stored)) == (operations, planes)
    assert crystal.stored.peierls_sites.any()
    assert_same_runs(run, expected, 3e-5)  # where bands touch, their projectors reach the edge
    for name in "current", "conserving_current", "energy":
        np.testing.assert_allclose(
            getattr(run, name), getattr(expected, name), 0, 1e-6, False, name
        )
    assert_far_currents_alike(run, expected, direction)


@pytest.mark.parametrize(
    ("name", "shape", "axis", "operations"),
    [("silicon", (4, 4, 4), 0, 8), ("quartz_pbe", (2, 2, 4), 2, 3)],
)
def test_in_linear_response_screws_are_exact_on_any_supercell(name, shape, axis, operations):
    model, axes = short_ranged(name, 5.0), np.eye(3)[[axis]]
    cell = Supercell(model.lattice, model.periodic, shape)
    electrons = (
        model,
        Occupation(*few_bands.FILLINGS[name]),
        cell,
        Interaction(6.0, None, 4.0, 7.5, True),
    )
    crystal = CompiledCrystal(*electrons, find_sectors(model, axes), 1, axes, across_cells=True)
    assert len(crystal.symmetry.operations) == operations
    z = np.linspace(0, 0.6, 7) + 0.1j
    found, expected = (
        conductivity_column(each.linearised(), axis, z, Progress("test"))
        for each in (crystal, NumpyCrystal(*electrons))
    )
    np.testing.assert_allclose(found, expected, 0, 1e-6 * abs(expected).max())


@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), cells=st.integers(3, 5))
def test_the_orbitals_order_and_phases_and_the_crystal_s_orientation_do_not_matter(seed, cells):
    model, rng = short_ranged("silicon"), np.random.default_rng(seed)
    order, turn = rng.permutation(8), np.linalg.qr(rng.normal(size=(3, 3)))[0]
    U = np.eye(8)[order] * np.exp(2j * np.pi * rng.random(8))
    disguised = replace(
        model,
        lattice=model.lattice @ turn.T,
        hamiltonian=U @ model.hamiltonian @ U.conj().T,
        position=U @ np.tensordot(turn, model.position, 1) @ U.conj().T,
        sites=model.centres[order] @ turn.T,
    )
    crystal, run, expected = both_engines(disguised, (2, 4), (cells,) * 3, turn @ (X + Y + Z))
    assert len(crystal.symmetry.operations) == 6
    assert_same_runs(run, expected)


@pytest.mark.parametrize(("cutoff_angstrom", "across"), [(10, True), (40, False)])
def test_a_job_moves_orbitals_across_cells_only_behind_its_dephasing(cutoff_angstrom, across):
    pulse = {
        "wavelength_um": 1.5,
        "peak_field_MV_cm": 50,
        "fwhm_fs": 5,
        "direction": [3**0.5, 1, 0],
    }
    decoherence = {"t2_fs": 5, "real_space": {"cutoff_angstrom": cutoff_angstrom, "beta_au": 1e-3}}
    job = {
        "model": {"preset": "hbn"},
        "hhg": {"supercell": [18, 18, 1], "pulses": [pulse], "decoherence": decoherence},
    }
    fast, plain = (solve(job | {"engine": e}, threads=1).hhg for e in ("compiled", "numpy"))
    change = abs(fast.current_au - plain.current_au).max() / abs(plain.current_au).max()
    assert (change > 1e-10) == across
    yields = slice(plain.required_order)
    error = abs(np.sqrt(fast.harmonic_yield_au / plain.harmonic_yield_au) - 1)[yields].max()
    assert error < plain.supercell_error[yields].max()


def test_auto_moves_orbitals_across_cells_and_holds_against_a_larger_supercell(monkeypatch):
    crystals, run = [], Driver.run
    monkeypatch.setattr(Driver, "run", lambda d, *a: crystals.append(d.crystal) or run(d, *a))
    pulse = {
        "wavelength_um": 1.5,
        "peak_field_MV_cm": 50,
        "fwhm_fs": 6,
        "direction": [3**0.5, 1, 0],
    }
    hhg = {"pulses": [pulse], "decoherence": {"t2_fs": 3}, "precision": "double"}
    auto, large = (
        solve({"model": {"preset": "hbn"}, "hhg": hhg | {"supercell": cells}}, threads=1).hhg
        for cells in ("auto", [120, 120, 1])
    )
    assert [crystal.across_cells for crystal in crystals[-2:]] == [True, False]
    assert auto.converged and auto.supercell[0] < 120
    yields = slice(large.required_order)
    error = abs(np.sqrt(auto.harmonic_yield_au / large.harmonic_yield_au) - 1)[yields].max()
    assert error < auto.supercell_error[yields].max()
