"""The bundled pseudopotentials (see LICENSE.md beside them), as a family of aiida-pseudo."""

import gzip
import io
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from aiida_pseudo.groups.family import CutoffsPseudoPotentialFamily

FAMILY = "swe/PseudoDojo/0.4/PBE/FR/standard"
_STRINGENCIES = "low", "normal", "high"
# The cutoffs that PseudoDojo suggests for the wave functions, in Ry.
_CUTOFFS = {
    "B": (68, 76, 88),
    "C": (74, 82, 90),
    "N": (72, 84, 96),
    "S": (40, 52, 64),
    "Se": (78, 86, 98),
    "Mo": (72, 80, 92),
    "W": (62, 74, 82),
}


def install_family(say: Callable[[str], Any]) -> None:
    """Also completes a family whose installation was interrupted."""
    family, _ = CutoffsPseudoPotentialFamily.collection.get_or_create(FAMILY)
    missing = [element for element in _CUTOFFS if element not in family.elements]
    if missing:
        say(f"Adding the pseudopotential family '{FAMILY}': {', '.join(missing)}")
        family.description = "PseudoDojo (CC BY 4.0): the elements that swe-aiida bundles"
        family.add_nodes([_pseudopotential(element) for element in missing])
    for column, stringency in enumerate(_STRINGENCIES):
        if missing or stringency not in family.get_cutoff_stringencies():
            cutoffs = {
                element: {"cutoff_wfc": float(row[column]), "cutoff_rho": 4.0 * row[column]}
                for element, row in _CUTOFFS.items()
            }
            family.set_cutoffs(cutoffs, stringency, unit="Ry")


def _pseudopotential(element: str) -> orm.Data:
    content = gzip.decompress(files(__name__).joinpath(f"{element}.upf.gz").read_bytes())
    return UpfData(io.BytesIO(content), filename=f"{element}.upf").store()
