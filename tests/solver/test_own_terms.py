"""Users' own terms and operators, and the currents and populations of each spin and valley."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import constants

from benchmarks.models import random_model
from examples.energy_dependent_dephasing import EnergyDependentDephasing
from swe_aiida.solver import (
    Checkpoint,
    InputError,
    Interrupted,
    Term,
    preset,
    read_result,
    solve,
    spin_resolved,
    write_result,
)
from swe_aiida.solver.units import EV, FS

ENGINES = "compiled", "numpy"
PULSE = {"wavelength_um": 0.27, "peak_field_MV_cm": 10, "fwhm_fs": 1.5, "direction": "y"}


def hbn(pulse=None, cells=12, **keys):
    hhg = {"supercell": [cells, cells, 1], "pulses": [PULSE | (pulse or {})], "decoherence": {}}
    return {"model": {"preset": "hbn"}, "hhg": hhg | keys}


def test_the_example_term_widens_each_line_by_its_own_rate():
    """Kubo's sum for two bands, with the width eta + gamma(w) for the transition at w."""
    model, n, eta = preset("hbn"), 12, 3 * EV
    keys = {"supercell": [n, n, 1], "broadening_eV": 3, "max_energy_eV": 14, "method": "kick"}
    term = EnergyDependentDephasing(t2_fs=1, reference_eV=5)
    result = solve({"model": {"preset": "hbn"}, "conductivity": keys}, terms=[term]).conductivity

    k = np.indices((n, n, 1)).reshape(3, -1).T / n
    bonds = (model.cells @ model.lattice)[:, None, None] + model.centres - model.centres[:, None]
    energies, U = np.linalg.eigh(model.bloch(model.hamiltonian, k))
    dh_dk = model.bloch(1j * bonds[..., 0] * model.hamiltonian, k)
    v, w = np.einsum("ka,kab,kb->k", U[..., 1].conj(), dh_dk, U[..., 0]), np.diff(energies)[:, 0]

    def kubo(gamma):
        z = result.energy_eV[:, None] * EV + 1j * (eta + gamma)
        lines = abs(v) ** 2 / w * (1j / (z - w) + 1j / (z + w))
        return 2 * lines.mean(axis=1) / model.cell_size * constants.e**2 / constants.hbar

    expected = kubo(w / (5 * EV) / FS)
    peak = abs(expected).max()
    np.testing.assert_allclose(result.sigma[:, 0, 0], expected, 0, 1e-3 * peak)
    assert abs(kubo(1 / FS) - expected).max() > 0.02 * peak


class Stagger(Term):
    """Raises the first orbital and lowers the second."""

    def __init__(self, by):
        self.by = self.fastest_rate = by

    def hamiltonian(self, state):
        return state.from_blocks(np.zeros((1, 3), int), np.diag([self.by, -self.by])[None])


def test_a_sudden_potential_makes_a_molecule_oscillate_as_rabi_says():
    hopping, by, hbn_model = 0.05, 0.02, preset("hbn")
    h = np.zeros_like(hbn_model.hamiltonian)
    h[~hbn_model.cells.any(axis=1)] = [[0, -hopping], [-hopping, 0]]
    job = hbn({"peak_field_MV_cm": 0}, cells=3, tolerance=1e-3)
    job["model"] = {"filled_bands": 1, "spin_degeneracy": 1}
    run = solve(
        job,
        model=replace(hbn_model, hamiltonian=h),
        terms=[Stagger(by)],
        operators={"imbalance": np.diag([1, -1])},
    ).hhg
    rabi, t = np.hypot(hopping, by), (run.time_fs - run.time_fs[0]) * FS
    amplitude = hopping * by / rabi**2
    # The integrator takes a few steps to settle on a force that sets in at once.
    delays = np.linspace(-1, 1, 41)[:, None] * run.time_step_au
    errors = run.expectation("imbalance") + amplitude * (1 - np.cos(2 * rabi * (t - delays)))
    assert abs(errors[:, len(t) // 2 :]).max(axis=1).min() < 0.02 * amplitude


class Relaxation(Term):
    def __init__(self, gamma):
        self.gamma = gamma

    def damping(self, ground):
        return self.gamma


def test_a_term_s_potential_carries_current_and_energy():
    class TenthMoreHopping(Term):
        def hamiltonian(self, state):
            model = state.ground.model
            return state.from_blocks(model.cells, 0.1 * model.hamiltonian)

    job = hbn({"peak_field_MV_cm": 100, "fwhm_fs": 0.5}, cells=6, tolerance=1e-4)
    found = solve(job, terms=[TenthMoreHopping()], threads=1).hhg
    np.testing.assert_allclose(found.conserving_current_au, 1.1 * found.current_au, atol=1e-12)
    assert found.energy_gain_au == pytest.approx(found.work_au, rel=1e-3)


def test_a_term_that_restates_a_key_gives_the_same_and_is_recorded(tmp_path):
    expected = solve(hbn(decoherence={"relaxation_eV": 0.5}))
    result = solve(hbn(), terms=[Relaxation(0.5 * EV)], operators={"first": np.diag([1, 0])})
    np.testing.assert_allclose(result.hhg.current_au, expected.hhg.current_au, 0, 1e-12)
    write_result(result, tmp_path / "result.h5")
    read = read_result(tmp_path / "result.h5")
    assert read.terms == (f"Relaxation(gamma={0.5 * EV})",) and expected.terms == ()
    assert (read.job["engine"], expected.job["engine"]) == ("numpy", "compiled")
    np.testing.assert_array_equal(read.hhg.expectation("first"), result.hhg.expectation("first"))
    with pytest.raises(KeyError, match="the run has first"):
        read.hhg.expectation("second")


def declaring(**attributes):
    return [type("Declared", (Relaxation,), attributes)(0.05)]


@pytest.mark.parametrize(("declared", "runs"), [({}, 2), ({"keeps_symmetry": True}, 1)])
def test_a_scan_uses_the_symmetry_only_if_the_term_says_that_it_keeps_it(declared, runs):
    scan = {"key": "hhg.pulses[0].angle_deg", "values": [0, 120]}
    result = solve(hbn(cells=3) | {"scan": scan}, terms=declaring(**declared), threads=1)
    assert len(result.points) == runs


@pytest.mark.parametrize(("declared", "runs"), [({}, 2), ({"damps_pairs": True}, 1)])
def test_a_supercell_is_confirmed_unless_the_term_says_that_pairs_decay(declared, runs):
    job = hbn({"fwhm_fs": 0.6}, cells=24)
    assert len(solve(job, terms=declaring(**declared), threads=1).hhg.supercells_tried) == runs


def faulty(**methods):
    return [type("Faulty", (Term,), methods)()]


@pytest.mark.parametrize(
    ("keys", "arguments", "message"),
    [
        ({}, {"terms": [Relaxation]}, "terms should be a list"),
        ({}, {"terms": Relaxation(1)}, "terms should be a list"),
        ({}, {"terms": [Relaxation(-1)]}, "not negative"),
        ({}, {"terms": faulty()}, "overrides none"),
        ({}, {"terms": faulty(rate=lambda _, s: 1j * s.delta)}, "Faulty.rate.*Hermitian"),
        ({}, {"terms": faulty(hamiltonian=lambda *_: np.eye(2))}, r"shape \(144, 2, 2\)"),
        ({"engine": "compiled"}, {"terms": [Relaxation(1)]}, "engine: numpy"),
        ({"conductivity": {}}, {"terms": [Relaxation(1)]}, "method: kick"),
        ({}, {"operators": [np.eye(2)]}, "map names"),
        ({}, {"operators": {"X": [[0, 1], [0, 0]]}}, "X should be finite and Hermitian"),
        ({}, {"operators": {"X": np.eye(3)}}, r"shape \(2, 2\)"),
        ({}, {"operators": {"X": [[0, 1], [1]]}}, r"shape \(2, 2\)"),
        ({"hhg": None, "bands": {}}, {"operators": {"X": np.eye(2)}}, "during hhg"),
        ({}, {"operators": spin_resolved()}, "both spins"),
    ],
)
def test_what_would_give_wrong_numbers_is_refused(keys, arguments, message):
    with pytest.raises(InputError, match=message):
        solve(hbn() | keys, **arguments)


def test_a_checkpoint_knows_its_terms_and_operators(tmp_path):
    own = {"terms": [Relaxation(0.01)], "operators": {"X": np.diag([1, 0])}}
    path = tmp_path / "checkpoint"
    with pytest.raises(Interrupted):
        solve(hbn(), checkpoint=Checkpoint(path, max_seconds=1e-9), **own)
    for name, other in {"terms": [Relaxation(0.02)], "operators": {"X": np.diag([0, 1])}}.items():
        with pytest.raises(InputError, match=f"differs in {name}"):
            solve(hbn(), checkpoint=Checkpoint(path, resume=True), **own | {name: other})
    resumed = solve(hbn(), checkpoint=Checkpoint(path, resume=True), **own).hhg
    np.testing.assert_array_equal(
        resumed.expectation("X"), solve(hbn(), **own).hhg.expectation("X")
    )


def test_both_engines_measure_any_operator_alike():
    model, noise = random_model(4), np.random.default_rng(1).normal(size=(3, 4, 4, 2)) @ [1, 1j]
    operators = {
        "any": noise + noise.conj().swapaxes(1, 2),
        "electrons": np.eye(4),
        "top": lambda states: states.weighted_projector(np.eye(4)[[3]]),
    }
    job = hbn({"wavelength_um": 0.14}) | {"model": {"filled_bands": 2, "spin_degeneracy": 2}}
    fast, plain = (
        solve(job | {"engine": e}, model=model, operators=operators).hhg for e in ENGINES
    )
    assert fast.operator_names == ("any_x", "any_y", "any_z", "electrons", "top")
    np.testing.assert_allclose(fast.expectation_values, plain.expectation_values, 0, 1e-12)
    np.testing.assert_allclose(fast.expectation("electrons"), 4, 1e-10)
    np.testing.assert_allclose(fast.expectation("top"), 2 * fast.populations[:, 3], 0, 1e-12)
    assert fast.expectation("top")[-1] > 1e-6


@pytest.mark.parametrize("engine", ENGINES)
def test_circular_light_picks_a_valley_and_the_valleys_add_up(engine):
    scan = {"key": "hhg.pulses[0].ellipticity", "values": [1, -1, 0]}
    job = hbn({"fwhm_fs": 3, "peak_field_MV_cm": 3}, cells=24, resolved_by=["valley"])
    left, right, linear = (p.hhg for p in solve(job | {"engine": engine, "scan": scan}).points)
    K, Kprime = (left.expectation(f"population_{valley}") for valley in ("K", "Kprime"))
    assert max(K[-1], Kprime[-1]) > 20 * min(K[-1], Kprime[-1]) > 0
    np.testing.assert_allclose(right.expectation("population_Kprime"), K, 0, 1e-12)
    np.testing.assert_allclose(K + Kprime, 2 * left.populations[:, 1], 0, 1e-12)
    # The mirror of the field swaps the valleys, so their Hall currents are opposite.
    hall = [np.ptp(linear.expectation(f"current_{valley}_x")) for valley in ("K", "Kprime")]
    assert hall[0] == pytest.approx(hall[1]) and hall[0] > 1e6 * np.ptp(linear.current_au[:, 0])
    both = left.expectation("current_K_y") + left.expectation("current_Kprime_y")
    np.testing.assert_allclose(both, left.current_au[:, 1], 0, 1e-4 * abs(both).max())


def test_spin_and_valley_are_locked_at_the_a_edge_of_mos2():
    model = preset("mos2")
    at_K = model.energies([1 / 3, 1 / 3, 0])[0] / EV
    pulse = {"wavelength_um": 1.2398 / (at_K[14] - at_K[13]), "fwhm_fs": 25, "ellipticity": 1}
    job = hbn(pulse | {"peak_field_MV_cm": 0.1}, cells=3, resolved_by=["spin", "valley"])
    run = solve(job | {"model": {"preset": "mos2"}}).hhg
    for pair in ("up", "down"), ("K", "Kprime"):
        fewer, more = sorted(run.expectation(f"population_{name}")[-1] for name in pair)
        assert more > 10 * fewer
        assert more + fewer == pytest.approx(run.populations[-1, 14:].sum())


def test_a_magnet_s_first_channel_is_its_spin_up():
    """Here that channel is hBN, and the other is hBN with a wider gap."""
    one = preset("hbn")
    h, r = np.kron(np.diag([1, 1.5]), one.hamiltonian), np.kron(np.eye(2), one.position)
    job = hbn(resolved_by=["spin"], time_step_au=0.3)
    job["model"] = {"filled_bands": 2, "spin_degeneracy": 1}
    run = solve(job, model=replace(one, hamiltonian=h, position=r, spinors=True)).hhg
    alone = solve(hbn(time_step_au=0.3)).hhg
    assert run.expectation("population_up")[-1] == pytest.approx(alone.populations[-1, 1])
