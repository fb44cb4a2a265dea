"""How a model was made, as the calculations upstream of it recorded it."""

import re
from typing import Any

from aiida import orm

from .columns import functional_name
from .provenance import builder_of, creator, inputs


class Origin:
    """The settings that were really used, which need not be those that were first tried."""

    def __init__(self, built: dict[str, Any], scf: dict[str, Any], wannier90: dict[str, Any]):
        """From the inputs of the calculation that built the model, of pw.x and of Wannier90."""
        system, hybrid = scf["parameters"]["SYSTEM"], inputs(creator(built.get("hybrid_scf")))
        exchange = hybrid["parameters"]["SYSTEM"] if hybrid else system
        pseudos = [node for label, node in sorted(scf.items()) if label.startswith("pseudos__")]
        self.functional = functional_name(exchange.get("input_dft"))
        self.spin_orbit = bool(system.get("lspinorb"))
        self.cutoff_Ry = system["ecutwfc"]
        self.kpoints = list(built["kpoints"].get_kpoints_mesh()[0])
        grid = [exchange.get(f"nqx{i + 1}", self.kpoints[i]) for i in range(3)]
        self.exchange_grid = grid if "nqx1" in exchange else None
        # Of the hybrid's coarse run, where that only corrects a PBE model.
        self.correction_kpoints = hybrid["kpoints"].get_kpoints_mesh()[0] if hybrid else None
        self.correction_cutoff_Ry = exchange["ecutwfc"] if hybrid else None
        self.weighted_projection = "choice" in built  # `swe project` made the orbitals
        self.pseudopotentials = list(dict.fromkeys(map(_family, pseudos)))
        self.oncv = all("ONCVPSP" in _text(x, x.filename) for x in pseudos)  # Hamann's program
        self.projections = wannier90["projections"].get_list()
        self.localised = wannier90["parameters"].get("num_iter", 100) > 0
        self.espresso_version = built["scf"].get("creator_version", None)
        self.wannier90_version = _wannier90_version(built["files"])


def origin_of(model: orm.Node | None) -> Origin | None:
    """None for a model that the pipeline did not make, or whose steps an archive left out."""
    built = inputs(builder_of(model))
    scf, wannier90 = (inputs(creator(built.get(name))) for name in ("scf", "files"))
    return Origin(built, scf, wannier90) if scf and wannier90 and "kpoints" in built else None


def _family(pseudo: Any) -> str:
    """The label of its family, or else the name of its file."""
    query = orm.QueryBuilder().append(orm.Node, filters={"id": pseudo.pk}, tag="pseudo")
    families = {"type_string": {"like": "pseudo.family%"}}
    query.append(orm.Group, with_node="pseudo", filters=families, project="label")
    return min(query.all(flat=True), default=pseudo.filename)


def _text(node: orm.Node, name: str) -> str:
    return node.base.repository.get_object_content(name, "rb").decode(errors="replace")


def _wannier90_version(files: orm.FolderData) -> str | None:
    for name in files.base.repository.list_object_names():
        if name.endswith(".wout") and (found := re.search(r"Release: *(\S+)", _text(files, name))):
            return found[1]
    return None
