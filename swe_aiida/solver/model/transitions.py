"""The pairs of bands between which a weak field can move electrons."""

from collections.abc import Iterable

import numpy as np

from .occupation import DEGENERATE, Occupation


def pairs(
    energies: np.ndarray, filling: np.ndarray, occupation: Occupation
) -> tuple[np.ndarray, np.ndarray]:
    """Frequency and amplitude sqrt(g) of [k, lower band, upper band].

    Each pair is there once and stands for its mirror image too, so a band with itself has g / 2.
    """
    frequency = energies[:, None, :] - energies[:, :, None]
    apart = abs(frequency) > DEGENERATE
    between = (filling[:, :, None] - filling[:, None, :]) / np.where(apart, frequency, 1)
    g = np.where(apart, between, occupation.slope(filling)[:, :, None])
    once = np.triu(np.ones(frequency.shape[1:])) - np.eye(frequency.shape[1]) / 2
    return frequency * apart, np.sqrt(np.maximum(g * once, 0))


def active_bands(filling: np.ndarray) -> tuple[int, int]:
    """How many bands can lose electrons at some k point, and how many can gain them."""
    can_lose, can_gain = ((share.max(axis=0) > 1e-14).sum() for share in (filling, 1 - filling))
    return int(can_lose), int(can_gain)


def moving_axes(velocities: Iterable[np.ndarray]) -> list[int]:
    """Those of x, y and z along which the velocity is more than a rounding error."""
    strength = np.array([abs(v).max(initial=0) for v in velocities])
    return np.flatnonzero(strength > 1e-10 * strength.max()).tolist()
