"""What makes harmonics quick in bulk: the choice of exponential steps, and a ladder of supercells
that foresees its error. The crystal is a simple one, so that its large supercells are quick."""

from itertools import product

import numpy as np
import pytest

from swe_aiida.solver import Checkpoint, InputError, Interrupted, Model, preset, solve
from swe_aiida.solver.drive import step_choice
from swe_aiida.solver.engines import sizes
from swe_aiida.solver.observables import harmonic_errors
from swe_aiida.solver.tasks import hhg as task
from swe_aiida.solver.units import EV

PULSE = {"wavelength_um": 2, "peak_field_MV_cm": 25, "fwhm_fs": 9, "direction": "x"}
DEPHASING = {"real_space": {"beta_au": 1e-5}}
EXCITONS = {"interaction": {"dielectric": 8}}


def cubic_crystal(gap=3.0):
    """An s band above three p bands. No p-p hopping, so the direct gap at Gamma is `gap`."""
    cells = np.array([(0, 0, 0), *np.eye(3), *-np.eye(3)], int)
    h = np.zeros((7, 4, 4), complex)
    h[0, 0, 0], h[1:, 0, 0] = gap + 6 * 0.8, -0.8
    for sign, axis in product((1, -1), range(3)):
        cell = 1 + axis + 3 * (sign < 0)
        h[cell, 0, 1 + axis], h[cell, 1 + axis, 0] = sign * 0.9, -sign * 0.9
    position = np.zeros((3, *h.shape), complex)
    for axis in range(3):
        position[axis, 0, 0, 1 + axis] = position[axis, 0, 1 + axis, 0] = 0.5
    return Model(7.5 * np.eye(3), cells, h * EV, position, (True, True, True))


def harmonics(more=None, checkpoint=None, **keys):
    hhg = {"pulses": [PULSE], "decoherence": DEPHASING} | keys
    job = {"model": {"filled_bands": 3, "spin_degeneracy": 2}, "hhg": hhg} | (more or {})
    return solve(job, model=cubic_crystal(), threads=1, checkpoint=checkpoint).hhg


def errors(found, exact):
    """Of each odd harmonic's complex amplitude, as far as `found` must hold."""
    order = np.arange(0.525, found.required_order + 0.5, 0.05)

    def amplitudes(run):
        t = run.time_fs
        window = np.cos(np.pi / 2 * np.clip(t / t[0], -1, 1)) ** 4 * (t[1] - t[0])
        waves = np.exp(1j * run.photon_energy_eV / 0.6582119569 * np.outer(order, t))
        return (waves @ (window * run.conserving_current_au[:, 0])).reshape(-1, 20)[::2]

    got, want = amplitudes(found), amplitudes(exact)
    return np.linalg.norm(got - want, axis=1) / np.linalg.norm(want, axis=1)


@pytest.fixture
def never_brief(monkeypatch):
    monkeypatch.setattr(step_choice, "BRIEF_WORK", 0)


@pytest.mark.parametrize("more", [{}, EXCITONS])
def test_exponential_steps_keep_the_error_that_they_state(more, never_brief):
    long = harmonics(more, supercell=[12, 12, 12])
    short = harmonics(more, supercell=[12, 12, 12], time_step_au=0.3)
    assert long.exponential_steps and not short.exponential_steps
    assert long.time_step_au > 2 and long.energy_balance_error < 1e-3
    assert 1e-4 < errors(long, short).max() < long.step_error[: long.required_order].max() < 0.1
    assert long.excited_share == pytest.approx(short.excited_share, rel=0.01)


def test_a_sheet_of_many_bands_takes_them_unless_its_excitons_are_deep(never_brief):
    def of_hbn(interaction=None, **keys):
        hhg = {"pulses": [PULSE], "supercell": [18, 18, 1]} | keys
        job = {"model": {"preset": "hbn_hse06"}, "interaction": interaction, "hhg": hhg}
        return solve(job, threads=1).hhg

    long, short = of_hbn(), of_hbn(time_step_au=0.15)
    assert long.exponential_steps and not short.exponential_steps
    odd = slice(0, long.required_order, 2)
    assert long.harmonic_yield_au[odd] == pytest.approx(short.harmonic_yield_au[odd], 0.1, 0)
    assert not of_hbn(interaction={}).exponential_steps


@pytest.mark.parametrize(
    "keys",
    [
        {"decoherence": {"t2_fs": 3}},
        {"decoherence": {"real_space": {"spare_carriers": True}}},
        {"tolerance": 1e-3},
    ],
)
def test_the_multistep_method_takes_what_they_cannot(keys, never_brief):
    assert harmonics(supercell=[4, 4, 4]).exponential_steps
    assert not harmonics(supercell=[4, 4, 4], **keys).exponential_steps


def test_a_brief_run_does_without_them_unless_its_step_is_given():
    assert not harmonics(supercell=[4, 4, 4]).exponential_steps
    assert harmonics(supercell=[4, 4, 4], time_step_au=2).exponential_steps
    with pytest.raises(InputError, match="too long to follow these bands"):
        harmonics(supercell=[4, 4, 4], time_step_au=8)


def test_their_snapshots_are_those_of_the_moment_that_they_name():
    long, short = (
        harmonics(EXCITONS, supercell=[4, 4, 4], time_step_au=step, snapshots_fs=[-9, 1.6915])
        for step in (2, 0.25)
    )
    np.testing.assert_allclose(long.snapshot_time_fs, short.snapshot_time_fs, 0, 1e-9)
    size = abs(short.snapshot_density_matrix).max()
    assert abs(long.snapshot_density_matrix - short.snapshot_density_matrix).max() < 0.01 * size


def test_a_step_that_does_not_balance_the_energy_is_shortened(never_brief, monkeypatch):
    first = harmonics(EXCITONS, supercell=[6, 6, 6])
    monkeypatch.setattr(task, "ENERGY_BALANCE_WITHIN", first.energy_balance_error / 1.2)
    second = harmonics(EXCITONS, supercell=[6, 6, 6])
    assert second.time_step_au < first.time_step_au
    assert second.energy_balance_error < first.energy_balance_error / 1.2


def test_a_plateau_beyond_the_sampling_gets_a_shorter_step():
    """A strong field widens the bands."""
    pulses = [PULSE | {"peak_field_MV_cm": 60}]
    found = harmonics(pulses=pulses)
    longest = harmonics(pulses=pulses, time_step_au=1.5 * found.time_step_au)
    assert found.converged and found.exponential_steps
    assert longest.step_converged_order < longest.required_order and not longest.converged


class Stopping(Checkpoint):
    """Each time that it has made a few steps."""

    def _offer(self, stage, share, state, worked):
        if worked and state:
            self.stop()
        super()._offer(stage, share, state, worked)


@pytest.mark.parametrize("begun_with_them", [True, False])
def test_a_checkpoint_goes_on_with_the_steps_that_it_began_with(
    begun_with_them, tmp_path, monkeypatch
):
    path, keys = tmp_path / "run.checkpoint", {"supercell": [8, 8, 8]}
    monkeypatch.setattr(step_choice, "BRIEF_WORK", 0 if begun_with_them else np.inf)
    whole = harmonics(EXCITONS, **keys)
    for _ in range(3):
        with pytest.raises(Interrupted):
            harmonics(EXCITONS, Stopping(path, resume=True), **keys)
    monkeypatch.setattr(step_choice, "BRIEF_WORK", 0)
    resumed = harmonics(EXCITONS, Checkpoint(path, resume=True), **keys)
    assert resumed.exponential_steps == begun_with_them
    np.testing.assert_allclose(resumed.conserving_current_au, whole.conserving_current_au, 0, 1e-13)


def test_the_ladder_ends_before_a_comparison_could_and_does_not_understate_its_error(monkeypatch):
    keys = {"decoherence": {"real_space": {"beta_au": 4e-6}}}
    found = harmonics(**keys)
    monkeypatch.setattr(harmonic_errors, "_LEAST_SHARE", 1)
    compared = harmonics(**keys)
    stated = found.supercell_error[: found.required_order].max()
    assert found.converged and found.supercell < compared.supercell
    large = harmonics(**keys, supercell=[32] * 3, time_step_au=found.time_step_au)
    assert errors(found, large).max() < stated < 0.1


def test_symmetry_leaves_room_for_more_cells(monkeypatch):
    room = 9**3 * sizes.bytes_per_cell(cubic_crystal())
    monkeypatch.setattr(sizes, "memory_bytes", lambda: 2.1 * room)
    along_axis = harmonics()
    oblique = harmonics(pulses=[PULSE | {"direction": [3, 2, 1]}])
    assert oblique.supercell == (6, 6, 6) and along_axis.supercell == (12, 12, 12)
    assert not along_axis.converged


def test_thirty_bands_may_take_40_cubed_cells_in_16_GB():
    silicon = preset("silicon")
    blocks = np.zeros((4, 1, 30, 30), complex)
    model = silicon.with_blocks(np.zeros((1, 3), int), blocks, sites=None)
    assert 40**3 * sizes.bytes_per_cell(model) < 16e9
    assert sizes.default_max_cells(model, "hhg") >= 60**3
