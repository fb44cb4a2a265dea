"""The bands as the third convergence, on chains whose larger model is known in full."""

from dataclasses import replace

import numpy as np
import pytest

from swe_aiida.plots import figures
from swe_aiida.report import result_report
from swe_aiida.solver import Model, preset, read_result, solve, write_result
from swe_aiida.solver.engines.lines_of_k import current_on_line
from swe_aiida.solver.job import BandErrors, OnLines, Pulse, PulseKeys
from swe_aiida.solver.model import Hoppings, LargerModel, dagger, k_grid, read_model, write_model
from swe_aiida.solver.model.model_group import model_group
from swe_aiida.solver.observables import harmonics_on_lines
from swe_aiida.solver.units import EV, FS
from tests.solver import few_bands

SPACING = 7.0
PULSE = {"photon_energy_eV": 0.8, "peak_field_MV_cm": 45, "fwhm_fs": 12, "direction": [1, 0, 0]}
FILLING = {"spin_degeneracy": 2, "filled_bands": 1}


def chain(levels_eV, hoppings_eV, dipoles):
    """Cosine bands, of which each has a dipole to the next."""
    h, r = np.zeros((3, *[len(levels_eV)] * 2), complex), np.zeros((3, 3, *[len(levels_eV)] * 2))
    h[0], h[1:] = np.diag(levels_eV) * EV, np.diag(hoppings_eV) * EV
    r[0, 0] = np.diag(dipoles, 1) + np.diag(dipoles, -1)
    cells = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0]])
    return Model(SPACING * np.eye(3), cells, h, r, (True, False, False))


def hoppings(model, filled=1):
    return Hoppings(model.cells @ model.lattice, model.blocks, filled)


def judged_by(model, larger, reach_eV=30):
    return replace(model, larger=LargerModel(**vars(hoppings(larger)), photon_reach=reach_eV * EV))


TWO = chain([-1, 5], [0.4, -0.9], [2.0])
# The third band makes a second plateau, or lies too high to matter.
THREE = chain([-1, 5, 9.5], [0.4, -0.9, 1.0], [2.0, 2.5])
REMOTE = chain([-1, 5, 40], [0.4, -0.9, 0], [2.0, 0.05])


def harmonics(model, cells=160, **job):
    keys = {"pulses": [PULSE], "supercell": [cells, 1, 1], "decoherence": {}, "time_step_au": 0.2}
    return solve({"model": FILLING, "hhg": keys} | job, model=model, threads=1)


@pytest.fixture(scope="module")
def lacking():
    return harmonics(judged_by(TWO, THREE))


@pytest.mark.parametrize("seed", range(3))
def test_a_line_of_k_has_the_current_of_the_wannier_equations(seed, monkeypatch):
    monkeypatch.setattr("swe_aiida.solver.engines.lines_of_k._SPACING", 0.004)
    noise = np.random.default_rng(seed).normal(size=(2, 4, 3, 3, 3))
    blocks = (noise[0] + 1j * noise[1]) * np.array([0.1 * EV, 0.1, 0, 0])[:, None, None, None]
    model = THREE.with_blocks(THREE.cells, THREE.blocks + blocks + dagger(blocks[:, [0, 2, 1]]))
    run, step = harmonics(model, cells=240).hhg, 0.2
    pulse = Pulse.from_keys(PulseKeys(**PULSE))
    t = np.arange(pulse.joints[0], pulse.joints[-1], step / 2)
    G = np.array([2 * np.pi / SPACING, 0, 0])
    found = 2 * current_on_line(hoppings(model), np.zeros(3), G, pulse.potential(t)[:, 0], step)
    expected = run.current_au[:, 0]
    found = np.interp(run.time_fs * FS, t[::4][: len(found)], found)
    assert abs(found - expected)[:-3].max() < 3e-3 * abs(expected).max()


def test_lines_that_symmetry_relates_are_taken_once(monkeypatch):
    model = preset("hbn")
    pulses = [Pulse.from_keys(PulseKeys(**PULSE | {"direction": (0, 1, 0), "fwhm_fs": 5}))]
    found = []
    # Ten lines of a mirror's, against all nineteen that they stand for.
    for rotations, most in (model_group(model).rotations, 10), (np.eye(3)[None], 19):
        monkeypatch.setattr(harmonics_on_lines, "_MOST_LINES", most)
        lines = OnLines(model.shortest_vectors, rotations, pulses, 10 * EV, 2)
        found.append(lines.yields(hoppings(model)))
    assert found[0] == pytest.approx(found[1], rel=0.01)


def test_the_bands_hold_as_far_as_the_larger_model_solved_in_full_agrees(lacking):
    hhg, whole = lacking.hhg, harmonics(THREE).hhg
    last = hhg.band_converged_order
    ratios = (whole.harmonic_yield_au[:24] / hhg.harmonic_yield_au[:24])[2::2]  # 3, 5 and so on
    assert 5 <= last < whole.cutoff_order
    assert abs(np.log(ratios[: (last - 1) // 2])).max() < np.log(2)
    assert ratios[(last - 1) // 2 :][:3].max() > 2
    assert (hhg.band_error[:last] <= 2).all() and hhg.band_error[last] > 2
    assert not hhg.converged
    assert f"the model's bands hold up to harmonic {last} (make a model" in hhg.warnings[0]


def test_what_lies_beyond_is_not_offered(lacking, tmp_path):
    write_result(lacking, tmp_path / "result.h5")
    hhg = read_result(tmp_path / "result.h5").hhg
    last = hhg.band_converged_order
    assert hhg.converged_order == last == lacking.hhg.band_converged_order
    assert list(hhg.highlights()["yield_au"])[-1] == f"h{last}"
    assert hhg.further_tables()["harmonics"]["holds"].sum() == last
    assert hhg.order[hhg.columns()["holds"]].max() == pytest.approx(last + 0.5, abs=0.05)
    for name in "hhg", "harmonics":
        shades = [x for axes in figures(lacking)[name].axes for x in axes.patches]
        assert any(last + 0.5 in x.get_xy() and "not converged" in x.get_label() for x in shades)
    assert f"up to harmonic {last}, and it is not converged" in result_report(lacking)


def test_a_band_that_does_not_matter_leaves_the_spectrum_converged():
    hhg = harmonics(judged_by(TWO, REMOTE)).hhg
    assert hhg.converged and hhg.band_converged_order >= hhg.cutoff_order
    assert hhg.band_error[: hhg.cutoff_order].max() < 1.05


def test_nothing_is_proven_beyond_the_larger_models_reach():
    hhg = harmonics(judged_by(TWO, REMOTE, reach_eV=6.5)).hhg
    assert (hhg.band_converged_order, hhg.cutoff_in_bands, hhg.converged) == (8, None, False)
    assert np.isinf(hhg.band_error[8:]).all()


def test_a_tail_far_below_what_the_lines_resolve_is_not_vouched_for():
    on_lines = np.full(20, 1.0)
    errors = BandErrors(on_lines, 1.1 * on_lines)
    falling = 10.0 ** -np.maximum(np.arange(20) - 7, 0)
    assert errors.last_order == 20
    assert errors.vouching_for(falling, cutoff=6).last_order == 10
    assert errors.vouching_for(falling, cutoff=12).last_order == 12


def test_a_scissor_moves_both_models():
    hhg = harmonics(judged_by(TWO, REMOTE), scissor_eV=1.5).hhg
    assert hhg.band_error[: hhg.cutoff_order].max() < 1.05


def test_a_model_that_carries_no_larger_one_says_so():
    result = harmonics(TWO)
    assert (result.hhg.band_converged_order, result.hhg.band_error.size) == (0, 0)
    assert result.hhg.converged
    assert repr(result).count("only the time step and the supercell were checked") == 1


def test_the_larger_model_travels_in_the_file(tmp_path, lacking):
    write_model(judged_by(TWO, THREE), tmp_path / "model.npz")
    again = harmonics(read_model(tmp_path / "model.npz")).hhg
    assert np.array_equal(again.band_error, lacking.hhg.band_error)


def test_the_cutoff_is_the_plateaus_end_even_above_the_bands_width():
    """A strong field raises the energy of a pair by its work over their distance."""
    pulse = {"wavelength_um": 1.3, "peak_field_MV_cm": 100, "fwhm_fs": 8, "direction": "x"}
    job = {"model": few_bands.MGO, "scissor_eV": 0}
    hhg = solve(job | {"hhg": {"pulses": [pulse], "supercell": [16] * 3}}, threads=1).hhg
    plateau = hhg.harmonic_yield_au[6:]  # from the gap of 6.5 eV on
    assert hhg.cutoff_order == 7 + np.flatnonzero(plateau > plateau.max() / 1e3)[-1]
    width = np.ptp(few_bands.small("mgo").energies(k_grid((8, 8, 8))), axis=1).max() / EV
    assert hhg.required_order >= hhg.cutoff_order > 1.3 * width / hhg.photon_energy_eV
