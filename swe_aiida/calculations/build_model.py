"""From Wannier90's files to a `swe.model` node, if the model is good enough to be one."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, calcfunction
from scipy.optimize import brentq
from scipy.special import expit

from ..common.key_types import Shape
from ..data import ModelData
from ..data.formula import formula_of
from ..projection.edges import LEAST_GAP_EV, Edges, band_distance
from ..solver import InputError, Model, read_wannier90
from ..solver.model import LargerModel, band_gap, dagger, default_grid, k_grid, symmetrise
from ..solver.units import ANGSTROM, EV, KELVIN
from . import quality
from .wannier90 import HR_FILE, TB_FILE

_METAL_TEMPERATURE_K = 300.0


@calcfunction
def build_model(
    structure: orm.StructureData,
    kpoints: orm.KpointsData,
    scf: orm.Dict,
    grid_bands: orm.BandsData,
    wannier90: orm.Dict,
    files: orm.FolderData,
    limits: orm.Dict,
    preview: orm.Bool,
    off_grid: orm.BandsData | orm.Dict,
    projections: orm.List | None = None,
    protocol: orm.Str | None = None,
    position: orm.ArrayData | None = None,
    choice: orm.Dict | None = None,
    correction: orm.Dict | None = None,
    hybrid_scf: orm.Dict | None = None,
    larger_model: orm.ArrayData | None = None,
) -> dict[str, orm.Data] | ExitCode:
    """Gives `quality`, and `model` only where `quality` lists no faults.

    `off_grid` holds DFT bands between the points of the grid or, for a hybrid functional, which
    cannot give any, what was measured with PBE. With `projections` the model is symmetrised before
    it is measured. `position`, `choice`, `larger_model` and `correction` are from `swe project`;
    with the last, `scf` is the PBE run, and `hybrid_scf` the coarse one that corrects it.
    """
    try:
        model = _read_model(files, structure, position)
    except InputError as error:
        return ExitCode(300, str(error))
    grid = kpoints.get_kpoints_mesh()[0]
    on_grid = ~quality.is_off_grid(grid_bands.get_kpoints(), grid)
    k, energies = grid_bands.get_kpoints()[on_grid], grid_bands.get_bands()[on_grid]
    edges = quality.band_edges(energies, scf)
    if projections is not None:
        model = symmetrise(model, atoms_of(structure), projections.get_list(), grid=tuple(grid))
    spin = quality.spin_degeneracy(scf)
    filled = _filled_bands(model, grid, edges, spin)
    report: dict[str, Any] = {
        "spreads_angstrom2": [o["wf_spreads"] for o in wannier90["wannier_functions_output"]],
        "on_grid": band_distance(model.energies(k) / EV, energies, edges),
        "off_grid": _off_grid_distance(model, off_grid, grid, edges),
        "off_grid_from_twin": isinstance(off_grid, orm.Dict),
        "edge_hopping_eV": quality.edge_hopping(model, grid),
        "dft_gap_eV": edges.bottom - edges.top,
        "dft_direct_gap_eV": edges.direct_gap,
        "gap_error_eV": _gap_error(model, k, filled, edges),
        "symmetry": model.symmetry and asdict(model.symmetry),
        "warnings": list(model.warnings),
    }
    if isinstance(off_grid, orm.Dict):
        with_pbe = off_grid["dft_direct_gap_eV"] if choice is None else choice["direct_gap_eV"]
        report["hybrid_opening_eV"] = edges.direct_gap - with_pbe
    if choice is not None:
        # A hybrid functional moves the empty bands up together.
        opening = max(edges.direct_gap - choice["direct_gap_eV"], 0)
        report["photon_reach_eV"] = choice["photon_reach_eV"] + opening
        report["has_high_bands"] = choice["has_high_bands"]
        model = replace(model, photon_reach=report["photon_reach_eV"] * EV)
        if larger_model and (larger := LargerModel.among(dict(larger_model.get_iterarrays()))):
            larger = replace(larger, photon_reach=larger.photon_reach + opening * EV)
            model = replace(model, larger=larger)
    if correction is not None:
        report["correction"] = correction.get_dict()
    report["faults"] = quality.faults(report, quality.Limits(**limits.get_dict()))
    if not 0 < filled < model.orbitals:
        report["faults"].insert(0, f"all its bands are {'filled' if filled else 'empty'}")
    elif edges.has_gap and not filled.is_integer():
        report["faults"].insert(0, "one of its bands crosses the gap")
    if report["faults"]:
        return {"quality": orm.Dict(report)}
    node = ModelData.from_solver_model(
        replace(model, spinors=spin == 1),
        spin_degeneracy=spin,
        formula=formula_of(structure.get_ase().symbols),
        preview=preview.value,
        functional=_functional(scf if hybrid_scf is None else hybrid_scf),
        protocol=None if protocol is None else protocol.value,
        **_occupation(model, filled),
    )
    node.base.attributes.set("quality", report)
    return {"model": node, "quality": orm.Dict(report)}


def _read_model(
    files: orm.FolderData, structure: orm.StructureData, position: orm.ArrayData | None
) -> Model:
    with files.base.repository.as_path() as folder:
        if position is None:
            return read_wannier90(folder / TB_FILE, structure.pbc)
        bands = read_wannier90(folder / HR_FILE, structure.pbc, lattice_angstrom=structure.cell)
    # The two matrices need not reach the same cells.
    both = np.concatenate([bands.cells, position.get_array("cells")])
    cells, index = np.unique(both, axis=0, return_inverse=True)
    of_h, of_r = np.split(index.ravel(), [len(bands.cells)])
    blocks = np.zeros((4, len(cells), bands.orbitals, bands.orbitals), complex)
    blocks[0, of_h], blocks[1:, of_r] = bands.hamiltonian, position.get_array("position")
    # np.unique has sorted the cells, so the opposite ones come in reverse order.
    blocks = (blocks + dagger(blocks[:, ::-1])) / 2
    return Model(bands.lattice, cells, blocks[0], blocks[1:], bands.periodic, spinors=bands.spinors)


def atoms_of(structure: orm.StructureData) -> list[tuple[str, np.ndarray]]:
    """With the labels that Wannier90 is given, in bohr."""
    return [(site.kind_name, np.array(site.position) * ANGSTROM) for site in structure.sites]


def _functional(scf: orm.Dict) -> str:
    """By the name that the protocols have for it."""
    name = " ".join(scf["dft_exchange_correlation"].lower().split())
    return {"hse": "hse06", "sla pw pbx pbc": "pbe"}.get(name, name)


def _filled_bands(model: Model, grid: Shape, edges: Edges, spin: int) -> float:
    """The model holds only some of the DFT bands, so its electrons must be counted anew."""
    below = (edges.top + edges.bottom) / 2 - model.energies(k_grid(grid)) / EV
    return round(spin * float(expit(below / LEAST_GAP_EV).sum(axis=1).mean())) / spin


def _gap_error(model: Model, k: np.ndarray, filled: float, edges: Edges) -> float | None:
    """Shows a band edge that the model lacks, which no distance of its own bands would."""
    if not (edges.has_gap and filled.is_integer() and 0 < filled < model.orbitals):
        return None
    gap = np.diff(model.energies(k))[:, int(filled) - 1].min() / EV
    return float(abs(gap - edges.direct_gap))


def _off_grid_distance(
    model: Model, source: orm.BandsData | orm.Dict, grid: Shape, edges: Edges
) -> dict[str, float] | None:
    if isinstance(source, orm.Dict):
        return source["off_grid"]
    k = source.get_kpoints()
    between = quality.is_off_grid(k, grid)
    return band_distance(model.energies(k[between]) / EV, source.get_bands()[between], edges)


def _occupation(model: Model, filled: float) -> dict[str, Any]:
    if filled.is_integer() and band_gap(model, int(filled)).indirect_eV > LEAST_GAP_EV:
        return {"filled_bands": int(filled)}
    # The Fermi level of the coarse DFT grid would dope a semimetal.
    energies = model.energies(k_grid(default_grid(model)))

    def excess(mu: float) -> float:
        return expit((mu - energies) / (_METAL_TEMPERATURE_K * KELVIN)).sum(axis=1).mean() - filled

    mu = brentq(excess, energies.min(), energies.max())
    return {"chemical_potential_eV": mu / EV, "temperature_K": _METAL_TEMPERATURE_K}
