"""Prints how the time of bulk harmonics grows with ten times the cells, or ten times the pulse.

usage: python -m benchmarks.scaling
"""

from pathlib import Path

from .timing import run_process

EIGHT_BANDS = Path(__file__).parents[1] / "tests/solver/data/few_bands/silicon.npz"
CASES = {"silicon, 28³ cells, 5 fs": (28, 5), "60³ cells": (60, 5), "50 fs": (28, 50)}


def job(cells, fwhm_fs):
    pulse = {"wavelength_um": 2, "peak_field_MV_cm": 25, "fwhm_fs": fwhm_fs, "direction": "x"}
    # With this dephasing no supercell is compared with a smaller one, and the step is the same.
    decoherence = {"real_space": {"cutoff_angstrom": 15, "beta_au": 7e-5}}
    hhg = {"pulses": [pulse], "decoherence": decoherence, "time_step_au": 2}
    hhg["supercell"] = [cells] * 3
    return {"model": {"npz": str(EIGHT_BANDS)}, "interaction": {}, "scissor_eV": 0, "hhg": hhg}


if __name__ == "__main__":
    runs = {label: run_process(job(*case), threads=1, repeats=1) for label, case in CASES.items()}
    first = next(iter(runs.values())).processor_seconds
    print("| job | supercells | seconds | ratio | MB |")
    for label, run in runs.items():
        seconds, tried = run.processor_seconds, len(run.result.hhg.supercells_tried)
        print(
            f"| {label} | {tried} | {seconds:.1f} | {seconds / first:.1f} | {run.megabytes:.0f} |"
        )
