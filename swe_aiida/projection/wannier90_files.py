"""Writes a model as the files of pw2wannier90.x: .eig, .amn and .mmn, a band for each orbital."""

import re
from pathlib import Path
from typing import TextIO

import numpy as np

from ..solver import InputError
from ..solver.model import dagger
from .stars import Stars


def read_steps(nnkp: Path, wedge: Stars) -> np.ndarray:
    """The steps b (reduced) to the neighbours of a k point, as `wannier90.x -pp` lists them."""
    blocks = dict(re.findall(r"begin (kpoints|nnkpts)\s+\d+(.*?)end", nnkp.read_text(), re.DOTALL))
    listed, points = np.array(blocks.get("kpoints", "").split(), float).reshape(-1, 3), wedge.points
    if listed.shape != points.shape or abs(listed - points).max() > 1e-6:
        raise InputError(f"{nnkp.name} does not list the points of the k grid, in numpy's order")
    of_gamma = np.array(blocks["nnkpts"].split(), int).reshape(len(points), -1, 5)[0]
    return np.asarray(points[of_gamma[:, 1] - 1] + of_gamma[:, 2:])


def write_files(
    seed: Path, wedge: Stars, hamiltonian: np.ndarray, steps: np.ndarray, overlaps: np.ndarray
) -> None:
    """`hamiltonian` (k points, M, M) and `overlaps` (k points, steps, M, M), in the orbitals."""
    energies, bands = np.linalg.eigh(hamiltonian)
    count, size = energies.shape

    k, band = 1 + np.indices(energies.shape).reshape(2, -1)
    np.savetxt(seed.with_suffix(".eig"), np.c_[band, k, energies.ravel()], "%5d %5d %18.12f")
    with seed.with_suffix(".amn").open("w") as file:
        file.write(f"swe project\n{size} {count} {size}\n")
        k, orbital, band = 1 + np.indices(bands.shape).reshape(3, -1)
        values = bands.conj().ravel()
        rows = np.c_[band, orbital, k, values.real, values.imag]
        _write_rows(file, "%d %d %d %.12f %.12f\n", rows)

    points = wedge.points
    with seed.with_suffix(".mmn").open("w") as file:
        file.write(f"swe project\n{size} {count} {len(steps)}\n")
        for here, step in np.ndindex(count, len(steps)):
            there = wedge.index(points[here] + steps[step])
            beyond = np.rint(points[here] + steps[step] - points[there]).astype(int)
            values = (dagger(bands[here]) @ overlaps[here, step] @ bands[there]).T.ravel()
            file.write(f"{here + 1} {there + 1} {' '.join(map(str, beyond))}\n")
            _write_rows(file, "%.9f %.9f\n", np.c_[values.real, values.imag])


def _write_rows(file: TextIO, line: str, rows: np.ndarray) -> None:
    """Several times as fast as numpy.savetxt, which matters for millions of lines."""
    for start in range(0, len(rows), 100_000):
        part = rows[start : start + 100_000]
        file.write((line * len(part)) % tuple(part.ravel().tolist()))
