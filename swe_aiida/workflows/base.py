"""What our work chains share: protocols, naming a failed step, and cleaning up."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, ClassVar

from aiida import orm
from aiida.common import MultipleObjectsError, NotExistent
from aiida.engine import ExitCode, WorkChain
from aiida_quantumespresso.workflows.protocols.utils import ProtocolMixin, recursive_merge

from ..calculations.keywords import check_options
from ..calculations.resources import mpi_ranks, within_usable_cores
from ..solver import InputError
from .causes import cause_of

_DAY = 86400


class ProtocolWorkChain(ProtocolMixin, WorkChain):
    _protocol_file: ClassVar[str]

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.input(
            "clean_workdir",
            valid_type=orm.Bool,
            serializer=orm.to_aiida_type,
            default=lambda: orm.Bool(False),
            help="After a success, empty the folders in which the programs ran.",
        )

    @classmethod
    def get_protocol_filepath(cls) -> Path:
        return Path(__file__).with_name("protocols") / cls._protocol_file

    @classmethod
    def get_protocol_inputs(cls, protocol: str | None = None, overrides: Any = None) -> dict:
        try:
            return super().get_protocol_inputs(protocol, overrides)
        except ValueError:
            names = ", ".join(cls.get_available_protocols())
            raise InputError(f"protocol should be one of {names}; got {protocol!r}") from None

    def _run(self, step: str, words: str, process: Any, inputs: dict[str, Any]) -> Any:
        """Submits a child, which the context holds as `step`, and as `child` until the next."""
        metadata = {**inputs.get("metadata", {}), "call_link_label": step}
        child = self.submit(process, **{**inputs, "metadata": metadata})
        self.report(f"running {words} ({child.process_label} {child.pk})")
        self.ctx.step, self.ctx.child = step, child
        self.to_context(**{step: child})

    def inspect_child(self) -> ExitCode | None:
        """Ends the chain, with the exit code of that step, if the latest child has failed."""
        return self._check(self.ctx.child, f"ERROR_SUB_PROCESS_FAILED_{self.ctx.step.upper()}")

    def _check(self, child: orm.ProcessNode, failure: str) -> ExitCode | None:
        """The exit code named `failure`, with the cause, unless `child` succeeded."""
        if child.is_finished_ok:
            return None
        return self.exit_codes[failure].format(cause=cause_of(child))

    def on_terminated(self) -> None:
        super().on_terminated()
        # After a failure the files are evidence, and a restart may need them.
        if not (self.inputs.clean_workdir and self.node.is_finished_ok):
            return
        for job in self.node.called_descendants:
            if isinstance(job, orm.CalcJobNode):
                with contextlib.suppress(OSError, AttributeError):
                    job.outputs.remote_folder._clean()


@contextlib.contextmanager
def refusing(source: str) -> Iterator[None]:
    """AiiDA and its plugins refuse an override in many ways; our callers get an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, UserWarning) as error:
        raise InputError(f"{source}: {error}") from error


def load_codes(codes: dict[str, Any], names: Iterable[str]) -> dict[str, orm.AbstractCode]:
    """The codes for `names`, each given as a node or by its label."""
    loaded = {}
    for name in names:
        if name not in codes:
            raise InputError(f"codes: {name} is missing")
        code = codes[name]
        try:
            loaded[name] = code if isinstance(code, orm.AbstractCode) else orm.load_code(code)
        except (NotExistent, MultipleObjectsError, ValueError) as error:
            raise InputError(f"codes.{name}: {error}. `verdi code list` shows them") from None
    return loaded


def check_beside_pw(pw: orm.AbstractCode, readers: dict[str, orm.AbstractCode]) -> None:
    """`readers` are the programs that read the folders of pw.x, or of one another."""
    for name, code in readers.items():
        if code.computer and pw.computer and code.computer.uuid != pw.computer.uuid:
            raise InputError(
                f"{code.full_label} must run on the computer of {pw.full_label}, whose files it "
                f"reads. Name a code there as codes.{name}"
            )


def job_options(code: orm.AbstractCode, *layers: dict[str, Any] | None) -> dict[str, Any]:
    """The `metadata.options` of a job, with each layer over those before it."""
    options: dict[str, Any] = {"max_wallclock_seconds": _DAY}
    for layer in layers:
        options = recursive_merge(options, layer or {})
    check_options(options)
    if code.with_mpi is not None:
        options["withmpi"] = code.with_mpi
    computer: Any = code.computer
    with refusing(f"options.resources for {code.full_label}"):
        options = ProtocolMixin.set_default_resources(options, computer.scheduler_type)
        options["resources"] = within_usable_cores(computer, options.get("resources", {}))
        mpi_ranks(computer, options["resources"])
    return options
