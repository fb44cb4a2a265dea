"""`swe solve` as a calculation job: a model node goes in, spectrum nodes come out."""

from pathlib import Path, PurePosixPath
from typing import Any

from aiida import orm
from aiida.common import CalcInfo, CodeInfo
from aiida.common.folders import Folder
from aiida.engine import CalcJob, CalcJobProcessSpec, ExitCode
from aiida.parsers import Parser

from .. import data
from ..data import ModelData
from ..data.part import PartData
from ..solver import InputError, Result, read_result
from ..solver.model import write_model
from ..solver.results import PARTS
from ..solver.version import NUMERICS_VERSION
from .job_file import MODEL_FILE, check_tasks, job_keys, write_job
from .keywords import as_validator
from .resources import cores_per_machine

RESULT = "result.h5"
CHECKPOINT = f"{RESULT}.checkpoint"
_NODES = {node.PART: node for node in PartData.__subclasses__() if node is not data.TaskData}
# The output ports: each part of a result but the bands, which follow from the model.
SPECTRA = {name: _NODES.get(part, data.TaskData) for name, part in PARTS.items() if name != "bands"}
_JOB, _LOG, _STATUS = "job.yaml", "swe.out", "swe.status"
_CHECKPOINT_SECONDS = 600
_ADVICE = "; continue with --resume"  # which is for those who run the solver by hand


@as_validator
def _check_parameters(parameters: orm.Dict, _: Any) -> None:
    # `swe.material` has this port too, and may add an interaction on the way.
    check_tasks(parameters.get_dict(), screening={"interaction": {}}, source="parameters")


def _time_limits(wall_seconds: int | None) -> list[str]:
    """The solver stops early enough to write its checkpoint before the scheduler stops it."""
    if not wall_seconds:
        return []
    limit = max(0.95 * wall_seconds - 30, wall_seconds / 2)
    interval = min(_CHECKPOINT_SECONDS, limit / 4)
    return ["--max-seconds", f"{limit:.1f}", "--checkpoint-seconds", f"{interval:.3f}"]


class PropagateCalculation(CalcJob):
    """Solves the semiconductor Wannier equations, with a thread on each core of one machine."""

    # Part of the job's hash, so that the cache never answers with the numbers of an older solver.
    CACHE_VERSION = NUMERICS_VERSION

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        super().define(spec)
        spec.input("model", valid_type=ModelData, help="The crystal and its occupation.")
        spec.input(
            "parameters",
            valid_type=orm.Dict,
            serializer=orm.to_aiida_type,
            validator=_check_parameters,
            help="The keys of a job file, without `model`.",
        )
        spec.input(
            "parent_folder",
            valid_type=orm.RemoteData,
            required=False,
            help="The folder of an interrupted run of the same job, which this one continues.",
        )
        spec.input("metadata.options.parser_name", valid_type=str, default="swe.propagate")
        spec.input("metadata.options.input_filename", valid_type=str, default=_JOB)
        spec.input("metadata.options.output_filename", valid_type=str, default=_LOG)
        for name, kind in SPECTRA.items():
            level = " Of independent particles." * name.startswith("independent_")
            spec.output(name, valid_type=kind, required=False, help=f"{kind.__doc__}{level}")
        for status, label, message in (
            (200, "ERROR_INPUT_REFUSED", "The solver refused its input: {cause}"),
            (300, "ERROR_NO_RESULT", "The solver ended without a result: {cause}"),
            (301, "ERROR_RESULT_UNREADABLE", "The result file cannot be read: {cause}"),
            (310, "ERROR_UNPHYSICAL", "The solver found no physical answer: {cause}"),
            (400, "ERROR_OUT_OF_WALLTIME", "The solver's time was up: {cause}"),
        ):
            spec.exit_code(status, label, message, invalidates_cache=True)

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        options = self.inputs.metadata.options
        write_model(self.inputs.model.get_model(), Path(folder.get_abs_path(MODEL_FILE)))
        job = job_keys(self.inputs.model, self.inputs.parameters.get_dict())
        write_job(job, Path(folder.get_abs_path(options.input_filename)))

        threads = cores_per_machine(self.inputs.code.computer, options.resources)
        program = CodeInfo()
        program.code_uuid = self.inputs.code.uuid
        program.cmdline_params = ["solve", options.input_filename, "-o", RESULT]
        program.cmdline_params += ["--threads", str(threads), "--resume"]
        program.cmdline_params += _time_limits(options.get("max_wallclock_seconds"))
        program.stdout_name = options.output_filename
        program.join_files = True
        program.withmpi = False
        info = CalcInfo()
        info.codes_info = [program]
        if parent := self.inputs.get("parent_folder"):
            # A link, for the file may hold gigabytes. The solver replaces the link, not its target.
            source = str(PurePosixPath(parent.get_remote_path(), CHECKPOINT))
            info.remote_symlink_list = [(parent.computer.uuid, source, CHECKPOINT)]
        # On SIGTERM the script must outlive the solver, which then writes its checkpoint.
        info.prepend_text = "trap : TERM"
        # Schedulers do not hand on the exit status, which tells bad input from bad physics.
        info.append_text = f"echo $? > {_STATUS}"
        info.retrieve_list = [RESULT, options.output_filename, _STATUS]
        # The model node already holds these numbers.
        info.provenance_exclude_list = [MODEL_FILE]
        return info


class PropagateParser(Parser):
    def parse(self, **kwargs: Any) -> ExitCode | None:
        if RESULT not in self.retrieved.base.repository.list_object_names():
            return self._failure()
        try:
            result = retrieved_result(self.retrieved)
        except InputError as error:
            return self.exit_codes.ERROR_RESULT_UNREADABLE.format(cause=error)
        for name, node in nodes_of(result, self.node.inputs.model).items():
            self.out(name, node)
        for warning in result.warnings:
            self.logger.warning(warning)
        # A scan within one job writes the points that finished, also if others failed.
        return self._failure() if self._last_line(_STATUS) == "3" else ExitCode(0)

    def _failure(self) -> ExitCode:
        if self.node.exit_status:  # the scheduler knows more, such as that time ran out
            return ExitCode(self.node.exit_status, self.node.exit_message, invalidates_cache=True)
        status = self._last_line(_STATUS)
        cause = self._last_line(self.node.get_option("output_filename"))
        known = {
            "2": self.exit_codes.ERROR_INPUT_REFUSED,
            "3": self.exit_codes.ERROR_UNPHYSICAL,
            "4": self.exit_codes.ERROR_OUT_OF_WALLTIME,
        }
        if status in known:
            return known[status].format(cause=cause.removeprefix("error: ").removesuffix(_ADVICE))
        ending = f"exit status {status}" if status else "it was killed"
        return self.exit_codes.ERROR_NO_RESULT.format(cause=f"{ending}; its last line: {cause!r}")

    def _last_line(self, name: Any) -> str:
        files = self.retrieved.base.repository
        if name not in files.list_object_names():
            return ""
        text = files.get_object_content(name, "rb").decode(errors="replace")
        return text.strip().rpartition("\n")[2]


def nodes_of(result: Result, model: ModelData) -> dict[str, PartData]:
    """An unstored node for each part, by the name of its port."""
    formula = model.base.attributes.get("formula")
    return {
        name: kind.from_result(part, job=result.job, formula=formula)
        for name, kind in SPECTRA.items()
        if (part := getattr(result, name))
    }


def retrieved_result(retrieved: orm.FolderData) -> Result:
    with retrieved.base.repository.as_path(RESULT) as path:
        return read_result(path)
