"""The velocity of a Wannier model, v = i R h - i [r, h], at k and in real space."""

import numpy as np

from .kernels.team import in_parallel
from .model import Model, dagger
from .planes import Planes


def gradient(model: Model) -> np.ndarray:
    """dh/dk as blocks i R h(R), shape (3, nR, M, M)."""
    return 1j * (model.cells @ model.lattice).T[:, :, None, None] * model.hamiltonian


def commutator(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """-i [x, y] of Hermitian matrices."""
    product = -1j * (x @ y)
    return product + dagger(product)


def real_space_probes(
    model: Model, planes: Planes, curvature: bool, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cells, and on them v(R) in planes, shape (3, planes, cells).

    With `curvature`, -i [y, z], -i [z, x] and -i [x, y] follow, unless they vanish. A product
    reaches twice as far as its factors; it is taken on a k grid on which that does not wrap.
    """
    carries_dipole = model.position.any(axis=(0, 2, 3))
    dipole_reach = abs(model.cells[carries_dipole]).max(axis=0, initial=0)
    reach = abs(model.cells).max(axis=0) + dipole_reach
    shape = tuple(2 * reach + 1)
    cells = np.indices(shape).reshape(3, -1).T
    k, dh_dk = cells / shape, gradient(model)
    in_k = np.empty((6 if curvature else 3, len(planes), len(k)), complex)

    def fill(part: slice) -> None:
        h, r = model.bloch(model.hamiltonian, k[part]), model.bloch(model.position, k[part])
        in_k[:3, :, part] = planes.pack(model.bloch(dh_dk, k[part]) + commutator(r, h))
        if curvature:
            in_k[3:, :, part] = planes.pack(commutator(r[[1, 2, 0]], r[[2, 0, 1]]))

    in_parallel(fill, model.chunks(len(k)), threads)
    if abs(in_k[3:]).max(initial=0) < 1e-12:
        in_k = in_k[:3]
    values = np.fft.fftn(in_k.reshape(*in_k.shape[:2], *shape), axes=(2, 3, 4), norm="forward")
    values = values.reshape(in_k.shape)
    size = abs(values).max(axis=(0, 1))
    kept = size >= 1e-14 * size.max()
    return np.where(cells > reach, cells - shape, cells)[kept], values[..., kept]


def velocity(model: Model, k_reduced: np.ndarray) -> np.ndarray:
    """Shape (3, n, M, M)."""
    h, r = model.bloch(model.hamiltonian, k_reduced), model.bloch(model.position, k_reduced)
    return model.bloch(gradient(model), k_reduced) + commutator(r, h)
