"""The keys of a pulse (docs/reference/jobs.md)."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.inputs import Section
from ...common.key_types import Direction, NonNegative, Positive, Table, Time
from ..units import EV, FS

HC_EV_UM = 1.239841984
MV_CM_AT_1_W_CM2 = 2.744924e-5  # from I = eps0 c E^2 / 2
# cos^4 falls to one half at this share of the time that cos^2 takes.
_NARROWER = 4 / math.pi * math.acos(2**-0.25)
_SHAPE = "fwhm_fs", "envelope", "width_of", "ramp_fs", "chirp_eV_per_fs", "ellipticity"
COLOUR_KEYS = "wavelength_um", "wavelength_nm", "photon_energy_eV"
STRENGTH_KEYS = "peak_field_MV_cm", "peak_field_V_nm", "intensity_W_cm2", "intensity_TW_cm2"
ENVELOPE = ["time", "intensity", "phase"]
_LEAST_EV, _MOST_EV, _MOST_MV_CM, _MOST_CYCLES = 1e-6, 1e3, 1e4, 1e4


class PulseKeys(Section):
    wavelength_um: Annotated[float, Field(ge=1e-3, le=1e6)] | None = None
    wavelength_nm: Annotated[float, Field(ge=1, le=1e9)] | None = None
    photon_energy_eV: Annotated[float, Field(ge=_LEAST_EV, le=_MOST_EV)] | None = None
    peak_field_MV_cm: Annotated[float, Field(ge=0, le=_MOST_MV_CM)] | None = None
    peak_field_V_nm: Annotated[float, Field(ge=0, le=_MOST_MV_CM / 10)] | None = None
    intensity_W_cm2: Annotated[float, Field(ge=0, le=1e17)] | None = None
    intensity_TW_cm2: Annotated[float, Field(ge=0, le=1e5)] | None = None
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
    normal: Direction | None = None
    table: Table | None = None
    columns: list[str] | dict[str | int, str] | None = None
    incident: bool = False
    pump: bool = False
    refractive_index: Annotated[float, Field(ge=0.01, le=100)] | None = None

    @property
    def wavelength(self) -> float | None:
        """In micrometres, however it was given. A table need not give it."""
        if self.wavelength_nm:
            return self.wavelength_nm / 1e3
        return self.wavelength_um or (self.photon_energy_eV and HC_EV_UM / self.photon_energy_eV)

    @property
    def peak_field(self) -> NonNegative | None:
        """In MV/cm: that of linearly polarised light of the same intensity."""
        if self.intensity_W_cm2 is not None:
            return MV_CM_AT_1_W_CM2 * math.sqrt(self.intensity_W_cm2)
        if self.intensity_TW_cm2 is not None:
            return MV_CM_AT_1_W_CM2 * math.sqrt(1e12 * self.intensity_TW_cm2)
        return self.peak_field_MV_cm if self.peak_field_V_nm is None else 10 * self.peak_field_V_nm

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
        if self.columns and (self.columns != ENVELOPE or not self.table):
            raise ValueError(
                "columns is for a table in a file. Rows within the job are time_fs and the field, "
                "or else an envelope, with columns: [time, intensity, phase]"
            )
        for keys in COLOUR_KEYS, STRENGTH_KEYS:
            given = [key for key in keys if getattr(self, key) is not None]
            if len(given) > 1:
                raise ValueError(f"give {given[0]} or {given[1]}, not both")
            if not given and (self.columns or not self.table):
                raise ValueError(
                    f"{keys[0]} is missing (or give {' or '.join(keys[1:])})"
                    + ": the table is an envelope, with no carrier or strength" * bool(self.columns)
                )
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
                f"than the pulse. For nanometres, write {length / 1e3:g}, or use wavelength_nm"
            )
        sweep_eV = abs(self.chirp_eV_per_fs) * self.field_fwhm_fs
        if sweep_eV > HC_EV_UM / (self.wavelength or 1):
            raise ValueError("chirp_eV_per_fs would take the photon energy below zero")

    def _check_table(self, rows: list[list[float]]) -> None:
        for key in _SHAPE if self.columns else (*_SHAPE, "cep_deg"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"a table holds the whole shape of the pulse; leave out {key}")
        if len(rows) < 8 or len(rows[0]) > 4:
            raise ValueError("table should have 8 rows or more, of time_fs and E, or Ex, Ey (, Ez)")
        if self.columns:
            self._check_retrieved_envelope(np.array(rows))
            return
        if (len(rows[0]) == 2) != (self.direction is not None):
            raise ValueError(
                "a table with one column of field takes a direction; one with more, none"
            )
        field = [math.hypot(*row[1:]) for row in rows]
        if not 0 < max(field) <= (_MOST_MV_CM if self.peak_field is None else 1e100):
            raise ValueError(
                f"the table's field peaks at {max(field):g} MV/cm, but should be above 0 and at "
                f"most {_MOST_MV_CM:g}. If it has another unit, name that in its heading: E (V/m)"
            )
        if max(field[0], field[-1]) > 0.01 * max(field):
            raise ValueError("the table's field should start and end below 1 % of its peak")
        if not _LEAST_EV <= (photon := typical_photon_eV(rows)) <= _MOST_EV:
            raise ValueError(
                f"the table lasts {rows[-1][0] - rows[0][0]:.3g} fs, so its photons have about "
                f"{photon:.2g} eV, not {_LEAST_EV:g} to {_MOST_EV:g}. If its time has another "
                "unit, name that in its heading: t (s)"
            )

    def _check_retrieved_envelope(self, table: np.ndarray) -> None:
        if table.shape[1] != 3 or self.direction is None:
            raise ValueError("an envelope takes a direction, and has three columns")
        time, intensity, phase = table.T
        if not max(intensity[0], intensity[-1], 0) < 1e-4 * intensity.max():
            raise ValueError("the table's intensity should start and end below 1e-4 of its peak")
        carrier = HC_EV_UM / (self.wavelength or 1) * EV * FS  # per femtosecond
        if not 1 < (cycles := np.ptp(time) * carrier / (2 * math.pi)) < _MOST_CYCLES:
            raise ValueError(
                f"the table lasts {cycles:.3g} cycles of its carrier, not 1 to {_MOST_CYCLES:g}. "
                "If its time is not in fs, name the unit in its heading: t (ps)"
            )
        rate = np.gradient(np.unwrap(phase), time)
        if abs(np.average(rate, weights=intensity.clip(0))) > carrier / 2:
            raise ValueError(
                "the table's phase holds the carrier, but should be that of the envelope alone"
            )


def without_crystal(given: Mapping[str, Any]) -> PulseKeys:
    """A pulse's checked keys, turned to lie along x: the name of a direction would need a model."""
    return PulseKeys(**{**given, "direction": given.get("direction") and (1, 0, 0), "normal": None})


def typical_photon_eV(rows: list[list[float]]) -> float:
    """Of a table: the root mean square over its spectrum, which is that of dE/dt over E."""
    table = np.array(rows)
    with np.errstate(all="ignore"):  # absurd times give an absurd answer, which is refused
        step, E = np.diff(table[:, :1], axis=0) * FS, table[:, 1:] / abs(table[:, 1:]).max()
        change = (np.diff(E, axis=0) ** 2 / step).sum()
        return float(np.sqrt(change / ((E[1:] ** 2 + E[:-1] ** 2) / 2 * step).sum()) / EV)
