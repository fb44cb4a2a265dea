"""Writes a model as Wannier90's `_tb.dat`."""

from pathlib import Path

import numpy as np

from ....common.output import Kind, replacing
from ...units import ANGSTROM, EV
from ..tight_binding import Model

OUR_COMMENT = "written by swe-aiida; needs no wsvec file"
SPINORS_COMMENT = "; its orbitals are spinors"
_TB_FILE = Kind(
    "_tb.dat that swe-aiida wrote", lambda file: file.read(len(OUR_COMMENT)) == OUR_COMMENT.encode()
)


def write_tb(model: Model, path: str | Path) -> None:
    """Writes every digit, with all weights 1, so that the file needs no `_wsvec.dat`."""
    count, orbitals = len(model.cells), model.orbitals
    labels = np.indices((orbitals, orbitals)).reshape(2, -1)[::-1].T + 1
    with replacing(Path(path), _TB_FILE) as file:
        file.write(f"{OUR_COMMENT}{SPINORS_COMMENT if model.spinors else ''}\n".encode())
        np.savetxt(file, model.lattice / ANGSTROM, "%24.16e")
        file.write(f"{orbitals}\n{count}\n".encode())
        file.writelines(b"    1" * min(15, count - done) + b"\n" for done in range(0, count, 15))
        for operator in model.hamiltonian[None] / EV, model.position / ANGSTROM:
            for cell, block in zip(model.cells, operator.swapaxes(0, 1), strict=True):
                file.write(b"\n %4d %4d %4d\n" % tuple(cell))
                values = np.array(block.T, complex, order="C").reshape(orbitals**2, -1).view(float)
                formats = ["%5d"] * 2 + ["%24.16e"] * values.shape[1]
                np.savetxt(file, np.hstack([labels, values]), formats)
