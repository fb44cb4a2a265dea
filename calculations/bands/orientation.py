"""MgO's yields along [110] over those along [100], from a model and the larger one that it carries.

swe run workflows/mgo.yaml -o results/mgo
python -m calculations.bands.orientation results/mgo/model.npz [LINES]

The electrons are independent and there is no decoherence, so they are followed on lines of k. LINES
is the most that differ along [100]; along [110], which keeps half the operations, it is twice that.
"""

import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from swe_aiida.common.machine import allocated_threads, as_they_come
from swe_aiida.solver import Model
from swe_aiida.solver.drive.clock import Clock
from swe_aiida.solver.engines.lines_of_k import current_on_line
from swe_aiida.solver.job import Pulse, PulseKeys
from swe_aiida.solver.model import Hoppings, read_about, read_model
from swe_aiida.solver.model.model_group import model_group
from swe_aiida.solver.observables.harmonics_on_lines import distinct_lines
from swe_aiida.solver.observables.spectrum import yields
from swe_aiida.solver.observables.window import Window
from swe_aiida.solver.terms.own_screening import OwnScreening

KEYS = PulseKeys(wavelength_um=1.3, peak_field_MV_cm=100, fwhm_fs=15, direction=(1, 0, 0))
ORDERS = np.arange(13, 22, 2)
STEP = 0.7


def harmonics(model: Model, driven: Hoppings, direction: list[int], most: int) -> np.ndarray:
    """The yields of the `ORDERS`, for a field along a cubic direction."""
    reciprocal = 2 * np.pi * np.linalg.inv(model.lattice).T
    along = model.lattice @ direction
    along = np.rint(along / abs(along[abs(along) > 1e-3]).min()).astype(int)
    rotations = model_group(model).without_time_reversal().rotations
    pulse, scissor = Pulse.from_keys(KEYS), OwnScreening(model.screening).gap_correction(1)
    t = np.arange(pulse.joints[0], pulse.joints[-1], STEP / 2)
    G, A = along @ reciprocal, pulse.potential(t)[:, 0]

    def on_line(line: tuple[np.ndarray, float]) -> np.ndarray:
        return line[1] * current_on_line(driven, line[0], G, A, STEP, scissor)

    lines = distinct_lines(reciprocal, rotations, along, most)
    current = sum(as_they_come(on_line, lines, allocated_threads()))
    window = Window.around(Clock(t[0], t[4 * (len(current) - 1)], 2 * STEP, 1), [pulse])
    intensity = abs(window.acceleration(current[:, None])[:, 0]) ** 2
    return yields(window.frequency, intensity, pulse.frequency)[ORDERS - 1]


def main(path: Path, most: int) -> None:
    model, filled = read_model(path), read_about(path)["filling"]["filled_bands"]
    print("harmonic", *ORDERS)
    for driven in Hoppings(model.cells @ model.lattice, model.blocks, filled), model.larger:
        if driven:
            diagonal = harmonics(model, driven, [1, 1, 0], 2 * most)
            ratios = diagonal / harmonics(model, driven, [1, 0, 0], most)
            print(f"{driven.blocks.shape[-1]} bands", *(f"{ratio:.2g}" for ratio in ratios))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 180)
