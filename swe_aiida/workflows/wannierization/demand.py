"""How far a model has to reach for a job, and how many bands pw.x must compute for that."""

import math
from typing import Annotated, Any, Self

import numpy as np
from aiida import orm
from pydantic import Field

from ...common.inputs import Section, validate
from ...projection.reach import FURTHER_EV, MOST_FOR_A_JOB_EV
from ...solver.job import Pulse, Tasks, with_directions
from ...solver.scan import scanned_jobs
from ...solver.units import ANGSTROM, EV, FS, MV_PER_CM
from ..response_job import ResponseKeys, job_of

PhotonEnergy = Annotated[float, Field(gt=0, le=50)]

# Orbitals are made of bands up to this far above their own; a sheet's, whatever the demand, of all
# up to the second.
_HEADROOM_EV, _IN_A_SHEET_EV = 45.0, 45.0
# With a pulse, the bands are computed before it is known where its plateau ends.
_USUAL_PLATEAU_EV = 25.0
# pw.x needs several plane waves for each band.
_SHARE_OF_CUTOFF = 0.25
_LEAST_EV = 1.0
_CYCLES = 3  # within the width of the pulse that stands for a job's


class Demand(Section):
    """What a job asks of a model: its linear spectra's range, and its hardest drive."""

    photon_energy_eV: PhotonEnergy
    pulse: dict[str, Any] | None = None

    @classmethod
    def of(cls, keys: ResponseKeys, structure: orm.StructureData | None = None) -> Self | None:
        """Every point of a scan counts. Without the `structure`, no pulse has its direction."""
        unsized = keys.model_copy(update={"preview": False})
        whole = validate(Tasks, job_of(unsized, {}, np.eye(3), (True, True, True)), "response")
        jobs = [whole]
        if whole.scan and not whole.scan.key.startswith("model"):
            jobs += scanned_jobs(whole)[0]
        spectra = [x for job in jobs for x in (job.conductivity, job.transient_absorption) if x]
        drives = [_as_one_pulse(job, structure) for job in jobs]
        hardest = max(filter(None, drives), key=_strength, default=None)
        if not (spectra or hardest):
            return None
        energy = max([_LEAST_EV, *(x.max_energy_eV for x in spectra)])
        return cls(photon_energy_eV=min(energy, MOST_FOR_A_JOB_EV), pulse=hardest)

    def inputs(self) -> dict[str, orm.Data]:
        """Of `swe.wannierize`."""
        pulse = {"pulse": orm.Dict(self.pulse)} if self.pulse else {}
        return {"photon_energy": orm.Float(self.photon_energy_eV), **pulse}

    @property
    def measures(self) -> dict[str, float]:
        """A model that was made for one demand serves any other that exceeds it in none."""
        values = self.photon_energy_eV, *(_strength(self.pulse) if self.pulse else (0, 0))
        names = "energy", "field", "potential"
        return {name: float(f"{x:.6g}") for name, x in zip(names, values, strict=True)}

    def likely_reach_eV(self, plateau_eV: float) -> float:
        """Of a bulk model, which follows a plateau so far at most."""
        return max(self.photon_energy_eV, min(plateau_eV, _USUAL_PLATEAU_EV) * bool(self.pulse))

    def empty_bands(
        self, volume_angstrom3: float, is_bulk: bool, cutoff_Ry: float, plateau_eV: float
    ) -> int:
        """As many as free electrons would have, spin not counted."""
        aim = self.likely_reach_eV(plateau_eV)
        energy = (aim + FURTHER_EV + _HEADROOM_EV if is_bulk else _IN_A_SHEET_EV) * EV
        energy = min(energy, _SHARE_OF_CUTOFF * cutoff_Ry / 2)
        return math.ceil(volume_angstrom3 * ANGSTROM**3 * (2 * energy) ** 1.5 / (6 * math.pi**2))


def _as_one_pulse(job: Tasks, structure: orm.StructureData | None) -> dict[str, Any] | None:
    """As strong as all of `hhg` together, and of the strongest one's colour and direction."""
    if structure:
        job = Tasks(**with_directions(job, np.array(structure.cell), structure.pbc))
    if not job.hhg:
        return None
    along_x = {} if structure else {"direction": None, "normal": None}
    drive = [Pulse.from_keys(keys.model_copy(update=along_x)) for keys in job.hhg.pulses]
    if not (main := max(drive, key=lambda pulse: pulse.peak_field)).peak_field:
        return None
    return {
        "photon_energy_eV": float(main.frequency / EV),
        "peak_field_MV_cm": float(sum(pulse.peak_field for pulse in drive) / MV_PER_CM),
        "fwhm_fs": float(min(_CYCLES * 2 * math.pi / main.frequency, main.fwhm) / FS),
        "direction": main.direction.tolist(),
        "cep_deg": 90.0,
    }


def _strength(pulse: dict[str, Any]) -> tuple[float, float]:
    """Its field and its vector potential."""
    return pulse["peak_field_MV_cm"], pulse["peak_field_MV_cm"] / pulse["photon_energy_eV"]
