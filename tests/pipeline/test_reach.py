"""`wannierize.photon_energy_eV`: what a job asks of a model, and the model that pw.x then gives."""

import numpy as np
import pytest
from aiida import orm
from ase.build import bulk

from swe_aiida.data import ModelData
from swe_aiida.solver import InputError
from swe_aiida.solver.units import EV
from swe_aiida.workflows import MaterialWorkChain, WannierizeWorkChain
from swe_aiida.workflows.launch import run_here

PULSE = {"wavelength_um": 2, "peak_field_MV_cm": 20, "fwhm_fs": 30, "direction": "[110]"}
LOOSE = {"limits": {"band_distance_eV": 1, "edge_hopping_eV": 1, "gap_error_eV": 0.3}}


@pytest.fixture
def asked(codes):
    def asked(response=None, **wannierize):
        overrides = {"wannierize": wannierize, "response": response or {}}
        structure = orm.StructureData(ase=bulk("Si"))
        builder = MaterialWorkChain.get_builder_from_protocol(codes, structure, "fast", overrides)
        return builder.wannierize

    return asked


def bands(inputs):
    return inputs.scf.pw.parameters["SYSTEM"]["nbnd"]


def test_by_default_the_job_says_how_far_the_model_must_reach(asked):
    scan = {"key": "hhg.pulses[0].peak_field_MV_cm", "values": [10, 35, 20]}
    inputs = asked({"hhg": {"pulses": [PULSE]}, "conductivity": {"max_energy_eV": 7}, "scan": scan})
    assert inputs.photon_energy.value == 7
    assert inputs.pulse["peak_field_MV_cm"] == pytest.approx(35)
    assert inputs.pulse["photon_energy_eV"] == pytest.approx(1.2398 / 2, rel=1e-4)
    assert inputs.pulse["direction"] == pytest.approx([0.5**0.5, 0.5**0.5, 0])


def test_a_named_energy_comes_before_the_job_and_null_keeps_to_the_gap(asked):
    named, near = asked(photon_energy_eV=35, ecutwfc_Ry=40), asked(photon_energy_eV=None)
    assert (named.photon_energy.value, named.pulse, near.photon_energy) == (35, None, None)
    assert bands(named) > bands(asked()) > 2 * bands(near)
    # pw.x stops if its plane waves are too few for the bands.
    assert bands(asked(ecutwfc_Ry=12)) < 0.6 * bands(asked())
    # The hybrid functional needs none of the high bands.
    assert named.orbital_search["bands_near_gap"] == bands(near)
    assert bands(asked({"hhg": None, "conductivity": None})) == bands(near)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"photon_energy_eV": 200}, "auto, null, or above 0 and up to 50"),
        ({"photon_energy_eV": "far"}, "auto, null, or above 0 and up to 50"),
        ({"photon_energy_eV": 20, "projector": "pw2wannier90"}, "select pw2wannier90"),
    ],
)
def test_an_energy_that_cannot_be_met_is_refused(asked, keys, message):
    with pytest.raises(InputError, match=message):
        asked(**keys)


def wannierize(codes, atoms, **keys):
    structure = orm.StructureData(ase=atoms)
    keys = LOOSE | {"functional": "pbe"} | keys
    node = run_here(WannierizeWorkChain.get_builder_from_protocol(codes, structure, "fast", keys))
    assert node.is_finished_ok, node.exit_message
    return node


def test_the_model_has_the_bands_of_pw_up_to_the_named_energy(codes, tmp_path):
    node = wannierize(codes, bulk("Si"), ecutwfc_Ry=16, kpoints=[6, 6, 6], photon_energy_eV=9)
    node.outputs.model.to_file(tmp_path / "model.npz")
    model = ModelData.from_file(tmp_path / "model.npz").get_model()
    larger = model.larger
    assert 8 < model.orbitals < larger.blocks.shape[-1]
    assert model.symmetry.operations == 48

    # A hybrid functional corrects it through these orbitals, and has no more bands than this.
    choice = node.base.links.get_outgoing(link_label_filter="choice").one().node
    near_gap = choice.outputs.output_parameters["recipe"]["near_gap"]
    assert near_gap["bands"] == 16

    dft = node.base.links.get_outgoing(link_label_filter="bands").one().node.outputs.output_band
    k, levels = dft.get_kpoints()[:16], dft.get_bands()[:16]  # the irreducible points
    top = levels[:, 3].max()
    phases = np.exp(2j * np.pi * k @ np.linalg.inv(model.lattice).T @ larger.hops.T)
    for own in model.energies(k), np.linalg.eigvalsh(np.tensordot(phases, larger.blocks[0], 1)):
        misses = abs(own[:, None] / EV - levels[..., None]).min(axis=-1)
        assert misses[levels < top + 9].max() < 0.3
    assert larger.filled_bands == (own[0] / EV < top + 0.1).sum()


def test_named_shells_are_the_valence_ones(codes):
    """Magnesium's pseudopotential also has 2s and 2p, which lie 40 eV and more below the gap."""
    keys = {"projections": ["Mg:s;p", "O:p"], "ecutwfc_Ry": 35, "kpoints": [3, 3, 3]}
    model = wannierize(codes, bulk("MgO", "rocksalt", a=4.21), **keys).outputs.model
    assert (model.get_model().orbitals, model.occupation["filled_bands"]) == (7, 3)
