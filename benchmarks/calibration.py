"""Holds the estimated supercell error against the true one, on seeded random jobs.

usage: python -m benchmarks.calibration [JOBS]

The true error is the change on going to a much larger supercell, with the same time step.
"""

import sys

import numpy as np

from swe_aiida.solver import solve
from swe_aiida.solver.drive.clock import Clock
from swe_aiida.solver.observables import spectrum
from swe_aiida.solver.observables.window import Window
from swe_aiida.solver.pulses.keys import PulseKeys
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.units import FS

from .models import random_model

SIZES, REFERENCE = (16, 24, 32, 48, 64, 80), 144


def random_job(rng):
    angle, channel, kind = rng.uniform(0, np.pi), rng.integers(4), rng.integers(4)
    wavelength = rng.uniform(0.8, 2.5)
    pulse = {
        "wavelength_um": wavelength,
        "peak_field_MV_cm": rng.uniform(40, 100) / wavelength,
        "fwhm_fs": wavelength * rng.uniform(4, 7),
        "direction": [np.cos(angle), np.sin(angle), 0],
    }
    channels = {}, {"t2_fs": rng.uniform(1, 3)}, {"t2_fs": rng.uniform(3, 10)}, {"real_space": {}}
    job = {"hhg": {"pulses": [pulse], "decoherence": channels[channel], "time_step_au": 0.6}}
    if kind % 2:
        job["interaction"] = {"dielectric": rng.uniform(1, 3), "r0_angstrom": 10}
    if kind < 3:
        return job | {"model": {"preset": "hbn"}}, None
    return job | {"model": {"filled_bands": 1, "spin_degeneracy": 2}}, random_model(3, seed=channel)


def errors(job, model):
    """For each size, then for auto: each required harmonic's true error, and the result."""
    sizes = [*([n, n, 1] for n in SIZES), "auto", [REFERENCE, REFERENCE, 1]]
    *results, reference = (
        solve(job | {"hhg": job["hhg"] | {"supercell": size}}, model=model).hhg for size in sizes
    )
    t, orders = reference.time_fs * FS, reference.required_order
    amplitude = np.pad(np.sqrt(reference.harmonic_yield_au), 1, mode="edge")
    scale = np.maximum(amplitude[1:-1], np.minimum(amplitude[:-2], amplitude[2:]))
    pulse = Pulse.from_keys(PulseKeys(**job["hhg"]["pulses"][0]))
    window = Window.around(Clock(t[0], t[-1], np.ptp(t) / (len(t) - 1), 1), [pulse])
    for result in results:
        a = window.acceleration(result.conserving_current_au - reference.conserving_current_au)
        wrong = spectrum.yields(window.frequency, (abs(a) ** 2).sum(axis=1), pulse.frequency)
        yield (np.sqrt(wrong) / scale)[:orders], result


def report(runs):
    true = np.array([error.max() for error, _ in runs])
    estimate = np.array([result.supercell_error[: len(error)].max() for error, result in runs])
    passed = np.array([result.converged for _, result in runs])
    trusted = np.array([e[: result.converged_order].max(initial=0) for e, result in runs])
    telling = (true > 0.01) & (true < 1)
    low, median, high = np.percentile((estimate / true)[telling], [5, 50, 95])
    print(f"{len(runs)} runs at a tolerance of 0.1")
    print(f"estimated over true error: median {median:.1f}, 90 % between {low:.1f} and {high:.1f}")
    print(f"called converged: {passed.sum()}; their worst true error {true[passed].max():.3f}")
    print(f"called not converged: {(~passed).sum()}; {(true[~passed] < 0.1).sum()} needlessly")
    print(
        f"true error above 0.1 below the converged order: {(trusted > 0.1).sum()} runs, "
        f"at worst {trusted.max():.2f}"
    )


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    count = int(sys.argv[1]) if sys.argv[1:] else 30
    jobs = [list(errors(*random_job(rng))) for _ in range(count)]
    report([run for runs in jobs for run in runs[:-1]])
    auto = [runs[-1] for runs in jobs if runs[-1][1].supercell[0] < REFERENCE]
    print(
        f"auto stopped below the reference's size {len(auto)} times; "
        f"worst true error {max(error.max() for error, _ in auto):.3f}"
    )
