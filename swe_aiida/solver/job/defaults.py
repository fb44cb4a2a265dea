"""Fills in all that a job leaves out, whether it comes from a file, from Python or from AiiDA.

A default that is a plain number stands with its key. Those that follow from the model or from other
keys are resolved here. A workflow resolves none: its protocol only writes keys into the job.
"""

from typing import Any

import numpy as np

from ...common.errors import InputError
from ..engines.sizes import default_max_cells
from ..model import Model
from ..model.bands import default_grid, default_path, undoped_gap
from ..model.carriers import with_carriers
from ..model.directions import Periodic, default_normal, resolve, unit
from ..model.model_source import ModelKeys
from ..model.presets import is_the_paper_s_mos2
from ..pulses.keys import PulseKeys
from ..pulses.pulse import Pulse
from ..tasks.keys import DrivenKeys
from ..terms.decoherence import DecoherenceKeys
from ..terms.interaction import default_r_min_angstrom, own_screening
from ..terms.own_screening import OwnScreening
from ..units import EV
from .keys import Job, Tasks


def with_defaults(job: Job, model: Model, own_terms: bool = False) -> Job:
    """W's cutoff and the time step depend on the supercell, so each part reports its own."""
    keys = with_directions(job, model.lattice, model.periodic)
    keys["model"] = job.model.with_defaults(model)
    occupation = ModelKeys.model_validate(keys["model"]).occupation()
    needs_arrays = own_terms or any(map(job.array_terms, job.asked_for()))
    keys.setdefault("engine", "numpy" if needs_arrays else "compiled")
    own = own_screening(job.interaction, model)
    if job.interaction:
        r_min = default_r_min_angstrom(job.interaction, model)
        keys["interaction"].setdefault("r_min_angstrom", r_min)
        if job.interaction.r0_angstrom or (own and own.is_sheet):
            keys["interaction"].setdefault("dielectric", job.media().mean)
    if "scissor_eV" not in keys:
        # The gap is the crystal's, whatever the job does about excitons. Only the paper's model
        # keeps the paper's gap, unless the job asks for its screening.
        screens = own or (model.screening and not is_the_paper_s_mos2(model))
        keys["scissor_eV"] = "auto" if screens and undoped_gap(model, occupation) else 0.0
    for pulse in keys["hhg"]["pulses"] if job.sample and job.hhg else ():
        pulse["incident"] = True
    if job.bands:
        keys["bands"] = {"grid": default_grid(model), "path": default_path(model)} | keys["bands"]
    occupation = with_carriers(occupation, job.carriers, model)
    for name, task in job.asked_for().items():
        if keys[name].get("supercell") == "auto":
            keys[name].setdefault("max_cells", default_max_cells(model, name))
        if isinstance(task, DrivenKeys):
            # What a job gives is the whole of it.
            decoherence = task.decoherence or DecoherenceKeys(real_space={})
            keys[name]["decoherence"] = decoherence.with_defaults(model, occupation)
    return Job.model_validate(keys)


def scissor_of(job: Job, model: Model) -> float:
    """In Hartree, of a job whose defaults are filled in."""
    if job.scissor_eV != "auto":
        return (job.scissor_eV or 0.0) * EV
    assert model.screening
    return OwnScreening(model.screening).gap_correction(job.media().mean)


def with_directions(tasks: Tasks, lattice: np.ndarray, periodic: Periodic) -> dict[str, Any]:
    """The keys, with a vector for each name of a direction and a normal for each pulse."""
    keys = tasks.model_dump(exclude_none=True)
    for name in tasks.asked_for():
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
