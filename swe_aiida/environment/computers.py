"""The codes on a computer of the user's, and the options of each program's jobs."""

from collections.abc import Callable, Iterable
from typing import Any

from aiida import orm
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge

from ..solver import InputError
from .codes import COMPUTER, OPTIONAL, PROGRAMS, codes_on
from .profile import set_up

# Codes that were set up for other plugins run the same programs.
_OTHER_PLUGINS = {"open_grid": "quantumespresso.open_grid", "wannier90": "wannier90.wannier90"}
# Where each program's jobs take their overrides.
_STEPS = {
    "pw": ["wannierize.scf.pw"],
    "open_grid": ["wannierize.open_grid"],
    "pw2wannier90": ["wannierize.pw2wannier90"],
    "ph": ["dielectric.ph"],
    "wannier90": ["wannierize.wannier90"],
    "swe": ["wannierize.project", "response.propagate"],
}


def find_codes(
    computer: str | None, programs: Iterable[str], say: Callable[[str], Any]
) -> dict[str, orm.AbstractCode]:
    """Sets the profile up, and gives the codes on `computer`, or else those of this machine."""
    if computer is None or computer == COMPUTER:
        return set_up(programs, say)
    set_up((), say)
    codes = [code for code in codes_on(_configured(computer)) if not code.is_hidden]
    found = {name: _code(name, codes, computer) for name in programs}
    return {name: code for name, code in found.items() if code is not None}


def _configured(label: str) -> orm.Computer:
    computers = {computer.label: computer for computer in orm.Computer.collection.all()}
    if (computer := computers.get(label)) is None:
        known = ", ".join(computers) or "none"
        raise InputError(
            f"AiiDA has no computer {label!r}; it has {known}. See docs/howto/cluster.md"
        )
    if not computer.is_configured:
        command = f"verdi computer configure {computer.transport_type} {label}"
        raise InputError(f"{label} is not configured: `{command}`")
    return computer


def _code(name: str, codes: list[orm.InstalledCode], computer: str) -> orm.AbstractCode | None:
    """That which has the program's name, or else the only one for its plugin."""
    executable, plugin = PROGRAMS[name]
    plugins = plugin, _OTHER_PLUGINS.get(name, plugin)
    found = [code for code in codes if code.label == name]
    found = found or [code for code in codes if code.default_calc_job_plugin in plugins]
    if len(found) > 1:
        labels = ", ".join(code.full_label for code in found)
        raise InputError(
            f"{computer} has several codes for {executable} ({labels}): name one as codes.{name}"
        )
    if not found and name not in OPTIONAL:
        raise InputError(
            f"{computer} has no code for {executable}. Add it with `verdi code create "
            f"core.code.installed -n -L {name} -Y {computer} -P {plugin} -X /PATH/TO/{executable}`"
        )
    return found[0] if found else None


def with_step_options(overrides: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """The overrides of `swe.material`, with `options` for the jobs of each program."""
    for name, given in options.items():
        if name not in _STEPS:
            raise InputError(f"step_options: {name!r} should be one of {', '.join(_STEPS)}")
        for step in _STEPS[name]:
            nested = {"metadata": {"options": given}}
            for key in reversed(step.split(".")):
                nested = {key: nested}
            overrides = recursive_merge(nested, overrides)
    return overrides
