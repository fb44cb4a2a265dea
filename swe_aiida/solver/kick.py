"""The paper's way to the conductivity: a weak, short kick, and Ohm's law for what follows."""

from dataclasses import dataclass

import numpy as np

from . import multistep
from .clock import Clock
from .crystal import Crystal
from .decoherence import Decoherence
from .interaction import Interaction
from .progress import Progress
from .propagator import Evolution
from .pulse import Pulse
from .spectrum import fourier_sum
from .time_step import top_frequency
from .units import FS, MV_PER_CM

_FIELD, _FWHM = 2e-5 * MV_PER_CM, 0.157 * FS  # 2 kV/m
_LIFETIMES = 12  # the current is followed until it has decayed by e^12


@dataclass(frozen=True)
class Kick:
    crystal: Crystal
    interaction: Interaction | None
    broadening: float

    def column(self, axis: int, energies: np.ndarray, progress: Progress) -> np.ndarray:
        """The paper's and the conserving sigma for a field along `axis`, shape (2, m, 3)."""
        # The kick's spectrum has its first zero at 2 pi / fwhm.
        kick = Pulse(0.0, _FIELD, min(_FWHM, np.pi / energies[-1]), np.pi / 2, np.eye(3)[axis])
        top, lifetime = top_frequency(self.crystal, self.interaction, [kick]), 1 / self.broadening
        step = multistep.choose_step(top, 0.0, lifetime, tolerance=3e-3)
        clock = Clock(-kick.fwhm, kick.fwhm + _LIFETIMES * lifetime, step, sample_every=1)
        decay = Decoherence(relaxation=self.broadening)
        run = Evolution(self.crystal, self.interaction, decay, [kick], clock).run(progress)
        field, currents = run.field[:, [axis]], np.hstack([run.current, run.conserving_current])
        currents -= currents[0]
        # On a finite grid, the A that the kick leaves drives a tiny current that never decays.
        currents -= np.outer(np.cumsum(field) / field.sum(), currents[-1])
        j, E = (fourier_sum(clock.times, x, energies) for x in (currents, field))
        return (j / E).reshape(-1, 2, 3).swapaxes(0, 1) / self.crystal.model.cell_size
