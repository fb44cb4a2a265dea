"""What is known before any run: whether the pulses suit the sample, and how strong they get."""

from collections.abc import Sequence

import numpy as np

from ...common.errors import InputError
from ..model.bands import default_energies, has_free_carriers
from ..model.model_group import model_group
from ..observables.surface import Surface
from ..optics.sample import Sample
from ..pulses.pulse import Pulse, all_axes, span
from ..system import System
from ..units import EV
from .light import Light, off_zero

_DEPTHS = np.linspace(0, np.pi, 13)  # from either face, in radians of the carrier


def field_axes(system: System, surface: Surface) -> np.ndarray:
    """The directions that light takes within: the pulses' own, and those of the current."""
    axes = all_axes(surface.pulses)
    group = model_group(system.model).without_time_reversal().rotations
    keeping = group[abs(axes @ group - axes).max(axis=(1, 2)) < 1e-6]
    if all(term.keeps_symmetry for term in system.terms):
        _, sizes, directions = np.linalg.svd(keeping.mean(axis=0) @ surface.plane.T)
        if sizes[1] < 1e-3:
            return directions[:1] @ surface.plane
    return surface.plane


def strongest_within(system: System, sample: Sample, surface: Surface) -> list[Pulse]:
    """Each pulse, scaled to the highest field that it has at any depth of the linear sample."""
    _check_colours(sample, surface.given)
    gap = system.occupation.direct_gap(default_energies(system.model))
    edge = 0.0 if has_free_carriers(system.model, system.occupation) else gap

    def epsilon(frequency: np.ndarray) -> np.ndarray:
        chi = surface.susceptibility(off_zero(frequency)) * sample.per_volume
        # The sum's broadening would make a thick crystal opaque below its gap.
        return 1 + chi.real + 1j * chi.imag.clip(0) * (frequency > edge)[:, None]

    def gain(pulse: Pulse) -> float:
        (start, end), step = span([pulse]), 1 / pulse.top_frequency
        light = Light(
            sample, surface.plane, epsilon, [pulse], start, step, int(8 * (end - start) / step)
        )
        slab, incident = light.slab, light.incident([pulse])
        waves, near = slab.waves(incident), _DEPTHS / abs(slab.k[light.at_carrier]).max()
        depths = np.unique(np.r_[near, slab.thickness - near].clip(0, slab.thickness))
        within = max(_peak(slab.inside(waves, depth)) for depth in depths)
        return within / _peak(incident) / np.sqrt(slab.outside[0, light.at_carrier, 0])

    return [x.scaled(gain(x)) if x.peak_field else x for x in surface.given]


def _peak(spectrum: np.ndarray) -> float:
    """Of the envelope, up to a factor."""
    return float(np.linalg.norm(np.fft.fft(spectrum, axis=0), axis=1).max())


def _check_colours(sample: Sample, pulses: Sequence[Pulse]) -> None:
    for pulse in pulses:
        photon = pulse.frequency / EV
        for medium in sample.tables:
            lowest, highest = medium.rows[[0, -1], 0]
            if not lowest <= photon <= highest:
                raise InputError(
                    f"surroundings: {medium.name} gives n from {lowest:.3g} to {highest:.3g} eV, "
                    f"but a pulse has {photon:.3g} eV. Take a record that covers it, or a number"
                )
        if sample.above.outside.index(np.array(photon)).imag > 0.01:
            raise InputError(
                f"surroundings.above absorbs at {photon:.3g} eV, so no pulse arrives through it. "
                "Give it a thickness, as [{medium: silicon, thickness_nm: 100}]"
            )
