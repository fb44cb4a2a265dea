"""Structure files and workflow files, good and bad."""

import pytest
import spglib
from aiida import orm
from ase import Atoms
from ase.build import bulk, mx2

from swe_aiida.calculations.sheet import heights
from swe_aiida.materials import read_workflow
from swe_aiida.solver import InputError
from swe_aiida.solver.job import Tasks
from swe_aiida.workflows import MaterialWorkChain


@pytest.mark.parametrize("name", ["my sheet.cif", "POSCAR", "a@b.extxyz"])
def test_a_rounded_sheet_across_the_cells_edge_is_recognised(tmp_path, codes, name):
    atoms = mx2("MoS2", thickness=3.2, vacuum=6)
    atoms.pbc = True
    atoms.set_scaled_positions(((atoms.get_scaled_positions() + [0, 0, 0.5]) % 1).round(4))  # noqa: RUF005
    atoms.write(tmp_path / name, format={"POSCAR": "vasp"}.get(name, name.split(".")[-1]))
    workflow = read_workflow(tmp_path / name)
    read = workflow.atoms
    assert read.pbc.tolist() == [True, True, False]
    symmetry = spglib.get_symmetry((read.cell, read.get_scaled_positions(), read.numbers), 1e-8)
    assert len(symmetry["rotations"]) == 12
    structure = workflow.get_builder(codes).structure
    assert sorted(heights(structure)) == pytest.approx([-1.6, 0, 1.6], abs=2e-3)


def test_a_workflow_file_finds_its_structure_beside_itself(tmp_path):
    bulk("C").write(tmp_path / "diamond.cif")
    (tmp_path / "w.yaml").write_text("material: diamond.cif\nprotocol: fast")
    workflow = read_workflow(tmp_path / "w.yaml")
    assert workflow.atoms.pbc.all()
    assert workflow.protocol == "fast"


def test_a_table_lies_beside_the_workflow_and_replaces_the_built_in_screening(tmp_path):
    (tmp_path / "w.txt").write_text("0 3\n5 1\n9 0\n")
    (tmp_path / "w.yaml").write_text("material: hbn\nresponse: {interaction: {table: w.txt}}")
    interaction = read_workflow(tmp_path / "w.yaml").overrides["response"]["interaction"]
    assert interaction == {"table": [[0, 3], [5, 1], [9, 0]]}


@pytest.mark.parametrize(
    ("response", "interaction"),
    [
        ("interaction: {dielectric: 1}", {"dielectric": 1}),
        ("interaction: {r0_angstrom: 7}", {"dielectric": 2.5, "r0_angstrom": 7}),
        ("surroundings: {below: silica}", {}),
        ("surroundings: {below: silica}, interaction: {r0_angstrom: 7}", {"r0_angstrom": 7}),
    ],
)
def test_a_built_in_sheet_takes_other_surroundings(tmp_path, response, interaction):
    (tmp_path / "w.yaml").write_text(f"material: mos2\nresponse: {{{response}}}")
    assert read_workflow(tmp_path / "w.yaml").overrides["response"]["interaction"] == interaction


def test_a_built_in_sheet_stays_on_its_substrate_without_excitons(tmp_path, codes):
    (tmp_path / "w.yaml").write_text("material: mos2\nresponse: {interaction: null}")
    tasks = read_workflow(tmp_path / "w.yaml").get_builder(codes).response.propagate.parameters
    assert Tasks(**tasks.get_dict()).media().mean == 2.5


def test_each_job_gets_its_options_and_its_share_of_the_ranks(tmp_path, codes):
    (tmp_path / "w.yaml").write_text(
        "material: hbn\n"
        "options: {queue_name: short, resources: {num_machines: 1, num_mpiprocs_per_machine: 96}}\n"
        "step_options: {pw: {queue_name: long}, swe: {queue_name: serial}}"
    )
    builder = read_workflow(tmp_path / "w.yaml").get_builder(codes)
    steps, ph = builder.wannierize, builder.dielectric.linear_response.ph
    options = [job.metadata.options for job in (steps.scf.pw, ph, steps.project, steps.wannier90)]
    assert [x.queue_name for x in options] == ["long", "short", "serial", "short"]
    assert [x.resources["num_mpiprocs_per_machine"] for x in options] == [96, 96, 1, 1]
    # There are fewer planes than ranks.
    for job in steps.scf.pw, steps.pw2wannier90, builder.dielectric.scf.pw, ph:
        assert job.settings["CMDLINE"] == ["-pd", ".true."]


@pytest.mark.parametrize(("remote", "named"), [("pw", "wannier90"), ("ph", "ph")])
def test_programs_that_share_files_must_share_a_computer(codes, structure, remote, named):
    cluster = orm.Computer(f"far {remote}", "localhost", "", "core.local", "core.direct")
    cluster.set_default_mpiprocs_per_machine(1)
    code = orm.InstalledCode(cluster.store(), "/bin/true", label="far").store()
    with pytest.raises(InputError, match=f"must run on the computer of .*codes.{named}"):
        MaterialWorkChain.get_builder_from_protocol(codes | {remote: code}, structure("hbn"))


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        (Atoms("C2", [[0, 0, 0], [0, 0, 1.3]]), "no unit cell"),
        (Atoms("C2", [[0, 0, 0], [0, 0, 0.1]], cell=[3, 3, 3], pbc=True), "closer than"),
        (Atoms("C", cell=[1.3, 12, 12], pbc=True), "is a chain"),
        (Atoms("C", cell=[2, 2, 2], pbc=True, magmoms=[1]), "magnetic"),
        (bulk("Pt"), "lack Pt.*aiida-pseudo install"),
    ],
)
def test_structures_that_cannot_be_run(tmp_path, codes, atoms, message):
    atoms.write(tmp_path / "bad.extxyz")
    with pytest.raises(InputError, match=f"bad.extxyz.*{message}"):
        read_workflow(tmp_path / "bad.extxyz").get_builder(codes)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cif", "data_x\n_cell_length_a ?", "structure"),
        ("a.cif", "", "empty"),
        ("a.yaml", "material: hbm", "did you mean hbn"),
        ("a.yaml", "material: a.yaml", "built-in name or a structure file"),
        ("a.yaml", "model: {preset: hbn}", "swe solve"),
        ("a.yaml", "material: hbn\nprotocol: quick", "'fast', 'balanced' or 'stringent'"),
        ("a.yaml", "material: hbn\ncodes: {pw: pw@nowhere}", "codes.pw"),
        ("a.yaml", "material: hbn\ncodes: {pw: wannier90@swe-local, swe: x}", "codes.swe"),
        ("a.yaml", "material: hbn\noptions: {resources: {num_machines: many}}", "resources"),
    ],
)
def test_files_that_cannot_be_run(tmp_path, codes, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_workflow(tmp_path / name).get_builder(codes)
