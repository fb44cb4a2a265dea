"""Prints what a converged harmonic spectrum costs for presets, with the protocols' pulse.

usage: python -m benchmarks.presets NAME[:CELLS] ...

With CELLS it takes only one supercell of at most so many, and does not judge the bands.
"""

import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import swe_aiida
from swe_aiida.common.inputs import read_yaml
from swe_aiida.solver import preset
from swe_aiida.solver.model import FILLINGS, write_model

from .timing import run_process

PROTOCOLS = Path(swe_aiida.__file__).parent / "workflows" / "protocols" / "response.yaml"
# The paper's models carry no screening of their own.
INTERACTIONS = {
    "hbn": {"dielectric": 1, "r0_angstrom": 10},
    "graphene": None,
    "mos2": {"dielectric": 2.5, "r0_angstrom": 13.55},
}


def measure(name, cells):
    hhg = read_yaml(PROTOCOLS)["default_inputs"]["hhg"]
    job = {"model": {"preset": name}, "interaction": INTERACTIONS.get(name, {}), "hhg": hhg}
    with TemporaryDirectory() as folder:
        if cells:
            write_model(replace(preset(name), larger=None), path := f"{folder}/model.npz")
            job["model"] = {"npz": path} | FILLINGS[name]._asdict()
            job["hhg"] = hhg | {"max_cells": int(cells)}
        return run_process(job, threads=1, repeats=1)


def main():
    print("| preset | supercells | step | harmonics that hold | populations | precision | s | MB |")
    for argument in sys.argv[1:]:
        name, _, cells = argument.partition(":")
        run = measure(name, cells)
        found = run.result.hhg
        row = (
            f"`{name}`",
            ", ".join(" x ".join(map(str, shape[shape > 1])) for shape in found.supercells_tried),
            f"{found.time_step_au:.2f}",
            f"{min(found.converged_order, found.required_order)} of {found.required_order}",
            f"{found.lowest_population:.3f} to {found.highest_population:.3f}",
            "single" if found.single_precision else "double",
            f"{run.processor_seconds:.0f}",
            f"{run.megabytes:.0f}",
        )
        print(f"| {' | '.join(row)} |", *found.warnings, sep="\n    ", flush=True)


if __name__ == "__main__":
    main()
