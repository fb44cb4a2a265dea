"""Light pulses: their field E(t), and A = -integral of E.

    E = E0 f(t) [e sin(phase) - ellipticity (n x e) cos(phase)] / sqrt(1 + ellipticity^2),
    phase = w t + chirp t^2 / 2 + cep,

with t counted from the pulse's centre, e its direction and n the normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import legendre

from ..model.directions import unit
from ..units import EV, FS, MICROMETRE, MV_PER_CM, SPEED_OF_LIGHT
from .keys import PulseKeys

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

# A Gaussian is cut off this many widths from its centre, where its field has fallen to 1e-6.
_GAUSSIAN_REACH = 2.25
_ROWS_IN_A_CYCLE, _FEWEST_POINTS = 32, 4001


@dataclass(frozen=True, eq=False)
class Pulse:
    frequency: float
    peak_field: float
    fwhm: float  # of the field's envelope, not the intensity's
    cep: float
    direction: np.ndarray
    normal: np.ndarray = field(default_factory=lambda: np.eye(3)[2])
    ellipticity: float = 0.0
    ramp: float | None = None  # the time of a flat top's cos^2 rise
    gaussian: bool = False
    chirp: float = 0.0
    delay: float = 0.0
    incident: bool = False  # it has yet to enter the crystal
    index: float | None = None  # of a bulk crystal at this colour, if the job gives it
    pump: bool = False  # what it emits alone is taken from the spectrum
    minor_axis: float = 0.0  # of a table's ellipse, over the major one, which is its peak_field

    @classmethod
    def from_keys(cls, keys: PulseKeys) -> "Pulse":
        """Of keys whose direction and normal are vectors."""
        normal = unit(np.array(keys.normal or (0, 0, 1)))
        turn = _rotation(normal, np.radians(keys.angle_deg))
        frequency = keys.wavelength and 2 * np.pi * SPEED_OF_LIGHT / (keys.wavelength * MICROMETRE)
        pulse = cls(
            frequency or 0.0,
            (keys.peak_field or 0.0) * MV_PER_CM,
            keys.field_fwhm_fs * FS,
            np.radians(keys.cep_deg),
            turn @ unit(np.array(keys.direction or (1, 0, 0))),
            normal,
            keys.ellipticity,
            keys.ramp_fs and keys.ramp_fs * FS,
            keys.envelope == "gaussian",
            keys.chirp_eV_per_fs * EV / FS,
            keys.delay_fs * FS,
            keys.incident,
            keys.refractive_index,
            keys.pump,
        )
        return _tabulated(pulse, keys, turn) if keys.table else pulse

    def scaled(self, factor: complex) -> "Pulse":
        """With the amplitude of exp(-iwt) times this. A table takes the modulus alone."""
        phase = float(np.angle(factor))
        return replace(self, peak_field=abs(factor) * self.peak_field, cep=self.cep - phase)

    @property
    def excursion(self) -> float:
        """The paper's R_rs,0: how far a pair travels while it gains a phase of 2 pi."""
        return 4 * np.pi * self.frequency / self.peak_field

    @property
    def linear_peak_field(self) -> float:
        """That of linearly polarised light of the same intensity."""
        return self.peak_field * float(np.hypot(1, self.minor_axis))

    @property
    def across(self) -> np.ndarray:
        """n x e; for a field along the normal, any direction across it."""
        across = np.cross(self.normal, self.direction)
        if abs(across).max() < 1e-9:
            across = np.cross(self.direction, np.eye(3)[abs(self.direction).argmin()])
        return unit(across)

    @property
    def axes(self) -> np.ndarray:
        """The directions that the field takes, one in each row."""
        return np.array([self.direction, self.across] if self.ellipticity else [self.direction])

    @property
    def joints(self) -> np.ndarray:
        """The times between which the field is smooth, from its start to its end."""
        ramp = self.ramp or self.fwhm
        outer = _GAUSSIAN_REACH * self.fwhm if self.gaussian else (self.fwhm + ramp) / 2
        return self.delay + np.array([-outer, ramp - outer, outer - ramp, outer])

    @property
    def top_frequency(self) -> float:
        """Above the first three harmonics of all that the pulse holds."""
        carrier = self.frequency + abs(self.chirp) * self.fwhm
        return 3 * carrier + 4 * np.pi / (self.ramp or self.fwhm)

    def envelope(self, t: np.ndarray) -> np.ndarray:
        if self.gaussian:
            pedestal = 16 ** -(_GAUSSIAN_REACH**2)
            gaussian = 16 ** -np.minimum((t / self.fwhm) ** 2, 9)  # a half at t = fwhm / 2
            return np.maximum(gaussian - pedestal, 0) / (1 - pedestal)
        risen = (self.fwhm / 2 - abs(t)) / (self.ramp or self.fwhm) + 0.5
        return np.sin(np.pi / 2 * np.clip(risen, 0, 1)) ** 2

    def field(self, t: np.ndarray) -> np.ndarray:
        t = t - self.delay
        phase = (self.frequency + self.chirp * t / 2) * t + self.cep
        size = self.peak_field * self.envelope(t) / np.hypot(1, self.ellipticity)
        E = np.outer(size * np.sin(phase), self.direction)
        if self.ellipticity:
            E -= np.outer(self.ellipticity * size * np.cos(phase), self.across)
        return E

    def potential(self, t: np.ndarray) -> np.ndarray:
        """By Gauss's rule on pieces so short that it is exact to rounding."""
        start, *_, end = joints = self.joints
        edges = np.union1d(joints, np.arange(start, end, 1 / self.top_frequency))
        whole = np.cumsum(self._integral(np.r_[start, edges[:-1]], edges), axis=0)
        t = np.clip(t, start, end)
        piece = np.searchsorted(edges, t, side="right") - 1
        return -whole[piece] - self._integral(edges[piece], t)

    def _integral(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        half, total = (end - start) / 2, np.zeros((len(start), 3))
        for node, weight in zip(*legendre.leggauss(5), strict=True):
            total += (weight * half)[:, None] * self.field(start + (1 + node) * half)
        return total


@dataclass(frozen=True, eq=False, kw_only=True)
class _Tabulated(Pulse):
    times: np.ndarray
    spline: "PPoly"  # of the field over its peak
    spanned: np.ndarray
    highest: float

    @property
    def axes(self) -> np.ndarray:
        return self.spanned

    @property
    def joints(self) -> np.ndarray:
        return self.times

    @property
    def top_frequency(self) -> float:
        return 3 * self.highest

    def field(self, t: np.ndarray) -> np.ndarray:
        inside = (t > self.times[0]) & (t < self.times[-1])
        return self.peak_field * self.spline(np.clip(t, *self.times[[0, -1]])) * inside[:, None]


def sampled(times: np.ndarray, E: np.ndarray, axes: np.ndarray, carrier: float) -> Pulse:
    """The smooth field through these samples, which have a column for each of the `axes`."""
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(times, E @ axes, k=5)
    shape = {"times": times, "spline": spline, "spanned": axes, "highest": carrier}
    return _Tabulated(carrier, 1.0, float(np.ptp(times)), 0.0, axes[0], **shape)  # type: ignore[arg-type]


def _tabulated(pulse: Pulse, keys: PulseKeys, turn: np.ndarray) -> Pulse:
    """`pulse` has what the keys say beside the table."""
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    rows = np.array(keys.table)
    if keys.columns:
        rows = _with_carrier(rows, pulse.frequency * FS, pulse.cep)
    times, E = (rows[:, 0] + keys.delay_fs) * FS, rows[:, 1:] * MV_PER_CM
    E = E * unit(np.array(keys.direction)) if keys.direction else E
    E = np.pad(E, ((0, 0), (0, 3 - E.shape[1]))) @ turn.T
    _, sizes, axes = np.linalg.svd(E, full_matrices=False)
    axes *= np.sign(axes[range(3), abs(axes).argmax(axis=1)])[:, None]
    # E0 is the peak of an envelope, as for a pulse in closed form.
    peak = MV_PER_CM if keys.columns else np.linalg.norm(E, axis=1).max()
    wanted = peak if keys.peak_field is None else pulse.peak_field
    minor_axis = abs(E @ axes[1]).max() / peak
    if keys.intensity_W_cm2 or keys.intensity_TW_cm2:
        wanted /= np.hypot(1, minor_axis)
    # Of fifth order: the kinks of a lower one would show as harmonics of the sampling rate.
    spline = make_interp_spline(times, E / peak, k=5)
    even = np.linspace(times[0], times[-1], 2 * len(times))
    strongest, highest = _frequencies(even[1] - even[0], spline(even))
    fwhm = _full_width(even, _analytic_modulus(spline(even)))
    pulse = replace(
        pulse,
        frequency=pulse.frequency or max(strongest, np.pi / (2 * fwhm)),
        peak_field=wanted,
        fwhm=fwhm,
        cep=0.0,
        direction=pulse.direction if keys.direction else axes[0],
        minor_axis=minor_axis,
    )
    spanned = axes[sizes > 1e-10 * sizes[0]]
    return _Tabulated(**vars(pulse), times=times, spline=spline, spanned=spanned, highest=highest)


def _with_carrier(envelope: np.ndarray, carrier: float, cep: float) -> np.ndarray:
    """Rows of t and sqrt(I / I_max) cos(carrier t + phase + cep), from rows of t, I and phase."""
    from scipy.interpolate import make_interp_spline

    time, intensity, phase = envelope.T
    # As a complex number it is smooth even where the phase wraps, or jumps at a zero.
    amplitude = make_interp_spline(time, np.sqrt(intensity.clip(0)) * np.exp(1j * phase), k=5)
    cycles = np.ptp(time) * carrier / (2 * np.pi)
    t = np.linspace(time[0], time[-1], max(int(_ROWS_IN_A_CYCLE * cycles), 2 * len(time)))
    field = amplitude(t) * np.exp(1j * (carrier * t + cep))
    return np.c_[t, field.real / abs(field).max()]


def _frequencies(step: float, E: np.ndarray) -> tuple[float, float]:
    """The strongest and the highest of an evenly sampled field, however many zeros pad it."""
    spectrum = np.fft.rfft(E, length := 16 * len(E), axis=0)
    amplitude, spacing = np.linalg.norm(spectrum, axis=1), 2 * np.pi / (length * step)
    top = amplitude[:-1].argmax()
    below, at, above = amplitude[[abs(top - 1), top, top + 1]]
    vertex = top + (above - below) / (2 * (2 * at - below - above))  # of the parabola through them
    return vertex * spacing, np.flatnonzero(amplitude > 0.01 * at).max() * spacing


def _analytic_modulus(E: np.ndarray) -> np.ndarray:
    """The envelope of an evenly sampled field, up to a factor."""
    analytic = np.fft.ifft(np.fft.rfft(E, 2 * len(E), axis=0), 2 * len(E), axis=0)
    return np.linalg.norm(analytic[: len(E)], axis=1)


def _full_width(t: np.ndarray, curve: np.ndarray) -> float:
    """At half the maximum."""
    return float(np.ptp(t[curve >= curve.max() / 2]) + t[1] - t[0])


def widths_in_words(keys: PulseKeys) -> str:
    """The two widths by which experimenters quote a pulse."""
    joints = (pulse := Pulse.from_keys(keys)).joints
    t = np.linspace(joints[0], joints[-1], max(4 * len(joints), _FEWEST_POINTS))
    envelope = _analytic_modulus(pulse.field(t)) if keys.table else pulse.envelope(t - pulse.delay)
    of_field, of_intensity = (_full_width(t, envelope**power) / FS for power in (1, 2))
    return f"FWHM {of_field:.3g} fs in field and {of_intensity:.3g} fs in intensity"


def _rotation(axis: np.ndarray, angle: float) -> np.ndarray:
    cross = np.cross(np.eye(3), axis)
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def span(pulses: Sequence[Pulse]) -> tuple[float, float]:
    return min(p.joints[0] for p in pulses), max(p.joints[-1] for p in pulses)


def all_axes(pulses: Sequence[Pulse]) -> np.ndarray:
    return np.concatenate([pulse.axes for pulse in pulses])


def total_field(pulses: Sequence[Pulse], t: np.ndarray) -> np.ndarray:
    return np.sum([pulse.field(t) for pulse in pulses], axis=0)


def total_potential(pulses: Sequence[Pulse], t: np.ndarray) -> np.ndarray:
    return np.sum([pulse.potential(t) for pulse in pulses], axis=0)
