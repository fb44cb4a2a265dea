"""Corrects a PBE model on a fine grid by what a hybrid functional changes on a coarse one.

The change is mostly a scissor and a stretch of the filled and of the empty bands. That part is a
function of energy, and needs no interpolation. The rest is small and short-ranged, so it is
interpolated between the same orbitals. It is taken to be the same for both spins.
"""

from collections.abc import Callable

import numpy as np

from ..solver import InputError
from ..solver.model import dagger
from .interpolation import Interpolation
from .subspace import Subspace

# The stretch is fitted to bands within about this distance from their band edge.
_FITTED_EV = 5.0


def corrected(model: Subspace, fine: Subspace, pbe: Subspace, hybrid: Subspace) -> np.ndarray:
    """The Hamiltonian of `model` with the correction, at its irreducible points.

    `pbe` and `hybrid` are the same orbitals in two runs that differ in their functional alone, and
    have no spin-orbit coupling. `fine` is those orbitals in the run of `model`.
    """
    if not (pbe.edges.has_gap and hybrid.edges.has_gap):
        raise InputError("on the coarse grid of the hybrid functional the crystal has no gap")
    before, after = pbe.hamiltonian(), hybrid.hamiltonian()
    shift = _fitted_shift(np.linalg.eigvalsh(before), np.linalg.eigvalsh(after), pbe)
    rest = after - before - _function_of(before, pbe, shift)

    coarse, k = pbe.projected, fine.projected.wedge.k
    interpolation = Interpolation(coarse.states.lattice, coarse.wedge.shape, pbe.places(), k)
    rest, _ = interpolation.at_points(coarse.unfold(rest, pbe.columns), np.arange(len(pbe.columns)))
    rest = np.kron(rest, np.eye(fine.projected.spin_components))
    # The stretch was fitted to these orbitals' bands, and beyond them it stays as it ends.
    known = np.linalg.eigvalsh(fine.hamiltonian())

    def bounded(energies: np.ndarray, filled: np.ndarray) -> np.ndarray:
        return shift(energies.clip(known.min(), known.max()), filled)

    h, overlap = model.hamiltonian(), model.overlap_with(fine)
    return h + _function_of(h, model, bounded) + overlap @ rest @ dagger(overlap)


Shift = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of energies, and whether they are filled


def _fitted_shift(before: np.ndarray, after: np.ndarray, pbe: Subspace) -> Shift:
    filled, lines = before < pbe.edges.middle, []
    for part, edge in (filled, pbe.edges.top), (~filled, pbe.edges.bottom):
        weights = np.exp(-abs(before[part] - edge) / _FITTED_EV)
        basis = np.c_[before[part] - edge, np.ones(part.sum())] * weights[:, None]
        slope, at_edge = np.linalg.lstsq(basis, (after - before)[part] * weights)[0]
        lines.append(np.poly1d([slope, at_edge - slope * edge]))
    return lambda energies, filled: np.where(filled, lines[0](energies), lines[1](energies))


def _function_of(hamiltonian: np.ndarray, subspace: Subspace, shift: Shift) -> np.ndarray:
    energies, states = np.linalg.eigh(hamiltonian)
    return (states * shift(energies, energies < subspace.edges.middle)[:, None]) @ dagger(states)
