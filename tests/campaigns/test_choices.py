"""What `swe.material` chooses by itself: the screening, and other orbitals or grids."""

import math

import numpy as np
import pytest
from aiida import orm
from ase.build import bulk, graphene

from swe_aiida.calculations.dielectric import estimate_screening
from swe_aiida.calculations.quality import Limits, faults
from swe_aiida.data import ModelData
from swe_aiida.solver import InputError, Model, preset
from swe_aiida.solver.linear.kubo import kubo, photon_energies
from swe_aiida.solver.model.bands import k_grid
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.units import ANGSTROM, EV
from swe_aiida.workflows import MaterialWorkChain, launch
from swe_aiida.workflows.wannierization.inputs import check_inputs
from swe_aiida.workflows.wannierization.retries import Retry, next_retry

BY_RULE = {"projector": "pw2wannier90"}


def estimate(model, **interaction):
    node = ModelData.from_solver_model(model, spin_degeneracy=2, filled_bands=1)
    given = orm.Dict({"interaction": interaction, "compare_independent": True})
    return estimate_screening(node, orm.Dict({"bands": {}}), given)["parameters"]["interaction"]


def build(codes, atoms=None, **overrides):
    structure = orm.StructureData(ase=atoms or graphene("BN", a=2.504, vacuum=6))
    return MaterialWorkChain.get_builder_from_protocol(codes, structure, "fast", overrides)


def test_a_sheets_screening_length_is_that_of_its_static_conductivity(codes):
    model, width = preset("hbn"), 0.02 * EV
    sigma = kubo(model, Occupation(2, 1), k_grid((48, 48, 1)), width, 0.1 * EV, 1)[0][:, 0, 0]
    # sigma = -i z alpha, at z = w + i width
    alpha = (1j * sigma / (photon_energies(width, 0.1 * EV) + 1j * width))[-1].real
    in_vacuum, on_glass = estimate(model), estimate(model, dielectric=2.5)
    assert in_vacuum["r0_angstrom"] == pytest.approx(2 * math.pi * alpha / ANGSTROM, rel=2e-3)
    assert on_glass["r0_angstrom"] == pytest.approx(in_vacuum["r0_angstrom"] / 2.5)
    assert (in_vacuum["dielectric"], in_vacuum["estimated"]) == (1, True)


def test_the_dielectric_constant_of_a_lattice_of_two_level_atoms(codes):
    gap, dipole, side = 0.3, 1.5, 6.0
    position = np.zeros((3, 1, 2, 2), complex)
    position[0, 0] = [[0, dipole], [dipole, 0]]
    hamiltonian = np.diag([0j, gap])[None]
    model = Model(side * np.eye(3), np.zeros((1, 3), int), hamiltonian, position, (True,) * 3)
    # Two spins, and one direction in three.
    alpha = 2 * (2 * dipole**2 / gap) / 3 / side**3
    assert estimate(model)["dielectric"] == pytest.approx(1 + 4 * math.pi * alpha)


@pytest.mark.parametrize(
    ("response", "estimated", "given"),
    [
        ({}, True, False),
        ({"interaction": {"dielectric": 2}}, True, False),
        ({"interaction": {"dielectric": 2, "r0_angstrom": 5}}, False, True),
        ({"interaction": None}, False, False),
        ({"interaction": {"table": [[0, 3], [5, 1], [10, 0.5], [20, 0]]}}, False, True),
        ({"hhg": None, "conductivity": None}, False, False),
        ({"hhg": None, "conductivity": None, "excitons": {}}, True, False),
    ],
)
def test_only_what_is_not_given_is_estimated(codes, response, estimated, given):
    builder = build(codes, response=response)
    assert (builder.screening is not None) == estimated
    assert ("interaction" in builder.response.propagate.parameters.get_dict()) == given


@pytest.mark.parametrize(
    ("atoms", "interaction", "message"),
    [(None, {"dielectric": 0}, "dielectric"), (bulk("C"), {"r0_angstrom": 5}, "is for sheets")],
)
def test_a_bad_screening_is_refused_before_any_run(codes, atoms, interaction, message):
    with pytest.raises(InputError, match=message):
        build(codes, atoms, response={"interaction": interaction})


@pytest.mark.parametrize("atoms", [None, bulk("C"), bulk("WC", "rocksalt", a=4.3)])
def test_every_retry_gives_valid_inputs(codes, atoms):
    builder = build(codes, atoms, wannierize=BY_RULE)
    inputs = builder.wannierize._inputs(prune=True) | {"structure": builder.structure}
    assert len(builder.retries) >= 2
    for keys in builder.retries:
        check_inputs(inputs := Retry(**keys).apply(inputs))
    assert inputs["kpoints"].get_kpoints_mesh() > builder.wannierize.kpoints.get_kpoints_mesh()


def test_what_the_user_chose_is_never_changed(codes):
    orbitals, grid = BY_RULE | {"projections": ["B:pz", "N:pz"]}, BY_RULE | {"kpoints": [6, 6, 1]}
    assert [set(r) for r in build(codes, wannierize=orbitals).retries] == [
        {"kpoints", "exchange_grid"}
    ]
    assert not any("kpoints" in retry for retry in build(codes, wannierize=grid).retries)
    assert build(codes, wannierize=orbitals | grid).retries is None


@pytest.mark.parametrize(("on_grid", "chosen", "without"), [(0.01, 0, 1), (0.2, 1, None)])
def test_the_fault_decides_what_is_tried(on_grid, chosen, without):
    quality = {"on_grid": {"rms_eV": on_grid}, "off_grid": {"rms_eV": 0.2}, "gap_error_eV": 0}
    quality |= {"edge_hopping_eV": 0.2, "spreads_angstrom2": [1]}
    quality["faults"] = faults(quality, Limits())
    left = {0: Retry(kpoints=(6, 6, 1)), 1: Retry(bands=30)}
    assert next_retry(left, quality, Limits()) == chosen
    del left[chosen]
    assert next_retry(left, quality, Limits()) == without


@pytest.mark.extended
def test_a_poor_model_is_made_again_on_a_denser_grid(codes, cheap_settings):
    wannierize = cheap_settings["wannierize"] | {"limits": {"band_distance_eV": 0.15}}
    wannierize |= {"projections": None, "windows": {"outer_above_eV": 14}}
    wannierize["limits"] |= {"edge_hopping_eV": 5, "gap_error_eV": 5}
    builder = build(
        codes, wannierize=wannierize, dielectric=None, response=cheap_settings["response"]
    )
    denser = {"kpoints": [6, 6, 1], "windows": {"outer_above_eV": 8.5}}
    builder.retries = orm.List([{"projections": ["N:s"]}, denser])
    node = launch.run_here(builder)
    assert node.is_finished_ok, node.exit_message
    called = node.base.links.get_outgoing(orm.WorkChainNode)
    first, second = map(called.get_node_by_label, ("wannierize", "wannierize_2"))
    distances = [attempt.outputs.quality["off_grid"]["rms_eV"] for attempt in (first, second)]
    assert distances[0] > 0.15 > distances[1]
    assert node.outputs.model.pk == second.outputs.model.pk
    assert node.outputs.model.base.attributes.get("functional") == "pbe"
    used = node.outputs.conductivity.base.attributes.get("job")["interaction"]
    assert used["estimated"]
    assert used["r0_angstrom"] == pytest.approx(node.outputs.screening["r0_angstrom"])
    assert "independent_hhg" in node.outputs
