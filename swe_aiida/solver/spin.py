"""Catches a model of spinors whose electrons would be counted twice."""

from itertools import product

from .errors import InputError
from .model import Model
from .units import EV

# Wannierisation breaks time reversal by less than this.
_KRAMERS_WITHIN = 0.02 * EV


def check_spin(model: Model, spin_degeneracy: int) -> list[str]:
    """An error where the model's files say that it has spinors; a warning where its bands do."""
    if spin_degeneracy == 1:
        return []
    if model.spinors:
        raise InputError(
            "model.spin_degeneracy is 2, but the model's files say that its orbitals are spinors. "
            "Give 1, and count each spin in filled_bands"
        )
    if model.spinors is False or model.orbitals % 2:
        return []
    # Kramers: with spin, every level is doubled wherever k is equivalent to -k.
    energies = model.energies(list(product(*([0, 0.5][: 1 + p] for p in model.periodic))))
    if (energies[:, 1::2] - energies[:, ::2]).max() > _KRAMERS_WITHIN:
        return []
    return [
        "model.spin_degeneracy is 2, but every band has a Kramers partner, as spinors do. If they "
        "are spinors, every current is twice too large: give 1"
    ]
