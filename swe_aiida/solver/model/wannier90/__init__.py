"""The files of Wannier90, and of programs that write its formats (docs/howto/models.md)."""

from .run import read_bands_only, read_wannier90
from .seed import model_file
from .write import write_tb

__all__ = ["model_file", "read_bands_only", "read_wannier90", "write_tb"]
