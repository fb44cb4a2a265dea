import pytest


@pytest.fixture
def structure(codes):
    from aiida import orm

    from swe_aiida.materials import read_workflow

    return lambda name: orm.StructureData(ase=read_workflow(name).atoms)


@pytest.fixture
def wannierize_builder(codes, structure, cheap):
    from aiida_quantumespresso.workflows.protocols.utils import recursive_merge

    from swe_aiida.workflows import WannierizeWorkChain

    def build(material="hbn", **overrides):
        crystal = structure(material) if isinstance(material, str) else material
        overrides = recursive_merge(cheap, overrides)
        return WannierizeWorkChain.get_builder_from_protocol(codes, crystal, "fast", overrides)

    return build


@pytest.fixture
def by_hand(wannierize_builder):
    """Runs `swe.wannierize` under the cheap overrides and these, through pw2wannier90.x."""
    from aiida.manage.caching import enable_caching

    from swe_aiida.workflows.launch import run_here

    def run(material="hbn", **overrides):
        route = {"projections": None, "windows": {"outer_above_eV": 14}}
        # The tests share their first steps.
        with enable_caching():
            return run_here(wannierize_builder(material, **route | overrides))

    return run
