"""The even times at which a run steps, and those at which it is sampled."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Clock:
    start: float
    end: float  # the last sample is the first one at or after it
    step: float
    sample_every: int
    snapshots: tuple[float, ...] = ()  # the whole state is kept at the steps nearest to these
    exponential: bool = False  # whether the steps are those of `engines/exponential.py`

    @property
    def samples(self) -> int:
        return math.ceil((self.end - self.start) / (self.step * self.sample_every) - 1e-9) + 1

    @property
    def steps(self) -> int:
        """The last one starts from the last sample."""
        return (self.samples - 1) * self.sample_every + 1

    @property
    def step_times(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.steps)

    @property
    def times(self) -> np.ndarray:
        return self.start + self.step * self.sample_every * np.arange(self.samples)

    @property
    def snapshot_moments(self) -> list[int]:
        return [round((t - self.start) / self.step) for t in self.snapshots]

    @property
    def snapshot_steps(self) -> list[int]:
        """How many steps are done at each snapshot. An exponential one leads to its moment."""
        return [moment + self.exponential for moment in self.snapshot_moments]
