"""The trial orbitals among which a model's are chosen, in shells that symmetry does not split."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase.data import atomic_numbers
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from ..solver.symmetry.orbitals import Orbital, trial_orbitals
from ..solver.units import ANGSTROM
from .pw_states import PwStates
from .stars import TOLERANCE
from .voids import find_voids

Radial = Callable[[np.ndarray], np.ndarray]  # of |q|, in 1/bohr
_LETTERS = "spdf"
_NOBLE_GASES = 2, 10, 18, 36, 54, 86
_Q = np.linspace(0, 25, 501)  # enough for a cutoff of 600 Ry
_SHEET_RADII_ANGSTROM = 1.2, 1.5, 1.9


class _AtomicState(NamedTuple):
    l: int
    radial: Radial
    is_full: bool
    is_semicore: bool  # an s or p shell of the period before


@dataclass(frozen=True, eq=False)
class Shell:
    """The orbitals of one angular momentum on all atoms of a kind, or in all voids of a kind."""

    lines: tuple[str, ...]  # as in Wannier90's block of projections
    orbitals: list[Orbital]
    radial: Radial
    atomic: bool = False  # whether the pseudopotential has it, as a state of the free atom
    is_semicore: bool = False
    for_high_bands: bool = False

    @property
    def name(self) -> str:
        return (
            self.lines[0]
            if len(self.lines) == 1
            else f"{self.lines[0][-1]} in {len(self.lines)} voids"
        )

    @cached_property
    def characters(self) -> set[tuple[float, ...]]:
        """Each orbital's place and angular part, which a 2s and a 3s shell share."""
        return {(*orbital.position, orbital.l, orbital.member) for orbital in self.orbitals}

    def differs_from(self, others: Sequence["Shell"]) -> bool:
        """Symmetrisation knows an orbital by its place and angular part alone."""
        return not any(self.characters & other.characters for other in others)

    def __len__(self) -> int:
        return len(self.orbitals)

    def plane_waves(self, q: np.ndarray) -> np.ndarray:
        """The orbitals' normalised Bloch sums at Cartesian `q`, shape (orbitals, plane waves)."""
        length = np.linalg.norm(q, axis=1)
        directions, radial = q / np.maximum(length, 1e-12)[:, None], self.radial(length)
        sums = np.array(
            [(-1j) ** o.l * o(directions) * np.exp(-1j * q @ o.position) for o in self.orbitals]
        )
        return sums * radial


def atomic_shells(states: PwStates, periodic: Sequence[bool]) -> list[Shell]:
    """Those of the pseudopotentials, each kind's from the deepest up."""
    is_flat = not periodic[2] and np.ptp([position[2] for _, position in states.atoms]) < TOLERANCE
    # In a flat sheet the pi bands do not mix with the sigma bands.
    parts = {1: ["pz", "px;py"]} if is_flat else {}
    return [
        replace(_shell(states, [f"{kind}:{members}"], radial), atomic=True, is_semicore=is_semicore)
        for kind, path in states.pseudopotentials.items()
        for l, radial, _, is_semicore in _free_atom(path)
        for members in parts.get(l, [_LETTERS[l]])
    ]


def further_shells(states: PwStates, periodic: Sequence[bool]) -> list[Shell]:
    """What empty bands may need: each atom's next s, p and d shell, and s orbitals in voids."""
    shells = []
    for kind, path in states.pseudopotentials.items():
        has_room = {state.l for state in _free_atom(path) if not state.is_full}
        shells += [
            _shell(states, [f"{kind}:{_LETTERS[l]}"], _diffuse(states, kind, l))
            for l in range(3)
            if l not in has_room
        ]
    return shells + _in_voids(states, periodic, 0)


def high_shells(states: PwStates, periodic: Sequence[bool]) -> list[Shell]:
    """What bands far above the gap may need besides. In bulk these are p orbitals in voids and
    each atom's f, and in a sheet wide p, d and f orbitals."""
    kinds = states.pseudopotentials
    if all(periodic):
        shells = _in_voids(states, periodic, 1)
        shells += [_shell(states, [f"{kind}:f"], _diffuse(states, kind, 3)) for kind in kinds]
    else:
        shells = [
            _shell(states, [f"{kind}:{_LETTERS[l]}"], _gaussian(l, radius * ANGSTROM))
            for l, kind, radius in product((1, 2, 3), kinds, _SHEET_RADII_ANGSTROM)
        ]
    return [replace(shell, for_high_bands=True) for shell in shells]


def _in_voids(states: PwStates, periodic: Sequence[bool], l: int) -> list[Shell]:
    shells = []
    for places, radius in find_voids(states.lattice, states.atoms) if all(periodic) else []:
        lines = [f"f={x:.7g},{y:.7g},{z:.7g}:{_LETTERS[l]}" for x, y, z in places]
        shells.append(_shell(states, lines, _gaussian(l, radius / 2)))
    return shells


def named_shells(states: PwStates, projections: Sequence[str]) -> list[Shell]:
    """Those that a user asks for, as in "Mo:d": the valence shell, and never a semicore one."""
    shells = []
    for line in projections:
        kind, names = "".join(line.split()).split(":")
        own = _free_atom(states.pseudopotentials[kind])
        radials = {state.l: state.radial for state in own if not state.is_semicore}
        for l in sorted({_LETTERS.index(name[0]) for name in names.split(";")}):
            members = ";".join(name for name in names.split(";") if name[0] == _LETTERS[l])
            radial = radials.get(l) or _diffuse(states, kind, l)
            shells.append(_shell(states, [f"{kind}:{members}"], radial))
    return shells


def _shell(states: PwStates, lines: list[str], radial: Radial) -> Shell:
    norm = np.sqrt(np.trapezoid((_Q * radial(_Q)) ** 2, _Q))
    orbitals = trial_orbitals(lines, states.atoms, states.lattice)
    return Shell(tuple(lines), orbitals, lambda q: radial(q) / norm)


def _gaussian(l: int, peak: float) -> Radial:
    """The transform of r^l exp(-r^2 / 2 w^2), whose radial density is largest at `peak`."""
    width = peak / np.sqrt(l + 1)
    return lambda q: q**l * np.exp(-((q * width) ** 2) / 2)


def _diffuse(states: PwStates, kind: str, l: int) -> Radial:
    """An orbital that reaches halfway to the atom's nearest neighbour."""
    cells = np.array(list(product(range(-2, 3), repeat=3))) @ states.lattice
    everywhere = np.concatenate([position + cells for _, position in states.atoms])
    own = np.array([position for label, position in states.atoms if label == kind])
    distances = np.linalg.norm(everywhere - own[:, None], axis=-1)
    return _gaussian(l, distances[distances > 0].min() / 2)


@cache
def _free_atom(path: Path) -> list[_AtomicState]:
    """Each shell in a UPF file of version 2.

    The two j of a fully relativistic shell are averaged. Empty Rydberg states, which some files
    hold for other uses, are too wide to be orbitals of a crystal.
    """
    text = path.read_text(errors="replace")
    if not (mesh := re.search(r"<PP_R\b[^>]*>([^<]*)", text)):
        return []
    r = np.array(mesh[1].split(), float)
    found: dict[tuple[str, int], list[tuple[np.ndarray, float]]] = {}
    for heading, numbers in re.findall(r"<PP_CHI\.\d+([^>]*)>([^<]*)", text):
        keys = dict(re.findall(r'(\w+)\s*=\s*"\s*([^"]*)"', heading))
        state = np.array(numbers.split(), float), float(keys.get("occupation", 0))
        found.setdefault((keys.get("label", ""), int(keys["l"])), []).append(state)
    shells: list[_AtomicState] = []
    element = re.search(r'\belement\s*=\s*"\s*([A-Za-z]+)', text)
    for (label, l), states in found.items():
        electrons = sum(occupation for _, occupation in states)
        is_further = any(l == other.l for other in shells)
        beyond = _beyond_valence(element[1], label, l) if element else 0
        if is_further and electrons <= 0 and beyond > 0:
            continue
        chi = np.mean([values for values, _ in states], axis=0)  # r times the radial function
        radii = r[: len(chi)]
        transform = np.trapezoid(spherical_jn(l, _Q[:, None] * radii) * chi * radii, radii)
        is_full = electrons > 4 * l + 1.9
        shells.append(_AtomicState(l, CubicSpline(_Q, transform), is_full, l < 2 and beyond < 0))
    return shells


def _beyond_valence(element: str, label: str, l: int) -> int:
    """By how much the n of a state such as "3S" exceeds that which the element's period fills."""
    period = 1 + sum(atomic_numbers.get(element.title(), 118) > gas for gas in _NOBLE_GASES)
    return int(label[0]) - period + max(l - 1, 0) if label[:1].isdecimal() else 0
