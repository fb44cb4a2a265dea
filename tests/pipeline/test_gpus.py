"""What the manual says of `engine: jax` under AiiDA. No scheduler and no GPU is used."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from aiida import engine, orm

from swe_aiida.calculations.propagate import PropagateCalculation, retrieved_result
from swe_aiida.campaigns.cost import solver_seconds
from swe_aiida.data import ModelData
from swe_aiida.solver import preset
from swe_aiida.workflows import ResponseWorkChain
from swe_aiida.workflows.launch import run_here

PULSE = {"wavelength_um": 0.4, "peak_field_MV_cm": 20, "fwhm_fs": 1, "direction": "y"}
HHG = {"max_cells": 36, "pulses": [PULSE], "decoherence": {"t2_fs": 30}}


def builder(code, overrides):
    model = ModelData.from_solver_model(preset("hbn"), spin_degeneracy=2, filled_bands=1)
    overrides = {"hhg": HHG, "conductivity": None, "bands": None} | overrides
    return ResponseWorkChain.get_builder_from_protocol(code, model, "balanced", overrides)


def test_the_manuals_options_ask_slurm_for_gpus(codes, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/howto/gpus.md").read_text(encoding="utf-8")
    keys = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.S)[1])["response"]
    computer = orm.Computer(
        "with GPUs", "localhost", "", "core.local", "core.slurm", str(tmp_path)
    ).store()
    code = orm.InstalledCode(computer, "/opt/swe", label="swe on GPUs").store()
    inputs = builder(code, keys)._inputs(prune=True)
    job = inputs["propagate"] | {"model": inputs["model"]}
    job["metadata"] |= {"dry_run": True, "store_provenance": False}
    monkeypatch.chdir(tmp_path)
    folder = Path(engine.run_get_node(PropagateCalculation, **job).node.dry_run_info["folder"])
    lines = [x for x in (folder / "_aiidasubmit.sh").read_text().splitlines() if x.strip()]
    # SLURM reads no directive after the first command.
    commands = [x for x in lines if not x.startswith("#")]
    assert lines.index("#SBATCH --gres=gpu:4") < lines.index(commands[0])
    assert [x for x in commands if re.search("JAX|XLA|CUDA", x)] == ["export JAX_PLATFORMS='cuda'"]
    assert yaml.safe_load((folder / "job.yaml").read_text())["engine"] == "jax"


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [([10, 20], "ERROR_NOT_CONVERGED"), ([10, 9000, 20], "ERROR_SUB_PROCESS_FAILED_PROPAGATE")],
)
def test_a_scan_over_pulses_is_one_job_that_keeps_what_finished(codes, fields, outcome):
    pytest.importorskip("jax")
    scan = {"key": "hhg.pulses[0].peak_field_MV_cm", "values": fields}
    keys = {"engine": "jax", "scan": scan, "hhg": HHG | {"time_step_au": 0.2}}
    node = run_here(builder(codes["swe"], keys))
    assert node.exit_status == ResponseWorkChain.exit_codes[outcome].status, node.exit_message
    (job,) = (x for x in node.called_descendants if isinstance(x, orm.CalcJobNode))
    assert "4 x cpu" in job.outputs.retrieved.get_object_content("swe.out")
    assert node.outputs.scan.get_array("values").tolist() == [10, 20]
    assert retrieved_result(node.outputs.retrieved).job["engine"] == "jax"


def test_other_scans_do_not_compete_for_the_gpus_of_a_machine_without_a_scheduler(codes):
    pytest.importorskip("jax")
    options = {"resources": {"num_machines": 1, "num_mpiprocs_per_machine": 2}}
    keys = {"engine": "jax", "hhg": None, "propagate": {"metadata": {"options": options}}}
    keys["conductivity"] = {"supercell": [6, 6, 1]}
    keys["scan"] = {"key": "conductivity.broadening_eV", "values": [1, 2]}
    (scan,) = run_here(builder(codes["swe"], keys)).called
    assert scan.is_finished_ok
    assert "2 runs, 1 at a time" in orm.Log.collection.get_logs_for(scan)[0].message


def test_the_array_engines_are_priced_above_the_kernels():
    crystal, hhg = (2.5 * np.eye(3), (True, True, False)), {"pulses": [PULSE | {"fwhm_fs": 500}]}
    compiled, plain, on_jax = (
        solver_seconds({"hhg": hhg, "engine": name}, 8, *crystal, False)
        for name in ("compiled", "numpy", "jax")
    )
    assert plain == on_jax > 3 * compiled
