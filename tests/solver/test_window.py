"""A harmonic's yield belongs to its pulse, wherever in the run that lies."""

import numpy as np
import pytest

from swe_aiida.solver import solve
from swe_aiida.solver.drive.clock import Clock
from swe_aiida.solver.observables.window import Window
from swe_aiida.solver.pulses.pulse import Pulse

# Its third harmonic meets the exciton, which rings on long after the pulse.
PUMP = {"photon_energy_eV": 1.1, "peak_field_MV_cm": 30, "fwhm_fs": 8, "direction": "y"}
X = np.eye(3)[0]


def harmonics(*pulses, **keys):
    hhg = {"pulses": list(pulses), "supercell": [18, 18, 1], "time_step_au": 0.5} | keys
    job = {"model": {"preset": "hbn"}, "interaction": {"dielectric": 1, "r0_angstrom": 10}}
    return solve(job | {"hhg": hhg}, threads=1).hhg


def yields(*pulses, **keys):
    return harmonics(*pulses, **keys).harmonic_yield_au[:9]


def tabulated(before_fs, after_fs, noise=0):
    t = np.arange(-8 - before_fs, 8 + after_fs, 0.1)
    field = 30 * np.cos(np.pi * t / 16) ** 2 * np.sin(1.1 / 0.6582119569 * t) * (abs(t) < 8)
    field += np.random.default_rng(0).uniform(-noise, noise, len(t))
    return {"table": np.c_[t + 100, field].tolist(), "direction": "y", "photon_energy_eV": 1.1}


def test_around_a_plain_pulse_it_is_half_open_a_tenth_from_each_end():
    clock = Clock(-3000.0, 1000.0, 1.0, 1)
    window = Window.around(clock, [Pulse(0.1, 1.0, 500.0, 0.3, X)])
    at = np.interp([-2000, -500, -400, -300, 300, 400, 500, 900], clock.times, window.opening)
    np.testing.assert_allclose(at, [0, 0, 0.5, 1, 1, 0.5, 0, 0], atol=1e-9)


def test_it_takes_nothing_from_a_flat_top():
    pulse, clock = Pulse(0.1, 1.0, 4000.0, 0.0, X, ramp=300.0), Clock(-2150.0, 2150.0, 1.0, 1)
    field = pulse.field(clock.times)[:, 0]
    windowed = field * Window.around(clock, [pulse]).opening
    assert windowed @ windowed > 0.995 * field @ field


def test_it_leaks_into_no_weak_harmonic():
    clock = Clock(-1500.0, 1500.0, 1.0, 1)
    window, t = Window.around(clock, [Pulse(0.05, 1.0, 1500.0, 0.0, X)]), clock.times
    a = window.acceleration((np.cos(0.05 * t + 1) + 1e-7 * np.cos(1.05 * t))[:, None])
    strong, weak, between = (
        abs(a[abs(window.frequency - w) < 0.01]).max() for w in (0.05, 1.05, 0.85)
    )
    assert weak / strong == pytest.approx(21e-7, rel=0.02)
    assert between < 1e-2 * weak


@pytest.mark.parametrize("seed", range(3))
def test_a_pulse_anywhere_in_a_long_table(seed):
    before_fs = np.random.default_rng(seed).integers(80) * (seed > 0)
    assert yields(tabulated(before_fs, 80 - before_fs)) == pytest.approx(yields(PUMP), rel=0.03)


def test_and_in_one_that_has_noise_where_it_has_no_pulse():
    early, late = (yields(tabulated(x, 100 - x, noise=0.01)) for x in (15, 85))
    assert early == pytest.approx(late, rel=0.1)


@pytest.mark.parametrize("delay_fs", [-60, -20, 0, 25, 60])
def test_a_pulse_thousands_of_times_weaker_changes_no_harmonic(delay_fs):
    weak = {"wavelength_um": 6, "peak_field_MV_cm": 0.01, "fwhm_fs": 40, "direction": "y"}
    assert yields(PUMP, weak | {"delay_fs": delay_fs}) == pytest.approx(yields(PUMP), rel=0.05)


def test_a_faint_probe_long_after_the_pump_still_shows_its_own_colour():
    probe = {"photon_energy_eV": 1.7, "peak_field_MV_cm": 0.1, "fwhm_fs": 30, "direction": "x"}
    both, alone = harmonics(PUMP, probe | {"delay_fs": 70}), harmonics(probe)
    found = np.interp(1.7, both.energy_eV, both.perpendicular_intensity_au)
    assert found == pytest.approx(np.interp(1.7, alone.energy_eV, alone.intensity_au), rel=0.2)


def test_two_pulses_far_apart_give_twice_the_yield_of_one():
    keys = {"decoherence": {"relaxation_eV": 0.3}}
    both = yields(PUMP, PUMP | {"delay_fs": 200}, **keys)
    assert both == pytest.approx(2 * yields(PUMP, **keys), rel=0.05)


def test_the_time_after_the_pulse_is_looked_at_when_asked_for():
    assert yields(PUMP, after_pulse_fs=30)[2] > 1.5 * yields(PUMP)[2]
