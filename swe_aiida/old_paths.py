"""Keeps the solver's modules of version 0.1.0 importable, for older programs and pickles."""

from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_SOLVER = "swe_aiida.solver"
_ROOMS = {
    "common": ("errors files inputs key_types"),
    "solver.engines": (
        "checkpoint clock davidson kubo lanczos multistep progress sizes system time_step"
    ),
    "solver.engines.compiled": ("crystal eigenstates kernels layout"),
    "solver.job": ("defaults text_tables"),
    "solver.model": (
        "bands directions model_file model_source occupation point_group presets "
        "scissor sectors spin supercell symmetry wannier90"
    ),
    "solver.observables": ("snapshots spectrum"),
    "solver.pulses": ("pulse"),
    "solver.results": ("result"),
    "solver.tasks": ("comparison conductivity excitons hhg kick susceptibility"),
    "solver.terms": ("decoherence interaction"),
}
MOVED = {name: f"{room}.{name}" for room, names in _ROOMS.items() for name in names.split()} | {
    "analysis": "solver.observables.harmonic_analysis",
    "evidence": "solver.observables.harmonic_errors",
    "operators": "solver.model.velocity",
    "planes": "solver.engines.compiled.hermitian_packing",
    "propagator": "solver.engines.compiled.evolution",
    "pulse_keys": "solver.pulses.keys",
    "reflection": "solver.model.field_symmetry",
    "storage": "solver.results.result_file",
    "tables": "solver.engines.compiled.kernel_inputs",
    "transient": "solver.tasks.transient_absorption",
}


class OldPaths(MetaPathFinder, Loader):
    """Gives for an old path a stand-in, which looks its names up in the new module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        first, dot, rest = name.removeprefix(f"{_SOLVER}.").partition(".")
        if not name.startswith(f"{_SOLVER}.") or first not in MOVED:
            return None
        new = import_module(f"swe_aiida.{MOVED[first]}{dot}{rest}")
        return ModuleSpec(name, self, loader_state=new, is_package=hasattr(new, "__path__"))

    def exec_module(self, module: ModuleType) -> None:
        new = module.__spec__.loader_state  # type: ignore[union-attr]
        solver = import_module(_SOLVER)

        def look_up(name: str) -> Any:
            # The parts of a result, which stood in one module, now stand with their tasks.
            return getattr(solver if name in solver.__all__ else new, name)

        module.__getattr__ = look_up  # type: ignore[method-assign]
