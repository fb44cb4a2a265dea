"""The k-point mesh of a non-magnetic crystal, as the images of its irreducible points."""

from collections.abc import Sequence

import numpy as np

from ..solver.model import k_grid
from ..solver.symmetry.group import Atoms, Group, space_group
from ..solver.symmetry.irreducible import Wedge

# In bohr. No tighter than that of pw.x, whose irreducible points must suffice.
TOLERANCE = 1e-3


def crystal_operations(lattice: np.ndarray, atoms: Atoms) -> Group:
    """The space group, with the identity first, and then the same with time reversal."""
    group = space_group(lattice, atoms, TOLERANCE)
    return Group([*group, *group.time_reversed()])


class Stars(Wedge):
    """The mesh's `points[i]` is the image of `k[source[i]]` under `group[operation[i]]`."""

    def __init__(self, group: Group, shape: Sequence[int]) -> None:
        super().__init__(group, shape)
        self.points = k_grid(self.shape)
        # Near the origin, since pw.x centres its sphere of plane waves there.
        self.k = self.k - (self.k > 0.5)
        images = self.index(np.concatenate([g.image_of_k(self.k) for g in self.group]))
        self.operation, self.source = divmod(np.unique(images, return_index=True)[1], len(self.k))

    def index(self, k: np.ndarray) -> np.ndarray:
        return self.number(np.rint(k * self.shape).astype(int))
