"""The inputs of pw.x: those of the SCF run from a protocol, and the other runs' from those."""

import math
import warnings
from typing import Any

from aiida import orm
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ...common.key_types import Shape
from . import ranks

_HYBRID_KEYS = {
    *("input_dft", "nqx1", "nqx2", "nqx3", "ecutfock", "exx_fraction", "screening_parameter"),
    *("exxdiv_treatment", "x_gamma_extrapolation", "ecutvcut", "ace", "localization_thr"),
}
# On a coarse grid the exact exchange amplifies any difference between the occupations of levels at
# the Fermi energy. With 0.01 Ry it splits graphene's Dirac point by 1 eV; this width damps it.
_GAPLESS_SMEARING_RY = 0.06
# Thresholds that leave the levels right to well under 1 meV.
_LEVELS_RY, _CORRECTION_RY_PER_ATOM = 1e-5, 1e-7
# Twice pw.x's own workspace, which halves the iterations that the highest bands take.
_DAVIDSON_WORKSPACE = 4


def scf_inputs(
    code: orm.AbstractCode,
    structure: orm.StructureData,
    *,
    protocol: str | None,
    overrides: dict[str, Any],
    grid: Shape,
) -> dict[str, Any]:
    """What aiida-quantumespresso would run, less the structure and k points, which we set."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This protocol was developed for fully periodic")
        warnings.filterwarnings("error", "Found unrecognised key")
        builder = PwBaseWorkChain.get_builder_from_protocol(code, structure, protocol, overrides)
    inputs = builder._inputs(prune=True)
    pw = inputs["pw"]
    for name in "kpoints_distance", "kpoints_force_parity", "clean_workdir":
        del inputs[name]
    del pw["structure"]
    if "assume_isolated" not in overrides["pw"]["parameters"]["SYSTEM"]:
        # The 2D Coulomb cutoff does not reach the exact exchange, and needs a taller cell.
        parameters = pw["parameters"].get_dict()
        parameters["SYSTEM"].pop("assume_isolated", None)
        pw["parameters"] = orm.Dict(parameters)
    if "parallelization" not in pw and pw["metadata"]["options"]["withmpi"]:
        pw["parallelization"] = orm.Dict(
            {"npool": ranks.pools(ranks.ranks_of(pw), structure, grid)}
        )
    return inputs


def system(scf: Any) -> dict[str, Any]:
    return scf["pw"]["parameters"].get_dict().get("SYSTEM", {})


def is_hybrid(scf: Any) -> bool:
    name = system(scf).get("input_dft", "").lower()
    return any(hybrid in name for hybrid in ("hse", "pbe0", "b3lyp", "gaupbe"))


def twin_parameters(scf: orm.Dict) -> orm.Dict:
    """The same run with the functional of the pseudopotentials, PBE."""
    parameters = scf.get_dict()
    parameters["SYSTEM"] = {k: v for k, v in parameters["SYSTEM"].items() if k not in _HYBRID_KEYS}
    return orm.Dict(parameters)


def changed(scf: orm.Dict, changes: dict[str, Any]) -> orm.Dict:
    return orm.Dict(recursive_merge(scf.get_dict(), changes))


def exchange_keys(grid: Shape) -> dict[str, int]:
    return {f"nqx{axis}": points for axis, points in enumerate(grid, start=1)}


def gapless_parameters(scf: orm.Dict) -> orm.Dict:
    """The same hybrid run with enough smearing for a metal or a semimetal."""
    width = max(scf["SYSTEM"].get("degauss", 0), _GAPLESS_SMEARING_RY)
    return changed(scf, {"SYSTEM": {"occupations": "smearing", "degauss": width}})


def density_parameters(scf: orm.Dict) -> orm.Dict:
    """The same run for the charge density alone, with as few empty bands as pw.x would choose."""
    parameters = recursive_merge(scf.get_dict(), {"ELECTRONS": {"diago_full_acc": False}})
    if parameters["SYSTEM"].get("occupations") == "smearing":
        parameters["SYSTEM"].pop("nbnd", None)
    return orm.Dict(parameters)


def scalar_parameters(scf: orm.Dict) -> orm.Dict:
    """The same run without spin-orbit coupling, which hardly moves the charge of a non-magnet."""
    parameters = scf.get_dict()
    system = parameters["SYSTEM"]
    system.pop("lspinorb", None)
    if system.pop("noncolin", False) and "nbnd" in system:
        system["nbnd"] = math.ceil(system["nbnd"] / 2)
    return orm.Dict(parameters)


def states_parameters(scf: orm.Dict) -> orm.Dict:
    """A run for all bands in the density of `scf`, on exactly the k points that it is given."""
    parameters = fixed_potential_parameters(scf, "bands").get_dict()
    ours = {"diago_thr_init": _LEVELS_RY, "diago_david_ndim": _DAVIDSON_WORKSPACE}
    parameters["ELECTRONS"] = ours | parameters.get("ELECTRONS", {})
    return orm.Dict(parameters)


def correction_parameters(
    scf: orm.Dict, *, cutoff_Ry: float | None, bands: int, exchange: Shape, atoms: int
) -> orm.Dict:
    """The hybrid run `scf` made cheap: no spin-orbit coupling, and one low cutoff for all."""
    parameters = scalar_parameters(scf).get_dict()
    system, electrons = parameters["SYSTEM"], parameters.setdefault("ELECTRONS", {})
    system["nbnd"] = bands // 2 if scf["SYSTEM"].get("noncolin") else bands
    cutoff = cutoff_Ry or system["ecutwfc"]
    system |= {"ecutwfc": cutoff, "ecutrho": 4 * cutoff, "ecutfock": cutoff}
    system |= exchange_keys(exchange)
    electrons["conv_thr"] = max(electrons.get("conv_thr", 0), _CORRECTION_RY_PER_ATOM * atoms)
    return orm.Dict(parameters)


def insulator_parameters(scf: orm.Dict, cutoff_Ry: float | None, spinors: bool) -> orm.Dict:
    """The run `scf` as ph.x needs it for a field: PBE, the filled bands alone, and unless the
    pseudopotentials need `spinors`, none."""
    twin = twin_parameters(scf)
    parameters = (twin if spinors else scalar_parameters(twin)).get_dict()
    system, electrons = parameters["SYSTEM"], parameters.setdefault("ELECTRONS", {})
    # A slab's tensor follows from that of its stacked images, which a Coulomb cutoff would part.
    for key in "nbnd", "smearing", "degauss", "assume_isolated":
        system.pop(key, None)
    system["occupations"] = "fixed"
    if cutoff_Ry:
        ratio = system.get("ecutrho", 4 * system["ecutwfc"]) / system["ecutwfc"]
        system |= {"ecutwfc": cutoff_Ry, "ecutrho": ratio * cutoff_Ry}
    electrons.pop("diago_full_acc", None)
    return orm.Dict(parameters)


def full_grid_parameters(scf: orm.Dict, grid: Shape) -> orm.Dict:
    """The same hybrid run for a list of all points of `grid`, which leaves nothing to unfold."""
    parameters = scf.get_dict()
    parameters["SYSTEM"] = (
        exchange_keys(grid) | parameters["SYSTEM"] | {"nosym": True, "noinv": True}
    )
    return orm.Dict(parameters)


def fixed_potential_parameters(scf: orm.Dict, calculation: str) -> orm.Dict:
    """An `nscf` or `bands` run on exactly the k points that it is given."""
    changes = {"CONTROL": {"calculation": calculation}, "SYSTEM": {"nosym": True, "noinv": True}}
    return changed(scf, changes)
