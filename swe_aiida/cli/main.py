"""The `swe` command: its subcommands."""

import atexit
import gc
import importlib
import os

import click

from .. import __version__
from .terminal import Commands

# Imported on demand: a screening run starts `swe solve` thousands of times.
_COMMANDS = {
    "run": "run:run",
    "export": "run:export",
    "screen": "screen:screen",
    "list": "runs:list_runs",
    "show": "runs:show",
    "compare": "figures:compare",
    "report": "figures:report",
    "solve": "solve:solve",
    "fit": "fit:fit",
    "inspect": "inspect:inspect",
    "plot": "figures:plot",
    "project": "project:project",
}
_HIDDEN = {"project"}


def _what_was_meant(typed: str) -> str:
    from difflib import get_close_matches

    public = [name for name in _COMMANDS if name not in _HIDDEN]
    if close := get_close_matches(typed.lower(), [*public, "--help", "--version"], n=1):
        return f"Did you mean `swe {close[0]}`?"
    return f"The commands are {', '.join(public)}."


def _prepare_for_solver() -> None:
    """Settings of the whole process, which are not for a library to make."""
    # The solver has threads of its own. Those of BLAS would start, spin and never be used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # pydantic would look for plugins among AiiDA's many packages.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # glibc keeps freed blocks for reuse only up to the size of the largest that it has seen freed,
    # and at most 32 MB. Without this one, each of NumPy's temporaries would get new pages.
    bytes(31 << 20)
    # Python would search all objects for garbage just before the system takes the memory back.
    atexit.register(gc.freeze)


class _OnDemand(Commands):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in _COMMANDS:
            return None
        module, function = _COMMANDS[name].split(":")
        gc.disable()  # imports make many objects and no garbage
        command = getattr(importlib.import_module(f".{module}", __package__), function)
        gc.freeze()
        gc.enable()
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name = args[0]
        if name not in _COMMANDS and not name.startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command {name!r}. {_what_was_meant(name)}")
        if name in ("solve", "fit"):
            _prepare_for_solver()
        return super().resolve_command(ctx, args)


@click.group(cls=_OnDemand, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="swe-aiida")
def main() -> None:
    """From a crystal structure to its optical conductivity and high-harmonic spectrum."""
