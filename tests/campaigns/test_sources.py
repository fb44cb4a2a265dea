"""Files, folders, ASE databases and AiiDA groups, and what is set aside among them."""

import sqlite3

import ase.db
import pytest
from aiida import orm
from ase.build import bulk, graphene, mx2

from swe_aiida.campaigns import intake
from swe_aiida.campaigns.sources import read_sources
from swe_aiida.solver import InputError


def take(*sources, nonmagnetic=False, **filters):
    found = intake.take_in(read_sources(list(map(str, sources)), **filters), nonmagnetic)
    return [c.entry.name for c in found.candidates], {e.name: e.reason for e in found.set_aside}


def periodic(atoms):
    atoms.pbc = True
    return atoms


def test_a_folder_of_every_format(tmp_path, codes):
    (tmp_path / "WSe2").mkdir()
    periodic(mx2("WSe2", a=3.28, vacuum=6)).write(tmp_path / "WSe2/POSCAR")
    bulk("C", cubic=True).write(tmp_path / "a.cif")
    bulk("C").write(tmp_path / "b.pwi", pseudopotentials={"C": "C.upf"})
    ase.io.write(tmp_path / "c.extxyz", [graphene(vacuum=5), graphene("BN", vacuum=5)])
    (tmp_path / "d.cif").write_text("data_x\n_cell_length_a ?")
    bulk("Ni").write(tmp_path / "e.cif")
    (tmp_path / ".DS_Store").write_text("")
    taken, aside = take(tmp_path, tmp_path / "a.cif")
    assert taken == ["WSe2", "a", "c@0", "c@1"]
    assert set(aside) == {"b", "d", "e"}
    assert aside["b"] == f"is a duplicate of {tmp_path / 'a.cif'}"
    assert "_cell_length_a" in aside["d"]
    assert "Ni and is probably magnetic" in aside["e"]
    assert take(tmp_path / "e.cif", nonmagnetic=True) == (["e"], {})


def test_a_database_knows_best_what_is_magnetic(tmp_path, codes):
    database = ase.db.connect(tmp_path / "c2db.db")
    started_magnetic = mx2("MoS2", vacuum=6)
    started_magnetic.set_initial_magnetic_moments([1, 0, 0])
    database.write(started_magnetic, uid="MoS2-1", gap=1.6, is_magnetic=False)
    database.write(mx2("MoN2", vacuum=6), uid="MoN2-1", gap=0.0, is_magnetic=True)
    database.write(graphene(vacuum=6), uid="C2-1", gap=0.0)
    taken, aside = take(tmp_path / "c2db.db")
    assert taken == ["MoS2-1", "C2-1"]
    assert "is magnetic" in aside["MoN2-1"]
    assert take(tmp_path / "c2db.db", selection="gap>1") == (["MoS2-1"], {})


def test_another_programs_database_is_left_as_it_is(tmp_path):
    with sqlite3.connect(tmp_path / "mine.db") as connection:
        connection.execute("CREATE TABLE notes (text)")
    before = (tmp_path / "mine.db").read_bytes()
    with pytest.raises(InputError, match="no ASE database"):
        take(tmp_path / "mine.db")
    assert (tmp_path / "mine.db").read_bytes() == before


def test_a_groups_structures_keep_their_provenance(codes):
    given = orm.StructureData(ase=bulk("C", a=3.6, cubic=True), label="mine").store()
    alloy = orm.StructureData(cell=[[3, 0, 0], [0, 3, 0], [0, 0, 3]], label="alloy")
    alloy.append_atom(position=(0, 0, 0), symbols=("Mo", "W"), weights=(0.5, 0.5))
    orm.Group("my crystals").store().add_nodes([given, alloy.store(), orm.Int(1).store()])
    found = intake.take_in(read_sources(["group:my crystals"]))
    assert [(e.name, "partly occupied" in e.reason) for e in found.set_aside] == [("alloy", True)]
    stored = intake.store(*found.candidates)
    assert (len(stored.sites), stored.creator.inputs.structure.pk) == (2, given.pk)
    again = intake.take_in(read_sources(["group:my crystals"]))
    assert again.candidates[0].structure.pk == stored.pk


@pytest.mark.parametrize(
    ("source", "filters", "message"),
    [
        ("nowhere.cif", {}, "no such file"),
        ("group:nothing", {}, "verdi group list"),
        ("hbn", {"optimade_filter": "nelements=2"}, "no source is a URL"),
        ("hbn", {"selection": "gap>1"}, "ASE database"),
    ],
)
def test_a_bad_source_is_an_error(codes, source, filters, message):
    with pytest.raises(InputError, match=message):
        take(source, **filters)
