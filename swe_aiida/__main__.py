"""`python -m swe_aiida` is the `swe` command."""

from .cli.main import main

main(prog_name="swe")
