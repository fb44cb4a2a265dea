"""The operations of a crystal, and what each does to its orbitals."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..lattice_reduction import inverse
from ..tight_binding import Model
from .average import Operation
from .harmonics import sphere
from .projections import Atoms, CannotSymmetrise, Orbital

# Vacuum is stretched so that no operation can join it with a periodic axis, or a sheet with its
# image.
_STRETCH = 7.3
_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True, eq=False)
class Group:
    operations: list[Operation]
    spinors: bool
    lattice: np.ndarray  # made exactly symmetric
    places: np.ndarray  # (M, 3), each orbital's atom, likewise
    point_group: str
    left_out: int  # operations of the atoms that the set of orbitals does not have


def find_group(model: Model, atoms: Atoms, orbitals: Sequence[Orbital], tolerance: float) -> Group:
    """Atoms within `tolerance` (bohr) of a symmetric place count as on it."""
    spinors, vacuum = _has_spinors(model, orbitals), ~np.array(model.periodic)
    lattice = _upright(model)

    def reduced(positions: list[np.ndarray]) -> np.ndarray:
        return _beside_orbitals(np.array(positions), model) @ np.linalg.inv(lattice)

    cell_maps, translations = _space_group(
        lattice, reduced([at for _, at in atoms]), [label for label, _ in atoms], tolerance, vacuum
    )
    places = reduced([orbital.position for orbital in orbitals])
    exact = _symmetric_lattice(lattice, cell_maps, vacuum)
    if _orbital_map(orbitals, np.eye(3), _offsets(places, places, exact, tolerance)[1]) is None:
        raise CannotSymmetrise("the projections on one of its atoms overlap, as s and sp3 would")

    operations, images = [], []
    for cell_map, translation in zip(cell_maps, translations, strict=True):
        rotation = np.linalg.solve(exact, cell_map @ exact).T
        cells, meets = _offsets(places, places @ cell_map + translation, exact, 3 * tolerance)
        if (matrix := _orbital_map(orbitals, rotation, meets)) is None:
            continue
        source = meets.argmax(axis=1)
        shifts = cells[np.arange(len(places)), source]
        image = places[source] @ cell_map - shifts
        images.append(image + (places - image).mean(axis=0))
        if spinors:
            matrix, shifts = np.kron(matrix, _spin_rotation(rotation)), shifts.repeat(2, axis=0)
        operations.append(Operation(rotation, cell_map, matrix, shifts))
    return Group(
        operations,
        spinors,
        lattice=np.where(vacuum[:, None], model.lattice, exact),
        places=(np.mean(images, axis=0) @ exact).repeat(1 + spinors, axis=0),
        point_group=_point_group(operations, model.reducing_matrix),
        left_out=len(cell_maps) - len(operations),
    )


def _has_spinors(model: Model, orbitals: Sequence[Orbital]) -> bool:
    if model.orbitals not in (len(orbitals), 2 * len(orbitals)):
        raise CannotSymmetrise(
            f"it has {model.orbitals} orbitals, but the projections give {len(orbitals)} "
            f"({2 * len(orbitals)} with spin)"
        )
    return model.orbitals > len(orbitals)


def _upright(model: Model) -> np.ndarray:
    """The lattice, with the vectors across vacuum long and at right angles to the crystal."""
    along = np.linalg.pinv(model.periodic_vectors) @ model.periodic_vectors
    across = _STRETCH * (model.lattice - model.lattice @ along)
    return np.where(np.array(model.periodic)[:, None], model.lattice, across)


def _beside_orbitals(positions: np.ndarray, model: Model) -> np.ndarray:
    """Of an atom's images across vacuum, the one in the sheet or chain that has the orbitals."""
    away = (positions - model.centres.mean(axis=0)) @ np.linalg.inv(model.lattice)
    return positions - np.where(model.periodic, 0, np.rint(away)) @ model.lattice


def _space_group(
    lattice: np.ndarray, atoms: np.ndarray, labels: list[str], tolerance: float, vacuum: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """W and t of each operation x -> x W + t, in reduced coordinates."""
    import spglib

    kinds = np.unique([label.lower() for label in labels], return_inverse=True)[1]
    with warnings.catch_warnings():
        # It fails with None or with an exception, by its version, and warns of that change.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            found = spglib.get_symmetry(
                (lattice.tolist(), atoms.tolist(), kinds.tolist()), tolerance
            )
        except getattr(spglib, "SpglibError", ()):
            found = None
    if not found:
        raise CannotSymmetrise("spglib finds no operations; do two of its atoms coincide?")
    cell_maps = found["rotations"].swapaxes(1, 2).astype(int)
    kept = ~cell_maps[:, vacuum[:, None] != vacuum].any(axis=1)
    cell_maps, translations = cell_maps[kept], found["translations"][kept]
    middle = atoms.mean(axis=0)
    return cell_maps, np.where(vacuum, middle - middle @ cell_maps, translations)


def _symmetric_lattice(lattice: np.ndarray, maps: np.ndarray, vacuum: np.ndarray) -> np.ndarray:
    """Files round their lattices. The first periodic vector keeps its direction, and the second
    its plane."""
    order = np.argsort(vacuum, kind="stable")
    metric = lattice @ lattice.T
    mean = (maps @ metric @ maps.swapaxes(1, 2)).mean(axis=0)
    old, new = (np.linalg.cholesky(g[np.ix_(order, order)]) for g in (metric, mean))
    return (new @ np.linalg.solve(old, lattice[order]))[np.argsort(order)]


def _offsets(
    places: np.ndarray, images: np.ndarray, lattice: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each place a and image b, the cell between them, and whether that is all."""
    between = images - places[:, None]
    cells = np.rint(between)
    return cells.astype(int), np.linalg.norm((between - cells) @ lattice, axis=-1) < tolerance


def _orbital_map(
    orbitals: Sequence[Orbital], rotation: np.ndarray, meets: np.ndarray
) -> np.ndarray | None:
    """D_ab = <a|g b>, or None if g turns some orbital into one that the model lacks."""
    points, weights = sphere()
    fixed, turned = (np.array([f(at) for f in orbitals]) for at in (points, points @ rotation))
    matrix = meets * ((fixed * weights) @ turned.T)
    if abs(matrix @ matrix.T - np.eye(len(matrix))).max() > 1e-9:
        return None
    return np.where(abs(matrix) < 1e-13, 0, matrix)


def _spin_rotation(rotation: np.ndarray) -> np.ndarray:
    """Spin is an axial vector: inversion leaves it alone. The matrix's sign drops out."""
    from scipy.spatial.transform import Rotation

    *axis, cosine = Rotation.from_matrix(rotation * np.sign(np.linalg.det(rotation))).as_quat()
    return cosine * np.eye(2) - 1j * np.tensordot(axis, _PAULI, 1)


def _point_group(operations: list[Operation], reducing: np.ndarray) -> str:
    import spglib

    # It finds the axes only among short lattice vectors.
    turns = [(reducing @ g.cell_map @ inverse(reducing)).T for g in operations]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        found = spglib.get_pointgroup(np.unique(turns, axis=0))
    return found[0].strip() if found else "?"
