"""The paper's way to the conductivity: a weak, short kick, and Ohm's law for what follows."""

import numpy as np

from ..drive.clock import Clock
from ..engines import multistep
from ..engines.interface import Crystal
from ..engines.time_step import top_frequency
from ..observables.spectrum import ohms_law
from ..pulses.pulse import Pulse
from ..system import System
from ..terms.decoherence import Decoherence
from ..units import FS, MV_PER_CM

_FIELD, _FWHM = 2e-5 * MV_PER_CM, 0.157 * FS  # 2 kV/m
_LIFETIMES = 12  # the current is followed until it has decayed by e^12
PHASE_TOLERANCE = 3e-3


def kick(direction: np.ndarray, highest: float, field: float = _FIELD, at: float = 0.0) -> Pulse:
    """Its spectrum has its first zero at 2 pi / fwhm, twice as far as `highest` or more."""
    return Pulse(0.0, field, min(_FWHM, np.pi / highest), np.pi / 2, direction, delay=at)


def kicked_column(
    system: System, crystal: Crystal, broadening: float, axis: int, energies: np.ndarray
) -> np.ndarray:
    """The paper's and the conserving sigma for a field along `axis`, shape (2, m, 3)."""
    pulse, lifetime = kick(np.eye(3)[axis], energies[-1]), 1 / broadening
    top = top_frequency(crystal, [pulse])
    step = multistep.choose_step(top, crystal.fastest_rate, lifetime, PHASE_TOLERANCE)
    clock = Clock(-pulse.fwhm, pulse.fwhm + _LIFETIMES * lifetime, step, sample_every=1)
    decay = Decoherence(relaxation=broadening)
    run = system.propagate(f"the kick along {'xyz'[axis]}", crystal, decay, [pulse], clock)
    field, currents = run.field[:, axis], np.stack([run.current, run.conserving_current], 1)
    currents -= currents[0]
    # On a finite mesh, the A that the kick leaves drives a tiny current that never decays.
    currents -= np.multiply.outer(np.cumsum(field) / field.sum(), currents[-1])
    return ohms_law(clock.times, field, currents, energies) / system.model.cell_size
