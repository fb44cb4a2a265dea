"""The interaction and the gap correction that follow from a model's own screening."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special

from swe_aiida.solver import InputError, preset, solve
from swe_aiida.solver.model import Screening, read_model, write_model
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.terms.interaction import Interaction, InteractionKeys
from swe_aiida.solver.terms.own_screening import OwnScreening
from swe_aiida.solver.units import ANGSTROM, EV

MU = 0.106
CELLS = {"supercell": [12, 12, 1], "broadening_eV": 0.3, "max_energy_eV": 8}


def bulk(epsilon, functional="hse06", spread=2.0):
    tensor = epsilon * np.eye(3) if np.isscalar(epsilon) else epsilon
    return Screening(
        epsilon=tensor.tolist(),
        spread_angstrom2=spread,
        electrons_per_angstrom3=0.2,
        functional=functional,
    )


def sheet(r0_x, r0_y=None, functional="hse06"):
    slab = bulk(np.diag([1 + r0_x / 2, 1 + (r0_y or r0_x) / 2, 2.5]), functional)
    return slab.model_copy(update={"thickness_angstrom": 4.0})


def random_tensor(rng):
    axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    return (axes * rng.uniform(2, 12, 3)) @ axes.T


def hbn(screening, **job):
    model = replace(preset("hbn"), screening=screening)
    filling = {"filled_bands": 1, "spin_degeneracy": 2}
    return solve({"model": filling, "conductivity": CELLS} | job, model=model, threads=1)


@pytest.mark.parametrize("epsilon", [2, 5.7, 13])
def test_the_gap_of_isotropic_bulk_opens_as_one_over_epsilon(epsilon):
    hse, pbe = (OwnScreening(bulk(epsilon, name)).gap_correction(1) for name in ("hse06", "pbe"))
    assert hse / EV == pytest.approx(3.255 / epsilon - 0.238, abs=1e-3)
    assert pbe / EV == pytest.approx(3.255 / epsilon, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_gap_of_anisotropic_bulk_is_an_elliptic_integral(seed):
    tensor = random_tensor(np.random.default_rng(seed))
    values = np.linalg.eigvalsh(tensor)
    inverse = special.elliprf(*1 / values) / np.sqrt(values.prod())
    found = OwnScreening(bulk(tensor, "pbe")).gap_correction(1)
    assert found == pytest.approx(2 * MU / np.sqrt(np.pi) * inverse, rel=1e-6)


@pytest.mark.parametrize(("r0", "kappa"), [(6, 1), (39, 1.55), (39, 4.5), (300, 1)])
def test_a_sheets_gap_opens_by_the_mean_of_w_less_the_hybrids_exchange(r0, kappa):
    """By Parseval's theorem the integral over q is a mean over a Gaussian in real space."""

    def weighted(r):
        x = kappa * r / (r0 * ANGSTROM)
        W = np.pi / (2 * r0 * ANGSTROM) * (special.struve(0, x) - special.y0(x))
        return (W - special.erfc(MU * r) / (4 * r)) * 2 * MU**2 * r * np.exp(-((MU * r) ** 2))

    expected = integrate.quad(weighted, 0, 60)[0]
    assert OwnScreening(sheet(r0)).gap_correction(kappa) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_far_off_in_bulk_w_is_the_potential_in_an_anisotropic_dielectric(seed):
    tensor = random_tensor(np.random.default_rng(seed))
    model = replace(preset("hbn"), periodic=(True,) * 3, screening=bulk(tensor))
    cell = Supercell(100 * np.eye(3), model.periodic, (12, 12, 12))
    W = Interaction.from_keys(InteractionKeys(), model, cell).on_cells(cell, np.zeros((1, 3)))[0]
    R = cell.positions()
    near = (np.linalg.norm(R, axis=1) < 180) & R.any(axis=1)
    squares = np.einsum("na,ab,nb->n", R[near], np.linalg.inv(tensor), R[near])
    assert W[near] == pytest.approx(1 / np.sqrt(np.linalg.det(tensor) * squares), rel=1e-3)
    assert not W[np.linalg.norm(R, axis=1) > 601].any()


def test_screening_ends_at_short_range():
    def on_site(spread):
        model = replace(preset("hbn"), periodic=(True,) * 3, screening=bulk(12, spread=spread))
        cell = Supercell(model.lattice, model.periodic, (6, 6, 6))
        bare = np.sqrt(3 / (np.pi * spread)) / ANGSTROM  # of two Gaussian charges
        return Interaction.from_keys(InteractionKeys(), model, cell).strongest / bare

    assert on_site(1e-3) == pytest.approx(1, abs=0.05)
    assert on_site(1e4) == pytest.approx(1 / 12, rel=0.01)
    assert on_site(1) > on_site(4) > 1 / 12


def test_a_sheets_short_range_is_the_hankel_transform_of_its_dielectric_function():
    own, kappa, variance = OwnScreening(sheet(20)), 2.0, 4 / 3 * ANGSTROM**2

    def excess(q, r):
        epsilon = kappa + 20 * ANGSTROM * q
        ending = 1 + (epsilon - 1) * own.polarisable_share(q)
        return special.j0(q * r) * (1 / ending - 1 / epsilon) * np.exp(-variance * q**2 / 2)

    distances = np.array([0.0, 3.0, 8.0])
    expected = [integrate.quad(excess, 0, 4, args=r)[0] for r in distances]
    assert own.unscreened(distances, kappa) == pytest.approx(expected, abs=1e-3 * expected[0])


def test_both_engines_have_the_same_anisotropic_interaction():
    found = [hbn(sheet(5, 9), interaction={}, engine=name) for name in ("compiled", "numpy")]
    compiled, plain = (result.conductivity.sigma for result in found)
    assert abs(compiled - plain).max() < 1e-5 * abs(plain).max()
    # The screening has broken the threefold axis, and no shortcut may bring it back.
    assert abs(plain[:, 0, 0] - plain[:, 1, 1]).max() > 0.01 * abs(plain).max()


def test_gap_and_binding_follow_the_surroundings():
    def on(**keys):
        return hbn(sheet(6), **{"interaction": {}} | keys).conductivity

    free, covered = on(), on(surroundings={"above": "hBN", "below": 3.8})
    assert free.gap_eV == pytest.approx(4.52 + OwnScreening(sheet(6)).gap_correction(1) / EV, 1e-4)
    assert free.gap_eV - covered.gap_eV > 1
    assert abs(free.exciton_peak_eV - covered.exciton_peak_eV) < 0.5
    assert on(interaction={"dielectric": 3.8}).sigma == pytest.approx(covered.sigma)
    assert on(scissor_eV=0).gap_eV == pytest.approx(4.52)


def test_a_scan_of_the_substrate_moves_the_gap():
    scan = {"key": "surroundings.below", "values": ["vacuum", "sapphire"]}
    points = hbn(sheet(6), interaction={}, surroundings={}, scan=scan).points
    assert points[0].conductivity.gap_eV > points[1].conductivity.gap_eV + 0.5


def test_a_job_that_names_its_screening_and_scissor_does_not_feel_the_models():
    named = {"dielectric": 2, "r0_angstrom": 5}
    with_own, without = (
        hbn(own, interaction=named, scissor_eV=0).conductivity for own in (sheet(6), None)
    )
    assert np.array_equal(with_own.sigma, without.sigma)
    assert with_own.r_min_angstrom == pytest.approx(2.504, abs=1e-3)


def test_a_result_says_that_pbes_gap_stays_too_small():
    assert any("PBE" in text for text in hbn(sheet(6, functional="pbe"), interaction={}).warnings)


@pytest.mark.parametrize(
    ("screening", "job", "words"),
    [
        (None, {"interaction": {}}, "r0_angstrom is missing.*does not carry its own"),
        (None, {"scissor_eV": "auto"}, "auto needs a screening"),
        (sheet(6), {"scissor_eV": "yes"}, "should be auto, or from"),
        (sheet(6), {"surroundings": {"below": "glass"}}, "should be one of vacuum"),
        (sheet(6), {"surroundings": {}, "interaction": {"dielectric": 2}}, "Give one of the two"),
        (sheet(6, functional="pbe0"), {"interaction": {}}, "from pbe0. Give scissor_eV"),
    ],
)
def test_what_cannot_be_screened_is_refused(screening, job, words):
    with pytest.raises(InputError, match=words):
        hbn(screening, **job)


def test_a_model_file_keeps_the_screening(tmp_path):
    write_model(replace(preset("hbn"), screening=sheet(5, 9)), tmp_path / "model.npz")
    assert read_model(tmp_path / "model.npz").screening == sheet(5, 9)
