"""The `swe` command: its subcommands, and how a refusal reaches the terminal."""

import gc
import importlib
import sys
from typing import Any

import click

from .. import __version__

# Imported on demand: a screening run starts `swe solve` thousands of times.
_COMMANDS = {"run": "run", "export": "run", "solve": "solve", "inspect": "inspect", "plot": "plot"}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in _COMMANDS:
            return None
        gc.disable()  # imports make many objects and no garbage
        command: click.Command = getattr(
            importlib.import_module(f".{_COMMANDS[name]}", __package__), name
        )
        gc.freeze()
        gc.enable()
        return command

    def invoke(self, ctx: click.Context) -> Any:
        from ..solver.errors import InputError, SolverError

        try:
            return super().invoke(ctx)
        except (InputError, SolverError) as error:
            click.echo(f"error: {error}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 3)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            sys.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="swe-aiida")
def main() -> None:
    """From a crystal structure to its optical conductivity and high-harmonic spectrum."""
