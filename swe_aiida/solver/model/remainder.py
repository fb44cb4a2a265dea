"""The polarisability of the bands that a model lacks (docs/howto/optics.md).

It is what ph.x finds with all bands, less the model's own share of that. Their transitions lie far
above the gap, so it is taken to be the same at every photon energy.
"""

import numpy as np

from ..units import ANGSTROM, EV
from .bands import band_gap, k_grid, undoped_gap
from .larger_model import Hoppings
from .model_group import model_group
from .occupation import Occupation
from .polarisability import polarisability_tensor
from .screening import Screening
from .tight_binding import Model

# ph.x works with PBE, whose bands are narrower than a hybrid's by about this factor.
_HYBRID_STRETCH = 1.1
# Where PBE's gap is not known, a transition of HSE06 lies at about this share of it, less so much.
_PBE_SHARE, _PBE_OFFSET = 0.81, 0.35 * EV
_POINTS_PER_AXIS = 9  # in bulk, and twice that in a sheet: about as for ph.x


def remainder(model: Model, occupation: Occupation, scissor: float) -> np.ndarray:
    """Shape (3, 3), for each area of a sheet or volume of bulk. `model` includes the `scissor`."""
    if not (screening := model.screening):
        return np.zeros((3, 3))
    if screening.remainder:
        return np.array(screening.remainder) / (4 * np.pi)
    if not (filled := occupation.filled_bands or (undoped_gap(model, occupation) or [0])[0]):
        return np.zeros((3, 3))

    def with_pbe(gaps: np.ndarray) -> np.ndarray:
        gaps = gaps - scissor
        if screening.functional == "pbe":
            return gaps
        if screening.hybrid_opening_eV is None:
            return np.maximum(_PBE_SHARE * gaps - _PBE_OFFSET, gaps / 2)
        above = gaps - (least := band_gap(model, filled).direct_eV * EV - scissor)
        return np.asarray(least - screening.hybrid_opening_eV * EV + above / _HYBRID_STRETCH)

    # Off Gamma, as the mesh of ph.x is: a narrow gap there would outweigh the rest of the zone.
    grid = np.where(
        model.periodic, _POINTS_PER_AXIS if model.dimensions == 3 else 2 * _POINTS_PER_AXIS, 1
    )
    k = k_grid(grid) + np.where(model.periodic, 0.5 / grid, 0)
    own = polarisability_tensor(model, filled, occupation.spin_degeneracy, k, with_pbe)
    return _beyond(own, model, screening)


def remainder_of_pbe_model(
    pbe: Hoppings, k: np.ndarray, model: Model, spin: int, screening: Screening
) -> np.ndarray:
    """Of a bulk `model`, from its orbitals with PBE at the points `k` of ph.x. What PBE's narrow
    gap and that mesh add to the two then cancels, and in ZnO it is twenty times the remainder."""
    with_pbe = model.with_hoppings(pbe)
    return _beyond(polarisability_tensor(with_pbe, pbe.filled_bands, spin, k), model, screening)


def _beyond(own: np.ndarray, model: Model, screening: Screening) -> np.ndarray:
    rotations, axes = model_group(model).rotations, screening.axes
    own = (rotations @ own @ rotations.swapaxes(1, 2)).mean(axis=0)
    thickness = screening.thickness_angstrom * ANGSTROM if screening.thickness_angstrom else 1
    whole = thickness * (screening.along_crystal - np.eye(len(axes))) / (4 * np.pi)
    # Local fields, which only ph.x has, may outweigh what is left out.
    values, principal = np.linalg.eigh(whole - axes @ own @ axes.T)
    return axes.T @ (principal * values.clip(0)) @ principal.T @ axes
