"""Strong pulses through films and plates, against Airy's and Maker's formulas, and against
Maxwell and Bloch's equations on a grid. Most crystals are stacks of two-level molecules."""

import numpy as np
import pytest
from scipy.constants import c, e, epsilon_0, hbar
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm

from swe_aiida.solver import (
    Checkpoint,
    InputError,
    Interrupted,
    read_result,
    solve,
    write_result,
)
from swe_aiida.solver.sample import film, plate
from swe_aiida.solver.units import ANGSTROM, EV, FS, MV_PER_CM, SPEED_OF_LIGHT
from tests.solver.test_bulk_harmonics import cubic_crystal
from tests.solver.test_optics import (
    GAP_EV,
    SPACING_M,
    chi1,
    chi2,
    dimers,
    fluence_J_cm2,
    solved,
)

PULSE = {"photon_energy_eV": 1.55, "peak_field_MV_cm": 2, "fwhm_fs": 8, "direction": "x"}
NM_EV = hbar * c / e * 1e9  # a wave vector in 1/nm is the photon energy over this


def through(thickness_nm, pulse=None, keys=None, method="auto", **job):
    sample = {"thickness_nm": thickness_nm, "method": method} if thickness_nm else {}
    hhg = {"pulses": [PULSE | (pulse or {})], "decoherence": {}} | (keys or {})
    return solved(3 if thickness_nm else 2, "hhg", hhg, sample=sample, **job).hhg


def cubic(thickness_nm, field, method="auto", cells=8, pulse=None, **job):
    pulse = PULSE | {"peak_field_MV_cm": field, "fwhm_fs": 6} | (pulse or {})
    hhg = {"supercell": [cells] * 3, "pulses": [pulse]}
    hhg["decoherence"] = {"relaxation_eV": 0.3}
    job |= {"model": {"filled_bands": 3, "spin_degeneracy": 2}, "hhg": hhg}
    if thickness_nm:
        job["sample"] = {"thickness_nm": thickness_nm, "method": method}
    return solve(job, model=cubic_crystal(), threads=1)


def matrix_method(energy_eV, indices, thicknesses_nm):
    """Abeles's matrices: r and t of the layers between the first and the last index."""
    first, *inner, last = (n + 0j * energy_eV for n in indices)
    E, H = np.ones_like(last), last
    for n, d in zip(inner[::-1], thicknesses_nm[::-1], strict=True):
        cos, sin = np.cos(phase := n * energy_eV * d / NM_EV), np.sin(phase)
        E, H = cos * E - 1j * sin * H / n, cos * H - 1j * n * sin * E
    return (first * E - H) / (first * E + H), 2 * first / (first * E + H)


def assert_filtered(found, coefficients, within, highest_eV=4.5):
    """The outgoing pulses are the incident one times the `coefficients` at each energy."""
    size = 4 * len(found.sample_time_fs)
    energy = 2 * np.pi * np.fft.rfftfreq(size, np.diff(found.sample_time_fs)[0] * FS) / EV
    lit = (energy > 0) & (energy < highest_eV)
    incident = np.fft.rfft(found.incident_field_au[:, 0], size)
    fields = found.reflected_field_au, found.transmitted_field_au
    for field, factor in zip(fields, coefficients(energy[lit]), strict=True):
        spectrum = np.zeros_like(incident)
        spectrum[lit] = incident[lit] * factor.conj()
        expected = np.fft.irfft(spectrum, size)[: len(field)]
        assert np.linalg.norm(field[:, 0] - expected) < within * np.linalg.norm(expected)


@pytest.mark.parametrize(("thickness", "method"), [(30, "film"), (400, "film"), (5000, "plate")])
def test_a_weak_pulse_follows_airy_s_formula(thickness, method):
    below = [{"medium": 6.0, "thickness_nm": 120}, 2.25]
    around = {"above": [{"medium": 3.0, "thickness_nm": 700}, 1.7], "below": below}
    found = through(thickness, {"peak_field_MV_cm": 0.01}, {"tolerance": 0.01}, surroundings=around)

    def airy(energy):
        squares = 1.7, 3.0, 1 + chi1(3, energy), 6.0, 2.25
        return matrix_method(energy, [np.sqrt(x) for x in squares], [700, thickness, 120])

    assert found.sample_method == method
    assert_filtered(found, airy, 0.02 if method == "plate" else 0.003)
    assert found.reflectance + found.transmittance == pytest.approx(1, abs=5e-4)
    # The intensity is the job's, in whatever medium it arrives.
    assert found.incident_fluence_J_cm2 == pytest.approx(fluence_J_cm2(1e6, 1) / 5, rel=1e-3)


def test_an_absorbing_film_with_excitons_follows_its_own_epsilon():
    linear = {"supercell": [12] * 3, "broadening_eV": 0.3, "max_energy_eV": 5}
    result = cubic(60, 0.01, cells=12, conductivity=linear, interaction={"dielectric": 8})
    part = result.conductivity

    def airy(energy):
        sigma = np.interp(energy, part.energy_eV, part.conserving_sigma[:, 0, 0])
        index = np.sqrt(1 + 1j * sigma * hbar / (epsilon_0 * e * energy))
        return matrix_method(energy, [1, index, 1], [60])

    assert result.hhg.absorbance > 0.02
    assert_filtered(result.hhg, airy, 0.02)


def maxwell_bloch(thickness_nm, incident, times, slices):
    """The waves move one slice in each step, and each slice's molecules turn on Bloch's sphere."""
    model, width = dimers(3), thickness_nm * 10 * ANGSTROM / slices
    (levels, U), step = np.linalg.eigh(model.hamiltonian[0]), width / SPEED_OF_LIGHT
    x = U.conj().T @ model.position[0, 0] @ U
    velocity = 1j * (levels[:, None] - levels) * x
    (places, V), free = np.linalg.eigh(x), expm(-0.5j * step * np.diag(levels))
    sent = 2 * np.pi / SPEED_OF_LIGHT * width * 2 / model.cell_size
    t = np.arange(times[0], times[-1], step)
    state, down, up, out = np.tile([1 + 0j, 0], (slices, 1)), *np.zeros((2, slices)), []
    for arriving in np.interp(t - step / 2, times, incident):
        down, up, state = np.r_[arriving, down[:-1]], np.r_[up[1:], 0], state @ free
        wave = sent * np.einsum("za,ab,zb->z", state.conj(), velocity, state).real
        for _ in range(2):  # the current in the middle of the kick
            half = np.exp(-0.5j * step * np.outer(down + up + wave, places))
            middle = (state @ V.conj() * half) @ V.T
            wave = sent * np.einsum("za,ab,zb->z", middle.conj(), velocity, middle).real
        state = (middle @ V.conj() * half) @ V.T @ free
        down, up = down + wave, up + wave
        out.append((up[0], down[-1]))
    return [np.interp(times, t + step / 2, side) for side in np.array(out).T]


def test_a_strong_pulse_follows_maxwell_and_bloch_on_a_grid():
    pulse = {"photon_energy_eV": 2.9, "peak_field_MV_cm": 70, "fwhm_fs": 3}
    found = through(60, pulse, {"after_pulse_fs": 3, "tolerance": 0.003})
    during = found.sample_time_fs < 5
    times, incident = found.sample_time_fs[during] * FS, found.incident_field_au[during, 0]
    fine = np.linspace(times[0], times[-1], 20 * len(times))
    waves = maxwell_bloch(60, make_interp_spline(times, incident, k=5)(fine), fine, 150)
    weak = through(60, pulse | {"peak_field_MV_cm": 0.07}, {"after_pulse_fs": 3})
    for name, expected in zip(("reflected_field_au", "transmitted_field_au"), waves, strict=True):
        expected, field = np.interp(times, fine, expected), getattr(found, name)[during, 0]
        linear = 1e3 * np.interp(times, weak.sample_time_fs * FS, getattr(weak, name)[:, 0])
        assert np.linalg.norm(field - expected) < 0.02 * np.linalg.norm(expected - linear)


def test_the_energy_of_a_pulse_that_is_depleted_adds_up():
    below = [{"medium": "silicon", "thickness_nm": 50}]
    found, weak = (cubic(80, field, surroundings={"below": below}).hhg for field in (90, 0.1))
    step = np.diff(found.sample_time_fs)[0]
    given, back, behind = (
        (x**2).sum() * step * 1e-15 * epsilon_0 * c * (1e8 / MV_PER_CM) ** 2 / 1e4
        for x in (found.incident_field_au, found.reflected_field_au, found.transmitted_field_au)
    )
    left = found.layer_energy_J_cm2.sum() + found.passive_absorbance * given
    assert back + behind + left == pytest.approx(given, rel=1e-3)
    assert found.absorbance > weak.absorbance + 0.05
    assert 0.002 < found.passive_absorbance < 0.03
    assert found.layer_thickness_nm.sum() == pytest.approx(80)


def test_fields_that_have_not_settled_are_not_converged(monkeypatch):
    monkeypatch.setattr(film, "_MOST_ITERATIONS", 2)
    found = through(60, {"photon_energy_eV": 2.9, "peak_field_MV_cm": 70, "fwhm_fs": 3})
    assert not found.converged
    assert "still change" in "".join(found.warnings)
    assert abs(found.sample_energy_error) > 1e-3


def test_too_few_layers_are_not_converged():
    hhg = {"pulses": [PULSE | {"peak_field_MV_cm": 20}], "decoherence": {}}
    sample = {"thickness_nm": 600, "method": "film", "max_layers": 4}
    found = solved(3, "hhg", hhg, sample=sample).hhg
    assert found.converged_order < 3
    assert "sample.max_layers" in "".join(found.warnings)


def test_a_film_of_two_nanometres_sends_the_same_harmonics_both_ways():
    found = cubic(2, 25).hhg
    odd = slice(2, 9, 2)
    assert found.harmonic_efficiency[odd] == pytest.approx(
        found.transmitted_efficiency[odd], 0.05, 0
    )


def test_the_reflected_harmonics_of_a_thick_crystal_are_those_of_a_half_space():
    """A substrate of the crystal's own index sends no pulse back."""
    pulse = {"photon_energy_eV": 1.3, "fwhm_fs": 9, "envelope": "gaussian", "incident": True}
    linear = {"supercell": [12] * 3, "broadening_eV": 0.2, "max_energy_eV": 1.3}
    result = cubic(None, 10, cells=10, pulse=pulse, conductivity=linear)
    matched = {"below": result.conductivity.epsilon[-1, 0, 0].real}
    thin, thick = (cubic(d, 10, cells=10, pulse=pulse, surroundings=matched).hhg for d in (2, 250))
    half_space = result.hhg.harmonic_efficiency[2]
    assert thick.sample_method == "film"
    assert thick.harmonic_efficiency[2] == pytest.approx(half_space, rel=0.3)
    assert thin.harmonic_efficiency[2] < half_space / 3


@pytest.mark.parametrize("method", ["film", "plate"])
def test_maker_fringes_have_the_coherence_length_and_the_height_of_the_closed_form(method):
    n1, n2 = (np.sqrt(1 + chi1(3, n * 2.0)) for n in (1, 2))
    coherence_nm = np.pi * NM_EV / (2 * 2.0 * (n2 - n1))
    pulse, matched = (
        {"photon_energy_eV": 2, "fwhm_fs": 40, "peak_field_MV_cm": 0.1},
        {"above": n1**2, "below": n1**2},
    )
    half, one, two = (
        through(
            x * coherence_nm, pulse, None, method, surroundings=matched
        ).transmitted_fluence_J_cm2[1]
        for x in (0.5, 1, 2)
    )
    peak = chi2(3, 2.0) * 1e14 / n1 / (2 * n2 * (n2 - n1))
    assert one == pytest.approx(fluence_J_cm2(peak, 2, n2), rel=0.05)
    assert half == pytest.approx(one / 2, rel=0.05)
    assert two < 0.04 * one


@pytest.mark.parametrize("thickness", [20, 150])
def test_film_and_plate_agree_where_both_apply(thickness):
    pulse = {"photon_energy_eV": 1.0, "envelope": "gaussian", "fwhm_fs": 9}
    first, second = (cubic(thickness, 10, method, pulse=pulse).hhg for method in ("film", "plate"))
    for name in "harmonic_efficiency", "transmitted_efficiency":
        ratios = getattr(first, name)[:5:2] / getattr(second, name)[:5:2]
        assert abs(np.log(ratios)).max() < np.log(1.5), ratios


def test_a_thick_plate_costs_a_few_runs_and_is_clear_below_its_gap(starts):
    found = through(1e5, {"fwhm_fs": 20, "peak_field_MV_cm": 1}, {"decoherence": {"t2_fs": 10}})
    n = np.sqrt(1 + chi1(3, 1.55))
    assert (found.sample_method, found.converged) == ("plate", True)
    assert len(starts) <= 12
    assert found.transmittance == pytest.approx(2 * n / (1 + n**2), rel=0.005)
    group_index = n + 1.55**2 * chi1(3, 1.55) / (n * (GAP_EV**2 - 1.55**2))
    arrival = found.sample_time_fs[abs(found.transmitted_field_au[:, 0]).argmax()]
    assert arrival == pytest.approx(group_index * 1e-4 / c * 1e15, rel=0.005)


@pytest.mark.parametrize(
    ("pulses", "words"),
    [
        ([PULSE | {"peak_field_MV_cm": 40}], "propagate linearly"),
        ([PULSE, PULSE | {"photon_energy_eV": 3.1}], "one colour"),
    ],
)
def test_a_plate_beyond_its_premises_is_not_converged(pulses, words):
    found = through(5e4, None, {"pulses": pulses})
    assert not found.converged
    assert words in "".join(found.warnings)


def test_filon_s_rule_is_exact_for_straight_pieces():
    random = np.random.default_rng(0)
    z, profiles = np.r_[0, np.sort(random.random(6)), 1], random.normal(size=(2, 8, 2)) @ [1, 1j]
    q, fine = np.array([0, 0.3, -40, 25 + 3j, 5 + 60j]), np.linspace(0, 1, 200_001)
    values = np.array([np.interp(fine, z, profile) for profile in profiles])
    plain = np.trapezoid(values[:, None] * np.exp(1j * np.outer(q, fine)), fine)
    assert plate._filon(profiles, z, q) == pytest.approx(plain, rel=2e-3)


def test_a_sheet_on_resonance_feels_its_own_radiation():
    pulse = {"photon_energy_eV": GAP_EV, "peak_field_MV_cm": 0.01, "fwhm_fs": 20}
    keys = {"decoherence": {"relaxation_eV": 0.1}, "after_pulse_fs": 30, "tolerance": 0.003}
    found = through(None, pulse, keys, surroundings={"below": 2.25})

    def thin_film(energy):
        z = energy + 0.1j
        epsilon = 1 + chi1(2, z) * z / energy / 1e-13
        return matrix_method(energy, [1, np.sqrt(epsilon), 1.5], [1e-4])

    assert (found.sample_method, found.transmittance < 0.6) == ("sheet", True)
    assert_filtered(found, thin_film, 0.005, highest_eV=9)
    # The cell's own arrays are those in that field.
    behind = found.transmitted_field_au[: len(found.time_fs)]
    assert abs(found.field_au[: len(behind)] - behind).max() < 1e-3 * abs(behind).max()
    per_cell = found.layer_energy_J_cm2[0] * 1e4 * SPACING_M**2 / e * EV
    assert per_cell == pytest.approx(found.work_au, rel=2e-3)


def test_a_birefringent_film_turns_the_polarisation():
    angle = np.radians(30)
    turn = np.array(
        [[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
    )
    pulse = {"peak_field_MV_cm": 0.01}
    turned, along = (through(300, pulse, None, "film", turn=x) for x in (turn, None))
    count = min(len(x.sample_time_fs) for x in (turned, along))
    expected = np.cos(angle) * np.interp(
        turned.sample_time_fs, along.sample_time_fs, along.transmitted_field_au[:, 0]
    )
    found = turned.transmitted_field_au @ turn[0]
    assert abs(found - expected)[:count].max() < 5e-3 * abs(expected).max()
    across = turned.transmitted_field_au @ turn[1]
    assert (across**2).sum() == pytest.approx((turned.incident_field_au**2).sum() / 4, rel=1e-3)


@pytest.mark.parametrize("method", ["film", "plate"])
def test_a_focus_leaves_one_nth_of_harmonic_n_on_both_sides(method):
    found = through(50, {"fwhm_fs": 16}, {"focus": {}}, method)
    for side, centre in ("", "harmonic"), ("transmitted_", "transmitted"):
        beam, axis = (getattr(found, f"focus_{side}{x}") for x in ("efficiency", "fluence_J_cm2"))
        n = np.arange(1, 3)
        assert beam[:2] == pytest.approx(getattr(found, f"{centre}_efficiency")[:2] / n, 0.02, 0)
        assert axis[:2] == pytest.approx(
            getattr(found, f"{centre}_fluence_J_cm2")[:2] / n**2, 0.02, 0
        )


def test_a_scan_of_the_thickness_is_stored_and_resumed(tmp_path, starts):
    job = {
        "sample": {"thickness_nm": 5},
        "scan": {"key": "sample.thickness_nm", "values": [1, 2, 2e4]},
    }
    keys = {"pulses": [PULSE], "decoherence": {}}
    whole = solved(3, "hhg", keys, **job)
    uninterrupted = len(starts)
    for _ in range(8):
        with pytest.raises(Interrupted):
            checkpoint = Checkpoint(tmp_path / "c", resume=True, max_seconds=1e-3)
            solved(3, "hhg", keys, checkpoint=checkpoint, **job)
    starts.clear()
    result = solved(3, "hhg", keys, checkpoint=Checkpoint(tmp_path / "c", resume=True), **job)
    write_result(result, tmp_path / "result.h5")
    stored = read_result(tmp_path / "result.h5")
    assert starts[0] > 0 or len(starts) < uninterrupted
    assert [x.hhg.sample_method for x in stored.points] == ["film", "film", "plate"]
    second = stored.scan.transmitted_efficiency[:, 1]
    assert second == pytest.approx(whole.scan.transmitted_efficiency[:, 1], rel=1e-9, abs=0)
    assert second[1] == pytest.approx(4 * second[0], rel=0.05)


@pytest.mark.parametrize("engine", ["numpy", "jax"])
def test_every_engine_gives_the_same_film(engine):
    pulse = {"fwhm_fs": 3, "peak_field_MV_cm": 20}
    found, compiled = (through(20, pulse, engine=x) for x in (engine, "compiled"))
    assert found.transmitted_field_au == pytest.approx(compiled.transmitted_field_au, abs=1e-9)


@pytest.mark.parametrize(
    ("dimensions", "job", "pulse", "message"),
    [
        (3, {"sample": {"thickness_nm": 9, "incidence_deg": 45}}, {}, "oblique incidence"),
        (3, {"sample": {"thickness_nm": 9}}, {"direction": [1, 0, 1], "normal": "z"}, "oblique"),
        (2, {"sample": {}}, {"direction": [1, 0, 1]}, "oblique incidence"),
        (3, {"sample": {}}, {}, "thickness_nm is missing"),
        (3, {"surroundings": {"below": "silica"}}, {}, "thickness_nm is missing"),
        (3, {"sample": {"thickness_nm": 1e7}}, {}, "less than or equal to 3000000"),
        (3, {"sample": {"thickness_nm": 9}}, {"refractive_index": 2}, "own index"),
        (2, {"sample": {"thickness_nm": 9}}, {}, "has no thickness_nm"),
        (1, {"sample": {}}, {}, "a chain"),
        (2, {"surroundings": {"below": "silicon"}}, {}, "Add sample"),
        (
            2,
            {"sample": {}, "surroundings": {"above": "silicon"}},
            {"photon_energy_eV": 4},
            "absorbs",
        ),
        (
            2,
            {"sample": {}, "surroundings": {"below": {"medium": 1e4, "thickness_nm": 1e6}}},
            {},
            "ps there",
        ),
    ],
)
def test_refusals(dimensions, job, pulse, message):
    with pytest.raises(InputError, match=message):
        solved(dimensions, "hhg", {"pulses": [PULSE | pulse]}, **job)
