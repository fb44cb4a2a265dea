"""A checkpoint is continued only by the equation that it holds.

Those in data/ were written by the releases themselves: never make them anew.
"""

import json
import re
import shutil
from contextvars import Context
from pathlib import Path

import numpy as np
import pytest
import yaml

from swe_aiida.solver import Checkpoint, InputError, Interrupted, Term, preset, solve
from swe_aiida.solver.job.keys import with_value
from swe_aiida.solver.model import write_model
from tests.solver.few_bands import MODELS

DATA, EXAMPLES = Path(__file__).parent / "data", Path(__file__).parents[2] / "examples"
PULSE = {"wavelength_um": 0.4, "peak_field_MV_cm": 150, "fwhm_fs": 0.5, "direction": "x"}
HHG = {"supercell": [6, 6, 1], "pulses": [PULSE]}
FILLED = {"spin_degeneracy": 2, "filled_bands": 1}
HBN = {"model": {"preset": "hbn"}, "hhg": HHG | {"decoherence": {}}}
FIELDS = {"key": "hhg.pulses[0].peak_field_MV_cm", "values": [300, 400]}
REAL_SPACE = HHG | {"decoherence": {"real_space": {}}}
IMPORTED = {"wannier90": str(EXAMPLES / "wannier90/aiida_tb.dat")} | FILLED
# The jobs of the released checkpoints, by the ends of their files' names.
RELEASED = {
    "1-real-space": {"model": {"preset": "hbn"}, "hhg": REAL_SPACE},
    "2-doped-scan": {
        "model": {"preset": "hbn", "chemical_potential_eV": 2.3, "temperature_K": 300},
        "hhg": REAL_SPACE,
        "scan": FIELDS,
    },
    "2-uncorrected-gap": {"model": MODELS["hbn_hse06"], "hhg": HHG | {"supercell": [3, 3, 1]}},
    "2-imported": {"model": IMPORTED, "hhg": HHG | {"decoherence": {"t2_fs": 2}}},
}


def currents(result):
    return np.concatenate([point.hhg.current_au for point in result.points or [result]])


def assert_as_fresh(resumed, job, **own):
    fresh = currents(solve(job, threads=1, **own))
    np.testing.assert_allclose(currents(resumed), fresh, 0, 1e-10 * abs(fresh).max())


def resume(job, path, **own):
    return solve(job, threads=1, checkpoint=Checkpoint(path, resume=True), **own)


def stop(job, path, within="HHG", **own):
    """After the first steps of the stage whose name begins so."""

    class Stopping(Checkpoint):
        def _offer(self, stage, share, state, worked):
            if worked and stage.startswith(within):
                self.stop()
            super()._offer(stage, share, state, worked)

    with pytest.raises(Interrupted):
        solve(job, threads=1, checkpoint=Stopping(path, resume=True), **own)


def refusal(job, path, **own):
    before = path.read_bytes()
    with pytest.raises(InputError) as refused:
        solve(job, threads=1, checkpoint=Checkpoint(path, resume=True, every_seconds=0), **own)
    assert path.read_bytes() == before
    return str(refused.value)


def rewrite(path, **header):
    with np.load(path) as file:
        arrays = dict(file)
    with path.open("wb") as file:
        np.savez(
            file, **arrays | {"header": json.dumps(json.loads(str(arrays["header"])) | header)}
        )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint"


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_checkpoint_goes_on_with_the_keys_that_its_refusal_names(name, path, starts):
    shutil.copy(DATA / f"checkpoint-format-{name}.npz", path)
    job = RELEASED[name]
    advice = refusal(job, path).partition("giving the job ")[2]
    for key, value in yaml.safe_load(advice.replace("; ", "\n")).items():
        assert key in refusal(job, path)
        job = with_value(job, key, value)
    assert "hhg.pulses[0].cep_deg" in refusal(with_value(job, "hhg.pulses[0].cep_deg", 1), path)
    resumed = resume(job, path)
    assert next(iter(starts)) > 20
    assert_as_fresh(resumed, job)


def test_a_released_checkpoint_of_a_skewed_cell_is_not_mixed_in(path, starts):
    shutil.copy(DATA / "checkpoint-format-2-skewed.npz", path)
    job, model = with_value(HBN, "hhg.time_step_au", 0.2) | {"model": FILLED}, skewed_hbn()
    resumed = resume(job, path, model=model)
    assert list(starts) == [0]
    assert_as_fresh(resumed, job, model=model)


def skewed_hbn():
    model, U = preset("hbn"), np.array([[1, 0, 0], [2, 1, 0], [0, 0, 1]])
    cells = np.rint(model.cells @ np.linalg.inv(U)).astype(int)
    return type(model)(U @ model.lattice, cells, model.hamiltonian, model.position, model.periodic)


@pytest.mark.parametrize("numerics", [4, 99])
def test_unknown_numerics_are_refused(numerics, path):
    stop(HBN, path)
    rewrite(path, numerics=numerics)
    assert f"numerics ({numerics})" in refusal(HBN, path)


def test_a_default_may_be_spelt_out_but_not_changed(path, starts):
    job = {"model": {"preset": "hbn"}, "hhg": HHG}
    stop(job, path)
    assert "differs in hhg.decoherence" in refusal(HBN, path)
    resume({"model": {"preset": "hbn", "spin_degeneracy": 2}, "hhg": REAL_SPACE}, path)
    assert list(starts) == [0, 8]


@pytest.mark.parametrize(
    ("name", "filling"), [("graphene", FILLED), ("hbn", FILLED | {"spin_degeneracy": 1})]
)
def test_a_scan_solves_anew_only_the_point_whose_file_has_changed(name, filling, path, starts):
    files = [str(path.with_name(f"{letter}.npz")) for letter in "abc"]
    for file in files:
        write_model(preset("hbn"), file, {"filling": FILLED})
    job = HBN | {"model": {"npz": files[0]}, "scan": {"key": "model.npz", "values": files}}
    stop(job, path, "point 3")
    write_model(preset(name), files[1], {"filling": filling})
    resumed = resume(job, path)
    assert list(starts)[3:] == [0, 8]
    assert_as_fresh(resumed, job)
    write_model(preset(name), files[0], {"filling": filling})
    assert re.search("differs in .*model", refusal(job, path))


def test_a_scan_over_tables_is_refused_once_one_has_changed(path):
    t = np.linspace(-1, 1, 101)
    files = [path.with_name(f"{letter}.csv") for letter in "ab"]

    def write(file, peak):
        rows = np.c_[t, peak * np.cos(np.pi * t / 2) ** 2 * np.sin(5 * t)]
        np.savetxt(file, rows, delimiter=",", header="time (fs),field (MV/cm)", comments="")

    for file in files:
        write(file, 50)
    job = with_value(HBN, "hhg.pulses", [{"table": str(files[1]), "direction": "x"}])
    job["scan"] = {"key": "hhg.pulses[0].table", "values": list(map(str, files))}
    stop(job, path, "point")
    write(files[0], 60)
    assert "differs in hhg.pulses[0].table" in refusal(job, path)


def term(method, function):
    """It has no attribute that would show a setting."""
    return {"terms": [type("Own", (Term,), {method: lambda _, given: function(given)})()]}


def late(state):
    return 10 < state.time < 15


@pytest.mark.parametrize(
    "own",
    [
        lambda x: term("damping", lambda ground: 1e-14 * x),
        lambda x: term("damping", lambda ground: 0.01 * x * (ground.distances > 14)),
        lambda x: term("rate", lambda state: -0.01 * (x if late(state) else 1) * state.delta),
        lambda x: term("hamiltonian", lambda state: x * (state.A @ state.A) * state.rho),
        lambda x: {
            "operators": {"X": lambda states: x * ~states.k.any(axis=1)[:, None, None] * np.eye(2)}
        },
    ],
    ids=["small", "far away", "late", "in the field", "at one k point"],
)
def test_what_a_term_or_an_operator_does_may_not_change(own, path):
    job = HBN | {"scan": FIELDS}
    stop(job, path, "point 1", **own(1))
    assert re.search("differs in (terms|operators)", refusal(job, path, **own(1.001)))
    stop(job, path, "point 1", **own(1))


def test_a_checkpoint_serves_one_run_at_a_time(path, monkeypatch):
    def meanwhile(*_):
        with pytest.raises(InputError, match="another run is writing"):
            Context().run(resume, HBN, path)
        raise Interrupted

    monkeypatch.setattr("swe_aiida.solver.run.solve_point", meanwhile)
    with pytest.raises(Interrupted):
        resume(HBN, path)
