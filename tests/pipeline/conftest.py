import pytest


@pytest.fixture
def structure(codes):
    from aiida import orm

    from swe_aiida.materials import read_workflow

    return lambda name: orm.StructureData(ase=read_workflow(name).atoms)
