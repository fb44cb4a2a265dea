"""A job means the same to `swe run` and to `swe solve`. No program runs here."""

import numpy as np
import pytest
from aiida import orm

from swe_aiida.common.wording import flatten
from swe_aiida.data import ModelData
from swe_aiida.materials import read_workflow
from swe_aiida.solver import InputError, Model, preset
from swe_aiida.solver.job import TASKS, Job
from swe_aiida.solver.job.defaults import with_defaults
from swe_aiida.solver.scan import scanned_jobs
from swe_aiida.workflows import MaterialWorkChain, ResponseWorkChain
from swe_aiida.workflows.stored_model import response_on

FILLED = {"spin_degeneracy": 2, "filled_bands": 1}
PULSE = {"wavelength_um": 1, "peak_field_MV_cm": 20, "fwhm_fs": 4, "direction": "x"}
# What docs/reference/response.md says that a protocol writes into a job, unless the user does.
PROTOCOL = {
    "bands": None,
    "hhg": None,
    "conductivity": None,
    "interaction": None,
    "compare_independent": False,
}
SPECTRUM = {"conductivity": {"in_plane": False}}
ON_GLASS = {"interaction": {}, "surroundings": {"below": 3.9}}


def filled(keys):
    job = Job.model_validate(keys | {"model": {"preset": "hbn_hse06"}})
    points = scanned_jobs(job)[0] if job.scan else [job]
    return [with_defaults(point, preset("hbn_hse06")).model_dump() for point in points]


def under_swe_run(codes, response, protocol="balanced"):
    """The job that the solver gets, once ph.x has given the model its screening."""
    structure = orm.StructureData(ase=read_workflow("hbn").atoms)
    overrides = {"wannierize": {"functional": "pbe"}, "response": response}
    builder = MaterialWorkChain.get_builder_from_protocol(codes, structure, protocol, overrides)
    ports = MaterialWorkChain.spec().inputs
    assert ports.validate(ports.pre_process(builder._inputs(prune=True))) is None
    held_back = {} if builder.screening is None else builder.screening.get_dict()
    return builder.response.propagate.parameters.get_dict() | held_back


@pytest.mark.parametrize(
    "keys",
    [
        SPECTRUM | {"bands": {}, "hhg": {"pulses": [PULSE]}},
        {"hhg": {"pulses": [PULSE], "decoherence": None}, "scissor_eV": 0},
        {"transient_absorption": {"pulses": [PULSE], "delays_fs": [0]}, "interaction": {}},
        {"susceptibility": {"energies_eV": [1], "direction": "y"}, "excitons": {}} | ON_GLASS,
        SPECTRUM | ON_GLASS | {"scan": {"key": "surroundings.below", "values": [1, 6]}},
    ],
)
def test_the_same_keys_give_the_same_job(codes, keys):
    assert filled(under_swe_run(codes, PROTOCOL | keys)) == filled(keys)


@pytest.mark.parametrize("protocol", ResponseWorkChain.get_available_protocols())
def test_no_protocol_repeats_a_default_of_the_solver(protocol):
    given = ResponseWorkChain.get_protocol_inputs(protocol)
    for name, keys in (given | given.get("if_asked_for", {})).items():
        for key, value in keys.items() if name in TASKS else ():
            assert value != TASKS[name].keys.model_fields[key].default, f"{name}.{key}"


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("hhg.decoherence.t2_fs", [2, 4]),
        ("hhg.supercell", [[6, 6, 1], [9, 9, 1]]),
        ("conductivity.broadening_eV", [0.05, 0.1]),
    ],
)
def test_a_preview_s_budget_leaves_a_scanned_key_alone(codes, key, values):
    job = under_swe_run(codes, {"scan": {"key": key, "values": values}}, "fast")
    assert f"{key.partition('.')[0]}.budget" not in flatten(job)


def test_a_chain_takes_its_dielectric_constant(codes):
    h = np.array([[[0, -0.1], [0, 0]], [[0.1, -0.1], [-0.1, -0.1]], [[0, 0], [-0.1, 0]]])
    cells, position = np.outer([-1, 0, 1], [1, 0, 0]), np.zeros((3, 3, 2, 2))
    chain = Model(5 * np.eye(3), cells, h, position, (True, False, False))
    node = ModelData.from_solver_model(chain, **FILLED)

    def response(interaction):
        keys = PROTOCOL | SPECTRUM | {"interaction": interaction}
        return response_on(node, codes["swe"], None, {"response": keys, "dielectric": None}, {})

    assert response({"dielectric": 3}).inputs.propagate.parameters["interaction"]["dielectric"] == 3
    with pytest.raises(InputError, match=r"interaction\.dielectric is missing"):
        response({})
