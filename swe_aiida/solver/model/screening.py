"""How a crystal screens, from first principles: all that its W and its gap correction need."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_serializer, model_validator

from ...common.inputs import Section
from ...common.key_types import Positive, Vector

Tensor = Annotated[list[Vector], Field(min_length=3, max_length=3)]
_OF_BULK = "contact_eV", "pbe_epsilon", "remainder", "hybrid_opening_eV", "zero_point_eV"


class Screening(Section):
    """A sheet counts as a dielectric slab. The tensor is Cartesian, however the sheet lies."""

    #: The electronic dielectric tensor of the crystal, or of the slab
    epsilon: Tensor
    thickness_angstrom: Positive | None = None  #: of the slab
    spread_angstrom2: Positive  #: <r^2>, the mean of an electron's orbital and a hole's
    electrons_per_angstrom3: Positive
    functional: str  #: that gave the model's bands
    contact_eV: float | None = None  #: what W has more on one site in bulk, as orbitals interfere
    # A bulk crystal with a hybrid functional has these too.
    pbe_epsilon: Tensor | None = None  #: of ph.x, from which `epsilon` was made self-consistent
    remainder: Tensor | None = None  #: the part of both that the model's bands lack
    hybrid_opening_eV: float | None = None  #: the hybrid's direct gap, less PBE's
    zero_point_eV: Annotated[float, Field(ge=0)] | None = None  #: by which phonons narrow the gap
    # Two orthonormal axes of a sheet. The model that carries this screening sets them.
    _plane: list[list[float]] = PrivateAttr([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])

    @model_validator(mode="after")
    def _screens(self) -> Self:
        tensor = np.array(self.epsilon)
        if not np.allclose(tensor, tensor.T) or np.linalg.eigvalsh(tensor)[0] <= 1:
            raise ValueError(f"epsilon should be symmetric and above 1; got {self.epsilon}")
        return self

    @model_serializer(mode="wrap")
    def _without_what_it_lacks(self, dump: Any) -> dict[str, Any]:
        """A checkpoint knows its model by this."""
        return {key: x for key, x in dump(self).items() if x is not None or key not in _OF_BULK}

    def of_sheet(self, vectors: np.ndarray) -> Self:
        """The same, for a sheet that these two lattice vectors span."""
        found = self.model_copy()
        in_xy = not vectors[:, 2].any()
        found._plane = (np.eye(3)[:2] if in_xy else np.linalg.qr(vectors.T)[0].T).tolist()
        return found

    @property
    def axes(self) -> np.ndarray:
        """Orthonormal rows that span a sheet's plane, or all space for bulk."""
        return np.array(self._plane) if self.thickness_angstrom else np.eye(3)

    @property
    def along_crystal(self) -> np.ndarray:
        """The tensor between the `axes`."""
        return self.axes @ self.epsilon @ self.axes.T

    @property
    def mean_epsilon(self) -> float:
        """The geometric mean, which is what screens a distant charge in bulk."""
        return float(np.linalg.det(self.epsilon) ** (1 / 3))

    @property
    def r0_angstrom(self) -> float | None:
        """A sheet's screening length in vacuum, 2 pi times its polarisability in the plane."""
        in_plane = float(np.trace(self.along_crystal)) / 2
        return self.thickness_angstrom and self.thickness_angstrom * (in_plane - 1) / 2

    def __str__(self) -> str:
        if self.r0_angstrom:
            return f"a screening length in vacuum of r0 = {self.r0_angstrom:.3g} A"
        values = dict.fromkeys(f"{x:.3g}" for x in np.linalg.eigvalsh(self.epsilon))
        return f"a dielectric constant of {' to '.join(values)}"
