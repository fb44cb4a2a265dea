"""Magnets in two files, other programs' layouts and names, and files that hold no model."""

import bz2
import json
import struct

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from swe_aiida.cli.main import main
from swe_aiida.solver import InputError, read_wannier90, solve
from swe_aiida.solver.model.wannier90 import write_tb
from swe_aiida.solver.model.wannier90.magnet import read_magnet
from swe_aiida.solver.units import ANGSTROM, EV
from tests.solver import foreign_models as foreign
from tests.solver.foreign_models import honeycomb, written

SHEET = honeycomb()
PULSE = {"wavelength_um": 1, "peak_field_MV_cm": 5, "fwhm_fs": 4, "direction": "x"}
CELLS = {"supercell": [9, 9, 1], "broadening_eV": 0.5, "max_energy_eV": 8}


def tb_file(folder, name, crystal=SHEET):
    return str(written(folder, {name: foreign.tb_text(crystal, crystal.centres)}))


def sigma(path, interaction=None, **keys):
    job = {"model": {"wannier90": path, **keys}, "interaction": interaction, "conductivity": CELLS}
    return solve(job, threads=1).conductivity.sigma


def assert_is_the_sheet(model):
    """Nearest neighbours with a hopping of 2 eV give sqrt((gap / 2)^2 + |2 f(k)|^2)."""
    k = np.array([0.13, 0.29, 0])
    f = 1 + np.exp(-2j * np.pi * k[0]) + np.exp(2j * np.pi * k[1])
    upper = np.hypot(1.5, 2 * abs(f))
    np.testing.assert_allclose(model.energies(k)[0] / EV, [-upper, upper], atol=1e-6)
    np.testing.assert_allclose(model.centres / ANGSTROM, SHEET.centres, atol=1e-6)


@pytest.fixture
def magnet(tmp_path):
    return [tb_file(tmp_path, "a_tb.dat"), tb_file(tmp_path, "b_tb.dat", honeycomb(2, 0.3))]


@pytest.mark.parametrize(
    "filling", [{"filled_bands": 1}, {"chemical_potential_eV": 1.4, "temperature_K": 900}]
)
def test_a_magnet_conducts_as_its_two_channels_together(magnet, filling):
    apart = sum(sigma(path, spin_degeneracy=1, **filling) for path in magnet)
    np.testing.assert_allclose(sigma(magnet, **filling), apart, atol=1e-8 * abs(apart).max())


def test_two_equal_channels_have_the_excitons_of_a_spin_degeneracy_of_2(tmp_path):
    paths = [tb_file(tmp_path, name) for name in ("a_tb.dat", "b_tb.dat")]
    screening = {"dielectric": 2, "r0_angstrom": 10, "hartree": True}
    twice = sigma(paths[0], screening, filled_bands=1, spin_degeneracy=2)
    both = sigma(paths, screening, filled_bands=1)
    np.testing.assert_allclose(both, twice, atol=1e-4 * abs(twice).max())


def test_the_channels_may_hold_different_numbers_of_electrons(tmp_path):
    paths = [tb_file(tmp_path, "a_tb.dat"), tb_file(tmp_path, "b_tb.dat", honeycomb(3, -20))]
    alone = sigma(paths[0], filled_bands=1, spin_degeneracy=1)
    both = sigma(paths, filled_bands=[1, 2])
    np.testing.assert_allclose(both, alone, atol=1e-8 * abs(alone).max())
    with pytest.raises(InputError, match=r"\[1, 1\] leaves no gap.*\[1, 2\]"):
        sigma(paths, filled_bands=1)


def test_a_magnet_that_cannot_be_is_refused(tmp_path, magnet):
    wider = foreign.Crystal(1.1 * SHEET.lattice, 1.1 * SHEET.centres, SHEET.cells, SHEET.h)
    for paths, keys, message in [
        (magnet, {"spin_degeneracy": 2}, "hold both spins"),
        (magnet, {"symmetrise": True}, "magnetic groups"),
        (magnet[:1] * 2, {}, "given twice"),
        (magnet * 2, {}, "a list of two"),
        ([magnet[0], tb_file(tmp_path, "c_tb.dat", wider)], {}, "different lattices"),
        (magnet[0], {"spin_degeneracy": 1, "filled_bands": [1, 1]}, "two files"),
    ]:
        with pytest.raises(InputError, match=message):
            sigma(paths, **{"filled_bands": 1} | keys)


def test_centres_may_be_given_for_either_channel_or_for_both(magnet):
    lower = SHEET.centres - [0, 0, 0.25]
    for given in lower, np.vstack([lower, SHEET.centres]):
        found = read_magnet(magnet, centres_angstrom=given).centres / ANGSTROM
        np.testing.assert_allclose(found, np.resize(given, (4, 3)), atol=1e-9)


def test_an_exported_magnet_still_cannot_be_counted_twice(tmp_path, magnet):
    write_tb(read_magnet([tmp_path / "a", tmp_path / "b"]), path := tmp_path / "both_tb.dat")
    with pytest.raises(InputError, match="both spin channels"):
        sigma(str(path), filled_bands=2, spin_degeneracy=2)


def test_inspect_takes_both_channels(magnet):
    facts = json.loads(CliRunner().invoke(main, ["inspect", *magnet, "--json"]).stdout)
    gaps = {gap["filled_bands"]: gap["direct_eV"] for gap in facts["gaps"]}
    assert gaps[2] == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "keywords", "is_channel"),
    [
        ("x_tb.dat", "spin = down", True),
        ("x_tb.dat", "SPIN : up", True),
        ("wannier90.dn_tb.dat", "", True),
        ("wannier90.2_tb.dat", "", True),
        ("CrI3_up_tb.dat", "", True),
        ("x_tb.datdn", "", True),
        ("setup_tb.dat", "", False),
        ("MoS2_tb.dat", "! spin = up\nspin_moment = true", False),
    ],
)
def test_one_channel_alone_draws_a_warning(tmp_path, name, keywords, is_channel):
    written(tmp_path, {name.replace("_tb.dat", ".win"): foreign.win_text(SHEET, keywords)})
    warnings = " ".join(read_wannier90(tb_file(tmp_path, name)).warnings)
    assert ("one spin channel" in warnings) == is_channel


def test_wien2k_s_names(tmp_path):
    for spin, crystal in ("up", SHEET), ("dn", honeycomb(1)):
        files = {
            f"case_hr.dat{spin}": foreign.hr_text(crystal),
            f"case.win{spin}": foreign.win_text(crystal),
            f"case_centres.xyz{spin}": foreign.xyz_text(crystal.centres),
        }
        written(tmp_path, files)
    for name in "case_hr.datup", "case.winup":
        assert_is_the_sheet(model := read_wannier90(tmp_path / name))
        assert "[case_hr.datup, case_hr.datdn]" in model.warnings[0]
    with pytest.raises(InputError, match="two spin channels of a magnet: name both"):
        read_wannier90(tmp_path)


@pytest.mark.parametrize("after_counts", ["", "5\n", "5\n1 1 1 1 1\n"])
def test_the_sparse_layout_of_wanniertools(tmp_path, after_counts):
    text = foreign.sparse_text(SHEET, after_counts)
    path = written(tmp_path, {"x_hr.dat": text, "wt.in": foreign.wt_text(SHEET, SHEET.centres)})
    assert_is_the_sheet(read_wannier90(path))
    path.write_text(text[: text.rindex("\n", 0, -1)])
    with pytest.raises(InputError, match="should have 8 rows"):
        read_wannier90(path)


@pytest.mark.parametrize("position", [None, np.zeros((2, 3))], ids=["absent", "zeros"])
def test_a_tb_file_with_no_position_matrix_takes_its_centres_from_elsewhere(tmp_path, position):
    path = written(tmp_path, {"x_tb.dat": foreign.tb_text(SHEET, position)})
    if position is None:
        with pytest.raises(InputError, match=r"no position matrix.*centres_angstrom"):
            read_wannier90(path)
    assert_is_the_sheet(read_wannier90(path, centres_angstrom=SHEET.centres))
    packed = bz2.compress(foreign.xyz_text(SHEET.centres).encode())
    (tmp_path / "x_centres.xyz.bz2").write_bytes(packed)
    assert_is_the_sheet(read_wannier90(path))


@pytest.mark.parametrize(("level", "state"), [(0, "empty"), (30, "full")])
@pytest.mark.parametrize(
    "task",
    [
        {"conductivity": CELLS},
        {"conductivity": CELLS, "interaction": {"dielectric": 2, "r0_angstrom": 10}},
        {"hhg": {"pulses": [PULSE]}},
    ],
)
def test_a_chemical_potential_outside_all_bands_is_refused(tmp_path, task, level, state):
    path = tb_file(tmp_path, "x_tb.dat", honeycomb(middle=10))
    keys = {"wannier90": path, "spin_degeneracy": 2, "chemical_potential_eV": level}
    with pytest.raises(InputError, match=rf"between 3\.815 and 16\.18 eV, so all are {state}"):
        solve({"model": keys | {"temperature_K": 300}} | task, threads=1)


CHECKPOINT = struct.pack("<i33si", 33, b"written on  1Jan2024 at 12:00:00 ", 33) + bytes(99)
POSCAR = b"Si\n5.4\n0 .5 .5\n.5 0 .5\n.5 .5 0\nSi\n2\nDirect\n0 0 0\n.25 .25 .25\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.chk", CHECKPOINT, "restart = plot"),
        ("renamed", CHECKPOINT, "restart = plot"),
        ("x.chk.fmt", b"written on\n8\n", "restart = plot"),
        ("x.h5", None, "HDF5"),
        ("x_hr.dat", None, "HDF5"),
        ("x.bin", bytes(range(256)), "binary file"),
        ("Si.cif", b"data_Si\n_cell_length_a 5.4\n", "swe run "),
        ("Si.cif.gz", b"\x1f\x8b", "crystal structure"),
        ("POSCAR", POSCAR, "crystal structure"),
        ("silicon", POSCAR.decode().encode("utf-16"), "crystal structure"),
        ("scf.in", b"&control\n/\nATOMIC_POSITIONS crystal\n", "crystal structure"),
        ("POSCAR_hr.dat", b"comment\n2\n", "not a whole Wannier90 file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_holds_no_model_is_named_for_what_it_is(tmp_path, name, content, message):
    if content is None:
        h5py.File(tmp_path / name, "w").close()
    else:
        (tmp_path / name).write_bytes(content)
    answer = CliRunner().invoke(main, ["inspect", str(tmp_path / name)])
    assert answer.exit_code == 2 and message in answer.stderr
