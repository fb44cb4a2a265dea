import gzip
import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.models import random_model
from swe_aiida.cli.main import main
from swe_aiida.solver import InputError, read_wannier90
from swe_aiida.solver.model.wannier90 import fortran, write_tb
from swe_aiida.solver.units import ANGSTROM, EV

# One orbital on a chain, from a grid of two k points: R = +-1 are one cell, so each weighs 1/2.
CHAIN = """a comment
 3.0 0.0 0.0
 0.0 9.0 0.0
 0.0 0.0 9.0
 1
 3
 2 1 2

 -1 0 0
 1 1 -0.2D+01 0.0

 0 0 0
 1 1 0.5 0.0

 1 0 0
 1 1 -2.0 0.0

 -1 0 0
 1 1 0.0 0.0 0.0 0.0 0.0 0.0

 0 0 0
 1 1 0.25-0.000 0.0 0.0 0.0 0.0

 1 0 0
 1 1 0.0 0.0 0.0 0.0 0.0 0.0
"""
SHIFTS = "a comment\n-1 0 0 1 1\n1\n-2 0 0\n0 0 0 1 1\n1\n0 0 0\n1 0 0 1 1\n1\n2 0 0\n"


def read(tmp_path, text, shifts=None):
    (tmp_path / "x_tb.dat").write_text(text)
    if shifts:
        (tmp_path / "x_wsvec.dat").write_text(shifts)
    return read_wannier90(tmp_path / "x_tb.dat")


def test_weights_and_fortran_s_numbers(tmp_path):
    chain = read(tmp_path, CHAIN)
    assert chain.periodic == (True, False, False)
    assert chain.energies([0.1, 0, 0]) / EV == pytest.approx(0.5 - 2 * np.cos(0.2 * np.pi))
    assert chain.centres[0, 0] / ANGSTROM == pytest.approx(0.25)
    assert "no _wsvec.dat" in chain.warnings[0]


@pytest.mark.parametrize("other", ["0.125E+01", "0.125D+01", "0.125+001", "1.25 ! why\n"])
def test_one_real_in_another_form_is_read_as_well(tmp_path, other):
    (tmp_path / "numbers").write_text(f"a comment\n3 0.25000000E+01\n{other} -0.50000000E-01\n")
    assert fortran.NumberFile(tmp_path / "numbers").rest().tolist() == [3, 2.5, 1.25, -0.05]


def test_wsvec_moves_the_hoppings(tmp_path):
    chain = read(tmp_path, CHAIN, SHIFTS)
    assert chain.energies([0.1, 0, 0]) / EV == pytest.approx(0.5 - 2 * np.cos(0.6 * np.pi))
    assert not chain.warnings


@pytest.mark.parametrize(
    ("text", "shifts", "message"),
    [
        (CHAIN.replace("0.5 0.0", "******* 0.0"), None, r"line 13: '\*+' should be a number"),
        (CHAIN[:-20], None, "need 54 numbers, not 49"),
        (CHAIN.replace("-2.0 0.0", "-2.5 0.0"), None, "not Hermitian"),
        (CHAIN.replace("0.5 0.0", "NaN 0.0"), None, "NaN"),
        ("", None, "not a whole Wannier90 .* it is empty"),
        (CHAIN, SHIFTS[:-12], "x_wsvec.dat: it is cut short"),
        (CHAIN, SHIFTS.replace("\n1 0 0 1 1", "\n3 0 0 1 1"), "another run"),
        (CHAIN, SHIFTS.replace("\n1 0 0 1 1", "\n0 0 0 1 1"), "another run"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, text, shifts, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, shifts)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 5), st.integers(1, 7), st.integers(0, 99))
def test_a_written_model_reads_back_even_gzipped(tmp_path_factory, orbitals, axes, seed):
    model = random_model(orbitals, [bool(axes >> i & 1) for i in range(3)], seed)
    path = tmp_path_factory.mktemp("model") / "x_tb.dat"
    write_tb(model, path)
    path.with_suffix(".dat.gz").write_bytes(gzip.compress(path.read_bytes()))
    read = read_wannier90(path.with_suffix(".dat.gz"))
    assert read.periodic == model.periodic
    for name in "lattice", "cells", "hamiltonian", "position":
        np.testing.assert_allclose(getattr(read, name), getattr(model, name), atol=1e-15)


def test_public_models_have_the_bands_that_other_readers_find(shared):
    checked = 0
    for listing in shared.glob("models/*/expected.json"):
        expected = json.loads(listing.read_text())
        points = [str(word) for k in expected["k_reduced"] for word in ("--k", *k)]
        for path in *listing.parent.rglob("*_tb.dat"), *listing.parent.rglob("*_hr.dat"):
            run = CliRunner().invoke(main, ["inspect", str(path), *points, "--json"])
            energies = json.loads(run.stdout)["energies_eV"]
            np.testing.assert_allclose(energies, expected["energies"], atol=2e-4, err_msg=str(path))
            checked += 1
    assert checked >= 12
