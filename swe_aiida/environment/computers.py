"""The codes on a computer of the user's, and the options of each program's jobs."""

from collections.abc import Callable, Iterable
from typing import Any

from aiida import orm
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge

from ..solver import InputError
from .codes import COMPUTER, OPTIONAL, PROGRAMS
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
    return _codes_on(computer, programs)


def _codes_on(label: str, programs: Iterable[str]) -> dict[str, orm.AbstractCode]:
    """For each program the code that has its name, or else the only one for its plugin."""
    computers = {computer.label: computer for computer in orm.Computer.collection.all()}
    if label not in computers:
        known = ", ".join(computers) or "none"
        raise InputError(
            f"AiiDA has no computer {label!r}; it has {known}. See docs/howto/cluster.md"
        )
    if not computers[label].is_configured:
        transport = computers[label].transport_type
        raise InputError(
            f"{label} is not configured: `verdi computer configure {transport} {label}`"
        )
    query = orm.QueryBuilder().append(orm.Computer, filters={"label": label}, tag="computer")
    codes = query.append(orm.InstalledCode, with_computer="computer").all(flat=True)
    visible = [code for code in codes if not code.is_hidden]
    present = [name for name in programs if name not in OPTIONAL or _candidates(name, visible)]
    return {name: _code(name, visible, label) for name in present}


def _candidates(name: str, codes: list[orm.AbstractCode]) -> list[orm.AbstractCode]:
    plugin = PROGRAMS[name][1]
    plugins = plugin, _OTHER_PLUGINS.get(name, plugin)
    named = [code for code in codes if code.label == name]
    return named or [code for code in codes if code.default_calc_job_plugin in plugins]


def _code(name: str, codes: list[orm.AbstractCode], computer: str) -> orm.AbstractCode:
    (executable, plugin), found = PROGRAMS[name], _candidates(name, codes)
    if len(found) == 1:
        return found[0]
    if found:
        labels = ", ".join(code.full_label for code in found)
        raise InputError(
            f"{computer} has several codes for {executable} ({labels}): name one as codes.{name}"
        )
    raise InputError(
        f"{computer} has no code for {executable}. Add it with `verdi code create "
        f"core.code.installed -n -L {name} -Y {computer} -P {plugin} -X /PATH/TO/{executable}`"
    )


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
