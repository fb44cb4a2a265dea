"""Where the inputs of runs differ."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from aiida import orm

from ..common.wording import flatten
from ..data.formula import formula_of
from ..solver import InputError
from . import provenance

# Rounding in the database and in structure files stays below this many decimals.
_DECIMALS = 6


class _Differences(dict[str, list[Any]]):
    """Also answers to hhg.pulses.1.fwhm_fs for hhg.pulses[0].fwhm_fs, as programs may ask."""

    def _own(self, key: object) -> str:
        if super().__contains__(key):
            return str(key)
        return re.sub(r"\.(\d+)(?=\.)", lambda number: f"[{int(number[1]) - 1}]", str(key))

    def __getitem__(self, key: str) -> list[Any]:
        return super().__getitem__(self._own(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._own(key))

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(self._own(key), default)


def compare_runs(pks: Iterable[int]) -> dict[str, list[Any]]:
    """Each input that is not the same for all, with its value in each run; None where absent."""
    runs = [run_inputs(provenance.load_run(pk)) for pk in pks]
    if len(runs) < 2:
        raise InputError(f"a comparison needs two runs or more; got {len(runs)}")
    keys = dict.fromkeys(key for run in runs for key in run)
    values = {key: [run.get(key) for run in runs] for key in keys}
    return _Differences({key: x for key, x in values.items() if x.count(x[0]) < len(x)})


def run_inputs(run: orm.ProcessNode) -> dict[str, Any]:
    """By dotted keys. Those that led to a reused model count as the run's own."""
    given = provenance.inputs(run)
    steps = provenance.inputs(provenance.wannierize_of(run)) or {
        label.removeprefix("wannierize__"): node
        for label, node in given.items()
        if label.startswith("wannierize__")
    }
    found: dict[str, Any] = {}
    if structure := provenance.structure_of(run):
        found["structure"] = _value(structure)
    for label in sorted(steps.keys() - {"structure", "clean_workdir"}):
        found[f"wannierize.{label.replace('__', '.')}"] = _value(steps[label])
    if not steps and (model := provenance.model_of(run)):
        found["model.arrays"] = _value(model)
    return flatten(found | solver_job(run))


def solver_job(run: orm.ProcessNode) -> dict[str, Any]:
    """As the solver completed it, with defaults and estimates; without a result, as given."""
    for node in provenance.outputs(run).values():
        if job := node.base.attributes.get("job", None):
            return job
    given = provenance.inputs(run)
    parameters = given.get("propagate__parameters") or given.get("response__propagate__parameters")
    return parameters.get_dict() if parameters else {}


def _value(node: Any) -> Any:
    """What a node holds, so that equal inputs are equal whichever nodes carry them."""
    if isinstance(node, orm.Dict | orm.List | orm.BaseType):
        return node.value
    if isinstance(node, orm.AbstractCode):
        return node.full_label
    if isinstance(node, orm.StructureData):
        return {
            "formula": formula_of(node.get_ase().symbols),
            "cell_angstrom": _rounded(node.cell),
            "atoms_angstrom": [[site.kind_name, *_rounded(site.position)] for site in node.sites],
            "periodic": list(node.pbc),
        }
    attributes = node.base.attributes
    if mesh := attributes.get("mesh", None):
        return list(mesh)
    name = attributes.get("filename", None) or type(node).__name__
    return f"{name} with the checksum {node.base.repository.hash()[:10]}"


def _rounded(numbers: Any) -> list[Any]:
    return (np.round(numbers, _DECIMALS) + 0).tolist()
