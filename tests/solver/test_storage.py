"""Result files and checkpoints. Those in data/ stand for released ones: never make them anew."""

import dataclasses
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

from swe_aiida.solver import (
    Checkpoint,
    InputError,
    Interrupted,
    Model,
    read_result,
    solve,
    write_result,
)
from swe_aiida.solver.engines.compiled.stepper import MultistepStepper
from swe_aiida.solver.results.result import PARTS

DATA = Path(__file__).parent / "data"
CELLS = {"supercell": [6, 6, 1]}
PULSES = [{"wavelength_um": 0.4, "peak_field_MV_cm": 30, "fwhm_fs": 0.6, "direction": [1, 0, 0]}]
SPECTRUM = CELLS | {"broadening_eV": 2, "max_energy_eV": 8}
JOB = {
    "model": {"preset": "hbn"},
    "interaction": {"dielectric": 1, "r0_angstrom": 10},
    "compare_independent": True,
    "bands": {"grid": [6, 6, 1], "broadening_eV": 1},
    "conductivity": SPECTRUM,
    "excitons": CELLS | {"count": 2, "wavefunctions": True},
    "susceptibility": CELLS | {"broadening_eV": 2, "energies_eV": [2], "direction": "y"},
    "transient_absorption": SPECTRUM | {"pulses": PULSES, "delays_fs": [1], "decoherence": {}},
    "hhg": CELLS | {"pulses": PULSES, "snapshots_fs": [0], "decoherence": {}},
    "scan": {"key": "hhg.pulses[0].angle_deg", "values": [0, 120]},
}


@pytest.fixture(scope="module")
def result():
    return solve(JOB, threads=1)


def values(result, label=""):
    found = {
        f"{label}{name}.{field.name}": getattr(part, field.name)
        for name in PARTS
        if (part := getattr(result, name))
        for field in dataclasses.fields(part)
    }
    for i, point in enumerate(result.points):
        found |= values(point, f"points[{i}].")
    return found


def assert_same(first, second):
    assert (first.job, first.warnings) == (second.job, second.warnings)
    np.testing.assert_equal(values(first), values(second))


def spectra(result):
    hhg = result.points[0].hhg
    return [
        result.conductivity.sigma,
        result.independent_conductivity.sigma,
        result.excitons.energy_eV,
        result.susceptibility.chi2,
        result.transient_absorption.sigma,
        hhg.current_au,
        hhg.conserving_current_au,
        abs(hhg.snapshot_density_matrix),
    ]


def assert_alike(first, second, share):
    for x, y in zip(spectra(first), spectra(second), strict=True):
        np.testing.assert_allclose(x, y, rtol=0, atol=share * abs(y).max())


def test_a_result_reads_back_whole(result, tmp_path):
    write_result(result, tmp_path / "result.h5")
    assert_same(read_result(tmp_path / "result.h5"), result)
    with h5py.File(tmp_path / "result.h5") as file:
        assert file["conductivity"].attrs["converged"].dtype == bool
        assert file["conductivity"].attrs["excitons"]
        assert not file["independent_conductivity"].attrs["excitons"]


def test_the_stored_job_gives_the_result_again(result):
    point = result.points[0]
    assert point.job["interaction"]["r_min_angstrom"] == pytest.approx(2.504, abs=1e-3)
    assert_same(solve(point.job, threads=1), point)
    assert_same(solve(result.job, threads=1), result)


def test_a_result_of_format_1_opens_with_every_bit_that_was_stored():
    path = DATA / "result-format-1.h5"
    stored = read_result(path)
    with h5py.File(path) as file:
        assert len(stored.points) == len(file["points"]) == 1
        for top, read in (file, stored), (file["points/0"], stored.points[0]):
            assert read.job == json.loads(top["job"][()])
            assert read.warnings == tuple(top.attrs["warnings"])
            assert read.preview == top.attrs["preview"]
            for part in top.keys() - {"job", "points"}:
                datasets = {name: dataset[()] for name, dataset in top[part].items()}
                for name, value in (datasets | dict(top[part].attrs)).items():
                    found = getattr(getattr(read, part), name)
                    np.testing.assert_array_equal(found, value, err_msg=f"{part}/{name}")


def test_the_job_of_a_result_of_format_1_still_gives_its_spectra(result):
    """Only a change that raises NUMERICS_VERSION may loosen this."""
    assert_alike(result, read_result(DATA / "result-format-1.h5"), 1e-8)


def test_a_checkpoint_of_format_1_still_resumes(tmp_path, caplog):
    path = shutil.copy(DATA / "checkpoint-format-1.npz", tmp_path)
    with np.load(path) as arrays:
        current, strength = arrays["finished.0.current"], arrays["finished.5.strength"]
    with caplog.at_level("INFO"):
        resumed = solve(JOB, threads=1, checkpoint=Checkpoint(path, resume=True))
    assert "Continuing" in caplog.text and "the bound states" not in caplog.text
    assert "1 of 6 stages in the checkpoint are computed anew" in caplog.text  # Kubo's sum
    # Finished stages come back to the bit. The susceptibility was under way, and the rest is new.
    np.testing.assert_array_equal(resumed.points[0].hhg.current_au, current)
    np.testing.assert_array_equal(resumed.excitons.oscillator_strength, strength)
    assert_alike(resumed, read_result(DATA / "result-format-1.h5"), 1e-8)


def test_a_run_of_format_1_that_a_mirror_halved_goes_on_where_it_stopped(tmp_path, starts):
    pulse = {"wavelength_um": 0.8, "peak_field_MV_cm": 40, "fwhm_fs": 2, "direction": "y"}
    job = {
        "model": {"preset": "mos2"},
        "interaction": {"dielectric": 6, "r0_angstrom": 10},
        "hhg": {"supercell": [3, 3, 1], "pulses": [pulse], "decoherence": {"t2_fs": 3}},
    }
    expected = solve(job, threads=1).hhg
    path = shutil.copy(DATA / "checkpoint-format-1-mirror.npz", tmp_path)
    resumed = solve(job, threads=1, checkpoint=Checkpoint(path, resume=True)).hhg
    assert starts == [0, 71]
    for name in "current_au", "conserving_current_au", "populations", "energy_balance_error":
        np.testing.assert_allclose(getattr(resumed, name), getattr(expected, name), 0, 1e-12)


def zigzag_chains():
    """Side by side in a sheet. A glide along x exchanges their two atoms."""
    cells = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
    h, r = np.zeros((5, 2, 2), complex), np.zeros((3, 5, 2, 2), complex)
    h[0, 0, 1] = h[0, 1, 0] = h[1, 1, 0] = h[2, 0, 1] = -0.1
    h[3:] = -0.03 * np.eye(2)
    r[0, 0], r[1, 0] = np.diag([0, 2.5]), np.diag([0.7, -0.7])
    return Model(np.diag([5.0, 6.0, 30.0]), cells, h, r, (True, True, False))


ALONG_GLIDE = {
    "model": {"chemical_potential_eV": 0, "temperature_K": 9000, "spin_degeneracy": 2},
    "hhg": {
        "supercell": [12, 10, 1],
        "pulses": [{"wavelength_um": 0.8, "peak_field_MV_cm": 40, "fwhm_fs": 2, "direction": "x"}],
        "decoherence": {
            "real_space": {"cutoff_angstrom": 5, "beta_au": 0.01, "spare_carriers": False}
        },
    },
}


def test_a_run_of_format_1_ends_without_the_glide_that_a_new_one_uses(
    tmp_path, monkeypatch, starts
):
    glides, advance = [], MultistepStepper.advance

    def watched(stepper, *field):
        glides.append(stepper.crystal.symmetry is not None)
        return advance(stepper, *field)

    def resumed(**limit):
        return solve(ALONG_GLIDE, model=model, checkpoint=Checkpoint(path, resume=True, **limit))

    monkeypatch.setattr(MultistepStepper, "advance", watched)
    model, path = zigzag_chains(), tmp_path / "run"
    with pytest.raises(Interrupted):
        resumed(max_seconds=1e-9)
    new = resumed().hhg
    assert all(glides)

    glides.clear()
    shutil.copy(DATA / "checkpoint-format-1-glide.npz", path)
    with pytest.raises(Interrupted):  # which leaves one of today's format
        resumed(max_seconds=1e-9)
    old = resumed().hhg
    assert starts[2] > 50 and not any(glides)
    plain = solve(ALONG_GLIDE | {"engine": "numpy"}, model=model).hhg
    np.testing.assert_allclose(old.current_au, plain.current_au, 0, 1e-12)
    np.testing.assert_allclose(new.current_au, plain.current_au, 0, 1e-4 * plain.current_au.max())


def test_every_task_can_be_stopped_and_resumed(result, tmp_path):
    stages, resumed = set(), None

    class StopsOnceInEachStage(Checkpoint):
        def _offer(self, stage, share, state, worked):
            if worked and stage not in stages and "independent" not in stage:
                stages.add(stage)
                self.stop()
            super()._offer(stage, share, state, worked)

    while resumed is None:
        with suppress(Interrupted):
            checkpoint = StopsOnceInEachStage(tmp_path / "run", resume=True)
            resumed = solve(JOB, threads=1, checkpoint=checkpoint)
    for task in "conductivity", "bound states", "susceptibility", "probe", "HHG":
        assert any(task in stage for stage in stages), task
    assert_alike(resumed, result, 1e-6)


def test_a_failed_write_spares_the_earlier_file(result, tmp_path, monkeypatch):
    def run_out_of_space(_):
        raise OSError(28, "No space left on device")

    write_result(result, path := tmp_path / "result.h5")
    monkeypatch.setattr(os, "fsync", run_out_of_space)
    with pytest.raises(InputError, match="No space left"):
        write_result(result.points[0], path)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(read_result(path), result)


def test_other_files_are_refused_by_name(result, tmp_path):
    path = tmp_path / "result.h5"
    write_result(result, path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        read_result(path)
    with pytest.raises(InputError, match="not a whole checkpoint"):
        solve(JOB, checkpoint=Checkpoint(path, resume=True))
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="not a whole HDF5 file"):
        read_result(path)
    header = {"format": "swe-aiida checkpoint", "format_version": 99, "program_version": "9.0"}
    np.savez(tmp_path / "newer.npz", header=json.dumps(header))
    with pytest.raises(InputError, match=r"format version 99, from swe-aiida 9\.0"):
        solve(JOB, checkpoint=Checkpoint(tmp_path / "newer.npz", resume=True))
