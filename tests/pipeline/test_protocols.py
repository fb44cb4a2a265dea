"""What the protocols and their overrides ask of the programs. Nothing runs here."""

from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from ase.build import bulk, mx2

from swe_aiida.calculations.quality import Edges, is_off_grid
from swe_aiida.materials import read_workflow
from swe_aiida.solver import InputError
from swe_aiida.solver.job import Tasks
from swe_aiida.workflows import MaterialWorkChain
from swe_aiida.workflows.wannierization.windows import Windows, band_selection

WORKFLOWS = Path(__file__).parents[2] / "workflows"


def system(builder):
    return builder.wannierize.scf.pw.parameters["SYSTEM"]


def is_valid(builder):
    inputs = MaterialWorkChain.spec().inputs
    return inputs.validate(inputs.pre_process(builder._inputs(prune=True))) is None


@pytest.mark.parametrize("material", ["hbn", "graphene", "mos2"])
def test_every_protocol_is_hse06_with_k_on_both_grids(codes, material):
    cutoffs = []
    for protocol in "fast", "balanced", "stringent":
        builder = read_workflow(material).get_builder(codes, protocol)
        grid = builder.wannierize.kpoints.get_kpoints_mesh()[0]
        assert is_valid(builder)
        assert system(builder)["input_dft"] == "hse"
        assert grid[0] % system(builder)["nqx1"] == system(builder)["nqx1"] % 3 == 0
        assert is_off_grid(builder.wannierize.off_grid_kpoints.get_kpoints(), grid).sum() >= 8
        assert builder.wannierize.preview.value == (protocol == "fast")
        cutoffs.append(system(builder)["ecutwfc"])
    assert cutoffs[0] < cutoffs[1] < cutoffs[2]


@pytest.mark.parametrize("material", ["hbn", "graphene"])
def test_workflow_files_add_the_papers_dephasing_to_the_built_in_materials(codes, material):
    written, built_in = (
        read_workflow(source).get_builder(codes)
        for source in (WORKFLOWS / f"{material}.yaml", material)
    )
    assert system(written) | {"nbnd": 0} == system(built_in) | {
        "nbnd": 0
    }  # the paper has two bands
    papers, default = (b.response.propagate.parameters["hhg"] for b in (written, built_in))
    assert papers["pulses"] == default["pulses"]
    assert (list(papers["decoherence"]), "decoherence" in default) == (["t2_fs"], False)


def test_the_papers_mos2(codes):
    builder = read_workflow(WORKFLOWS / "mos2.yaml").get_builder(codes)
    assert is_valid(builder)
    assert builder.wannierize.kpoints.get_kpoints_mesh()[0] == [16, 16, 1]
    assert (builder.wannierize.excluded_bands.value, system(builder)["nbnd"]) == (12, 34)
    assert system(builder)["lspinorb"]
    assert builder.response.propagate.parameters["compare_independent"]
    assert builder.response.propagate.parameters["scissor_eV"] == 0


@pytest.mark.parametrize(
    ("atoms", "projections", "excluded", "spinors"),
    [
        (mx2("WSe2", vacuum=6), ["W:d", "Se:p"], 2 * (4 + 6 + 6), True),
        (bulk("C"), ["C:s;p"], 0, False),
    ],
)
def test_for_pw2wannier90_orbitals_follow_from_the_elements(
    codes, atoms, projections, excluded, spinors
):
    structure, overrides = (
        orm.StructureData(ase=atoms),
        {"wannierize": {"projector": "pw2wannier90"}},
    )
    builder = MaterialWorkChain.get_builder_from_protocol(codes, structure, overrides=overrides)
    assert builder.wannierize.projections.get_list() == projections
    assert builder.wannierize.excluded_bands.value == excluded
    assert system(builder).get("noncolin", False) == spinors


def test_overrides_come_before_options_and_the_protocol(codes, structure):
    pw = {"parameters": {"SYSTEM": {"nbnd": 30}}, "metadata": {"options": {"queue_name": "long"}}}
    builder = MaterialWorkChain.get_builder_from_protocol(
        codes,
        structure("hbn"),
        overrides={"wannierize": {"scf": {"pw": pw}}, "response": {"hhg": None}},
        options={"queue_name": "short"},
    )
    assert (system(builder)["nbnd"], system(builder)["input_dft"]) == (30, "hse")
    assert builder.wannierize.scf.pw.metadata.options.queue_name == "long"
    assert builder.response.propagate.metadata.options.queue_name == "short"
    assert "hhg" not in builder.response.propagate.parameters.get_dict()
    assert pw["metadata"] == {"options": {"queue_name": "long"}}  # fit for another builder


@pytest.mark.parametrize("none", [{}, None])
def test_no_decoherence_reaches_the_solver_as_none(codes, structure, none):
    overrides = {"response": {"hhg": {"decoherence": none}}, "dielectric": None}
    builder = MaterialWorkChain.get_builder_from_protocol(
        codes, structure("hbn"), "fast", overrides
    )
    tasks = Tasks(**builder.response.propagate.parameters.get_dict())
    assert not tasks.hhg.decoherence.model_dump(exclude_defaults=True)


def ph(**keywords):
    return {"dielectric": {"ph": {"parameters": {"INPUTPH": keywords}}}}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"wannierize": {"functionl": "pbe"}}, "did you mean 'functional'"),
        ({"wannierize": {"kpoints": [6, 6, 6]}}, "1 across vacuum"),
        ({"wannierize": {"exchange_grid": [5, 5, 1]}}, "should divide"),
        ({"wannierize": {"projections": ["Mo:d"]}}, "one of B, N"),
        ({"wannierize": {"projections": ["B:q"]}}, "the orbital 'q'"),
        ({"wannierize": {"bands": 3}}, "at least 5"),
        ({"wannierize": {"excluded_bands": 4}}, "only 4 bands are filled"),
        ({"wannierize": {"pseudo_family": "none"}}, "aiida-pseudo install"),
        ({"wannierize": {"scf": {"pww": {}}}}, "pww"),
        ({"wannierize": {"wannier90": {"metadata": {"options": {"qeue": 1}}}}}, "qeue"),
        ({"response": {"interaction": {"dielectric": 0.5}}}, "dielectric"),
        ({"response": {"hhg": {"supercell": [9, 9, 9]}}}, "supercell"),
        ({"response": {"hhg": {"decoherence": {"t2_fs": -1}}}}, "t2_fs"),
        (ph(fildrho="a'\n tr2_ph = 1"), r"dielectric\.ph\.parameters\.INPUTPH\.fildrho"),
        (ph(prefix="mine"), "set by AiiDA"),
        ({"wannierize": {"scf": {"pw": {"settings": {"NAMELISTS": ["A\nB"]}}}}}, "misreads"),
        ({"dielectric": {"ph": {"metadata": {"options": {"account": "a\nb"}}}}}, "misreads"),
        ({"dielectric": {"kpoints_distance": 1e-320}}, "dielectric.kpoints_distance asks"),
        ({"dielectric": {"kpoints": [2000, 2000, 1]}}, "dielectric.kpoints is"),
        ({"wannierize": {"density_kpoints_distance": 1e-5}}, "density_kpoints_distance asks"),
        ({"wannierize": {"correction": {"supercell_angstrom": 1e5}}}, "supercell_angstrom"),
    ],
)
def test_bad_overrides_are_refused_before_any_run(codes, structure, overrides, message):
    with pytest.raises(InputError, match=message):
        MaterialWorkChain.get_builder_from_protocol(codes, structure("hbn"), overrides=overrides)


def test_a_builder_that_was_edited_is_checked_again(codes):
    builder = read_workflow("hbn").get_builder(codes)
    builder.wannierize.projections = orm.List(["S:p"])
    assert not is_valid(builder)


EDGES = Edges(top=0.0, bottom=1.0, filled=2, direct_gap=1.0)


def test_an_isolated_group_of_bands_needs_no_windows():
    energies = np.array([[-9, -1, 1, 5], [-9, 0, 2, 6]])
    selection = band_selection(energies, EDGES, orbitals=2, excluded=1, windows=Windows())
    assert selection == {"num_wann": 2, "num_bands": 2, "exclude_bands": [1, 4]}


def test_bulk_freezes_all_levels_by_which_it_is_judged():
    """Diamond's band edges with HSE06: its direct gap lies 1.8 eV above its gap."""
    edges = Edges(top=13.0, bottom=18.2, filled=1, direct_gap=7.0)
    energies = np.array([[13.0, 20.0, 32.5], [5.0, 18.2, 38.0], [6.0, 32.6, 36.0]])
    chosen = band_selection(energies, edges, orbitals=2, excluded=0, windows=Windows(), bulk=True)
    assert chosen["dis_froz_max"] == pytest.approx(22.0)


def test_windows_hold_enough_levels_and_freeze_no_more_than_fit():
    energies = np.array([[-9, -1, 1, 1.5], [-9, 0, 4, 6]])
    windows = Windows(outer_above_eV=1, frozen_above_eV=3)
    selection = band_selection(energies, EDGES, orbitals=2, excluded=1, windows=windows)
    assert 4 < selection["dis_win_max"] < 6
    assert 1 < selection["dis_froz_max"] < 1.5
