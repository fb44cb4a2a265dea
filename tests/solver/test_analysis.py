"""What is read from a run: its harmonics' polarisation and timing, snapshots, and scans."""

import numpy as np
import pytest
from scipy import constants, interpolate, special

from swe_aiida.solver import InputError, Model, solve
from swe_aiida.solver.drive.clock import Clock
from swe_aiida.solver.observables import harmonic_analysis as analysis
from swe_aiida.solver.observables.window import Window
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.units import ANGSTROM, EV, FS

HBN = {"model": {"preset": "hbn"}}
SUSPENDED = {"dielectric": 1, "r0_angstrom": 10}
PULSE = {"wavelength_um": 1.5, "peak_field_MV_cm": 50, "fwhm_fs": 6, "direction": "zigzag"}


def test_the_ellipse_and_phase_of_known_harmonics():
    clock, w = Clock(-3000.0, 3000.0, 1.0, 1), 0.05
    t, tilt = clock.times, np.radians(25)
    major, minor = np.array([[np.cos(tilt), np.sin(tilt), 0], [-np.sin(tilt), np.cos(tilt), 0]])
    current = np.outer(np.cos(2 * w * t), major) - 0.3 * np.outer(np.sin(2 * w * t), minor)
    current[:, 0] += np.sin(3 * w * t - 0.7)  # so that dj/dt is cos(3 w t - 0.7)
    current *= np.exp(-((t / 600) ** 2))[:, None]
    found = analysis.polarisation(
        Window.around(clock, []), current, Pulse(w, 1.0, 1000.0, 0.0, np.eye(3)[0])
    )
    assert found["harmonic_tilt_deg"][1:3] == pytest.approx([25, 0], abs=1e-3)
    assert found["harmonic_ellipticity"][1:3] == pytest.approx([-0.3, 0], abs=1e-5)
    assert found["harmonic_helicity"][1] == pytest.approx(-0.6 / 1.09, abs=1e-5)
    assert found["harmonic_phase_deg"][2, 0] == pytest.approx(np.degrees(0.7), abs=1e-3)


def test_a_harmonic_s_phase_counts_from_the_pulse_s_centre():
    clock, w, delay = Clock(-2000.0, 4000.0, 1.0, 1), 0.05, 1000.0
    t = clock.times - delay
    current = np.outer(np.sin(w * t - 0.7) * np.exp(-((t / 600) ** 2)), [1, 0, 0])
    found = analysis.polarisation(
        Window.around(clock, []), current, Pulse(w, 1, 1000, 0, np.eye(3)[0], delay=delay)
    )
    assert found["harmonic_phase_deg"][0, 0] == pytest.approx(np.degrees(0.7), abs=1e-3)


def test_the_gabor_map_shows_when_each_colour_is_emitted():
    clock, w = Clock(-1000.0, 1000.0, 0.5, 1), 0.02
    t, bursts = clock.times, ((-300, 15), (200, 31))
    current = sum(np.exp(-(((t - t0) / 60) ** 2)) * np.cos(n * w * t) / n for t0, n in bursts)
    found = analysis.gabor(Window.around(clock, []), np.outer(current, [1, 0, 0]), w, 35)
    for t0, n in bursts:
        row = found["gabor_intensity_au"][abs(found["gabor_time_fs"] * FS - t0).argmin()]
        column = found["gabor_intensity_au"][:, abs(found["gabor_order"] - n).argmin()]
        assert found["gabor_order"][row.argmax()] == pytest.approx(n, abs=0.7)
        assert found["gabor_time_fs"][column.argmax()] * FS == pytest.approx(t0, abs=6)


def test_the_gabor_map_of_a_steady_tone_has_the_height_of_its_gaussian():
    clock, w, n = Clock(-1000.0, 1000.0, 0.5, 1), 0.02, 15
    found = analysis.gabor(
        Window.around(clock, []), np.outer(np.cos(n * w * clock.times), [1, 0, 0]), w, 35
    )
    middle = found["gabor_intensity_au"][abs(found["gabor_time_fs"]).argmin()]
    deviation, detuning = 1 / (3 * w), (found["gabor_order"][middle.argmax()] - n) * w
    height = (n * w / 2) ** 2 * 2 * np.pi * deviation**2 * np.exp(-((detuning * deviation) ** 2))
    assert middle.max() == pytest.approx(height, rel=1e-3)


def test_a_harmonic_s_yield_is_the_intensity_within_half_a_photon_of_it():
    found = solve(HBN | {"hhg": {"pulses": [PULSE], "supercell": [12, 12, 1]}}, threads=1).hhg
    intensity = interpolate.make_interp_spline(found.energy_eV * EV, found.intensity_au, k=1)
    photon = found.photon_energy_eV * EV
    expected = [intensity.integrate((n - 0.5) * photon, (n + 0.5) * photon) for n in range(1, 9)]
    np.testing.assert_allclose(found.harmonic_yield_au[:8], expected, rtol=1e-6)
    both = found.parallel_intensity_au + found.perpendicular_intensity_au
    np.testing.assert_allclose(both, found.intensity_au, rtol=1e-10)


def test_the_cutoff_is_the_end_of_the_plateau():
    order = np.arange(1, 41)
    yields = np.where(order % 2, 1e-5 * 10.0 ** -np.maximum(order - 21, 0), 1e-20)
    yields[0] = 1
    assert analysis.cutoff_order(yields, gap_order=6.5, last=40) == 23


@pytest.mark.parametrize("interaction", [None, SUSPENDED])
def test_circular_light_on_a_threefold_axis(interaction):
    pulse = {"wavelength_um": 1.2, "peak_field_MV_cm": 80, "fwhm_fs": 40, "ellipticity": 1}
    hhg = {"pulses": [PULSE | pulse], "supercell": [48, 48, 1], "decoherence": {"t2_fs": 1}}
    found = solve(HBN | {"interaction": interaction, "hhg": hhg}, threads=1).hhg
    line = np.array([found.intensity_au[abs(found.order - n) < 0.2].max() for n in range(11)])
    for n in 3, 6, 9:
        assert line[n] < 1e-4 * min(line[n - 1], line[n + 1])
        assert found.harmonic_helicity[[n - 2, n]] == pytest.approx([-1, 1], abs=1e-2)


def test_snapshots_of_one_band_follow_the_acceleration_theorem():
    hopping, length, hops = 0.05, 8.0, np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0]])
    h = np.array([0, -hopping, -hopping]).reshape(3, 1, 1)
    chain = Model(np.diag([length, 20, 20]), hops, h, np.zeros((3, 3, 1, 1)), (True, False, False))
    filling = {"spin_degeneracy": 2, "chemical_potential_eV": 0, "temperature_K": 3000}
    pulse = PULSE | {"direction": "x", "peak_field_MV_cm": 20}
    hhg = {"pulses": [pulse], "supercell": [120, 1, 1], "snapshots_fs": [-2, 0.3]}
    found = solve({"model": filling, "hhg": hhg | {"tolerance": 1e-4}}, model=chain, threads=1).hhg

    t = found.time_fs * FS
    A = interpolate.CubicSpline(t, -found.field_au[:, 0]).antiderivative()
    k = found.snapshot_k_per_angstrom[:, 0] / ANGSTROM
    moved = k - A(found.snapshot_time_fs * FS)[:, None]
    kT = 3000 * constants.k / constants.e * EV
    expected = special.expit(2 * hopping * np.cos(moved * length) / kT)
    assert found.snapshot_time_fs == pytest.approx([-2, 0.3], abs=0.05)
    np.testing.assert_allclose(found.snapshot_populations[..., 0], expected, atol=2e-3)
    change = expected - special.expit(2 * hopping * np.cos(k * length) / kT)
    R = found.snapshot_cell_angstrom[:, 0] * ANGSTROM
    in_real_space = change @ np.exp(-1j * np.outer(k, R)) / len(k)
    np.testing.assert_allclose(found.snapshot_density_matrix[..., 0, 0], in_real_space, atol=1e-3)


def scan(key, values, pulse=(), **more):
    hhg = {"pulses": [PULSE | dict(pulse)], "supercell": [48, 48, 1], "decoherence": {"t2_fs": 1}}
    return HBN | {"hhg": hhg, "scan": {"key": key, "values": values}} | more


def test_an_orientation_scan_has_a_period_of_60_degrees_in_yield():
    """A turn by 60 degrees reverses the field, which a pulse of many cycles hardly tells apart."""
    job = scan("hhg.pulses[0].angle_deg", list(range(0, 360, 20)), {"fwhm_fs": 35})
    found = solve(job, threads=1)
    yields = found.scan.harmonic_yield_au[:, :9]
    np.testing.assert_allclose(np.roll(yields, 3, axis=0), yields, rtol=1e-2)
    assert (np.ptp(yields, axis=0) > 0.1 * yields.max(axis=0))[4:].any()
    assert len(found.points) == 3


def test_the_points_that_symmetry_skips_are_what_their_own_runs_give():
    angles = [10, 50, 70, 130]
    job = scan("hhg.pulses[0].angle_deg", angles, interaction=SUSPENDED)
    found = solve(job, threads=1)
    assert found.scan.point.tolist() == [0, 0, 1, 0]
    for i, angle in enumerate(angles):
        job["hhg"]["pulses"][0]["angle_deg"] = angle
        own = solve(job | {"scan": None}, threads=1).hhg
        yields, helicity = found.scan.harmonic_yield_au[i], found.scan.harmonic_helicity[i]
        np.testing.assert_allclose(yields[:10], own.harmonic_yield_au[:10], rtol=1e-3)
        np.testing.assert_allclose(helicity[:10], own.harmonic_helicity[:10], atol=1e-3)


def test_weak_harmonics_grow_with_the_power_of_their_order():
    pulse = {"envelope": "gaussian", "fwhm_fs": 15, "direction": "armchair", "wavelength_um": 1.2}
    job = scan("hhg.pulses[0].peak_field_MV_cm", [1, 2], pulse)
    job["hhg"]["decoherence"] = {}
    found = solve(job, threads=1).scan
    low, high = found.harmonic_yield_au[:, :3]
    np.testing.assert_allclose(high / low, [4, 16, 64], rtol=0.01)


def test_a_scan_over_tables_reads_each_file(tmp_path):
    t = np.linspace(-3, 3, 61)
    for name, peak in ("weak", 0.1), ("strong", 0.2):
        np.savetxt(tmp_path / name, np.c_[t, peak * np.exp(-(t**2)) * np.sin(3 * t)])
    files = [str(tmp_path / name) for name in ("weak", "strong")]
    job = scan("hhg.pulses[0].table", files)
    job["hhg"] |= {"pulses": [{"table": files[0], "direction": "x"}], "supercell": [9, 9, 1]}
    found = solve(job, threads=1)
    assert found.scan.labels == ("value 1", "value 2")
    low, high = found.scan.harmonic_yield_au[:, 0]
    assert high / low == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("hhg.pulses[3].cep_deg", 1, "no key of this job"),
        ("hhg.pulses[0].angel_deg", 1, "did you mean 'angle_deg'"),
        ("conductivity.broadening_eV", 1, "no such task"),
        ("hhg.decoherence.t2_fs", -1, "scan, at -1"),
    ],
)
def test_a_scan_that_makes_no_sense_is_named(key, value, message):
    with pytest.raises(InputError, match=message):
        solve(scan(key, [value]))
