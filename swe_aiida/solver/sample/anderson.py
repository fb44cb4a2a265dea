"""Anderson's mixing, which finds a fixed point even where the plain iteration overshoots."""

import numpy as np

_REMEMBERED = 20


class Anderson:
    def __init__(self, largest_move: float = np.inf) -> None:
        """`largest_move` is a share of the vector's length."""
        self._largest_move = largest_move
        self._given: list[np.ndarray] = []
        self._misses: list[np.ndarray] = []

    def next(self, given: np.ndarray, found: np.ndarray) -> np.ndarray:
        """What to try, after the iteration has made `found` of `given`."""
        miss = (found - given).ravel()
        self._given = [*self._given[-_REMEMBERED:], given.ravel()]
        self._misses = [*self._misses[-_REMEMBERED:], miss]
        steps, changes = np.diff(self._given, axis=0).T, np.diff(self._misses, axis=0).T
        move = miss - (steps + changes) @ np.linalg.lstsq(changes, miss, 1e-10)[0]
        size = np.linalg.norm(move) / (np.linalg.norm(given) or 1)
        return given + move.reshape(given.shape) / max(1.0, float(size / self._largest_move))
