"""Fills in the keys of a job that follow from its model or its pulses."""

from typing import Any

import numpy as np

from ...common.errors import InputError
from ..engines.sizes import default_max_cells
from ..model import Model
from ..model.bands import default_grid, default_path
from ..model.directions import Periodic, default_normal, resolve, unit
from ..model.doping import has_free_carriers, undoped_gap
from ..model.model_source import ModelKeys
from ..model.occupation import Occupation
from ..model.presets import is_the_paper_s_mos2
from ..pulses.keys import PulseKeys
from ..pulses.pulse import Pulse
from ..tasks.catalogue import TASKS
from ..terms.decoherence import RealSpaceKeys
from ..terms.interaction import default_r_min_angstrom, own_screening
from .keys import Job, Tasks


def with_defaults(job: Job, model: Model) -> Job:
    """W's cutoff and the time step depend on the part, which reports its own."""
    keys = with_directions(job, model.lattice, model.periodic)
    keys["model"] = job.model.with_defaults(model)
    own = own_screening(job.interaction, model)
    if job.interaction:
        r_min = default_r_min_angstrom(job.interaction, model)
        keys["interaction"].setdefault("r_min_angstrom", r_min)
        if job.interaction.r0_angstrom or (own and own.is_sheet):
            keys["interaction"].setdefault("dielectric", job.media().mean)
    occupation = ModelKeys.model_validate(keys["model"]).occupation()
    if "scissor_eV" not in keys:
        # The gap is the crystal's, whatever the job does about excitons. Only the paper's model
        # keeps the paper's gap, unless the job asks for its screening.
        screens = own or (model.screening and not is_the_paper_s_mos2(model))
        corrected = screens and undoped_gap(model, occupation)
        keys["scissor_eV"] = "auto" if corrected else 0.0
    if job.bands:
        keys["bands"] = {"grid": default_grid(model), "path": default_path(model)} | keys["bands"]
    for task in (keys[name] for name in TASKS if name in keys):
        if task.get("supercell") == "auto":
            task.setdefault("max_cells", default_max_cells(model))
        if "pulses" in task:
            task["decoherence"] = _decoherence(task.get("decoherence"), model, occupation)
    return Job.model_validate(keys)


def _decoherence(given: dict[str, Any] | None, model: Model, occupation: Occupation) -> Any:
    """What a job gives is the whole of it."""
    keys = {"real_space": {}} if given is None else given
    if "real_space" in keys:
        real_space = RealSpaceKeys(**keys["real_space"])
        keys["real_space"] = real_space.with_defaults(has_free_carriers(model, occupation))
    return keys


def with_directions(tasks: Tasks, lattice: np.ndarray, periodic: Periodic) -> dict[str, Any]:
    """The keys, with a vector for each name of a direction and a normal for each pulse."""
    keys = tasks.model_dump(exclude_none=True)
    for name in set(TASKS) & set(keys):
        task = keys[name]
        if "direction" in task:
            task["direction"] = resolve(task["direction"], lattice, periodic, f"{name}.direction")
        for i, pulse in enumerate(task.get("pulses", ())):
            _orient(pulse, lattice, periodic, f"{name}.pulses[{i}]")
    return keys


def pulses_of(task: Any, model: Model) -> list[Pulse]:
    mappings = [pulse.model_dump(exclude_none=True) for pulse in task.pulses]
    for pulse in mappings:
        _orient(pulse, model.lattice, model.periodic, "a pulse")
    return [Pulse.from_keys(PulseKeys(**pulse)) for pulse in mappings]


def _orient(pulse: dict[str, Any], lattice: np.ndarray, periodic: Periodic, key: str) -> None:
    given = pulse.get("normal")
    normal = given or tuple(default_normal(lattice, periodic).tolist())
    normal = pulse["normal"] = resolve(normal, lattice, periodic, f"{key}.normal")
    if "direction" in pulse:
        pulse["direction"] = resolve(pulse["direction"], lattice, periodic, f"{key}.direction")
        turned = pulse["ellipticity"] or pulse["angle_deg"]
        if turned and abs(unit(normal) @ unit(pulse["direction"])) > 1e-6:
            raise InputError(
                f"{key}: ellipticity and angle_deg turn the field about the normal "
                f"{list(normal)}, so direction should be at right angles to it. Give another normal"
            )
    if all(periodic) and not given and not pulse["angle_deg"]:
        # A bulk crystal whose cut the job leaves open is cut so that the field lies in its surface.
        found = Pulse.from_keys(PulseKeys(**pulse))
        if abs(found.normal @ found.direction) > 1e-6:
            pulse["normal"] = tuple(np.cross(found.direction, found.across).tolist())
