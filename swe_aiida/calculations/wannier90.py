"""wannier90.x, for installations without aiida-wannier90. Its ports are among that plugin's."""

import re
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from aiida import orm
from aiida.common import CalcInfo, CodeInfo, MissingEntryPointError
from aiida.common.folders import Folder
from aiida.engine import CalcJob, CalcJobProcessSpec, ExitCode
from aiida.parsers import Parser
from aiida.plugins import CalculationFactory

from ..solver import InputError
from .keywords import as_validator, check_kinds, check_projections, check_win
from .pw import last_words, retrieved_text
from .recipe import RECIPE_VERSION

SEED = "aiida"
TB_FILE, HR_FILE = f"{SEED}_tb.dat", f"{SEED}_hr.dat"
MODEL_FILES = TB_FILE, HR_FILE, f"{SEED}_wsvec.dat"


def wannier90_calculation() -> Any:
    """The calculation of aiida-wannier90 where that is installed, and ours where it is not."""
    try:
        return CalculationFactory("wannier90.wannier90")
    except MissingEntryPointError:
        return Wannier90Calculation


def _is_set_up(inputs: Any) -> bool:
    return "settings" in inputs and bool(inputs["settings"].get("postproc_setup", False))


@as_validator
def _check_inputs(inputs: Any, ports: Any) -> None:
    if unknown := set(dict(inputs.get("settings", {}))) - {"postproc_setup"}:
        raise InputError(f"the only setting is postproc_setup; got {', '.join(sorted(unknown))}")
    if "remote_input_folder" in ports and _is_set_up(inputs) == ("remote_input_folder" in inputs):
        raise InputError("give either settings with postproc_setup, or remote_input_folder")
    if "structure" in ports:
        check_kinds(inputs["structure"])
        check_projections(inputs["projections"].get_list())
    check_win(inputs["parameters"].get_dict(), "parameters")


class Wannier90Calculation(CalcJob):
    """Lists the overlaps that Wannier90 needs (`postproc_setup`), or builds orbitals from them."""

    CACHE_VERSION = RECIPE_VERSION

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        super().define(spec)
        spec.input("structure", valid_type=orm.StructureData, help="The crystal.")
        spec.input("kpoints", valid_type=orm.KpointsData, help="The full grid, in pw.x's order.")
        spec.input("parameters", valid_type=orm.Dict, help="Keywords of the .win file.")
        spec.input("projections", valid_type=orm.List, help="Trial orbitals, such as Mo:d.")
        spec.input(
            "settings",
            valid_type=orm.Dict,
            required=False,
            help="With postproc_setup, only the .nnkp file is written.",
        )
        spec.input(
            "remote_input_folder",
            valid_type=orm.RemoteData,
            required=False,
            help="The folder in which pw2wannier90.x ran.",
        )
        spec.inputs.validator = _check_inputs
        spec.input("metadata.options.parser_name", valid_type=str, default="swe.wannier90")
        spec.input("metadata.options.output_filename", valid_type=str, default=f"{SEED}.wout")
        spec.output("output_parameters", valid_type=orm.Dict, help="Centres (A), spreads (A^2).")
        spec.output("nnkp_file", valid_type=orm.SinglefileData, required=False)
        spec.exit_code(300, "ERROR_STOPPED", "wannier90.x stopped: {cause}", invalidates_cache=True)
        spec.exit_code(
            301, "ERROR_OUTPUT_INCOMPLETE", "wannier90.x did not finish.", invalidates_cache=True
        )

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        Path(folder.get_abs_path(f"{SEED}.win")).write_text(self._win())
        program = CodeInfo()
        program.code_uuid = self.inputs.code.uuid
        program.cmdline_params = [SEED]
        info = CalcInfo()
        info.codes_info = [program]
        info.retrieve_list = [f"{SEED}.wout", f"{SEED}*.werr", *MODEL_FILES]
        if _is_set_up(self.inputs):
            info.retrieve_temporary_list = [f"{SEED}.nnkp"]
        else:
            remote = self.inputs.remote_input_folder
            info.remote_symlink_list = [
                (remote.computer.uuid, str(PurePosixPath(remote.get_remote_path(), name)), name)
                for name in (f"{SEED}.amn", f"{SEED}.mmn", f"{SEED}.eig")
            ]
        return info

    def _win(self) -> str:
        structure, kpoints = self.inputs.structure, self.inputs.kpoints
        keywords = self.inputs.parameters.get_dict() | {"postproc_setup": _is_set_up(self.inputs)}
        if "mesh" in kpoints.base.attributes.all:
            keywords.setdefault("mp_grid", kpoints.get_kpoints_mesh()[0])
            points = kpoints.get_kpoints_mesh(print_list=True)
        else:
            points = kpoints.get_kpoints()
        blocks = {
            "projections": self.inputs.projections.get_list(),
            "unit_cell_cart": ["ang", *map(_row, structure.cell)],
            "atoms_cart": ["ang", *(f"{s.kind_name} {_row(s.position)}" for s in structure.sites)],
            "kpoints": map(_row, points),
        }
        lines = [f"{key} = {_value(value)}" for key, value in sorted(keywords.items())]
        for name, rows in blocks.items():
            lines += ["", f"begin {name}", *rows, f"end {name}"]
        return "\n".join(lines) + "\n"


def _row(vector: Any) -> str:
    return " ".join(f"{x:17.12f}" for x in vector)


def _value(value: Any) -> str:
    if isinstance(value, list):
        return _ranges(value) if len(value) > 3 else " ".join(map(_value, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _ranges(indices: list[int]) -> str:
    """Band indices as 1-12,35-40, for Wannier90 cuts long lines short."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


class Wannier90Parser(Parser):
    def parse(self, **kwargs: Any) -> ExitCode | None:
        if cause := last_words(self.node):
            return self.exit_codes.ERROR_STOPPED.format(cause=cause)
        wout = retrieved_text(self.node, f"{SEED}.wout")
        nnkp = Path(kwargs.get("retrieved_temporary_folder") or "", f"{SEED}.nnkp")
        if _is_set_up(self.node.inputs) and "nnkp written" in wout and nnkp.exists():
            self.out("nnkp_file", orm.SinglefileData(nnkp.absolute()))
            self.out("output_parameters", orm.Dict({}))
        elif "All done" in wout:
            self.out("output_parameters", orm.Dict(_final_state(wout)))
        else:
            return self.exit_codes.ERROR_OUTPUT_INCOMPLETE
        return None


def _final_state(wout: str) -> dict[str, Any]:
    """Each orbital's centre and spread, under the keys that aiida-wannier90 uses."""
    rows = re.findall(
        r"WF centre and spread +(\d+) +\((.*)\) +([-\d.]+)", wout.rpartition("Final State")[2]
    )
    orbitals = [
        {
            "wf_ids": int(index),
            "wf_centres": [float(x) for x in re.findall(r"-?\d+\.\d+", centre)],
            "wf_spreads": float(spread),
        }
        for index, centre, spread in rows
    ]
    return {"number_wfs": len(orbitals), "wannier_functions_output": orbitals}
