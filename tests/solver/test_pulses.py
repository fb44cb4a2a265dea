import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants, integrate

from swe_aiida.cli.main import main
from swe_aiida.solver import InputError, read_result, solve
from swe_aiida.solver.job.pulse_summary import describe_pulses
from swe_aiida.solver.pulses.keys import PulseKeys
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.units import EV, FS, MV_PER_CM

PULSE = {"wavelength_um": 0.8, "peak_field_MV_cm": 30, "fwhm_fs": 4, "direction": [1, 0, 0]}
TW_CM2_AT_30_MV_CM = constants.epsilon_0 * constants.c * 3e9**2 / 2 / 1e16
ENVELOPES = [{}, {"envelope": "gaussian"}, {"envelope": "flat_top", "ramp_fs": 2}]


def pulse(**keys):
    return Pulse.from_keys(PulseKeys(**PULSE | keys))


def harmonics(*pulses):
    hhg = {"pulses": list(pulses), "supercell": [12, 12, 1], "time_step_au": 0.25}
    return solve({"model": {"preset": "hbn"}, "hhg": hhg}, threads=1).hhg


@pytest.mark.parametrize("envelope", ENVELOPES)
@pytest.mark.parametrize(("width_of", "power"), [("field", 1), ("intensity", 2)])
def test_a_width_is_that_of_the_field_or_of_the_intensity(envelope, width_of, power):
    """The size of a circular field is its envelope."""
    circular = pulse(**envelope, width_of=width_of, ellipticity=1, delay_fs=7)
    size = np.linalg.norm(circular.field(np.array([5, 7, 9]) * FS), axis=1)
    np.testing.assert_allclose((size / size[1]) ** power, [0.5, 1, 0.5], atol=1e-5)


@pytest.mark.parametrize("ellipticity", [0, 0.4, -1])
def test_intensity_and_photon_energy_are_those_of_the_field(ellipticity):
    keys = {"wavelength_um": None, "peak_field_MV_cm": None, "ellipticity": ellipticity}
    keys |= {"envelope": "flat_top", "ramp_fs": 1, "fwhm_fs": 20}
    period = constants.h / constants.e / 1.5 * 1e15
    t = np.arange(100) / 100 * period * FS
    E = pulse(**keys, photon_energy_eV=1.5, intensity_W_cm2=1e12).field(t) / MV_PER_CM * 1e8
    flux = constants.epsilon_0 * constants.c * (E**2).sum(axis=1).mean()
    assert flux == pytest.approx(1e16, rel=1e-5)


def test_a_positive_ellipticity_turns_anticlockwise_at_the_chirped_frequency():
    t = np.linspace(-3, 3, 2001) * FS
    E = pulse(ellipticity=1, chirp_eV_per_fs=0.1).field(t)
    turning = np.gradient(np.unwrap(np.arctan2(E[:, 1], E[:, 0])), t, edge_order=2)
    np.testing.assert_allclose(turning / EV, 1.549802 + 0.1 * t / FS, atol=1e-5)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(ENVELOPES), st.floats(-1, 1), st.floats(-0.2, 0.2), st.floats(0, 360))
def test_the_potential_is_minus_the_integral_of_the_field(envelope, ellipticity, chirp, cep):
    shaped = pulse(**envelope, ellipticity=ellipticity, chirp_eV_per_fs=chirp, cep_deg=cep)
    t = np.linspace(-10, 10, 8001) * FS
    expected = -integrate.cumulative_simpson(shaped.field(t), x=t, axis=0, initial=0)
    np.testing.assert_allclose(shaped.potential(t), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("keys", "angle"),
    [
        ({"direction": "zigzag"}, 0),
        ({"direction": "Γ-K"}, 0),
        ({"direction": "Gamma-M"}, 90),
        ({"direction": "armchair", "angle_deg": 40}, 130),
    ],
)
def test_directions_by_name(keys, angle):
    E = harmonics(PULSE | keys).field_au
    expected = harmonics(PULSE).field_au[:, 0]
    along = np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0
    np.testing.assert_allclose(E, np.outer(expected, along), atol=1e-14)


@pytest.mark.parametrize(("delimiter", "header"), [(" ", "# t E"), (",", "time,field"), (";", "")])
def test_a_field_from_a_file_drives_the_same_current(tmp_path, delimiter, header):
    t = np.linspace(-4, 4, 161)
    E = 30 * np.cos(np.pi * t / 8) ** 2 * np.sin(2 * np.pi * 0.299792458 / 0.8 * t)
    np.savetxt(tmp_path / "a field.txt", np.c_[t, E], "%.10g", delimiter, "\r\n", header, "", "")
    read = harmonics({"table": str(tmp_path / "a field.txt"), "direction": "x"})
    expected = harmonics(PULSE)
    current = np.interp(expected.time_fs, read.time_fs, read.current_au[:, 0])
    np.testing.assert_allclose(current, expected.current_au[:, 0], atol=2e-3 * abs(current).max())
    assert read.photon_energy_eV == pytest.approx(1.55, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"photon_energy_eV": 1}, "not both"),
        ({"direction": "Gamma-X"}, "Gamma-K, zigzag"),
        ({"envelope": "flat_top"}, "ramp_fs"),
        ({"chirp_eV_per_fs": 1}, "below zero"),
        ({"direction": [0, 0, 1]}, "across the vacuum"),
        ({"direction": [1, 0, 1], "ellipticity": 1}, "right angles"),
        ({"table": "nowhere.txt"}, "nowhere.txt: cannot be read"),
    ],
)
def test_a_pulse_that_makes_no_sense_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        harmonics(PULSE | keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"wavelength_um": None, "wavelength_nm": 800},
        {"peak_field_MV_cm": None, "peak_field_V_nm": 3},
        {"peak_field_MV_cm": None, "intensity_TW_cm2": TW_CM2_AT_30_MV_CM},
    ],
)
def test_a_pulse_in_other_units_is_the_same_pulse(keys):
    t = np.linspace(-4, 4, 17) * FS
    np.testing.assert_allclose(pulse(**keys).field(t), pulse().field(t), rtol=1e-6)


def described(keys):
    return describe_pulses({"hhg": {"pulses": [keys]}})


def circular_table(fs=1.0, rows=161):
    t = np.linspace(-20, 20, rows)
    phase, size = 2 * np.pi * 0.299792458 / 0.8 * t, 30 / np.sqrt(2) * np.cos(np.pi * t / 40) ** 2
    return np.c_[t * fs, size * np.cos(phase), size * np.sin(phase)].tolist()


@pytest.mark.parametrize(
    ("keys", "peak"),
    [(PULSE, 30), (PULSE | {"ellipticity": 1}, 21.2), ({"table": circular_table(rows=801)}, 21.2)],
)
def test_each_pulse_is_told_with_its_photon_energy_field_and_intensity(keys, peak):
    (line,), warnings = described(keys)
    assert not warnings
    told = re.search(r"pulses\[0\]: photon energy (\S+) eV.*field (\S+) .*sity (\S+) W", line)
    expected = 1.55, peak, 1e12 * TW_CM2_AT_30_MV_CM
    np.testing.assert_allclose([float(x) for x in told.groups()], expected, rtol=0.01)


def test_a_table_is_told_with_its_width_however_long_its_field_is_zero():
    zeros = [[t, 0, 0] for t in np.arange(20.05, 300, 0.05)]
    (line,), _ = described({"table": circular_table(rows=801) + zeros})
    assert "photon energy 1.55 eV" in line and "FWHM 20 fs in field" in line


def test_a_circular_table_is_rescaled_to_the_intensity_that_is_asked_for():
    circular = Pulse.from_keys(PulseKeys(table=circular_table(rows=801), intensity_TW_cm2=2))
    E = circular.field(np.zeros(1)) / MV_PER_CM * 1e8
    assert constants.epsilon_0 * constants.c * (E**2).sum() == pytest.approx(2e16, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        (PULSE | {"wavelength_um": None, "wavelength_nm": 3}, "photon energy of 413 eV"),
        (PULSE | {"peak_field_MV_cm": 3000}, "peak field of 3e+03 MV/cm"),
        (PULSE | {"peak_field_MV_cm": None, "intensity_W_cm2": 4}, "peak field of 5.49e-05"),
        (PULSE | {"fwhm_fs": 0.04}, "width of 0.015 cycles"),
        ({"table": circular_table(0.01)}, "photon energy of 155 eV"),
        ({"table": circular_table(1 / 0.0242), "wavelength_nm": 800}, "oscillates at about 0.037"),
        ({"table": circular_table(rows=50)}, "only 3.3 rows in a cycle"),
    ],
)
def test_a_pulse_that_no_experiment_has_draws_a_warning(keys, doubt):
    _, (warning,) = described(keys)
    assert doubt in warning


def test_the_command_prints_the_pulse_and_the_result_keeps_the_warning(tmp_path):
    hhg = {"pulses": [PULSE | {"peak_field_MV_cm": 1e-5}], "supercell": [6, 6, 1]}
    (tmp_path / "job").write_text(json.dumps({"model": {"preset": "hbn"}, "hhg": hhg}))
    answer = CliRunner().invoke(main, ["solve", str(tmp_path / "job"), "-o", str(tmp_path / "out")])
    assert "photon energy 1.55 eV (0.8 um), peak field 1e-05 MV/cm" in answer.stdout
    assert "unlike any experiment" in read_result(tmp_path / "out").warnings[0]


def test_a_table_s_doubts_are_of_its_field_not_of_its_zeros_or_its_envelope():
    zeros = [[t, 0, 0] for t in np.arange(20.8, 300, 0.8)]
    _, (warning,) = described({"table": circular_table(rows=51) + zeros})
    assert "only 3.3 rows in a cycle" in warning
    rows = [[t, np.exp(-(t**2) / 30), 0] for t in range(-20, 21)]
    envelope = {"table": rows, "columns": ["time", "intensity", "phase"], "fwhm_fs": None}
    assert not described(PULSE | envelope)[1]
