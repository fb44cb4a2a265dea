"""Wannier90's trial orbitals, in its order and with its signs, and what an operation does to them.

Tables 3.1 and 3.2 of its user guide define them by l and mr; a negative l is a set of hybrids.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..units import ANGSTROM
from .group import Atoms, Group
from .lattice import coinciding

SHELLS = {"s": 0, "p": 1, "d": 2, "f": 3, "sp": -1, "sp2": -2, "sp3": -3, "sp3d": -4, "sp3d2": -5}
MEMBERS = {
    0: ("s",),
    1: ("pz", "px", "py"),
    2: ("dz2", "dxz", "dyz", "dx2-y2", "dxy"),
    3: ("fz3", "fxz2", "fyz2", "fz(x2-y2)", "fxyz", "fx(x2-3y2)", "fy(3x2-y2)"),
} | {l: tuple(f"{name}-{n + 1}" for n in range(1 - l)) for name, l in SHELLS.items() if l < 0}
_NAMES = {name: {(l, m) for m in range(len(MEMBERS[l]))} for name, l in SHELLS.items()} | {
    name: {(l, m)} for l, names in MEMBERS.items() for m, name in enumerate(names)
}


class CannotSymmetrise(Exception):
    """Why a model must stay as it is. That is no error: the message becomes a warning."""


@dataclass(frozen=True, eq=False)
class Orbital:
    """A trial orbital, without its spin."""

    position: np.ndarray  # bohr
    l: int
    member: int  # Wannier90's mr, less one
    axes: np.ndarray  # its own x, y and z, one in each row

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return shell(self.l, points @ self.axes.T)[self.member]


def on_trial_orbitals(
    group: Group,
    shells: Sequence[Sequence[Orbital]],
    lattice: np.ndarray,
    spinors: bool,
    within: float,
    misfit: float = 1e-9,
) -> Group:
    """The operations that turn each of these sets of orbitals into itself, with D_ab = <a|g b>.

    An orbital must arrive `within` so many bohr of another, and D be unitary but for `misfit`.
    With `spinors` each orbital stands for a pair (up, down).
    """
    orbitals = [orbital for each in shells for orbital in each]
    label = np.repeat(range(len(shells)), [len(each) for each in shells])
    places, (points, weights) = np.array([o.position for o in orbitals]), sphere()
    fixed, kept = np.array([o(points) for o in orbitals]) * weights, []
    for g in group:
        images = g.image_of_places(places @ np.linalg.inv(lattice)) @ lattice
        cells, meets = coinciding(places, images, lattice, within)
        turned = np.array([o(points @ g.rotation) for o in orbitals])
        D = (meets & (label[:, None] == label)) * (fixed @ turned.T)
        if abs(D @ D.T - np.eye(len(D))).max() <= misfit:
            D, shifts = np.where(abs(D) < 1e-13, 0, D), cells[range(len(D)), abs(D).argmax(axis=1)]
            if spinors:
                D, shifts = np.kron(D, g.spin_matrix()), shifts.repeat(2, axis=0)
            kept.append(replace(g, orbital_map=D, shifts=shifts))
    return Group(kept)


def trial_orbitals(lines: Sequence[str], atoms: Atoms, lattice: np.ndarray) -> list[Orbital]:
    """By line, then by atom, then by l and mr, in whatever order the line names them."""
    lines, unit = ["".join(line.lower().split()) for line in lines], ANGSTROM
    if lines and lines[0] in ("ang", "bohr"):
        unit = ANGSTROM if lines.pop(0) == "ang" else 1.0
    if not lines:
        raise CannotSymmetrise("it has no projections, so its orbitals' characters are unknown")
    orbitals = []
    for line in lines:
        try:
            # Both spins along z is what a spinor run takes anyway.
            place, names, *options = re.sub(r"\((u,d|d,u)\)(\[0,0,1\])?", "", line).split(":")
            axes, states = _axes(options), sorted(set().union(*map(_states, names.split(";"))))
            positions = _positions(place, atoms, lattice, unit)
        except (ValueError, KeyError):
            raise CannotSymmetrise(
                f"the projection '{line}' is not understood. Known are s, p, d, f and their "
                "hybrids, as in 'Mo:s;d', with both spins along z"
            ) from None
        orbitals += [Orbital(at, l, member, axes) for at in positions for l, member in states]
    return orbitals


def _states(text: str) -> set[tuple[int, int]]:
    if found := re.fullmatch(r"l=(-?\d)(?:,mr=([\d,]+))?", text):
        names = dict(enumerate(MEMBERS[int(found[1])], start=1))
        chosen = map(int, found[2].split(",")) if found[2] else names
        text = ",".join(names[mr] for mr in chosen)
    return set().union(*(_NAMES[name] for name in text.split(",")))


def _positions(place: str, atoms: Atoms, lattice: np.ndarray, unit: float) -> list[np.ndarray]:
    if place.startswith("c="):
        return [_vector(place[2:]) * unit]
    if place.startswith("f="):
        return [_vector(place[2:]) @ lattice]
    if positions := [position for label, position in atoms if label.lower() == place]:
        return positions
    labels = ", ".join(dict.fromkeys(label for label, _ in atoms))
    raise CannotSymmetrise(f"a projection lies on '{place}', but the atoms are {labels}")


def _axes(options: list[str]) -> np.ndarray:
    given = dict(option.split("=") for option in options)
    # The radial part (r, zona) has no bearing on symmetry.
    if not set(given) <= {"z", "x", "r", "zona"}:
        raise ValueError
    z, x = _vector(given.get("z", "0,0,1")), _vector(given.get("x", "1,0,0"))
    if not (y := np.cross(z, x)).any():
        y = np.cross(z, [0, 1, 0])
    if not y.any():
        raise ValueError
    axes = np.array([np.cross(y, z), y, z])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _vector(text: str) -> np.ndarray:
    x, y, z = np.asarray_chkfinite(text.replace("d", "e").split(","), float)
    return np.array([x, y, z])


@cache
def sphere() -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors and weights that average any product of two orbitals exactly."""
    heights, weights = np.polynomial.legendre.leggauss(4)
    z, phi = np.repeat(heights, 7), np.tile(2 * np.pi * np.arange(7) / 7, 4)
    radius = np.sqrt(1 - z**2)
    return np.c_[radius * np.cos(phi), radius * np.sin(phi), z], np.repeat(weights, 7) / 14


def shell(l: int, points: np.ndarray) -> np.ndarray:
    """Each orbital of a shell at the unit vectors `points`; its mean square is 1."""
    if l < 0:
        return _hybrids(l, points)
    x, y, z = points.T
    if l == 0:
        return np.ones((1, len(points)))
    if l == 1:
        return np.sqrt(3) * np.array([z, x, y])
    if l == 2:
        d = [(3 * z**2 - 1) / np.sqrt(12), x * z, y * z, (x**2 - y**2) / 2, x * y]
        return np.sqrt(15) * np.array(d)
    f = [
        z * (5 * z**2 - 3) * np.sqrt(2),
        x * (5 * z**2 - 1) * np.sqrt(3),
        y * (5 * z**2 - 1) * np.sqrt(3),
        z * (x**2 - y**2) * np.sqrt(30),
        x * y * z * np.sqrt(120),
        x * (x**2 - 3 * y**2) * np.sqrt(5),
        y * (3 * x**2 - y**2) * np.sqrt(5),
    ]
    return np.sqrt(7 / 8) * np.array(f)


def _hybrids(l: int, points: np.ndarray) -> np.ndarray:
    (s,), (pz, px, py), (dz2, _, _, dx2, _) = (shell(n, points) for n in range(3))
    r2, r3, r6 = np.sqrt([2, 3, 6])
    trigonal = [s / r3 - px / r6 + py / r2, s / r3 - px / r6 - py / r2, s / r3 + 2 * px / r6]
    equator = s / r6 - dz2 / (2 * r3)
    octahedral = (equator + dx2 / 2, px), (equator - dx2 / 2, py), (s / r6 + dz2 / r3, pz)
    sets = {
        -1: [(s + px) / r2, (s - px) / r2],
        -2: trigonal,
        -3: [(s + a * px + b * py + a * b * pz) / 2 for a in (1, -1) for b in (1, -1)],
        -4: [*trigonal, (dz2 + pz) / r2, (dz2 - pz) / r2],
        -5: [even + sign * p / r2 for even, p in octahedral for sign in (-1, 1)],
    }
    return np.array(sets[l])
