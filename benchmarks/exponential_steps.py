"""Holds the stated error of exponential steps against the multistep method at a short step.

usage: python -m benchmarks.exponential_steps [PRESET or MODEL.npz ...]
"""

import sys

import numpy as np

from swe_aiida.solver import preset, solve
from swe_aiida.solver.model import read_model

PRESETS = "silicon", "diamond", "gaas", "mgo", "mos2_hse06", "phosphorene"
PULSES = {"wavelength_um": 3, "fwhm_fs": 15}, {"wavelength_um": 0.8, "fwhm_fs": 6}
DECADES = 8  # further down, the multistep method at this step is no judge


def amplitudes(hhg, orders):
    """From the current itself, under one window for both runs. Shape (orders, 20, 3)."""
    t, order = hhg.time_fs, np.arange(0.525, orders + 0.5, 0.05)
    window = np.cos(np.pi / 2 * np.clip(t / t[0], -1, 1)) ** 4 * (t[1] - t[0])
    waves = np.exp(1j * hhg.photon_energy_eV / 0.6582119569 * np.outer(order, t))
    spectrum = order[:, None] * waves @ (window[:, None] * hhg.conserving_current_au)
    return spectrum.reshape(orders, -1, 3)


def compare(model, interaction, pulse, supercell):
    """The exponential run, and its worst true error. None if the solver takes no such steps."""
    hhg = {"pulses": [pulse | {"peak_field_MV_cm": 30, "direction": "y"}], "precision": "double"}
    job = {"model": model, "interaction": interaction, "scissor_eV": 0}
    # The smallest that `auto` can take, which uses exponential steps however brief the run.
    long = solve(job | {"hhg": hhg | {"max_cells": supercell}}).hhg
    if not long.exponential_steps:
        return None
    short = {"max_cells": supercell, "time_step_au": long.time_step_au / 9}
    exact = solve(job | {"hhg": hhg | short}).hhg
    orders = min(long.required_order, long.step_converged_order)
    want, got = (amplitudes(run, orders) for run in (exact, long))
    size = np.linalg.norm(want, axis=(1, 2))
    padded = np.pad(size, 1, mode="edge")
    scale = np.maximum(size, np.minimum(padded[:-2], padded[2:]))
    errors = np.linalg.norm(got - want, axis=(1, 2)) / scale
    return long, errors[scale**2 > 10.0**-DECADES * size.max() ** 2].max()


def main():
    print("| model | µm | excitons | step | orders | stated | true | energy balance |")
    for name in sys.argv[1:] or PRESETS:
        model = {"npz" if name.endswith(".npz") else "preset": name}
        cells = 12 ** (read_model(name) if "npz" in model else preset(name)).dimensions
        for pulse in PULSES:
            for interaction in None, {}:
                if not (found := compare(model, interaction, pulse, cells)):
                    continue
                run, error = found
                row = (
                    f"{name} | {pulse['wavelength_um']} | {run.excitons} | {run.time_step_au:.2f}",
                    f"{run.step_converged_order} of {run.required_order}",
                    f"{run.step_error.min():.3f} | {error:.3f} | {run.energy_balance_error:.0e}",
                )
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
