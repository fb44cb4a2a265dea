"""Reads the folder in which pw.x saves a run: the crystal, its bands and its wave functions."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import h5py
import numpy as np
from scipy.io import FortranFile

from ..solver import InputError
from ..solver.symmetry.group import Atoms, Operation
from ..solver.units import EV
from .edges import Edges


class Waves(NamedTuple):
    """The Bloch states of one k point, as sums of plane waves exp(i q.r) with q = k + G."""

    q: np.ndarray  # (plane waves, 3), in units of the reciprocal lattice vectors
    coefficients: np.ndarray  # (bands, spin components, plane waves)

    def image(self, g: Operation) -> "Waves":
        q, coefficients = g.image_of_k(self.q), self.coefficients
        if coefficients.shape[1] == 2:
            coefficients = g.spin_matrix() @ coefficients
        if g.reverses_time:
            coefficients = coefficients.conj()
        return Waves(q, coefficients * np.exp(-2j * np.pi * q @ g.translation))


@dataclass(frozen=True, eq=False)
class PwStates:
    folder: Path
    lattice: np.ndarray  # (3, 3), one vector in each row
    atoms: Atoms
    pseudopotentials: dict[str, Path]  # by label
    k: np.ndarray  # (points, 3), reduced
    energies: np.ndarray  # (points, bands)
    edges: Edges
    spinors: bool

    @property
    def reciprocal(self) -> np.ndarray:
        return 2 * np.pi * np.linalg.inv(self.lattice).T

    def waves(self, point: int) -> Waves:
        path = self.folder / f"wfc{point + 1}.dat"
        if path.exists():
            miller, bands = _read_fortran(path)
        elif (path := path.with_suffix(".hdf5")).exists():
            with h5py.File(path) as file:
                miller, bands = file["MillerIndices"][()], file["evc"][()].view(complex)
        else:
            raise InputError(
                f"pw.x left no wave functions for k point {point + 1} in {self.folder}"
            )
        return Waves(miller + self.k[point], bands.reshape(len(bands), -1, len(miller)))


def _read_fortran(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with FortranFile(path) as file:
        file.read_record(np.uint8)  # the k point
        *_, bands = file.read_ints(np.int32)
        file.read_reals(float)  # the reciprocal lattice
        miller = file.read_ints(np.int32).reshape(-1, 3)
        return miller, np.array([file.read_record(complex) for _ in range(bands)])


def read_states(folder: Path) -> PwStates:
    """`folder` is the one whose name ends in .save."""
    try:
        output = ElementTree.parse(folder / "data-file-schema.xml").findall("output")[0]
    except (OSError, ElementTree.ParseError, IndexError) as error:
        raise InputError(f"{folder} holds no finished run of pw.x: {error}") from None

    def rows(path: str) -> np.ndarray:
        return np.array([str(node.text).split() for node in output.iterfind(path)], float)

    lattice = rows("atomic_structure/cell/*")
    labels = [atom.attrib["name"] for atom in output.iterfind("atomic_structure/*/atom")]
    # pw.x gives k points in units of 2 pi / alat.
    alat = float(output.findall("atomic_structure")[0].attrib["alat"])
    energies = rows("band_structure/ks_energies/eigenvalues") / EV
    spinors = output.findtext("band_structure/noncolin") == "true"
    filled = round(rows("band_structure/nelec").item()) / (1 if spinors else 2)
    return PwStates(
        folder=folder,
        lattice=lattice,
        atoms=list(zip(labels, rows("atomic_structure/*/atom"), strict=True)),
        pseudopotentials={
            species.attrib["name"]: folder / species.findtext("pseudo_file", "").strip()
            for species in output.iterfind("atomic_species/species")
        },
        k=rows("band_structure/ks_energies/k_point") @ lattice.T / alat,
        energies=energies,
        edges=Edges.of(energies, filled, float(output.findtext("*/fermi_energy", "nan")) / EV),
        spinors=spinors,
    )
