"""Measures how well a Wannier model holds the DFT bands. Energies are in eV."""

from itertools import product
from typing import Any

import numpy as np
from aiida import orm

from ..common.inputs import Section
from ..common.key_types import Positive, Shape
from ..projection.edges import Edges
from ..solver import Model
from ..solver.model import Symmetry
from ..solver.units import ANGSTROM, EV


class Limits(Section):
    """The most that each measure may be in a model that is passed on."""

    band_distance_eV: Positive = 0.05
    gap_error_eV: Positive = 0.05
    edge_hopping_eV: Positive = 0.05
    spread_angstrom2: Positive = 10.0


def spin_degeneracy(scf: orm.Dict) -> int:
    return 1 if scf.get("non_colinear_calculation", False) else 2


def band_edges(energies: np.ndarray, scf: orm.Dict) -> Edges:
    filled = round(scf["number_of_electrons"]) / spin_degeneracy(scf)
    return Edges.of(energies, filled, scf["fermi_energy"])


def is_off_grid(k_reduced: np.ndarray, grid: Shape) -> np.ndarray:
    steps = k_reduced * grid
    return np.asarray(abs(steps - steps.round()).max(axis=1) > 0.1)


def edge_hopping(model: Model, grid: Shape) -> float:
    """The largest hopping that is about as long as the k grid can resolve, or longer."""
    supercell = (model.lattice * np.array(grid)[:, None])[list(model.periodic)]
    images = np.array([n for n in product((-1, 0, 1), repeat=model.dimensions) if any(n)])
    reach = np.linalg.norm(images @ supercell, axis=1).min() / 2
    hops = (model.cells @ model.lattice)[:, None, None] + model.centres - model.centres[:, None]
    far = np.linalg.norm(hops[..., list(model.periodic)], axis=-1) > reach - 0.1 * ANGSTROM
    return float(abs(model.hamiltonian[far]).max(initial=0) / EV)


def faults(quality: dict[str, Any], limits: Limits) -> list[str]:
    """Each measure that exceeds its limit, in words."""
    measures = [
        ("the direct gap's error", quality["gap_error_eV"], "gap_error_eV"),
        ("the hopping at the grid's edge", quality["edge_hopping_eV"], "edge_hopping_eV"),
    ]
    if not quality.get("has_high_bands"):  # whose orbitals are diffuse by design
        measures.append(
            ("the largest spread", max(quality["spreads_angstrom2"]), "spread_angstrom2")
        )
    if correction := quality.get("correction"):
        words = "the distance from the DFT bands on the hybrid's coarse grid"
        measures.append((words, correction["coarse_distance_eV"], "band_distance_eV"))
    found = []
    for place in "on", "off":
        if distance := quality[f"{place}_grid"]:
            words = f"the distance from the DFT bands {place} the grid"
            measures.append((words, distance["rms_eV"], "band_distance_eV"))
        else:
            found.append(f"it has no band near the gap {place} the grid")
    return found + [
        f"{words} is {value:.3g} (limits.{key} is {getattr(limits, key):g})"
        for words, value, key in measures
        if value is not None and value > getattr(limits, key)
    ]


def needs_only_a_denser_grid(quality: dict[str, Any], limits: Limits) -> bool:
    """Whether all that is wrong with a model is how it interpolates."""
    interpolated = quality | {"off_grid": quality["on_grid"], "edge_hopping_eV": None}
    return quality["faults"] == faults(quality, limits) and not faults(interpolated, limits)


def describe(quality: dict[str, Any]) -> str:
    """The measures in one line."""

    def distance(place: str) -> str:
        found = quality[place]
        return (
            f"{1e3 * found['rms_eV']:.0f} (at most {1e3 * found['max_eV']:.0f}) meV"
            if found
            else "?"
        )

    spreads = quality["spreads_angstrom2"]
    twin = " (measured with PBE)" if quality["off_grid_from_twin"] else ""
    symmetry = [str(Symmetry(**quality["symmetry"]))] if quality.get("symmetry") else []
    measures = (
        f"Wannier spreads {min(spreads):.2f} to {max(spreads):.2f} A^2; rms error of the bands "
        f"{distance('on_grid')} on the DFT k mesh, {distance('off_grid')} between its points"
        f"{twin}; longest-range hopping {1e3 * quality['edge_hopping_eV']:.0f} meV"
    )
    if reach := quality.get("photon_reach_eV"):
        measures += f"; the model has all optical transitions up to {reach:.1f} eV"
    return "; ".join([measures, *symmetry, *quality.get("warnings", ())])
