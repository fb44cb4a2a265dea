"""open_grid.x, run in a way that Quantum ESPRESSO 6.7 and 7.x both understand.

aiida-quantumespresso writes `overwrite_prefix`, which came with 7.0 and derails 6.7. Without it
every version writes to a second folder, whose files we then move over the first.
"""

from typing import Any

from aiida.common import CalcInfo
from aiida.common.folders import Folder
from aiida.engine import ExitCode
from aiida_quantumespresso.calculations import open_grid as qe_calculation
from aiida_quantumespresso.parsers import open_grid as qe_parser
from aiida_quantumespresso.utils.mapping import get_logging_container


class OpenGridCalculation(qe_calculation.OpenGridCalculation):
    """Unfolds the wave functions of an SCF run from the irreducible k points to the full grid."""

    _blocked_keywords = [  # noqa: RUF012
        entry
        for entry in qe_calculation.OpenGridCalculation._blocked_keywords
        if entry[1] != "overwrite_prefix"
    ]
    _default_parser = "swe.open_grid"

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        info = super().prepare_for_submission(folder)
        # Not the folder as a whole: only the old one holds the pseudopotentials.
        seed = f"{self._OUTPUT_SUBFOLDER}{self._PREFIX}"
        info.append_text = f"mv -f {seed}_open.save/* {seed}.save/"
        return info


class OpenGridParser(qe_parser.OpenGridParser):
    """Gives an exit code for a run that stopped early, where the parent raises an exception."""

    def parse(self, **kwargs: Any) -> ExitCode:
        stdout, _, logs = self.parse_stdout_from_retrieved(get_logging_container())
        if not stdout:
            return self.exit(self.exit_codes.ERROR_OUTPUT_STDOUT_MISSING, logs)
        if self.success_string not in stdout:
            return self.exit(self.exit_codes.ERROR_OUTPUT_STDOUT_INCOMPLETE, logs)
        return super().parse(**kwargs)
