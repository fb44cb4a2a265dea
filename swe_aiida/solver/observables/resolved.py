"""Currents and populations resolved by spin and by valley, as operators for `solve`.

With P the projector on one spin or one valley, and Q that on the empty bands,

    current = -(P v + v P) / 2,    population = Q P Q.

So the two currents add up to the whole current, and the two populations to the number of
electrons per cell that have left the filled bands.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...common.errors import InputError
from ..model import Model
from ..model.bloch_states import BlochStates
from ..model.directions import is_hexagonal
from ..model.operators import Operator
from ..model.sectors import connected

# The diagonal of P between the orbitals, shape (n, M) or one that broadcasts to it.
_Share = Callable[[BlochStates], np.ndarray]
# Of the hoppings' norm: Wannierisation breaks time reversal by less, a wrong pairing by more.
_TIME_REVERSAL_WITHIN = 0.05


def spin_resolved(up: Sequence[int] | None = None) -> dict[str, Operator]:
    """The operators `current_up`, `current_down`, `population_up` and `population_down`.

    Each Wannier function counts as wholly up or down, along the axis of its trial orbital.

    Args:
        up: The indices, from 0, of the orbitals with spin up. By default they are every other
            orbital or the first half, whichever time reversal takes to the rest; in a collinear
            magnet, those of the first channel.

    Example:
        >>> from swe_aiida.solver import solve
        >>> pulse = {"wavelength_um": 0.55, "peak_field_MV_cm": 1, "fwhm_fs": 2, "direction": "x"}
        >>> job = {"model": {"preset": "mos2"}, "hhg": {"supercell": [3, 3, 1], "pulses": [pulse]}}
        >>> solve(job, operators=spin_resolved()).hhg.operator_names[:4]
        ('current_up_x', 'current_up_y', 'current_up_z', 'population_up')
    """

    def share(states: BlochStates) -> np.ndarray:
        if states.occupation.spin_degeneracy != 1:
            raise InputError(
                "resolving the spin needs a model that has both spins among its orbitals; with "
                "spin_degeneracy 2, each spin has half of every current and population"
            )
        orbitals = np.arange(states.model.orbitals)
        if up is not None and not set(up) <= set(orbitals):
            raise InputError(f"up should list orbitals from 0 to {orbitals[-1]}; got {list(up)}")
        is_up = np.isin(orbitals, _up_orbitals(states.model) if up is None else up)
        return is_up[None].astype(float)

    return _resolved(share, "up", "down")


def valley_resolved() -> dict[str, Operator]:
    """The operators `current_K`, `current_Kprime`, `population_K` and `population_Kprime`.

    They are for a hexagonal sheet. A k point belongs to the nearer valley, and half to each on
    the lines Gamma-M between them. K is (1/3, 1/3) in reduced coordinates where the lattice
    vectors enclose 120 degrees, and (2/3, 1/3) where they enclose 60.

    Example:
        Circular light at the gap of hBN fills one valley:

        >>> from swe_aiida.solver import solve, valley_resolved
        >>> pulse = {"wavelength_um": 0.27, "peak_field_MV_cm": 5, "fwhm_fs": 4}
        >>> pulse |= {"direction": "x", "ellipticity": 1}
        >>> job = {"model": {"preset": "hbn"}}
        >>> job["hhg"] = {"supercell": [18, 18, 1], "pulses": [pulse]}
        >>> hhg = solve(job, operators=valley_resolved()).hhg
        >>> electrons = [hhg.expectation(f"population_{valley}")[-1] for valley in ("K", "Kprime")]
        >>> bool(max(electrons) > 20 * min(electrons))
        True
    """
    return _resolved(_share_of_K, "K", "Kprime")


# For the job key hhg.resolved_by.
RESOLVED: dict[str, Callable[[], dict[str, Operator]]] = {
    "spin": spin_resolved,
    "valley": valley_resolved,
}


def _resolved(share: _Share, first: str, second: str) -> dict[str, Operator]:
    operators: dict[str, Operator] = {}
    for name, part in (first, share), (second, lambda states: 1 - share(states)):
        operators[f"current_{name}"] = partial(_current, part)
        operators[f"population_{name}"] = partial(_population, part)
    return operators


def _current(share: _Share, states: BlochStates) -> np.ndarray:
    P = share(states)
    return -states.velocity * (P[:, :, None] + P[:, None, :]) / 2


def _population(share: _Share, states: BlochStates) -> np.ndarray:
    # The square root keeps a partly filled state's weight at 1 - f.
    Q = states.weighted_projector(np.sqrt(1 - states.filling))
    return (Q * share(states)[:, None, :]) @ Q


def _share_of_K(states: BlochStates) -> np.ndarray:
    model = states.model
    if model.dimensions != 2 or not is_hexagonal(model.shortest_vectors):
        raise InputError("the valleys K and K' are those of a hexagonal sheet; this model is none")
    first, second = 2 * np.pi * (model.reducing_matrix @ states.k.T)[list(model.periodic)]
    if np.dot(*model.shortest_vectors) > 0:
        first = -first
    # The sum of sin(k.a) over three lattice vectors at 120 degrees changes sign on Gamma-M.
    side = np.sin(first) + np.sin(second) - np.sin(first + second)
    return (1 + np.sign(side.round(12)))[:, None] / 2


def _up_orbitals(model: Model) -> np.ndarray:
    """Time reversal makes h between the down orbitals the conjugate of h between the up ones."""
    h, orbitals = model.hamiltonian, np.arange(model.orbitals)
    hoppings = np.linalg.norm(h[model.cells.any(axis=1)])

    def mismatch(order: np.ndarray) -> float:
        up, down = order
        return float(np.linalg.norm(h[:, up[:, None], up] - h[:, down[:, None], down].conj()))

    if model.orbitals % 2 == 0:
        order = min(orbitals.reshape(-1, 2).T, orbitals.reshape(2, -1), key=mismatch)
        if mismatch(order) <= _TIME_REVERSAL_WITHIN * hoppings:
            return order[0]
    channel = connected(abs(h).max(axis=0) > 0)
    if model.spinors and np.count_nonzero(np.diff(channel)) == 1:  # a collinear magnet
        return orbitals[channel == 0]
    raise InputError(
        "the model does not show which orbitals have spin up: time reversal pairs neither "
        "neighbouring orbitals nor the two halves. List them in Python, as spin_resolved(up=[...])"
    )
