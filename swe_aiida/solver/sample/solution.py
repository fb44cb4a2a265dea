"""What a film or a plate makes of the pulses. Spectra are those of `Light`."""

from dataclasses import dataclass

import numpy as np

from .light import Light


@dataclass(frozen=True, eq=False, kw_only=True)
class Deposits:
    """What stays in the passive layers, and in each layer of the crystal."""

    passive_fluence: float
    depth: np.ndarray
    thickness: np.ndarray
    fluence: np.ndarray
    peak_field: np.ndarray
    excited_share: np.ndarray


@dataclass(frozen=True, eq=False)
class Solution:
    outgoing: np.ndarray  # the reflected and the transmitted spectrum
    # What the nonlinear current sends out from within the window, less what the pumps' does.
    emitted: np.ndarray
    error: np.ndarray  # of each harmonic in that
    left: Deposits
    faults: tuple[str, ...] = ()
    pump_outgoing: np.ndarray | None = None  # under the pumps alone
    fields: np.ndarray | None = None  # of a film: in each layer, in time
    pump_fields: np.ndarray | None = None

    def energy_error(self, light: Light, incident: np.ndarray) -> float:
        """What goes out or is absorbed beyond what has come in, as a share of that."""
        total = sum(light.outgoing_fluences(self.outgoing)) + self.left.fluence.sum()
        given = light.incident_fluence(incident)
        return float((total + self.left.passive_fluence - given) / (given or 1))
