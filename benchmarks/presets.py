"""Prints what a converged harmonic spectrum costs for presets, with the protocols' pulse.

usage: python -m benchmarks.presets NAME ...
"""

import sys
from pathlib import Path

import swe_aiida
from swe_aiida.common.inputs import read_yaml

from .timing import run_process

PROTOCOLS = Path(swe_aiida.__file__).parent / "workflows" / "protocols" / "response.yaml"
# The paper's models carry no screening of their own.
INTERACTIONS = {
    "hbn": {"dielectric": 1, "r0_angstrom": 10},
    "graphene": None,
    "mos2": {"dielectric": 2.5, "r0_angstrom": 13.55},
}


def main():
    hhg = read_yaml(PROTOCOLS)["default_inputs"]["hhg"]
    print("| preset | supercells | harmonics that hold | populations | precision | seconds | MB |")
    for name in sys.argv[1:]:
        job = {"model": {"preset": name}, "interaction": INTERACTIONS.get(name, {}), "hhg": hhg}
        run = run_process(job, threads=1, repeats=1)
        found = run.result.hhg
        row = (
            f"`{name}`",
            ", ".join(" x ".join(map(str, shape[shape > 1])) for shape in found.supercells_tried),
            f"{min(found.converged_order, found.required_order)} of {found.required_order}",
            f"{found.lowest_population:.3f} to {found.highest_population:.3f}",
            "single" if found.single_precision else "double",
            f"{run.processor_seconds:.0f}",
            f"{run.megabytes:.0f}",
        )
        print(f"| {' | '.join(row)} |", *found.warnings, sep="\n    ", flush=True)


if __name__ == "__main__":
    main()
