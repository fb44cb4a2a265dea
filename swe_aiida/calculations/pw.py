"""What a hybrid functional changes in reading the output of pw.x."""

import contextlib
import io
import re
from typing import Any

from aiida import orm
from aiida_quantumespresso.parsers.pw import PwParser


class HybridPwParser(PwParser):
    """The parser of aiida-quantumespresso, less a false alarm.

    After each exchange step pw.x prints an energy with no "estimated scf accuracy" below it. The
    parent then prints a traceback and logs a warning, and carries on correctly.
    """

    def parse_stdout(self, *args: Any, **kwargs: Any) -> tuple[dict[str, Any], Any]:
        with contextlib.redirect_stderr(io.StringIO()):
            parsed, logs = super().parse_stdout(*args, **kwargs)
        logs.warning = [text for text in logs.warning if "parsing for energy terms" not in text]
        return parsed, logs


def exchange_converged(retrieved: orm.FolderData) -> bool:
    """Whether the outer loop ended: pw.x may run out of exchange steps and still report success."""
    name = retrieved.creator.get_option("output_filename")  # type: ignore[union-attr]
    stdout = retrieved.base.repository.get_object_content(name, "r")
    return bool(re.search(r"^!!\s+total energy", stdout, re.MULTILINE))
