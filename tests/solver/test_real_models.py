"""Models as other runs and programs leave them: the same physics, or a message."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.models import random_model
from swe_aiida.solver import InputError, preset, read_wannier90, solve
from swe_aiida.solver.model.wannier90 import write_tb
from swe_aiida.solver.units import ANGSTROM, EV

HBN = preset("hbn")
FILLING = {"spin_degeneracy": 2, "filled_bands": 1}
SUSPENDED = {"dielectric": 1, "r0_angstrom": 10}
PULSE = {"wavelength_um": 0.8, "peak_field_MV_cm": 50, "fwhm_fs": 2}


def sigma(path, shape=(12, 12, 1), interaction=SUSPENDED, **keys):
    job = {"model": FILLING | {"wannier90": str(path)} | keys, "interaction": interaction}
    result = solve(job | {"conductivity": {"supercell": shape, "broadening_eV": 0.5}}, threads=1)
    return result.conductivity.sigma, " ".join(result.warnings)


def assert_close(found, expected, share=1e-5):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * abs(expected).max())


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    write_tb(HBN, path := tmp_path_factory.mktemp("hbn") / "x_tb.dat")
    return sigma(path)[0]


def rows(vectors, label=""):
    return "".join(f"{label} {x:.8f} {y:.8f} {z:.8f}\n" for x, y, z in vectors / ANGSTROM)


def elements(blocks, weight=3):
    """Six decimals, in fields so narrow that negative numbers touch."""
    return "".join(
        f"{R[0]:3d}{R[1]:3d}{R[2]:3d}{a + 1:3d}{b + 1:3d} "
        + "".join(f"{x:9.6f}" for z in weight * blocks[:, i, a, b] for x in (z.real, z.imag))
        + "\n"
        for i, R in enumerate(HBN.cells)
        for b in range(2)
        for a in range(2)
    )


CELL = f"begin unit_cell_cart\nang\n{rows(HBN.lattice)}end unit_cell_cart\n"
FILES = {
    "x_hr.dat": "comment\n2\n5\n3 3 3 3 3\n" + elements(HBN.hamiltonian[None] / EV),
    "x_r.dat": "comment\n2\n5\n" + elements(HBN.position / ANGSTROM),
    "x_centres.xyz": "2\ncomment\n" + rows(HBN.centres, "X"),
    "x.win": CELL,
    "x.wout": " Lattice Vectors (Ang)\n"
    + "".join(rows(a[None], f"  a_{i + 1}") for i, a in enumerate(HBN.lattice))
    + " Final State\n"
    + "".join(f" WF centre and spread 1  ( 0.0, {y}, 0.0 ) 1.0\n" for y in (0.0, 1.4457)),
    "wt.in": "&TB_FILE\nHrfile = 'x_hr.dat'\n/\nLATTICE\nAngstrom\n"
    + f"{rows(HBN.lattice)}WANNIER_CENTRES\nCartesian\n{rows(HBN.centres)}",
}


def run_folder(folder, *names, **contents):
    for name in "x_hr.dat", *names:
        (folder / name).write_text(contents.get(name.replace(".", "_"), FILES[name]))
    return folder


@pytest.mark.parametrize(
    "names", [("x.win", "x_r.dat"), ("x.win", "x_centres.xyz"), ("x.wout",), ("wt.in",)]
)
def test_a_hr_file_takes_lattice_and_centres_from_what_lies_beside_it(tmp_path, expected, names):
    run_folder(tmp_path, *names)
    for path in tmp_path, tmp_path / "x", tmp_path / names[0]:
        found, warnings = sigma(path)
        assert_close(found, expected)
        assert ("no position matrix" in warnings) == ("x_r.dat" not in names)


@pytest.mark.parametrize(
    ("names", "message"), [((), "holds no lattice"), (("x.win",), "where its orbitals lie")]
)
def test_what_is_missing_is_named_and_can_be_given(tmp_path, expected, names, message):
    with pytest.raises(InputError, match=message):
        sigma(run_folder(tmp_path, *names))
    given = {"lattice_angstrom": HBN.lattice, "centres_angstrom": HBN.centres}
    assert_close(
        sigma(tmp_path, **{k: (x / ANGSTROM).tolist() for k, x in given.items()})[0], expected
    )


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ([[0, 0, 0.5], [0, 0, 0.5]], ""),
        ([[0, 0, 0.5], [0, 0, -0.5]], "across the vacuum"),
        ([[0, 0, 0], [1, 0, 0]], "do not match the hoppings"),
        ([[-1, 1, 0], [0, 0, 0]], "do not match the hoppings"),
    ],
)
def test_centres_moved_by_a_lattice_vector_are_moved_back(tmp_path, expected, moves, message):
    xyz = "2\n\n" + rows(HBN.centres + moves @ HBN.lattice, "X")
    found, warnings = sigma(run_folder(tmp_path, "x.win", "x_centres.xyz", x_centres_xyz=xyz))
    assert_close(found, expected)
    assert message in warnings and ("moved back" in warnings) == bool(message)


def test_rounding_is_mended_in_silence_and_a_lopsided_position_matrix_is_not(tmp_path, expected):
    hr = FILES["x_hr.dat"].replace("-8.400000", "-8.400001", 1)
    lopsided = HBN.position / ANGSTROM + [[0, 0.5], [-0.5, 0]]
    r = "comment\n2\n5\n" + elements(lopsided)
    found, warnings = sigma(run_folder(tmp_path, "x.win", "x_r.dat", x_hr_dat=hr, x_r_dat=r))
    assert_close(found, expected)
    assert "position matrix Hermitian changed it by 0.50 A" in warnings


@pytest.mark.parametrize(
    ("model", "shape", "axes", "order"),
    [
        pytest.param(HBN, [12, 12, 1], [0, 2, 1], [0, 2, 1], id="sheet in xz"),
        pytest.param(HBN, [12, 12, 1], [0, 1, 2], [1, 0, 2], id="left-handed"),
        pytest.param(
            random_model(2, (True, False, False)), [24, 1, 1], [1, 2, 0], [1, 2, 0], id="z"
        ),
    ],
)
def test_how_a_crystal_lies_and_its_vacuum_change_nothing(tmp_path, model, shape, axes, order):
    def response(model, shape, axes):
        write_tb(model, path := tmp_path / "x_tb.dat")
        pulse = PULSE | {"direction": np.array([2, 1, 0])[axes].tolist()}
        job = {
            "model": FILLING | {"wannier90": str(path)},
            "interaction": SUSPENDED if model.dimensions == 2 else {"dielectric": 4},
            "conductivity": {"supercell": shape, "broadening_eV": 0.5},
            "hhg": {"supercell": shape, "pulses": [pulse], "time_step_au": 0.25},
        }
        result, back = solve(job, threads=1), np.argsort(axes)
        t = np.linspace(-1, 1.5, 9)
        current = [np.interp(t, result.hhg.time_fs, j) for j in result.hhg.current_au.T[back]]
        return result.conductivity.sigma[:, back][..., back], np.array(current)

    lattice = model.lattice * np.where(model.periodic, 1, 2)[:, None]
    turned = replace(
        model,
        lattice=lattice[order][:, axes],
        cells=model.cells[:, order],
        position=model.position[axes],
        periodic=tuple(np.array(model.periodic)[order].tolist()),
    )
    found = response(turned, np.array(shape)[order].tolist(), axes)
    for x, y in zip(found, response(model, shape, [0, 1, 2]), strict=True):
        assert_close(x, y, 1e-4)


def test_a_field_out_of_the_plane_polarises_mos2_as_its_conductivity_says():
    pulse = {"photon_energy_eV": 1, "peak_field_MV_cm": 1, "fwhm_fs": 8, "direction": "z"}
    cells = {"supercell": [6, 6, 1]}
    job = {"hhg": cells | {"pulses": [pulse]}, "conductivity": cells | {"max_energy_eV": 2}}
    result = solve({"model": {"preset": "mos2"}} | job, threads=1)
    run, linear = result.hhg, result.conductivity
    j, E = np.exp(1j * run.time_fs / 0.6582) @ np.c_[run.current_au[:, 2], run.field_au[:, 2]]
    siemens = j / E / preset("mos2").cell_size * 2.434135e-4
    at_1_eV = np.interp(1, linear.energy_eV, linear.sigma[:, 2, 2])
    assert siemens.imag == pytest.approx(at_1_eV.imag, rel=0.02)


def test_a_count_of_bands_or_spins_that_cannot_be_right(tmp_path):
    def solved(model, **keys):
        return solve({"model": FILLING | keys, "bands": {"grid": [6, 6, 1]}}, model=model)

    h, r = (np.kron(x, np.eye(2)) for x in (HBN.hamiltonian, HBN.position))
    doubled = replace(HBN, hamiltonian=h, position=r)
    assert "Kramers partner" in solved(doubled, filled_bands=2).warnings[0]
    assert not solved(doubled, filled_bands=2, spin_degeneracy=1).warnings
    with pytest.raises(InputError, match="are spinors"):
        sigma(run_folder(tmp_path, "x.win", "x_r.dat", x_win=CELL + "spinors = .true."))
    job = {"conductivity": {"supercell": [6, 6, 1]}}
    with pytest.raises(InputError, match="cuts through a degenerate level"):
        solve(job | {"model": FILLING | {"spin_degeneracy": 1}}, model=doubled)
    metal = replace(HBN, hamiltonian=HBN.hamiltonian + 0.2 * np.eye(2))
    with pytest.raises(InputError, match="For a metal give"):
        solve(job | {"model": FILLING}, model=metal)


def test_a_supercell_within_the_hoppings_reach_is_flagged():
    job = {"model": {"preset": "mos2"}, "conductivity": {"supercell": [3, 3, 1]}}
    result = solve(job, threads=1)
    assert "smaller than the hoppings' reach" in " ".join(result.warnings)
    assert not result.conductivity.converged


def test_mos2_at_the_origin_and_torn_across_the_middle_of_its_cell(shared):
    screening = {"dielectric": 2.5, "r0_angstrom": 13.55}
    (origin, _), (middle, warnings) = (
        sigma(shared / "models" / name, [9, 9, 1], screening, filled_bands=7)
        for name in ("mos2_3x3_gen", "mos2_3x3_midcell_gen")
    )
    assert_close(middle[:, :2, :2], origin[:, :2, :2], 1e-5)
    assert "scrambled across the vacuum" in warnings


def test_mp_grid_rebuilds_the_shifts_that_wannier90_wrote(shared, tmp_path):
    (path,) = (shared / "models" / "mos2_3x3_gen").glob("*_tb.dat")
    (tmp_path / path.name).write_bytes(path.read_bytes())
    k = np.random.default_rng(0).random((5, 3))
    rebuilt = read_wannier90(tmp_path, mp_grid=(3, 3, 1)).energies(k)
    np.testing.assert_allclose(rebuilt, read_wannier90(path).energies(k), atol=1e-4 * EV)
