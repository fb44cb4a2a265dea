"""The bundled pseudopotentials, and the checks on a user's. Nothing runs here."""

import io
import re

import pytest
from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from aiida_pseudo.groups.family import CutoffsPseudoPotentialFamily
from ase.build import bulk

from swe_aiida.data.pseudos import FAMILY, _read, suggested_cutoffs
from swe_aiida.projection.shells import _free_atom
from swe_aiida.solver import InputError
from swe_aiida.workflows import DielectricWorkChain, WannierizeWorkChain


def build(codes, atoms, **overrides):
    structure = orm.StructureData(ase=atoms)
    return WannierizeWorkChain.get_builder_from_protocol(codes, structure, "stringent", overrides)


@pytest.fixture
def family_like_germanium(codes):
    """Makes a family of one file: that of germanium, with some words replaced."""
    made = []

    def make(label, old, new):
        text = _read({"Ge"})[0].get_content()
        assert old in text
        pseudo = UpfData(io.BytesIO(text.replace(old, new).encode())).store()
        made.append(family := CutoffsPseudoPotentialFamily(label).store())
        family.add_nodes(pseudo)
        cutoffs = {pseudo.element: {"cutoff_wfc": 30.0, "cutoff_rho": 240.0}}
        family.set_cutoffs(cutoffs, "normal", "Ry")
        return pseudo

    yield make
    for family in made:
        orm.Group.collection.delete(family.pk)


def test_every_bundled_element_has_its_file_and_its_cutoffs(codes):
    elements = set(suggested_cutoffs())
    assert len(elements) == 67
    assert {pseudo.element for pseudo in _read(elements)} == elements


def test_an_element_is_unpacked_when_a_structure_needs_it(codes):
    assert "Rb" not in orm.load_group(FAMILY).elements
    builder = build(codes, bulk("RbI", "rocksalt", a=7.34))
    assert {"Rb", "I"} <= set(orm.load_group(FAMILY).elements)
    assert "Xe" not in orm.load_group(FAMILY).elements
    assert builder.scf.pw.parameters["SYSTEM"]["ecutwfc"] == 70  # PseudoDojo's for iodine


def test_other_elements_come_from_the_whole_table_once_it_is_installed(
    codes, family_like_germanium
):
    with pytest.raises(InputError, match=r"lack Pt.*aiida-pseudo install pseudo-dojo .*-r FR"):
        build(codes, bulk("Pt"))
    pseudo = family_like_germanium("PseudoDojo/0.4/PBE/FR/standard/upf", '="Ge"', '="Pt"')
    assert build(codes, bulk("Pt")).scf.pw.pseudos["Pt"].pk == pseudo.pk


@pytest.mark.parametrize(
    ("old", "new", "cause", "way_out"),
    [
        ('has_so="T"', 'has_so=".false."', "Ge are scalar", {"spin_orbit": False}),
        ('is_ultrasoft="F"', 'is_ultrasoft="true"', "Ge are ultrasoft", {"functional": "pbe"}),
    ],
)
def test_a_family_that_cannot_serve_is_refused(
    codes, family_like_germanium, old, new, cause, way_out
):
    family_like_germanium("mine", old, new)
    with pytest.raises(InputError, match=cause):
        build(codes, bulk("Ge"), pseudo_family="mine")
    build(codes, bulk("Ge"), pseudo_family="mine", **way_out)


@pytest.mark.parametrize(("j", "relativistic"), [("1.50", True), ("0.00", False)])
def test_an_old_file_is_relativistic_only_if_its_j_are(
    codes, family_like_germanium, j, relativistic
):
    rows = f"4S  1  0  0.50  2.00\n4P  2  1  {j}  2.00\n  1  {j}\n  -7.0  100.0  32.0  0.0125"
    family_like_germanium("mine", "</PP_INFO>", f"<PP_ADDINFO>\n{rows}\n</PP_ADDINFO></PP_INFO>")
    if relativistic:
        build(codes, bulk("Ge"), pseudo_family="mine")
    else:
        with pytest.raises(InputError, match="Ge are scalar"):
            build(codes, bulk("Ge"), pseudo_family="mine")


def test_a_relativistic_ultrasoft_file_keeps_its_spinors_and_its_density_cutoff(
    codes, family_like_germanium
):
    family_like_germanium("mine", 'is_ultrasoft="F"', 'is_ultrasoft="T"')
    keys = {"pseudo_family": "mine", "functional": "pbe"}
    structure = orm.StructureData(ase=bulk("Ge"))
    builder = DielectricWorkChain.get_builder_from_protocol(codes, structure, wannierize=keys)
    system = builder.scf.pw.parameters["SYSTEM"]
    assert (system["lspinorb"], system["ecutrho"] / system["ecutwfc"]) == (True, 8)
    with pytest.raises(InputError, match="only with spin-orbit coupling"):
        build(codes, bulk("Ge"), spin_orbit=False, **keys)


@pytest.mark.parametrize(("element", "label", "kept"), [("C", "3S", 0), ("Rh", "5P", 1)])
def test_an_empty_state_is_an_orbital_only_within_the_period(codes, tmp_path, element, label, kept):
    text = _read({element})[0].get_content()
    numbers = re.search(r"<PP_CHI\.1[^>]*>([^<]*)", text)[1]
    empty = f'<PP_CHI.9 label="{label}" l="{"SP".index(label[1])}" occupation="0">{numbers}'
    (tmp_path / "plain").write_text(text)
    (tmp_path / "more").write_text(text.replace("</PP_PSWFC>", f"{empty}</PP_CHI.9></PP_PSWFC>"))
    assert len(_free_atom(tmp_path / "more")) == len(_free_atom(tmp_path / "plain")) + kept
