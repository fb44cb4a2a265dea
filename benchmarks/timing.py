"""The measurements behind `python -m benchmarks`."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from scipy import fft

from swe_aiida.solver import State, read_result
from swe_aiida.solver.engines.array.crystal import NumpyCrystal
from swe_aiida.solver.engines.array.equation import Equation
from swe_aiida.solver.engines.compiled.crystal import CompiledCrystal
from swe_aiida.solver.engines.interface import Field
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.model.sectors import find_sectors
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.terms.decoherence import Decoherence
from swe_aiida.solver.terms.interaction import Interaction

PAPER_EVALUATIONS_PER_AU = 12  # Dormand-Prince at 0.5 a.u.
DEPHASING = 0.005


def best_time(function, seconds=1.0, least=3):
    times, deadline = [], time.perf_counter() + seconds
    while len(times) < least or time.perf_counter() < deadline:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


@dataclass
class Process:
    seconds: float
    processor_seconds: float
    megabytes: float
    result: object


def run_process(job, threads, repeats=2):
    """`swe solve` as a user starts it; the best of several runs."""
    best = None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.yaml").write_text(yaml.safe_dump(job))
        command = [sys.executable, "-m", "swe_aiida", "solve", "job.yaml", f"--threads={threads}"]
        for _ in range(repeats):
            start = time.perf_counter()
            with subprocess.Popen(
                command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            ) as child:
                messages = child.stderr.read().decode()
                _, status, usage = os.wait4(child.pid, 0)
                child.returncode = status
            if status:
                raise RuntimeError(messages)
            seconds = time.perf_counter() - start
            if best is None or seconds < best.seconds:
                best = Process(
                    seconds,
                    usage.ru_utime + usage.ru_stime,
                    usage.ru_maxrss / 1024,
                    read_result(Path(folder, "result.h5")),
                )
    return best


def plain_evaluation(model, filled, shape):
    """Seconds for each cell of one evaluation by the NumPy engine, with excitons and T2."""
    cell = Supercell(model.lattice, model.periodic, tuple(shape))
    interaction = Interaction(3.0, None, 5.0, cell.inner_radius, hartree=True)
    crystal = NumpyCrystal(model, Occupation(1, filled), cell, interaction)
    ground, terms = crystal.ground, crystal.stepper(Decoherence(DEPHASING), 0.1).terms
    moment = 0.0, np.array([1e-3, 1e-3, 0]), np.array([0.1, 0.1, 0])
    delta = 0.01 * ground.density
    return best_time(lambda: Equation(terms, State(ground, delta, *moment)).slope()) / cell.size


def tuned_step(model, filled, shape, direction, threads):
    """Seconds for each cell of one step, observables included; and the stepper."""
    pulse = Pulse(0.015, 0.005, 2000.0, 0.0, np.array(direction) / np.linalg.norm(direction))
    cell, along = Supercell(model.lattice, model.periodic, shape), pulse.direction[None]
    interaction = Interaction(3.0, None, 5.0, cell.inner_radius, hartree=True)
    means = find_sectors(model, along), threads, along
    crystal = CompiledCrystal(model, Occupation(1, filled), cell, interaction, *means)
    stepper = crystal.stepper(Decoherence(DEPHASING), 0.1)
    steps = np.arange(8 + 2 * int(1e6 / (cell.size * model.orbitals**2)))
    t = 0.1 * steps - 2000
    field = Field(t, pulse.field(t)[None], pulse.potential(t)[None])
    return best_time(lambda: stepper.advance(field, steps % 2 == 0)) / len(t) / cell.size, stepper


def floors(stepper):
    """Seconds for each cell that the step's transforms take in scipy.fft, and that its products
    would take at the rate that BLAS reaches on large matrices."""
    crystal, points = stepper.crystal, 1 / stepper.shared.star.size
    elements = np.ones((max(1, 20_000 // crystal.cell.size), *crystal.cell.shape), complex)
    axes = [axis + 1 for axis in range(3) if crystal.cell.shape[axis] > 1]
    element = best_time(lambda: fft.fftn(elements, axes=axes), 0.1) / elements.size
    matrix = np.ones((400, 400), complex)
    product = best_time(lambda: matrix @ matrix, 0.1) / 400**3
    transforms = 5 * (len(crystal.stored) + points * len(crystal.stored.of_blocks)) / 2
    return transforms * element, 2 * points * sum(m**3 for m in crystal.states.sizes) * product
