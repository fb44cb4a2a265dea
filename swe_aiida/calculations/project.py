"""`swe project` as a calculation job, on the computer where pw.x has left its wave functions."""

import json
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from aiida import orm
from aiida.common import CalcInfo, CodeInfo
from aiida.common.folders import Folder
from aiida.engine import CalcJob, CalcJobProcessSpec, ExitCode
from aiida.parsers import Parser

from ..common.inputs import validate
from ..projection.program import (
    COARSE_HYBRID,
    COARSE_PBE,
    LARGER,
    PBE_MODEL,
    POSITION,
    SEED,
    STATES,
    ProjectKeys,
)
from .keywords import as_validator
from .pw import stdout_of
from .recipe import RECIPE_VERSION

_JOB, _RESULT, _LOG = "project.json", "projected.json", "project.out"
_ARRAYS = {"position": POSITION, "larger_model": LARGER, "pbe_model": PBE_MODEL}
_SAVED = "out/aiida.save"  # in the folder of a PwCalculation
_FOLDERS = {"parent_folder": STATES, "coarse_pbe": COARSE_PBE, "coarse_hybrid": COARSE_HYBRID}


@as_validator
def _check_parameters(parameters: orm.Dict, _: Any) -> None:
    validate(ProjectKeys, parameters.get_dict(), "parameters")


class ProjectCalculation(CalcJob):
    """Chooses a model's orbitals; given that choice, writes the files that Wannier90 reads."""

    CACHE_VERSION = RECIPE_VERSION

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        super().define(spec)
        spec.input(
            "parameters",
            valid_type=orm.Dict,
            validator=_check_parameters,
            help="The k grid, and either the goal of a choice or the recipe that one has found.",
        )
        spec.input("parent_folder", valid_type=orm.RemoteData, help="A run of pw.x on that grid.")
        spec.input(
            "nnkp_file",
            valid_type=orm.SinglefileData,
            required=False,
            help="Wannier90's list of neighbouring k points, which goes with a recipe.",
        )
        for name, functional in ("coarse_pbe", "PBE"), ("coarse_hybrid", "a hybrid functional"):
            words = f"For the hybrid correction: a run with {functional} on the coarse grid."
            spec.input(name, valid_type=orm.RemoteData, required=False, help=words)
        spec.input("metadata.options.parser_name", valid_type=str, default="swe.project")
        spec.input("metadata.options.output_filename", valid_type=str, default=_LOG)
        spec.output("output_parameters", valid_type=orm.Dict, help="What it chose and measured.")
        spec.output(
            "bands",
            valid_type=orm.BandsData,
            required=False,
            help="The PBE bands with the hybrid correction, in eV.",
        )
        spec.output(
            "position",
            valid_type=orm.ArrayData,
            required=False,
            help="The orbitals' position matrix in bohr, and its cells.",
        )
        spec.output(
            "larger_model",
            valid_type=orm.ArrayData,
            required=False,
            help="The one with more orbitals, by which the model's harmonics will be judged.",
        )
        spec.output(
            "pbe_model",
            valid_type=orm.ArrayData,
            required=False,
            help="A bulk crystal's chosen orbitals before the hybrid, for its screening.",
        )
        spec.exit_code(300, "ERROR_STOPPED", "swe project stopped: {cause}", invalidates_cache=True)

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        Path(folder.get_abs_path(_JOB)).write_text(json.dumps(self.inputs.parameters.get_dict()))
        program = CodeInfo()
        program.code_uuid = self.inputs.code.uuid
        program.cmdline_params = ["project", _JOB, _RESULT]
        program.stdout_name = self.inputs.metadata.options.output_filename
        program.join_files = True
        program.withmpi = False
        info = CalcInfo()
        info.codes_info = [program]
        info.remote_symlink_list = [
            (remote.computer.uuid, str(PurePosixPath(remote.get_remote_path(), _SAVED)), name)
            for port, name in _FOLDERS.items()
            if (remote := self.inputs.get(port)) is not None
        ]
        if (nnkp := self.inputs.get("nnkp_file")) is not None:
            info.local_copy_list = [(nnkp.uuid, nnkp.filename, f"{SEED}.nnkp")]
        info.retrieve_list = [program.stdout_name]
        info.retrieve_temporary_list = [_RESULT, *_ARRAYS.values()]
        return info


class ProjectParser(Parser):
    def parse(self, **kwargs: Any) -> ExitCode | None:
        folder = Path(kwargs["retrieved_temporary_folder"])
        try:
            found = json.loads((folder / _RESULT).read_text())
        except (OSError, ValueError):
            last = stdout_of(self.node).strip().rpartition("\n")[2].removeprefix("error: ")
            return self.exit_codes.ERROR_STOPPED.format(cause=last or "it was killed")
        for port, name in _ARRAYS.items():
            if (folder / name).exists():
                with np.load(folder / name) as arrays:
                    self.out(port, orm.ArrayData(dict(arrays)))
        if "bands" in found:
            bands = orm.BandsData()
            bands.set_kpoints(found.pop("k"))
            bands.set_bands(np.array(found.pop("bands")), units="eV")
            self.out("bands", bands)
        self.out("output_parameters", orm.Dict(found))
        return None
