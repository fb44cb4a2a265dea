"""Turns the kernel's sums into currents, energies and populations."""

from typing import TYPE_CHECKING

import numpy as np

from ..interface import Observed
from .kernels import structs

if TYPE_CHECKING:
    from .crystal import CompiledCrystal


def observed(
    crystal: "CompiledCrystal",
    sums: np.ndarray,
    charges: np.ndarray,
    E: np.ndarray,
    in_ground_state: np.ndarray,
    single: bool,
) -> Observed:
    """`charges` are the diagonal planes of delta(R = 0), and on a last axis their change by
    decoherence. The user's operators have the values `in_ground_state` before the pulse."""
    spin, orbitals = crystal.occupation.spin_degeneracy, crystal.model.orbitals
    # The sums have a meaning only along the directions that the symmetry allows.
    allowed = crystal.symmetry.projector if crystal.symmetry else np.eye(3)

    def current(start: int) -> np.ndarray:
        return -spin * sums[:, start : start + 3] @ allowed

    # With Sigma in the velocity, v = d(h + Sigma)/dk - i [r, h + Sigma]. The kernel has
    # the commutator with h + Sigma + E.r at hand, so the part of E.r is taken out again.
    conserving = current(structs.GRADIENT) + current(structs.EXCHANGE_GRADIENT)
    anomalous = np.cross(E, sums[:, structs.CURVATURE : structs.CURVATURE + 3])
    conserving += current(structs.POSITION_RATE) + spin * anomalous @ allowed

    energy = sums[:, structs.BAND_ENERGY] + sums[:, structs.EXCHANGE_ENERGY]
    bath_power, planes = sums[:, structs.BATH_POWER], crystal.planes
    charge, rate = np.moveaxis(charges, -1, 0).copy().view(float)
    weight = planes.weight[planes.diagonal].repeat(2)
    if (hartree := crystal.hartree) is not None:
        potential = charge @ planes.coupling(hartree).T * weight
        energy = energy + (potential * charge).sum(axis=1) / 2
        bath_power = bath_power + (potential * rate).sum(axis=1)

    gained, measured = np.hsplit(sums[:, structs.POPULATIONS :], [orbitals])
    changes = gained / crystal.cell.size
    if single:  # the state has their sum to more digits
        changes += (charge @ weight - changes.sum(axis=1))[:, None] / orbitals
    return Observed(
        current=current(structs.VELOCITY),
        conserving_current=conserving if crystal.interaction else current(structs.VELOCITY),
        intraband_current=current(structs.INTRABAND),
        half_way_current=current(structs.HALF_WAY),
        quarter_way_current=current(structs.QUARTER_WAY),
        energy=spin * energy,
        bath_power=spin * bath_power,
        populations=np.average(crystal.states.sorted_filling, 0, crystal.states.weight) + changes,
        lowest_population=sums[:, structs.LOWEST],
        highest_population=1 - sums[:, structs.LOWEST_HOLE],
        expectation_values=spin * (in_ground_state + measured),
    )
