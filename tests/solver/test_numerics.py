"""The building blocks, each against a library or a closed form."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

from benchmarks.models import LATTICE, random_model
from swe_aiida.solver import Model, preset
from swe_aiida.solver.engines import multistep
from swe_aiida.solver.engines.compiled.kernels.fourier import dft
from swe_aiida.solver.engines.compiled.kernels.structs import RADICES
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.terms.hartree import coulomb_sum
from swe_aiida.solver.terms.interaction import Interaction, keldysh

quick = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.mark.parametrize("radix", RADICES)
def test_butterflies(radix):
    x = np.random.default_rng(radix).normal(size=(radix, 2)) @ [1, 1j]
    np.testing.assert_allclose(dft(list(x), -1), np.fft.fft(x), atol=1e-14)
    np.testing.assert_allclose(dft(list(x), +1), radix * np.fft.ifft(x), atol=1e-14)


def test_keldysh_against_struve_and_neumann():
    x = np.geomspace(1e-3, 300, 400)
    np.testing.assert_allclose(keldysh(x), np.pi / 2 * (special.struve(0, x) - special.y0(x)), 1e-8)


def test_far_away_a_sheet_does_not_screen():
    W = Interaction(2.5, 20.0, 1.0, 5000.0, False).screened(np.array([4000.0, 6000.0]))
    np.testing.assert_allclose(W, [1 / (2.5 * 4000), 0], rtol=1e-4)


@pytest.mark.parametrize(
    ("dimensions", "madelung"), [(1, 2 * np.log(2)), (2, 1.6155426267), (3, 1.7626747731)]
)
def test_the_hartree_sum_gives_madelung_constants(dimensions, madelung):
    """The alternating chain, the checkerboard and caesium chloride."""
    periodic, r_min = tuple(axis < dimensions for axis in range(3)), 1e-4
    position = np.zeros((3, 1, 2, 2))
    position[:dimensions, 0, 1, 1] = 0.5
    model = Model(np.eye(3), np.zeros((1, 3), int), np.zeros((1, 2, 2)), position, periodic)
    X = coulomb_sum(model, r_min)
    potential = X[0, 0] - 1 / r_min - X[0, 1]
    assert -potential * np.sqrt(dimensions) / 2 == pytest.approx(madelung, rel=1e-6)


def test_a_sheet_s_hartree_sum_is_a_capacitor_across_the_plane():
    def difference(height):
        position = np.zeros((3, 1, 2, 2))
        position[2, 0, 1, 1] = height
        cells, h = np.zeros((1, 3), int), np.zeros((1, 2, 2))
        X = coulomb_sum(Model(np.diag([2.0, 3, 1]), cells, h, position, (True, True, False)), 1e-3)
        return X[0, 0] - X[0, 1]

    assert difference(12) - difference(8) == pytest.approx(2 * np.pi * 4 / 6, rel=1e-6)


@quick
@given(st.integers(0, 999), st.integers(1, 2), st.floats(0.3, 8))
def test_moving_charge_always_costs_energy(seed, dimensions, r_min):
    X = coulomb_sum(random_model(6, tuple(a < dimensions for a in range(3)), seed), r_min)
    neutral = np.eye(6) - 1 / 6
    assert np.linalg.eigvalsh(neutral @ X @ neutral).min() > -1e-8


@quick
@given(st.tuples(st.integers(2, 30), st.integers(1, 6), st.integers(1, 3)))
def test_nearest_images_against_a_wide_search(shape):
    cell = Supercell(LATTICE, tuple(n > 1 for n in shape), shape)
    images, shares = cell.nearest_images()
    which = np.ravel_multi_index(tuple(images.T), shape, mode="wrap")
    np.testing.assert_allclose(np.bincount(which, shares), 1)
    turns = np.array(list(product(*(range(-9, 10) if n > 1 else [0] for n in shape)))) * shape
    shortest = np.linalg.norm((images[:, None] + turns) @ LATTICE, axis=-1).min(axis=1)
    np.testing.assert_allclose(np.linalg.norm(images @ LATTICE, axis=1), shortest, atol=1e-3)
    assert set(map(tuple, images)) == set(map(tuple, -images))


@pytest.mark.parametrize("frequency", [0.3, np.pi / 40, 0.0])  # the last two have a tone at rest
def test_the_potential_is_minus_the_integral_of_the_field(frequency):
    pulse, t = (
        Pulse(frequency, 0.01, 40.0, 0.7, np.array([0.6, 0.8, 0])),
        np.linspace(-50, 50, 8001),
    )
    integral = integrate.cumulative_simpson(pulse.field(t), x=t, axis=0, initial=0)
    np.testing.assert_allclose(pulse.potential(t), -integral, atol=1e-9)


def test_a_level_at_the_chemical_potential_is_half_filled():
    energies = preset("graphene").energies([[1 / 3, 1 / 3, 0], [0, 0, 0]])
    for occupation in Occupation(2), Occupation(2, filled_bands=1):
        np.testing.assert_array_equal(occupation(energies), [[0.5, 0.5], [1, 0]])


@pytest.mark.parametrize("tolerance", [5e-2, 1e-3, 1e-5])
def test_the_chosen_step_keeps_an_oscillator_within_the_tolerance(tolerance):
    top, memory = 0.6, 200.0
    step = multistep.choose_step(top, 0.0, memory, tolerance)
    rates, steps = -1j * np.linspace(0, top, 40), int(memory / step)
    past = [np.exp(-rates * step * j) for j in range(6)]
    for _ in range(steps):
        terms = zip(multistep.ALPHA, multistep.BETA, past, strict=True)
        past = [sum((a + b * step * rates) * y for a, b, y in terms), *past[:-1]]
    error = abs(past[0] - np.exp(rates * step * steps)).max()
    assert tolerance / 3 < error < 1.1 * tolerance


def test_a_short_t2_shortens_the_step():
    step = multistep.choose_step(0.6, 0.4, 2.5, 0.05)
    assert 0.4 * step < 0.1
    assert not multistep.is_stable(multistep.choose_step(0.6, 0.0, 2.5, 0.05), 0.6, 0.4)
