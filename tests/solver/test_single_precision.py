"""Harmonics in single precision, against the same run in double."""

from contextlib import suppress

import numpy as np
import pytest

from swe_aiida.solver import Checkpoint, Interrupted, solve
from swe_aiida.solver.drive.clock import Clock
from swe_aiida.solver.drive.driver import Driver
from swe_aiida.solver.observables import precision
from swe_aiida.solver.observables.window import Window
from swe_aiida.solver.units import EV, FS
from tests.solver import few_bands


def job(field_MV_cm=60, **keys):
    pulse = {"wavelength_um": 2, "peak_field_MV_cm": field_MV_cm, "fwhm_fs": 12, "direction": "y"}
    return {
        "model": {"preset": "hbn"},
        "interaction": {"dielectric": 1, "r0_angstrom": 10},
        "hhg": {"supercell": [48, 48, 1], "pulses": [pulse], "decoherence": {"t2_fs": 3}} | keys,
    }


@pytest.fixture
def runs(monkeypatch):
    """The cells along an edge, and the precision, of each run. Any is long enough for single."""
    made, original = [], Driver._in_precision

    def run(self, precision, *given):
        made.append((self.crystal.cell.shape[0], precision))
        return original(self, precision, *given)

    monkeypatch.setattr(Driver, "_in_precision", run)
    monkeypatch.setattr(precision, "BRIEF_WORK", 0)
    return made


@pytest.mark.parametrize("engine", ["compiled", "numpy"])
def test_the_noise_floor_tells_the_error_of_single_precision(engine, runs):
    cells = {"supercell": [48 if engine == "compiled" else 16] * 2 + [1]}
    single = solve(job(**cells), threads=1).hhg
    double = solve(job(precision="double", **cells) | {"engine": engine}, threads=1).hhg
    assert single.single_precision and not double.single_precision
    assert single.electron_count_error < 1e-8 and single.energy_balance_error < 1e-3
    start, end = single.time_fs[[0, -1]] * FS
    clock = Clock(start, end, (end - start) / (len(single.time_fs) - 1), 1)
    window = Window.around(clock, [])
    frequency = window.frequency
    noise = window.acceleration(single.conserving_current_au - double.conserving_current_au)
    emitted = frequency < single.required_order * single.photon_energy_eV * EV
    assert (abs(noise[emitted]) ** 2).sum(axis=1).mean() < 2 * single.noise_floor_au
    required = slice(single.required_order)
    change = np.sqrt(single.harmonic_yield_au / double.harmonic_yield_au) - 1
    assert 1e-8 < abs(change[required]).max() < single.step_error[required].max()


def test_snapshots_and_operators_are_kept_in_single_precision_too(runs):
    keys = {"supercell": [24, 24, 1], "snapshots_fs": [0], "resolved_by": ["valley"]}
    single, double = (solve(job(precision=p, **keys), threads=1).hhg for p in ("auto", "double"))
    assert single.single_precision
    for name in "snapshot_density_matrix", "expectation_values", "populations":
        np.testing.assert_allclose(getattr(single, name), getattr(double, name), 0, 1e-6)


def test_a_spectrum_that_falls_into_the_noise_is_taken_again_in_double(runs):
    found = solve(job(5), threads=1).hhg
    assert runs == [(48, "single"), (48, "double")] and not found.single_precision
    expected = solve(job(5, precision="double"), threads=1).hhg
    np.testing.assert_array_equal(found.current_au, expected.current_au)


@pytest.mark.parametrize(
    ("field", "range_angstrom", "cells", "expected"),
    [
        (150, 8, 72, "single"),
        (15, 8, 72, "double"),  # the spectrum falls into the noise
        (60, 60, 24, "double"),  # it may do so, for all that the small supercell can tell
    ],
)
def test_a_long_run_asks_a_small_supercell_first(
    field, range_angstrom, cells, expected, runs, monkeypatch
):
    monkeypatch.setattr(precision, "_WORTH_A_PILOT", 1e6)
    decoherence = {"real_space": {"cutoff_angstrom": range_angstrom, "beta_au": 1e-3}}
    solve(job(field, supercell=[cells, cells, 1], decoherence=decoherence), threads=1)
    assert runs == [(cells // 3, "double"), (cells, expected)]


def test_a_bulk_crystal_gets_no_attempt_on_trust(runs):
    pulse = {"wavelength_um": 0.4, "peak_field_MV_cm": 60, "fwhm_fs": 1, "direction": "y"}
    solve({"model": few_bands.MGO, "hhg": {"supercell": [4] * 3, "pulses": [pulse]}}, threads=1)
    assert runs == [(4, "double")]


def test_a_tight_tolerance_keeps_double_precision(runs):
    solve(job(tolerance=0.03, supercell=[12, 12, 1]), threads=1)
    assert runs == [(12, "double")]


@pytest.mark.parametrize("field", [60, 5])
def test_stops_and_threads_change_no_digit_of_the_state(field, runs, tmp_path):
    class StopsOften(Checkpoint):
        def _offer(self, stage, share, state, worked):
            if worked and int(share.split()[0]) >= self.next_stop:
                self.stop()
            super()._offer(stage, share, state, worked)

    expected, resumed, stops = solve(job(field), threads=1).hhg, None, [1, 101]
    while resumed is None:
        with suppress(Interrupted):
            checkpoint = StopsOften(tmp_path / "run", resume=True)
            checkpoint.next_stop = stops.pop(0)
            resumed = solve(job(field), threads=2, checkpoint=checkpoint).hhg
    assert not stops and resumed.single_precision == (field == 60)
    np.testing.assert_allclose(resumed.current_au, expected.current_au, 0, 1e-15)
