"""The inputs of pw.x: those of the SCF run from a protocol, and the other runs' from those."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from aiida import orm
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ...common.key_types import Shape
from . import ranks

Namelists = dict[str, dict[str, Any]]

_EXCHANGE_GRID = "nqx1", "nqx2", "nqx3"
_HYBRID_KEYS = {
    *("input_dft", *_EXCHANGE_GRID, "ecutfock", "exx_fraction", "screening_parameter"),
    *("exxdiv_treatment", "x_gamma_extrapolation", "ecutvcut", "ace", "localization_thr"),
}
_NO_SYMMETRY = {"nosym": True, "noinv": True}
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
        pw["parameters"] = orm.Dict(_without(namelists(inputs), ["assume_isolated"]))
    if "parallelization" not in pw and pw["metadata"]["options"]["withmpi"]:
        pools = ranks.pools(ranks.ranks_of(pw), structure, grid)
        pw["parallelization"] = orm.Dict({"npool": pools})
    return inputs


def namelists(scf: Any) -> Namelists:
    """Here and in the next three, `scf` holds the inputs of a restart chain of pw.x."""
    return scf["pw"]["parameters"].get_dict()


def system(scf: Any) -> dict[str, Any]:
    return namelists(scf).get("SYSTEM", {})


def is_hybrid(scf: Any) -> bool:
    name = system(scf).get("input_dft", "").lower()
    return any(hybrid in name for hybrid in ("hse", "pbe0", "b3lyp", "gaupbe"))


def spin_components(scf: Any) -> int:
    return 2 if system(scf).get("noncolin") else 1


def electrons(structure: orm.StructureData, pseudos: Mapping[str, Any]) -> float:
    return float(sum(pseudos[kind].z_valence for kind in structure.get_site_kindnames()))


def exchange_keys(grid: Shape) -> dict[str, int]:
    return dict(zip(_EXCHANGE_GRID, grid, strict=True))


def exchange_grid_of(system: dict[str, Any], grid: Shape) -> Any:
    """Unless it is told otherwise, pw.x takes the whole k grid."""
    return tuple(map(system.get, _EXCHANGE_GRID, grid))


def changed(run: Namelists, **changes: dict[str, Any]) -> Namelists:
    return recursive_merge(run, changes)


def _without(run: Namelists, keywords: Iterable[str]) -> Namelists:
    return {name: {k: x for k, x in run[name].items() if k not in keywords} for name in run}


def with_pbe(run: Namelists) -> Namelists:
    """With the functional of the pseudopotentials."""
    return _without(run, _HYBRID_KEYS)


def without_spin_orbit(run: Namelists) -> Namelists:
    """That coupling hardly moves the charge of a non-magnet."""
    scalar = _without(run, ["lspinorb", "noncolin"])
    if run["SYSTEM"].get("noncolin") and "nbnd" in run["SYSTEM"]:
        scalar["SYSTEM"]["nbnd"] = math.ceil(run["SYSTEM"]["nbnd"] / 2)
    return scalar


def for_no_gap(run: Namelists) -> Namelists:
    """A hybrid run with enough smearing for a metal or a semimetal."""
    width = max(run["SYSTEM"].get("degauss", 0), _GAPLESS_SMEARING_RY)
    return changed(run, SYSTEM={"occupations": "smearing", "degauss": width})


def for_density(run: Namelists) -> Namelists:
    """For the charge density alone, with as few empty bands as pw.x would choose."""
    if run["SYSTEM"].get("occupations") == "smearing":
        run = _without(run, ["nbnd"])
    return changed(run, ELECTRONS={"diago_full_acc": False})


def in_fixed_potential(run: Namelists, calculation: str) -> Namelists:
    """An `nscf` or `bands` run on exactly the k points that it is given."""
    return changed(run, CONTROL={"calculation": calculation}, SYSTEM=_NO_SYMMETRY)


def for_states(run: Namelists) -> Namelists:
    """For all bands, in the density that an earlier run has left."""
    ours = {"diago_thr_init": _LEVELS_RY, "diago_david_ndim": _DAVIDSON_WORKSPACE}
    return changed({"ELECTRONS": ours}, **in_fixed_potential(run, "bands"))


def on_full_grid(run: Namelists, grid: Shape) -> Namelists:
    """A hybrid run for a list of all points of `grid`, which leaves nothing to unfold."""
    return changed(run, SYSTEM=exchange_keys(grid) | run["SYSTEM"] | _NO_SYMMETRY)


def for_correction(
    run: Namelists, *, cutoff_Ry: float | None, bands: int, exchange: Shape, atoms: int
) -> Namelists:
    """A hybrid run made cheap: no spin-orbit coupling, and one low cutoff for all."""
    cutoff = cutoff_Ry or run["SYSTEM"]["ecutwfc"]
    system = {"ecutwfc": cutoff, "ecutrho": 4 * cutoff, "ecutfock": cutoff}
    system["nbnd"] = bands // 2 if run["SYSTEM"].get("noncolin") else bands
    threshold = max(run.get("ELECTRONS", {}).get("conv_thr", 0), _CORRECTION_RY_PER_ATOM * atoms)
    system |= exchange_keys(exchange)
    return changed(without_spin_orbit(run), SYSTEM=system, ELECTRONS={"conv_thr": threshold})


def for_electric_field(run: Namelists, cutoff_Ry: float | None) -> Namelists:
    """As ph.x needs it: PBE, and the filled bands alone."""
    # A slab's tensor follows from that of its stacked images, which a Coulomb cutoff would part.
    unwanted = "nbnd", "smearing", "degauss", "diago_full_acc", "assume_isolated"
    system = (run := _without(with_pbe(run), unwanted))["SYSTEM"]
    system["occupations"] = "fixed"
    if cutoff_Ry:
        ratio = system.get("ecutrho", 4 * system["ecutwfc"]) / system["ecutwfc"]
        system |= {"ecutwfc": cutoff_Ry, "ecutrho": ratio * cutoff_Ry}
    return run
