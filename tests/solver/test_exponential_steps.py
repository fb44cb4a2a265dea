"""Exponential steps: the kernel against a plain statement of them, and they against the other
integrator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.models import random_model
from swe_aiida.solver.engines import exponential
from swe_aiida.solver.engines.array.crystal import NumpyCrystal
from swe_aiida.solver.engines.array.equation import Equation
from swe_aiida.solver.engines.array.measurement import Measurement
from swe_aiida.solver.engines.compiled.crystal import CompiledCrystal
from swe_aiida.solver.engines.far_pairs import far_probes
from swe_aiida.solver.engines.interface import Field, joined
from swe_aiida.solver.model import dagger
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.model.operators import NO_OPERATORS
from swe_aiida.solver.model.sectors import Sectors, find_sectors
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.terms.decoherence import Decoherence
from swe_aiida.solver.terms.interaction import Interaction
from swe_aiida.solver.terms.state import State
from tests.solver import few_bands

DAMPING = Decoherence(relaxation=0.002, cutoff=4.0, beta=1e-4)


def electrons(model, shape, excitons, filled=None):
    cell = Supercell(model.lattice, model.periodic, shape)
    # W stays inside the supercell, where the image of a pair of orbitals is that of its cell.
    interaction = Interaction(4.0, None, 4.0, max(cell.inner_radius - 5.5, 0.1), hartree=True)
    occupation = Occupation(2, filled or model.orbitals // 2)
    return model, occupation, cell, interaction if excitons else None


def light(direction, step, pulse=(0.05, 0.01, 40.0), batch=(1,)):
    drive = Pulse(*pulse, 0.4, np.array(direction) / np.linalg.norm(direction))
    t = np.arange(-pulse[2], pulse[2], step)
    return Field(t, *(np.multiply.outer(batch, x) for x in (drive.field(t), drive.potential(t))))


def run(crystal, field, step, parts=1, decoherence=DAMPING, exponential=True):
    stepper = crystal.stepper(decoherence, step, batch=len(field.E), exponential=exponential)
    found = [
        stepper.advance(Field(field.time[i], field.E[:, i], field.A[:, i]), np.ones(len(i), bool))
        for i in np.array_split(np.arange(len(field.time)), parts)
    ]
    return joined(found, lambda arrays: np.concatenate(arrays, axis=1))


def commutator(x, y):
    return -1j * (x @ y - y @ x)


def plain_steps(crystal, field, dt):
    """The docstring of `engines/exponential.py`, with the self-energies of `terms/`."""
    ground, model, terms = crystal.ground, crystal.model, crystal.self_energies
    measurement = Measurement(ground, NO_OPERATORS, far_probes(crystal))
    gamma, nothing = DAMPING.damping(ground.distances), 0 * ground.density
    D, K, middle = np.exp(-gamma * dt / 2), nothing, crystal.band_edges.mean()
    rho, H_before, samples = ground.to_k(ground.density), None, []
    Es, As = (np.vstack([np.zeros(3), x[0]]) for x in (field.E, field.A))
    smoothed, beyond = exponential.for_magnus(Es, As, dt)
    cosine, sine = (np.polynomial.Polynomial(c) for c in exponential.polynomials())

    def rate(deltas, rho):
        """With the exchange of the first, and the Hartree term of the second."""
        Sigma = sum((t.hamiltonian(State(ground, x)) for t, x in zip(terms, deltas)), nothing)  # noqa: B905
        return ground.to_real(commutator(ground.to_k(Sigma), ground.to_k(rho)))

    for n, (E, A) in enumerate(zip(Es[1:], As[1:], strict=True)):
        blocks = model.hamiltonian + np.tensordot(smoothed[n], model.position, 1)
        H = sum(
            weight * ground.to_k(State(ground, nothing, A=x).from_blocks(model.cells, blocks))
            for weight, x in ((14 / 12, A), (-1 / 12, As[n]), (-1 / 12, beyond[n]))
        )
        H_before = H if H_before is None else H_before
        x, V = np.linalg.eigh(dt * (H + H_before) / 2 + dt**2 / 12 * commutator(H, H_before))
        x -= dt * middle
        U = (V * (cosine(x**2) - 1j * x * sine(x**2))[:, None]) @ dagger(V)
        drifted, H_before = ground.to_real(U @ rho @ dagger(U)), H

        at_rest = State(ground, nothing, A=A).rho
        delta = D * (drifted - at_rest)
        K = rate(2 * [delta + dt / 2 * K], drifted + dt / 2 * K)
        state = State(ground, delta + dt / 2 * K, field.time[n], E, A)
        equation = Equation(terms, state)
        equation.commutator = lambda _, K=K: K  # the current of -i [r, Sigma] takes this one
        samples.append(measurement.take(equation, gamma))
        damped = at_rest + D * delta
        rho = ground.to_k(damped + dt * rate([D * state.delta, state.delta], damped + dt / 2 * K))
    return joined(samples, np.array)


def assert_same(found, expected, within=1e-11):
    assert np.ptp(expected.current, axis=-2).max() > 1e-5
    others = {"half_way_current", "quarter_way_current", "lowest_population", "highest_population"}
    for name in vars(expected).keys() - others:
        got, want = vars(found)[name], vars(expected)[name]
        np.testing.assert_allclose(got.reshape(want.shape), want, 0, within, err_msg=name)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    orbitals=st.integers(2, 7),
    shape=st.tuples(st.integers(2, 10), st.integers(2, 5), st.integers(2, 4)),
    excitons=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_the_kernel_takes_the_steps_as_they_are_stated(orbitals, shape, excitons, seed):
    crystal = electrons(random_model(orbitals, [True] * 3, seed=seed), shape, excitons)
    plain = NumpyCrystal(*crystal)
    step = exponential.WIDEST_ANGLE / np.ptp(plain.energies)
    field = light((3, 1, 2), step)
    found = run(CompiledCrystal(*crystal, Sectors.whole(orbitals), 2), field, step, parts=3)
    assert_same(found, plain_steps(plain, field, step))


@pytest.mark.parametrize(("name", "direction"), [("mgo", (0, 1, 0)), ("mgo", (1, 2, 0))])
def test_symmetry_changes_nothing(name, direction):
    crystal = electrons(few_bands.small(name), (5, 5, 5), excitons=True, filled=3)
    axes, field = np.array([direction]) / np.linalg.norm(direction), light(direction, 2.5)
    reduced = CompiledCrystal(*crystal, find_sectors(crystal[0], axes), 2, axes)
    assert len(reduced.stored.operations) > 1
    whole = CompiledCrystal(*crystal, Sectors.whole(4), 1)
    assert_same(run(reduced, field, 2.5), run(whole, field, 2.5), within=1e-9)


def test_blocks_with_bands_far_apart_each_take_their_own_middle():
    first, second = (random_model(3, [True] * 3, seed=1) for _ in range(2))
    blocks = np.zeros((4, len(first.cells), 6, 6), complex)
    blocks[..., :3, :3], blocks[..., 3:, 3:] = first.blocks, second.blocks
    blocks[0, first.home, 3:, 3:] += 50 * np.eye(3)  # empty, and far beyond the polynomials
    both, field = first.with_blocks(first.cells, blocks, sites=None), light((3, 1, 2), 1.0)
    blocks = find_sectors(both, np.eye(3))
    found = run(CompiledCrystal(*electrons(both, (4, 3, 5), False, 1), blocks, 1), field, 1.0)
    alone = CompiledCrystal(*electrons(first, (4, 3, 5), False, 1), Sectors.whole(3), 1)
    np.testing.assert_allclose(found.current, run(alone, field, 1.0).current, 0, 1e-11)


def test_neither_the_batch_nor_the_calls_nor_saving_change_a_crystal():
    model = random_model(3, [True] * 3, seed=2)
    crystal = CompiledCrystal(*electrons(model, (4, 3, 5), True), Sectors.whole(3), 2)
    field, alone = light((3, 1, 2), 2.0, batch=(0.3, 1)), light((3, 1, 2), 2.0)
    expected = run(crystal, alone, 2.0).conserving_current[0]
    together = run(crystal, field, 2.0, parts=len(field.time)).conserving_current
    np.testing.assert_allclose(together[1], expected, 0, 1e-13)

    saved, found = None, []
    for part in slice(17), slice(17, None):
        stepper = crystal.stepper(DAMPING, 2.0, saved=saved, exponential=True)
        some = Field(alone.time[part], alone.E[:, part], alone.A[:, part])
        found.append(stepper.advance(some, np.ones(len(some.time), bool)).conserving_current[0])
        saved = stepper.saved()
    np.testing.assert_allclose(np.concatenate(found), expected, 0, 1e-13)


@pytest.mark.parametrize(("excitons", "within"), [(False, 2e-3), (True, 5e-3)])
def test_they_give_the_current_of_the_multistep_method(excitons, within):
    model = random_model(3, [True] * 3, seed=3)
    crystal = CompiledCrystal(*electrons(model, (6, 5, 4), excitons), Sectors.whole(3), 2)

    def current(step, exponential):
        t = np.arange(-48, 48, step)
        cos, sin = np.cos(np.pi * t / 96), np.sin(np.pi * t / 96)
        E, A = 0.2 * 8 * np.pi / 96 * cos**7 * sin, 0.2 * cos**8
        field = Field(t, *(np.outer(x, [0.8, 0.0, 0.6])[None] for x in (E, A)))
        return run(crystal, field, step, exponential=exponential).conserving_current[0]

    exact = current(0.05, exponential=False)[::40]
    assert abs(current(2.0, True) - exact).max() < within * abs(exact).max()


def test_the_polynomials_are_unitary_and_near_the_exponential():
    x = np.linspace(-1.5, 1.5, 301)
    cosine, sine = (np.polynomial.Polynomial(c)(x**2) for c in exponential.polynomials())
    U = cosine - 1j * x * sine
    assert abs(abs(U) - 1).max() < 1e-14
    assert abs(U - np.exp(-1j * x)).max() < 6e-5


def test_the_field_for_magnus_is_exact_for_a_cubic():
    t, step = np.arange(4.0)[:, None] * 0.7, 0.7
    A = np.polynomial.Polynomial([0.3, -1, 0.5, 2])
    E = -A.deriv()
    smoothed, beyond = exponential.for_magnus(E(t), A(t), step)
    np.testing.assert_allclose(beyond, A(t[1:] + step))
    np.testing.assert_allclose(smoothed, (E - step**2 / 12 * E.deriv(2))(t[1:]))
