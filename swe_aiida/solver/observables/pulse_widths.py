"""The two widths by which experimenters quote a pulse."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..pulses.keys import PulseKeys
from ..pulses.pulse import Pulse
from ..units import FS

_FEWEST_POINTS = 4001


def without_crystal(given: Mapping[str, Any]) -> PulseKeys:
    """A pulse's checked keys, turned to lie along x: the name of a direction would need a model."""
    return PulseKeys(**{**given, "direction": given.get("direction") and (1, 0, 0), "normal": None})


def widths_in_words(keys: PulseKeys) -> str:
    field, intensity = (width / FS for width in _widths(keys))
    return f"FWHM {field:.3g} fs in field and {intensity:.3g} fs in intensity"


def _widths(keys: PulseKeys) -> list[float]:
    pulse = Pulse.from_keys(keys)
    t = np.linspace(pulse.joints[0], pulse.joints[-1], max(4 * len(pulse.joints), _FEWEST_POINTS))
    if keys.table:  # the modulus of the analytic signal
        positive = np.fft.rfft(pulse.field(t), 2 * len(t), axis=0)
        positive[0] /= 2
        envelope = np.linalg.norm(np.fft.ifft(positive, 2 * len(t), axis=0)[: len(t)], axis=1)
    else:
        envelope = pulse.envelope(t - pulse.delay)
    shares = envelope / envelope.max()
    return [float(np.ptp(t[shares**power >= 0.5]) + t[1] - t[0]) for power in (1, 2)]
