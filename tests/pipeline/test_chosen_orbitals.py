"""`swe.wannierize` where `swe project` chooses the orbitals, with the real programs."""

import numpy as np
import pytest
from aiida import orm
from aiida.manage.caching import enable_caching
from ase.build import bulk, graphene

from swe_aiida.queries.origin import origin_of
from swe_aiida.solver.units import ANGSTROM, EV
from swe_aiida.workflows import WannierizeWorkChain
from swe_aiida.workflows.launch import run_here

EXIT = WannierizeWorkChain.exit_codes
HBN = graphene("BN", a=2.504, vacuum=5)
# In so low a cell and at so low a cutoff, the DFT gap is that of a free-electron state at Gamma.
LOOSE = {"band_distance_eV": 1, "edge_hopping_eV": 1, "gap_error_eV": 3}
TINY = {"ecutwfc_Ry": 16, "vacuum_angstrom": 6, "kpoints": [6, 6, 1], "limits": LOOSE}
COARSE = {"kpoints": [3, 3, 1]}
PI = {"projections": ["B:pz", "N:pz"]}
K = [1 / 3, 1 / 3, 0]


@pytest.fixture
def build(codes):
    def build(atoms, protocol="fast", **overrides):
        structure = orm.StructureData(ase=atoms)
        return WannierizeWorkChain.get_builder_from_protocol(codes, structure, protocol, overrides)

    return build


def run(builder):
    with enable_caching():
        return run_here(builder)


def steps(node):
    links = node.base.links.get_outgoing(orm.ProcessNode).all()
    return [(link.link_label, link.node) for link in sorted(links, key=lambda link: link.node.pk)]


@pytest.mark.extended  # CI runs it once, with the newer pair
@pytest.mark.both_pairs
def test_the_anions_s_band_below_the_cations_p_is_left_out_with_them(build):
    """KCl: K 3s, Cl 3s and K 3p, in this order. Its first grid is too coarse for the aim."""
    builder = build(bulk("KCl", "rocksalt", a=6.29), functional="pbe", ecutwfc_Ry=25, bands=16)
    builder.kpoints.set_kpoints_mesh([3, 3, 3])
    builder.density_kpoints = builder.kpoints
    builder.orbital_search = orm.Dict({"denser_grids": 1})
    node = run(builder)
    assert node.is_finished_ok, node.exit_message
    assert [name for name, _ in steps(node)][:5] == ["scf", "bands", "choice", "bands", "choice"]
    chosen = dict(steps(node))["choice"].outputs.output_parameters
    assert chosen["recipe"]["model"]["excluded_bands"] == 5
    assert node.outputs.model.occupation == {"spin_degeneracy": 2, "filled_bands": 3}
    quality = node.outputs.quality
    assert quality["symmetry"]["operations"] == 48
    assert quality["symmetry"]["hamiltonian_change_eV"] < 1e-4
    # Wannier90 has interpolated for the one, and the search for the other.
    assert quality["off_grid"]["rms_eV"] == pytest.approx(chosen["off_grid"]["rms_eV"], abs=0.01)
    assert origin_of(node.outputs.model).kpoints == [4, 4, 4]


@pytest.mark.extended
def test_dipoles_do_not_depend_on_the_origin(build):
    moved = HBN.copy()
    moved.translate([2.3, 1.1, 0])
    keys = TINY | COARSE | {"functional": "pbe", "projections": ["B:pz", "N:s;p"]}
    dipoles = []
    for atoms in HBN, moved:
        node = run(build(atoms, **keys))
        assert node.is_finished_ok, node.exit_message
        model = node.outputs.model.get_model()
        home = model.position[:, ~model.cells.any(axis=1)][:, 0]
        dipoles.append(abs(home[0, 1, 3]) / ANGSTROM)  # <N s| x |N px>
    assert dipoles[0] > 0.2
    assert dipoles[1] == pytest.approx(dipoles[0], rel=0.01)


@pytest.mark.extended
def test_the_corrected_model_has_the_bands_of_the_direct_hybrid_run(build):
    """The correction comes from 3 x 3 points without spin-orbit coupling, which hBN hardly has."""
    coarse = {"supercell_angstrom": 7, "narrow_gap_supercell_angstrom": 7, "exchange_angstrom": 7}
    corrected = run(build(HBN, **TINY, **PI, spin_orbit=True, correction=coarse))
    direct = run(build(HBN, **TINY | COARSE, **PI, exchange_grid=[3, 3, 1]))
    assert corrected.is_finished_ok, corrected.exit_message
    assert direct.is_finished_ok, direct.exit_message
    origins = [origin_of(node.outputs.model) for node in (corrected, direct)]
    assert [(o.functional, o.correction_kpoints) for o in origins] == [
        ("hse06", [3, 3, 1]),
        ("hse06", None),
    ]
    k = [K, [1 / 3, 0, 0]]
    ours, theirs = (
        np.diff(n.outputs.model.get_model().energies(k)) / EV for n in (corrected, direct)
    )
    assert ours[:, 1] == pytest.approx(theirs[:, 0], abs=0.08)
    pbe = dict(steps(corrected))["choice"].outputs.output_parameters["direct_gap_eV"]
    assert corrected.outputs.quality["dft_direct_gap_eV"] > pbe + 1


@pytest.mark.extended
def test_where_swe_project_stops_the_chain_gives_its_cause(build):
    builder = build(bulk("Si"), ecutwfc_Ry=10, kpoints=[2, 2, 2])
    builder.project.metadata.options.prepend_text = "rm states.save"
    node = run(builder)
    assert node.exit_status == EXIT.ERROR_SUB_PROCESS_FAILED_PROJECT.status
    assert "holds no finished run of pw.x" in node.exit_message


def test_the_search_goes_on_past_orbitals_that_are_too_wide(build):
    def widest(limit):
        keys = TINY | COARSE | {"functional": "pbe", "limits": LOOSE | {"spread_angstrom2": limit}}
        node = run(build(HBN, **keys, orbital_search={"aim_eV": 0.5}))
        assert node.is_finished_ok, node.exit_message
        return max(node.outputs.quality["spreads_angstrom2"])

    first = widest(100)
    assert widest(0.99 * first) < 0.99 * first


def test_a_poor_choice_stops_a_hybrid_before_its_costly_run(build):
    node = run(build(bulk("Si"), ecutwfc_Ry=10, kpoints=[2, 2, 2]))
    assert node.exit_status == EXIT.ERROR_BAD_MODEL.status
    assert [name for name, _ in steps(node)] == ["scf", "bands", "choice"]

    again = dict(steps(node))["choice"].get_builder_restart()
    again.metadata.options.prepend_text = "rm states.save"
    assert "holds no finished run of pw.x" in run_here(again).exit_message


@pytest.mark.parametrize(
    "by_hand",
    [
        {"projector": "pw2wannier90"},
        {"excluded_bands": 1},
        {"windows": {"outer_above_eV": 9}},
        {"wannier90": {"parameters": {"num_iter": 10}}},
        {"projections": ["B:sp2", "N:pz"]},
        {"open_grid": None},
        {"scf": {"pw": {"parameters": {"SYSTEM": {"nosym": True}}}}},
    ],
)
def test_what_only_pw2wannier90_can_honour_selects_it(build, by_hand):
    assert not {"project", "correction"} & set(build(HBN, **by_hand)._inputs(prune=True))


def test_by_default_swe_project_makes_the_orbitals(build, cheap):
    assert {"project", "correction"} <= set(build(HBN)._inputs(prune=True))
    assert "project" in build(HBN, **cheap)._inputs(prune=True)


@pytest.mark.extended
def test_windows_that_are_added_to_a_builder_are_honoured(build):
    builder = build(HBN, **TINY | COARSE, functional="pbe")
    builder.windows = orm.Dict({"outer_above_eV": 14})
    node = run(builder)
    assert node.is_finished_ok, node.exit_message
    assert "dis_win_max" in dict(steps(node))["wannier90"].inputs.parameters.get_dict()
