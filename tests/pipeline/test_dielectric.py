"""From the tensor that ph.x prints to a model's screening."""

import re
from dataclasses import replace

import numpy as np
import pytest
from aiida import orm
from ase.build import bulk

from swe_aiida.calculations.ph import has_converged
from swe_aiida.calculations.pw import stdout_of
from swe_aiida.calculations.recipe import RECIPE_VERSION
from swe_aiida.calculations.screening import pair_spread, read_epsilon, slab_epsilon
from swe_aiida.data import ModelData
from swe_aiida.materials import read_workflow
from swe_aiida.report.methods import write_methods
from swe_aiida.solver import InputError, Result, preset
from swe_aiida.workflows import DielectricWorkChain, MaterialWorkChain, run_here
from tests.solver import few_bands


def printed(tensor):
    rows = ("          (" + "".join(f"{x:18.9f}" for x in row) + " )" for row in tensor)
    return "\n          Dielectric constant in cartesian axis \n\n" + "\n".join(rows) + "\n"


def test_the_printed_tensor_is_read():
    tensor = np.array([[4.5, -0.25, 0], [-0.25, 12, -0.0], [0, 0, 1.5]])
    assert np.array_equal(read_epsilon(printed(tensor)), tensor)


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("JOB DONE.", "no dielectric tensor"),
        (printed(np.full((3, 3), np.nan)), "no dielectric tensor"),
        (printed(1e8 * np.eye(3)), "next to no gap"),
        (printed(-3 * np.eye(3)), "next to no gap"),
    ],
)
def test_a_tensor_that_no_insulator_has_is_refused(output, words):
    with pytest.raises(InputError, match=words):
        read_epsilon(output)


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_a_slab_is_recovered_from_any_height_of_the_cell(share):
    cell = np.diag([1 + 13 * share, 1 + 9 * share, 1 / (1 - share + share / 6)])
    assert slab_epsilon(cell, share) == pytest.approx(np.diag([14, 10, 6]))


def test_electron_and_hole_count_alike_whatever_their_numbers_of_orbitals():
    spreads = np.array([5.0] * 10 + [1.0] * 12)  # Mo d, S p
    assert pair_spread(preset("hbn"), 1, np.array([5.0, 1.0])) == pytest.approx(3)
    # The filled bands are mostly the 12 of sulfur and the empty ones mostly of Mo, so Mo gains.
    assert spreads.mean() < pair_spread(preset("mos2"), 14, spreads) < 3.5


def build(codes, structure, **overrides):
    return MaterialWorkChain.get_builder_from_protocol(codes, structure, "fast", overrides)


def test_ph_runs_on_an_insulator_without_spinors_or_a_hybrid(codes, structure):
    system = build(codes, structure("mos2")).dielectric.scf.pw.parameters["SYSTEM"]
    assert system["occupations"] == "fixed"
    assert not {"input_dft", "nqx1", "lspinorb", "noncolin", "nbnd"} & set(system)


NAMED = {"interaction": {"dielectric": 1, "r0_angstrom": 5}}


@pytest.mark.parametrize(
    ("overrides", "runs"),
    [
        ({"response": NAMED}, True),
        ({"response": {"interaction": None}}, True),
        ({"response": {"scissor_eV": 1}}, True),
        ({"response": NAMED | {"scissor_eV": 0}}, False),
        ({"dielectric": None}, False),
    ],
)
def test_ph_runs_for_the_excitons_or_for_the_gap(codes, structure, overrides, runs):
    without = {name: code for name, code in codes.items() if name != "ph"}
    if runs:
        with pytest.raises(InputError, match=r"no code for ph\.x.*scissor_eV"):
            build(without, structure("hbn"), **overrides)
    else:
        assert build(without, structure("hbn"), **overrides).dielectric.scf.kpoints is None


def test_the_model_and_ph_each_keep_their_own_keywords(codes, structure):
    scf = {"pw": {"parameters": {"SYSTEM": {"assume_isolated": "2D"}}}}
    builder = build(codes, structure("hbn"), wannierize={"scf": scf})
    assert builder.wannierize.scf.pw.parameters["SYSTEM"]["assume_isolated"] == "2D"
    assert "assume_isolated" not in builder.dielectric.scf.pw.parameters["SYSTEM"]
    assert builder.wannierize.scf.pw.parameters["ELECTRONS"]["diago_full_acc"]
    assert "diago_full_acc" not in builder.dielectric.scf.pw.parameters["ELECTRONS"]


EPSILON = {5: 10.778}  # of `screened`, by the version of the recipe


def ph_jobs(node):
    jobs = [job for job in node.called_descendants if job.process_label == "PhCalculation"]
    return sorted(jobs, key=lambda job: job.pk)


@pytest.fixture(scope="module")
def screened(codes):
    """A run of `swe.dielectric`, whose threshold two iterations of ph.x reach."""
    model = ModelData.from_solver_model(
        preset("hbn"), spin_degeneracy=2, filled_bands=1, functional="pbe"
    )
    model.base.attributes.set("quality", {"spreads_angstrom2": [1, 1]})
    overrides = {"kpoints": [2, 2, 1], "ph": {"parameters": {"INPUTPH": {"tr2_ph": 2e-5}}}}
    structure = orm.StructureData(ase=read_workflow("hbn").atoms)
    builder = DielectricWorkChain.get_builder_from_protocol(
        codes, structure, "fast", overrides, wannierize={"ecutwfc_Ry": 20, "vacuum_angstrom": 7}
    )
    builder.model = model
    node = run_here(builder)
    assert node.is_finished_ok, node.exit_message
    return node


def test_phonons_are_asked_for_only_where_they_move_the_gap(codes, structure):
    def has_phonons(crystal, **overrides):
        keywords = build(codes, crystal, **overrides).dielectric.linear_response.ph.parameters
        assert keywords["INPUTPH"]["trans"] == keywords["INPUTPH"]["zeu"]
        return keywords["INPUTPH"]["trans"]

    polar = orm.StructureData(ase=bulk("MgO", "rocksalt", a=4.21))
    assert has_phonons(polar)
    assert not has_phonons(polar, wannierize={"functional": "pbe"})
    assert not has_phonons(polar, dielectric={"ph": {"parameters": {"INPUTPH": {"trans": False}}}})
    assert not has_phonons(orm.StructureData(ase=bulk("Si"))) and not has_phonons(structure("hbn"))


@pytest.fixture(scope="module")
def polar(codes):
    small = few_bands.small("mgo")
    model = ModelData.from_solver_model(
        replace(small, screening=None), spin_degeneracy=2, filled_bands=3, functional="hse06"
    )
    model.base.attributes.set("quality", {"spreads_angstrom2": 4 * [3], "hybrid_opening_eV": 1.7})
    atoms = bulk("MgO", "rocksalt", a=4.212)
    overrides = {"kpoints": [2, 2, 2]}
    builder = DielectricWorkChain.get_builder_from_protocol(
        codes, orm.StructureData(ase=atoms), "fast", overrides, wannierize={"ecutwfc_Ry": 45}
    )
    builder.model = model
    node = run_here(builder)
    assert node.is_finished_ok, node.exit_message
    return node


@pytest.mark.both_pairs
def test_the_phonons_of_a_polar_crystal_narrow_its_gap(polar):
    """MgO's measured constants, 2.95 and 9.8, and its phonon of 90 meV give 0.4 to 0.5 eV."""
    screening = polar.outputs.model.screening
    assert 0.3 < screening.zero_point_eV < 0.55
    assert 2.6 < screening.mean_epsilon < screening.pbe_epsilon[0][0]
    methods = write_methods(Result(job={"scissor_eV": "auto"}), polar.outputs.model)
    assert f"narrowed the gap by {screening.zero_point_eV:.2f} eV" in methods.text


def test_a_hybrid_s_bulk_screening_takes_the_remainder_from_the_pbe_model(codes):
    loose = {"band_distance_eV": 1, "edge_hopping_eV": 1, "gap_error_eV": 1}
    wannierize = {"ecutwfc_Ry": 20, "kpoints": [4] * 3, "density_kpoints_distance": 1.5}
    wannierize |= {"limits": loose, "projections": ["C:s;p"], "photon_energy_eV": None}
    wannierize |= {"correction": {"supercell_angstrom": 4, "exchange_angstrom": 4}}
    response = {"hhg": None, "conductivity": None}
    crystal = orm.StructureData(ase=bulk("C", a=3.567))
    keys = {"wannierize": wannierize, "dielectric": {"kpoints": [3] * 3}, "response": response}
    node = run_here(MaterialWorkChain.get_builder_from_protocol(codes, crystal, "fast", keys))
    assert node.is_finished_ok, node.exit_message
    screening = node.outputs.model.screening
    assert "pbe_model" in node.outputs.model.creator.inputs
    assert screening.hybrid_opening_eV > 1 and screening.zero_point_eV == 0
    assert screening.mean_epsilon == pytest.approx(5.67, rel=0.2)
    assert 0 < screening.contact_eV < 3


def again(screened, **keywords):
    """Its ph.x once more, with these keywords: the jobs, and their tensor over the first."""
    (whole,) = ph_jobs(screened)
    builder = whole.caller.get_builder_restart()
    builder.ph.parameters = orm.Dict({"INPUTPH": builder.ph.parameters["INPUTPH"] | keywords})
    node = run_here(builder)
    assert node.is_finished_ok, node.exit_message
    jobs = ph_jobs(node)
    new, first = (read_epsilon(stdout_of(job)).diagonal() for job in (jobs[-1], whole))
    return jobs, new / first


@pytest.mark.extended
@pytest.mark.parametrize("keywords", [{"max_seconds": 0.7}, {"niter_ph": 2}])
def test_phonons_are_finished_after_a_wall_time_or_too_few_iterations(polar, keywords):
    def frequencies(job):
        return np.array(re.findall(r"freq \( +\d+\) = +(\S+)", stdout_of(job)), float)

    jobs, _ = again(polar, **keywords)
    assert len(jobs) > 1
    assert frequencies(jobs[-1]).max() == pytest.approx(
        frequencies(*ph_jobs(polar)).max(), rel=0.15
    )


@pytest.mark.both_pairs
def test_the_recipe_still_gives_its_screening(screened):
    found = screened.outputs.model.screening.epsilon[0][0]
    assert found == pytest.approx(EPSILON[RECIPE_VERSION], rel=1e-3), "raise RECIPE_VERSION"


@pytest.mark.both_pairs
def test_ph_continues_after_its_wall_time(screened):
    # It looks at the clock after each iteration; version 6.7 does so after the last one too.
    jobs, ratio = again(screened, max_seconds=0.1)
    assert (jobs[0].exit_status, jobs[-1].exit_status) == (400, 0)
    # How many fit into each job depends on the machine, but none starts over. 6.7 repeats the last.
    done = [int(x) for job in jobs for x in re.findall(r"iter # +(\d+)", stdout_of(job))]
    assert [x for x in done if x < done[-1]] == list(range(1, done[-1])) and done[-1] > 1
    assert ratio == pytest.approx(1, rel=1e-6)


def test_ph_that_runs_out_of_iterations_is_mended(screened):
    (first, second), ratio = again(screened, niter_ph=1)
    assert (has_converged(first), has_converged(second)) == (False, True)
    assert ratio[0] == pytest.approx(1, rel=0.05)
