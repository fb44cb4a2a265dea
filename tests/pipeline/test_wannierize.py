"""`swe.wannierize` with the real programs: models that hold, and each way to fail."""

import importlib.util

import numpy as np
import pytest
from aiida import engine, orm
from aiida.manage.caching import enable_caching
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge

from swe_aiida.solver.units import ANGSTROM, EV
from swe_aiida.workflows import WannierizeWorkChain, wannierize

K = [1 / 3, 1 / 3, 0]
EXIT = WannierizeWorkChain.exit_codes


@pytest.fixture
def run(codes, structure, cheap):
    def run(material="hbn", **overrides):
        crystal = structure(material) if isinstance(material, str) else material
        overrides = recursive_merge(cheap, overrides)
        builder = WannierizeWorkChain.get_builder_from_protocol(codes, crystal, "fast", overrides)
        # The tests share their first steps.
        with enable_caching():
            return engine.run_get_node(builder).node

    return run


def step(node, name):
    return node.base.links.get_outgoing(link_label_filter=name).one().node


def test_graphene_is_a_neutral_semimetal_wherever_it_lies_in_its_cell(run, structure):
    atoms = structure("graphene").get_ase()
    atoms.translate(atoms.cell[2] / 2)
    node = run(orm.StructureData(ase=atoms), kpoints=[6, 6, 1], clean_workdir=True)
    model, occupation = node.outputs.model.get_model(), node.outputs.model.occupation
    assert "filled_bands" not in occupation
    assert model.energies(K)[0] / EV == pytest.approx(occupation["chemical_potential_eV"], abs=0.02)
    assert model.centres / ANGSTROM == pytest.approx(atoms.positions * [1, 1, 0], abs=0.02)
    assert step(node, "scf").outputs.remote_folder.is_empty


def test_spin_orbit_coupling_gives_kramers_pairs(run):
    node = run(spin_orbit=True)
    assert node.outputs.model.occupation == {"spin_degeneracy": 1, "filled_bands": 2}
    at_m = node.outputs.model.get_model().energies([0.5, 0, 0])[0] / EV
    assert np.diff(at_m)[[0, 2]] == pytest.approx(0, abs=5e-3)
    assert np.diff(at_m)[1] > 4


def test_the_model_is_symmetrised_unless_that_is_turned_off(run):
    star = [[0.1, 0.23, 0], [0.23, -0.33, 0], [-0.1, -0.23, 0]]  # a third of a turn, and -k
    done, undone = (run(spin_orbit=True, symmetrise=wanted) for wanted in (True, False))
    model = done.outputs.model.get_model()
    assert np.ptp(model.energies(star), axis=0).max() < 1e-13
    assert done.outputs.quality["symmetry"]["operations"] == model.symmetry.operations == 12
    assert np.array_equal(model.centres, model.sites)
    assert np.ptp(undone.outputs.model.get_model().energies(star), axis=0).max() > 1e-9
    assert undone.outputs.quality["symmetry"] is None


def test_a_model_that_holds_only_on_its_grid_is_refused(run):
    node = run(limits={"band_distance_eV": 0.1})
    assert node.exit_status == EXIT.ERROR_BAD_MODEL.status
    assert "off the grid" in node.exit_message
    assert "model" not in node.outputs
    quality = node.outputs.quality
    assert quality["on_grid"]["rms_eV"] < 0.1 < quality["off_grid"]["rms_eV"]


def test_wrong_orbitals_stop_a_hybrid_before_its_costly_run(run):
    node = run(functional="hse06", projections=["N:s"])
    assert node.exit_status == EXIT.ERROR_BAD_MODEL.status
    assert "PBE twin" in node.exit_message
    assert "all its bands are filled" in node.exit_message
    assert not node.base.links.get_outgoing(link_label_filter="scf").all()


ONE_STEP = {"max_iterations": 1, "pw": {"parameters": {"ELECTRONS": {"electron_maxstep": 1}}}}
NONSENSE = {"parameters": {"INPUTPP": {"nonsense": 1}}}


@pytest.mark.parametrize(
    ("overrides", "label", "cause"),
    [
        ({"scf": ONE_STEP}, "SCF", "self-consistency"),
        ({"wannier90": {"parameters": {"nonsense": 1}}}, "WANNIER90_SETUP", "Unrecognised keyword"),
        ({"pw2wannier90": NONSENSE}, "PW2WANNIER90", "reading inputpp namelist"),
        ({"wannier90": {"parameters": {"dis_win_max": -99.0}}}, "WANNIER90", "window"),
        ({"functional": "hse06", "open_grid": NONSENSE}, "OPEN_GRID", "Error in routine"),
    ],
)
def test_a_failed_step_is_named_with_its_cause(run, overrides, label, cause):
    node = run(**overrides)
    assert node.exit_status == EXIT[f"ERROR_SUB_PROCESS_FAILED_{label}"].status
    assert cause in node.exit_message
    assert "model" not in node.outputs


def test_an_exchange_loop_that_did_not_end_is_a_failure(run):
    # pw.x 6.7 has no limit on the exchange steps alone, so the mark of their end is taken away.
    unmark = {"append_text": "sed -i.old 's/^!!/  /' aiida.out"}
    node = run(functional="hse06", scf={"pw": {"metadata": {"options": unmark}}})
    assert node.exit_status == EXIT.ERROR_EXCHANGE_NOT_CONVERGED.status


@pytest.mark.skipif(not importlib.util.find_spec("aiida_wannier90"), reason="no aiida-wannier90")
def test_aiida_wannier90_is_preferred_and_gives_the_same_model(run, monkeypatch):
    theirs = run()
    monkeypatch.setattr(
        wannierize, "wannier90_calculation", lambda: wannierize.Wannier90Calculation
    )
    ours = run()
    assert step(theirs, "wannier90").process_class.__module__.startswith("aiida_wannier90")
    assert step(ours, "wannier90").process_type.endswith(":swe.wannier90")
    k = np.random.default_rng(0).random((9, 3))
    first, second = (node.outputs.model.get_model().energies(k) / EV for node in (theirs, ours))
    assert first == pytest.approx(second, abs=1e-3)
