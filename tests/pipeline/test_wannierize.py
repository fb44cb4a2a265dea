"""`swe.wannierize` through pw2wannier90.x: models that hold, and each way to fail."""

import importlib.util

import numpy as np
import pytest
from aiida import orm

from swe_aiida.calculations.wannier90 import Wannier90Calculation
from swe_aiida.solver.units import ANGSTROM, EV
from swe_aiida.workflows import WannierizeWorkChain
from swe_aiida.workflows.wannierization import steps

K = [1 / 3, 1 / 3, 0]
EXIT = WannierizeWorkChain.exit_codes


def step(node, name):
    return node.base.links.get_outgoing(link_label_filter=name).one().node


@pytest.mark.extended
def test_graphene_is_a_neutral_semimetal_wherever_it_lies_in_its_cell(by_hand, structure):
    atoms = structure("graphene").get_ase()
    atoms.translate(atoms.cell[2] / 2)
    node = by_hand(orm.StructureData(ase=atoms), kpoints=[6, 6, 1], clean_workdir=True)
    model, occupation = node.outputs.model.get_model(), node.outputs.model.occupation
    assert "filled_bands" not in occupation
    assert model.energies(K)[0] / EV == pytest.approx(occupation["chemical_potential_eV"], abs=0.02)
    assert model.centres / ANGSTROM == pytest.approx(atoms.positions * [1, 1, 0], abs=0.02)
    assert step(node, "scf").outputs.remote_folder.is_empty


STAR = [[0.1, 0.23, 0], [0.23, -0.33, 0], [-0.1, -0.23, 0]]  # a third of a turn, and -k


@pytest.mark.both_pairs
def test_spin_orbit_coupling_gives_a_symmetric_model_with_kramers_pairs(by_hand):
    node = by_hand(spin_orbit=True)
    assert node.outputs.model.occupation == {"spin_degeneracy": 1, "filled_bands": 2}
    model = node.outputs.model.get_model()
    at_m = model.energies([0.5, 0, 0])[0] / EV
    assert np.diff(at_m)[[0, 2]] == pytest.approx(0, abs=5e-3)
    assert np.diff(at_m)[1] > 4
    assert np.ptp(model.energies(STAR), axis=0).max() < 1e-13
    assert node.outputs.quality["symmetry"]["operations"] == model.symmetry.operations == 12
    assert np.array_equal(model.centres, model.sites)


@pytest.mark.extended
def test_symmetrisation_can_be_turned_off(by_hand):
    node = by_hand(spin_orbit=True, symmetrise=False)
    assert np.ptp(node.outputs.model.get_model().energies(STAR), axis=0).max() > 1e-9
    assert node.outputs.quality["symmetry"] is None


@pytest.mark.extended
def test_a_model_that_holds_only_on_its_grid_is_refused(by_hand):
    node = by_hand(limits={"band_distance_eV": 0.1})
    assert node.exit_status == EXIT.ERROR_BAD_MODEL.status
    assert "off the grid" in node.exit_message
    assert "model" not in node.outputs
    quality = node.outputs.quality
    assert quality["on_grid"]["rms_eV"] < 0.1 < quality["off_grid"]["rms_eV"]


@pytest.mark.extended
def test_wrong_orbitals_stop_a_hybrid_before_its_costly_run(by_hand):
    node = by_hand(functional="hse06", projections=["N:s"])
    assert node.exit_status == EXIT.ERROR_BAD_MODEL.status
    assert "PBE twin" in node.exit_message
    assert "all its bands are filled" in node.exit_message
    assert not node.base.links.get_outgoing(link_label_filter="scf").all()


NONSENSE = {"parameters": {"INPUTPP": {"nonsense": 1}}}


@pytest.mark.extended
@pytest.mark.parametrize(
    ("overrides", "label", "cause"),
    [
        ({"wannier90": {"parameters": {"nonsense": 1}}}, "WANNIER90_SETUP", "Unrecognised keyword"),
        ({"pw2wannier90": NONSENSE}, "PW2WANNIER90", "reading inputpp namelist"),
        ({"wannier90": {"parameters": {"dis_win_max": -99.0}}}, "WANNIER90", "window"),
        ({"functional": "hse06", "open_grid": NONSENSE}, "OPEN_GRID", "Error in routine"),
    ],
)
def test_a_failed_step_is_named_with_its_cause(by_hand, overrides, label, cause):
    node = by_hand(**overrides)
    assert node.exit_status == EXIT[f"ERROR_SUB_PROCESS_FAILED_{label}"].status
    assert cause in node.exit_message
    assert "model" not in node.outputs


@pytest.mark.skipif(not importlib.util.find_spec("aiida_wannier90"), reason="no aiida-wannier90")
def test_aiida_wannier90_is_preferred_and_gives_the_same_model(by_hand, monkeypatch):
    theirs = by_hand()
    monkeypatch.setattr(steps, "wannier90_calculation", lambda: Wannier90Calculation)
    ours = by_hand()
    assert step(theirs, "wannier90").process_class.__module__.startswith("aiida_wannier90")
    assert step(ours, "wannier90").process_type.endswith(":swe.wannier90")
    k = np.random.default_rng(0).random((9, 3))
    first, second = (node.outputs.model.get_model().energies(k) / EV for node in (theirs, ours))
    assert first == pytest.approx(second, abs=1e-3)
