"""The keys of a pulse (docs/jobs.md)."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .inputs import Section
from .key_types import Direction, NonNegative, Pointing, Positive, Table, Time

_HC_EV_UM = 1.239841984
_MV_CM_AT_1_W_CM2 = 2.744924e-5  # from I = eps0 c E^2 / 2
# cos^4 falls to one half at this share of the time that cos^2 takes.
_NARROWER = 4 / math.pi * math.acos(2**-0.25)
_SHAPE = "fwhm_fs", "envelope", "width_of", "ramp_fs", "cep_deg", "chirp_eV_per_fs", "ellipticity"


class PulseKeys(Section):
    wavelength_um: Annotated[float, Field(ge=1e-3, le=1e6)] | None = None
    photon_energy_eV: Annotated[float, Field(ge=1e-6, le=1e3)] | None = None
    peak_field_MV_cm: Annotated[float, Field(ge=0, le=1e4)] | None = None
    intensity_W_cm2: Annotated[float, Field(ge=0, le=1e17)] | None = None
    envelope: Literal["cos2", "gaussian", "flat_top"] = "cos2"
    fwhm_fs: Annotated[Positive, Field(le=1e12)] | None = None
    width_of: Literal["field", "intensity"] = "field"
    ramp_fs: Positive | None = None
    cep_deg: float = 0.0
    chirp_eV_per_fs: Annotated[float, Field(ge=-1e3, le=1e3)] = 0.0
    delay_fs: Time = 0.0
    direction: Direction | None = None
    angle_deg: float = 0.0
    ellipticity: Annotated[float, Field(ge=-1, le=1)] = 0.0
    normal: Pointing | None = None
    table: Table | None = None

    @property
    def wavelength(self) -> float | None:
        """In micrometres, however it was given. A table need not give it."""
        return self.wavelength_um or (self.photon_energy_eV and _HC_EV_UM / self.photon_energy_eV)

    @property
    def peak_field(self) -> NonNegative | None:
        """In MV/cm: that of linearly polarised light of the same intensity."""
        if self.intensity_W_cm2 is None:
            return self.peak_field_MV_cm
        return _MV_CM_AT_1_W_CM2 * math.sqrt(self.intensity_W_cm2)

    @property
    def field_fwhm_fs(self) -> float:
        width = self.fwhm_fs or 0.0
        if self.width_of == "field":
            return width
        if self.ramp_fs:
            return width + (1 - _NARROWER) * self.ramp_fs
        return width * math.sqrt(2) if self.envelope == "gaussian" else width / _NARROWER

    @model_validator(mode="after")
    def _gives_each_thing_once(self) -> Self:
        for pair in ("wavelength_um", "photon_energy_eV"), ("peak_field_MV_cm", "intensity_W_cm2"):
            given = sum(getattr(self, key) is not None for key in pair)
            if given == 2:
                raise ValueError("give {} or {}, not both".format(*pair))
            if not given and not self.table:
                raise ValueError("{} is missing (or give {})".format(*pair))
        if self.table:
            self._check_table(self.table)
        else:
            self._check_envelope()
        return self

    def _check_envelope(self) -> None:
        if self.fwhm_fs is None or self.direction is None:
            raise ValueError(f"{'direction' if self.fwhm_fs else 'fwhm_fs'} is missing")
        if (self.envelope == "flat_top") != bool(self.ramp_fs):
            raise ValueError("envelope: flat_top takes ramp_fs, and no other envelope does")
        if (self.ramp_fs or 0) > self.field_fwhm_fs:
            raise ValueError("ramp_fs should not exceed the field's width, or there is no top")
        length = self.wavelength_um or 0
        if length >= 100 and self.fwhm_fs < (period_fs := length / 0.299792458) / 4:
            raise ValueError(
                f"wavelength_um is {length:g}, so one cycle lasts {period_fs:.0f} fs, far longer "
                f"than the pulse. For nanometres, write {length / 1e3:g}"
            )
        sweep_eV = abs(self.chirp_eV_per_fs) * self.field_fwhm_fs
        if sweep_eV > _HC_EV_UM / (self.wavelength or 1):
            raise ValueError("chirp_eV_per_fs would take the photon energy below zero")

    def _check_table(self, rows: Any) -> None:
        for key in _SHAPE:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"a table holds the whole shape of the pulse; leave out {key}")
        if len(rows) < 8 or len(rows[0]) not in (2, 4):
            raise ValueError("table should have 8 rows or more, of time_fs and E, or Ex, Ey, Ez")
        if (len(rows[0]) == 2) != (self.direction is not None):
            raise ValueError(
                "a table with one column of field takes a direction; one with three, none"
            )
        field = [math.hypot(*row[1:]) for row in rows]
        if not 0 < max(field) <= 1e4:
            raise ValueError(f"the table's field peaks at {max(field):g}; it should be in MV/cm")
        if max(field[0], field[-1]) > 0.01 * max(field):
            raise ValueError("the table's field should start and end below 1 % of its peak")
