"""`decoherence.energy_dependent`, which the kernels lack: from a job file and through AiiDA."""

import numpy as np
import pytest
import yaml
from aiida import engine
from scipy import constants

from swe_aiida.calculations.propagate import PropagateCalculation, retrieved_result
from swe_aiida.data import ModelData
from swe_aiida.report.methods import write_methods
from swe_aiida.solver import Checkpoint, InputError, Interrupted, preset, solve
from swe_aiida.solver.units import EV, FS

CELLS = {"supercell": [6, 6, 1]}
PULSE = {"wavelength_um": 0.4, "peak_field_MV_cm": 100, "fwhm_fs": 0.6, "direction": "x"}
KEYS = {"t2_fs": 1, "reference_eV": 5}


def harmonics(decoherence=None, model="hbn", **keys):
    decoherence = decoherence or {"energy_dependent": KEYS | keys}
    hhg = CELLS | {"pulses": [PULSE], "decoherence": decoherence}
    return {"model": {"preset": model}, "hhg": hhg}


def test_each_line_of_kubo_s_sum_is_widened_by_its_own_rate(tmp_path):
    model, n, eta = preset("hbn"), 12, 3 * EV
    task = harmonics(exponent=2)["hhg"] | {"supercell": [n, n, 1]}
    task |= {"delays_fs": [0], "broadening_eV": 3, "max_energy_eV": 14}
    job = {"model": {"preset": "hbn"}, "transient_absorption": task}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    found = solve(tmp_path / "job.yaml", threads=1).transient_absorption

    k = np.indices((n, n, 1)).reshape(3, -1).T / n
    bonds = (model.cells @ model.lattice)[:, None, None] + model.centres - model.centres[:, None]
    energies, U = np.linalg.eigh(model.bloch(model.hamiltonian, k))
    dh_dk = model.bloch(1j * bonds[..., 0] * model.hamiltonian, k)
    v, w = np.einsum("ka,kab,kb->k", U[..., 1].conj(), dh_dk, U[..., 0]), np.diff(energies)[:, 0]

    def kubo(power):
        z = found.energy_eV[:, None] * EV + 1j * (eta + (w / (5 * EV)) ** power / FS)
        lines = abs(v) ** 2 / w * (1j / (z - w) + 1j / (z + w))
        return 2 * lines.mean(axis=1) / model.cell_size * constants.e**2 / constants.hbar

    peak = abs(kubo(2)).max()
    np.testing.assert_allclose(found.unpumped_sigma[:, 0], kubo(2), 0, 1e-3 * peak)
    assert abs(kubo(1) - kubo(2)).max() > 0.02 * peak


def test_an_exponent_of_zero_is_the_kernels_t2_also_where_bands_touch():
    jobs = harmonics(model="graphene", exponent=0), harmonics({"t2_fs": 1}, "graphene")
    weak = PULSE | {"peak_field_MV_cm": 0.01}  # in a strong one they differ on the supercell's edge
    for job in jobs:
        job["hhg"] |= {"pulses": [weak], "time_step_au": 0.1, "precision": "double"}
    found, expected = (solve(job, threads=1) for job in jobs)
    assert (found.job["engine"], expected.job["engine"]) == ("numpy", "compiled")
    j = expected.hhg.current_au
    np.testing.assert_allclose(found.hhg.current_au, j, 0, 1e-7 * abs(j).max())


def test_its_rate_shortens_the_time_step():
    slow, fast = (solve(harmonics(t2_fs=t2_fs), threads=1).hhg for t2_fs in (1, 0.03))
    assert fast.time_step_au < slow.time_step_au / 2 and np.isfinite(fast.current_au).all()


def test_the_kernels_are_refused_for_it():
    with pytest.raises(InputError, match=r"kernels lack hhg\.decoherence\.energy_dependent"):
        solve(harmonics() | {"engine": "compiled"})


def test_a_scan_takes_the_engine_that_each_point_needs():
    scan = {"key": "hhg.decoherence.energy_dependent", "values": [None, KEYS]}
    result = solve(harmonics({"t2_fs": 9}) | {"scan": scan}, threads=1)
    assert [point.job["engine"] for point in result.points] == ["compiled", "numpy"]
    assert "last T2 = 1 fs x (5 eV / transition energy)^1 and T2 = 9 fs" in repr(result)


def test_a_checkpoint_knows_its_keys(tmp_path):
    with pytest.raises(Interrupted):
        solve(harmonics(), checkpoint=Checkpoint(tmp_path / "run", max_seconds=1e-9))
    with pytest.raises(InputError, match=r"differs in hhg\.decoherence\.energy_dependent\.expon"):
        solve(harmonics(exponent=2), checkpoint=Checkpoint(tmp_path / "run", resume=True))


def test_the_calculation_job_gives_what_the_solver_does_and_the_report_tells_it(codes):
    model = ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1)
    _, node = engine.run_get_node(
        PropagateCalculation,
        code=codes["swe"],
        model=model,
        parameters={"hhg": harmonics()["hhg"]},
        metadata={"options": {"resources": {"num_machines": 1, "num_mpiprocs_per_machine": 1}}},
    )
    assert node.is_finished_ok, node.exit_message
    j = solve(harmonics(), threads=1).hhg.current_au
    np.testing.assert_allclose(node.outputs.hhg.get_part().current_au, j, 0, 1e-12 * abs(j).max())
    methods = write_methods(retrieved_result(node.outputs.retrieved))
    assert " = 1 fs x (5 eV / transition energy)^1" in methods.text
