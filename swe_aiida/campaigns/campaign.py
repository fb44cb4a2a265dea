"""Turns sources and settings into a plan, and hands the plan to the daemon."""

from collections.abc import Callable, Sequence
from typing import Any

from aiida import orm
from aiida.manage import get_config_option

from ..calculations.resources import usable_cores
from ..environment.codes import PROGRAMS, is_our_computer
from ..environment.computers import find_codes
from ..solver import InputError
from ..workflows import launch
from ..workflows.base import load_codes
from . import intake, ledger
from .driver import CampaignWorkChain
from .intake import Intake
from .settings import Plan, Settings, Stage

_ON_A_CLUSTER = 10
# swe.material, swe.wannierize, its twin, a restart chain and a job all wait in the daemon.
_SLOTS_PER_RUN = 5


def choose_codes(
    settings: Settings, computer: str | None, say: Callable[[str], Any]
) -> dict[str, orm.AbstractCode]:
    """Those that the settings name, then those on `computer`, or else the local ones."""
    others = [name for name in PROGRAMS if name not in settings.codes]
    codes = find_codes(computer, others, say)
    return codes | load_codes(settings.model_dump()["codes"], settings.codes)


def share_cores(
    codes: dict[str, orm.AbstractCode], options: dict[str, Any], wanted: int | None
) -> tuple[int, dict[str, Any]]:
    """How many runs go at once, and their options: on this machine they divide its cores."""
    computers: list[Any] = [code.computer for code in codes.values()]
    local = all(is_our_computer(computer) for computer in computers)
    count = wanted or (1 if local else _ON_A_CLUSTER)
    slots = get_config_option("daemon.worker_process_slots")
    if count * _SLOTS_PER_RUN >= slots:
        raise InputError(
            f"--max-concurrent {count} could fill all {slots} slots of a daemon worker, and then "
            "nothing would move. Raise them with `verdi config set daemon.worker_process_slots "
            f"{2 * count * _SLOTS_PER_RUN}` and `verdi daemon restart`"
        )
    if not local or "resources" in options:
        return count, options
    # The daemon builds the runs, and knows nothing of this command's taskset or SWE_CORES.
    ranks = min(computers[0].get_default_mpiprocs_per_machine(), max(usable_cores() // count, 1))
    return count, options | {"resources": {"num_machines": 1, "num_mpiprocs_per_machine": ranks}}


def check_candidates(found: Intake, stages: Sequence[Stage]) -> None:
    """Sets aside what the settings do not suit. Settings that suit nothing are an error."""
    usable, proven, errors = [], set(), []
    for candidate in found.candidates:
        structure = candidate.structure
        try:
            stages[0].check_elements(structure)
            # Building every run would hold up --submit; the daemon sets aside any that fails.
            for stage in stages if structure.pbc not in proven else ():
                stage.builder(structure)
        except InputError as error:
            found.set_aside.append(candidate.entry.set_aside(error))
            errors.append(f"{candidate.entry.source}: {error}")
        else:
            usable.append(candidate)
            proven.add(structure.pbc)
    found.candidates = usable
    if not usable:
        errors += [f"{entry.source}: {entry.reason}" for entry in found.set_aside]
        raise InputError(
            f"no structure can be run ({len(found.set_aside)} set aside). {errors[0]}"
            if errors
            else "the sources hold no structure"
        )


def enrol(plan: Plan, found: Intake) -> Plan:
    """Stores the structures in the campaign's group, and why the others were set aside."""
    group = ledger.open_campaign(plan.campaign)
    structures = [intake.store(candidate) for candidate in found.candidates]
    group.add_nodes(structures)
    reasons = {entry.source: str(entry.reason) for entry in found.set_aside}
    ledger.record_set_aside(group, reasons, (c.entry.source for c in found.candidates))
    return plan.model_copy(update={"structures": [structure.uuid for structure in structures]})


def start(plan: Plan, say: Callable[[str], Any]) -> orm.ProcessNode | None:
    """The work chain that feeds the campaign; None if nothing is missing."""
    stages = ledger.plan_tasks(plan)
    ledger.adopt(ledger.open_campaign(plan.campaign), (task for tasks in stages for task in tasks))
    if ledger.all_done(stages):
        return None
    builder: Any = CampaignWorkChain.get_builder()
    builder.plan = orm.Dict(plan.model_dump(mode="json"))
    builder.metadata.label = plan.campaign
    return launch.submit(builder, say)
