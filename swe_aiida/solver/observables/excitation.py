"""How many electrons a run leaves excited, and how many of them decoherence has put there.

Below the gap, a weak field only dresses the bands with n virtual pairs, and takes them back.
Coherences that decay at the rate gamma make these real, at the rate 2 gamma n. The leading edge of
the pulse gives n, excitons included, for there the field itself excites nothing yet. So no run
without decoherence is needed.
"""

from collections.abc import Sequence

import numpy as np

from ..drive.clock import Clock
from ..drive.driver import Trajectory
from ..model import dagger
from ..model.bands import default_grid, k_grid
from ..model.grid_sums import GridVelocity
from ..model.transitions import pairs
from ..model.velocity import commutator
from ..pulses.pulse import Pulse
from ..system import System
from ..terms.decoherence import Decoherence

_LEADING_EDGE = 0.3  # of the peak field
_FEWEST_SAMPLES = 8
_NEGLIGIBLE = 1e-10


def excited_share(populations: np.ndarray) -> float:
    """What the bands that started more than half empty have gained in the end, per electron."""
    return float(_excited(populations)[-1])


def _excited(populations: np.ndarray) -> np.ndarray:
    empty = populations[0] < 0.5
    return (populations - populations[0])[:, empty].sum(axis=1) / (populations[0].sum() or 1.0)


def share_from_decoherence(
    system: System,
    decoherence: Decoherence,
    pulses: Sequence[Pulse],
    run: Trajectory,
    clock: Clock,
    absorption_edge: float,
) -> float | None:
    """At the end of the run. None if a single photon may be absorbed, or the pulse is abrupt."""
    if not (decoherence.dephasing or decoherence.relaxation or decoherence.beta):
        return 0.0
    intensity, step = (run.field**2).sum(axis=1), clock.step * clock.sample_every
    weak = int(np.argmax(intensity > _LEADING_EDGE**2 * intensity.max()))
    if weak < _FEWEST_SAMPLES or max(p.top_frequency for p in pulses) / 3 >= absorption_edge:
        return None
    gamma = decoherence.dephasing + _mean_damping(system, decoherence, pulses[0].direction)
    # Relaxation also takes the real pairs away.
    rate, fading = 2 * gamma - decoherence.relaxation, decoherence.relaxation * step
    # n follows E^2, and nearer to the gap also (dE/dt)^2.
    virtual = intensity, (np.gradient(run.field, step, axis=0) ** 2).sum(axis=1)
    shapes = np.array([n + rate * step * _accumulated(n, fading) for n in virtual]).T
    shapes /= shapes[:weak].max(axis=0) + 1e-300
    excited = _excited(run.populations)
    found = _positive_fit(shapes[:weak], excited[:weak]) @ shapes[-1]
    return float(np.clip(found, 0, max(excited[-1], 0)))


def _mean_damping(system: System, decoherence: Decoherence, direction: np.ndarray) -> float:
    """Over the distances of electron and hole in the virtual pairs of independent particles."""
    if not decoherence.beta:
        return decoherence.relaxation
    model, occupation = system.model, system.occupation
    first, second, third = (max(n // 3, 1) for n in default_grid(model))
    cell = system.supercell((first, second, third))
    h, slope_and_position = GridVelocity(model, k_grid(cell.shape))(slice(None))
    energies, U = np.linalg.eigh(h)
    frequency, amplitude = pairs(energies, occupation(energies), occupation)
    slope, r = np.tensordot(direction, slope_and_position, (0, 1))
    v = dagger(U) @ (slope + commutator(r, h)) @ U
    # First-order perturbation theory: the dipole over the gap.
    X = U @ (1j * v * amplitude**2 / np.where(frequency > 0, frequency, np.inf)) @ dagger(U)
    weights = abs(cell.to_real((X + dagger(X)).reshape(cell.size, -1).T)) ** 2
    offsets = (model.centres[None] - model.centres[:, None]).reshape(-1, 3)
    rates = cell.radial(decoherence.damping, offsets)
    return float((weights * rates).sum() / (weights.sum() + 1e-300))


def _accumulated(values: np.ndarray, fading: float) -> np.ndarray:
    """The sum over the past, which fades by exp(-fading) in each step."""
    total, kept = [0.0], float(np.exp(-fading))
    for gain in ((values[1:] + kept * values[:-1]) / 2).tolist():
        total.append(kept * total[-1] + gain)
    return np.array(total)


def _positive_fit(shapes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares for two shapes, of which neither may be subtracted."""
    weights = np.linalg.lstsq(shapes, values)[0]
    return weights if weights.min() >= 0 else np.linalg.lstsq(shapes * (weights > 0), values)[0]


def decoherence_warnings(
    level: str, populations: np.ndarray, from_decoherence: float | None
) -> list[str]:
    """Carriers that are few against the virtual pairs at the pulse's peak distort nothing."""
    history = _excited(populations)
    excited = history[-1]
    if excited < _NEGLIGIBLE or (from_decoherence or 0) <= history.max() / 2:
        return []
    return [
        f"in the HHG run {level}, decoherence has excited more electrons than the field has: it "
        f"accounts for most of the excited share of {excited:.1e}, and these carriers distort the "
        "low harmonics. Use real-space dephasing alone, with a cutoff beyond the size of a bound "
        "pair, or a longer t2_fs"
    ]
