"""A methods paragraph that says what was done in this result, and cites only what that used."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from ..common.wording import grid_in_words
from ..solver import Result
from ..solver.model import Screening
from .references import Methods
from .response_methods import listed, response_sentences

_FUNCTIONALS = {"hse06": ("hse", "hse06"), "pbe": ("pbe",)}
_PRESETS = {
    "hbn": "a two-band, nearest-neighbour tight-binding model of monolayer hBN",
    "graphene": "a two-band, nearest-neighbour tight-binding model of graphene",
    "mos2": "the 22-band Wannier model of monolayer MoS₂ that comes with swe-aiida",
}


def write_methods(result: Result, model: Any = None, origin: Any = None) -> Methods:
    """For a run, `model` is its node and `origin` says how the pipeline made that, if it did."""
    methods = Methods()
    if origin:
        sentences = [*_ground_state(methods, origin), *_wannier(methods, origin, model)]
    else:
        sentences = [_given_model(result.job.get("model", {}), model)]
    sentences += response_sentences(methods, result)
    if model and result.job.get("scissor_eV") == "auto":
        sentences += _ionic_gap(methods, model.screening)
    if model:
        sentences.append(f"The calculations were run and recorded by AiiDA{methods.cite('aiida')}.")
    if result.preview:
        sentences.append("These settings are those of a preview, too coarse for numbers to quote.")
    methods.text = " ".join(sentences)
    return methods


def _ionic_gap(methods: Methods, screening: Screening | None) -> Iterator[str]:
    if not (screening and screening.pbe_epsilon):
        return
    yield (
        "A hybrid functional whose share of exchange is the inverse of its own dielectric "
        f"constant{methods.cite('skone')} gave {screening}, and a lower bound on the gap."
    )
    if shift := screening.zero_point_eV:
        yield (
            f"Zero-point motion narrowed the gap by {shift:.2f} eV, in Fröhlich's model with the "
            f"phonons of PBE{methods.cite('miglio')}."
        )


def _program(name: str, version: str | None) -> str:
    return f"{name} {version}" if version else name


def _ground_state(methods: Methods, origin: Any) -> Iterator[str]:
    exchange = origin.exchange_grid and f" ({grid_in_words(origin.exchange_grid)} for the exchange)"
    corrected = origin.correction_kpoints is not None

    def functional(name: str) -> str:
        return f"the {name.upper()} functional{methods.cite(*_FUNCTIONALS.get(name, ()))}"

    yield (
        f"The ground state was computed with "
        f"{_program('Quantum ESPRESSO', origin.espresso_version)}{methods.cite('espresso')}, "
        f"using {functional('pbe' if corrected else origin.functional)} "
        f"{'with' if origin.spin_orbit else 'without'} spin-orbit coupling, a plane-wave cutoff of "
        f"{origin.cutoff_Ry:g} Ry and {grid_in_words(origin.kpoints)} k points"
        f"{'' if corrected else exchange or ''}."
    )
    if corrected:
        yield (
            f"The Wannier Hamiltonian was corrected with {functional(origin.functional)}, "
            f"from {grid_in_words(origin.correction_kpoints)} k points{exchange} at "
            f"{origin.correction_cutoff_Ry:g} Ry, without spin-orbit coupling."
        )
    dojo = any("pseudodojo" in name.lower() for name in origin.pseudopotentials)
    cited = methods.cite(*["oncv"] * origin.oncv, *["pseudodojo"] * dojo)
    yield f"The pseudopotentials were {', '.join(origin.pseudopotentials)}{cited}."


def _wannier(methods: Methods, origin: Any, model: Any) -> Iterator[str]:
    facts = model.base.attributes.all
    symmetry = facts.get("symmetry")
    yield (
        f"{facts['orbitals']} Wannier orbitals were built with "
        f"{_program('Wannier90', origin.wannier90_version)}{methods.cite('wannier90')} by "
        f"{'energy-weighted ' * origin.weighted_projection}projection "
        f"on {', '.join(origin.projections)}, "
        f"{'and then localised' if origin.localised else 'without further localisation'}"
        + (f"; the model was symmetrised under {symmetry['point_group']}." if symmetry else ".")
    )
    quality = facts.get("quality", {})
    if distance := quality.get("off_grid"):
        twin = ", as measured in a PBE run with the same settings" * quality["off_grid_from_twin"]
        yield (
            f"Between the k points its bands near the gap lie {1e3 * distance['rms_eV']:.0f} meV "
            f"(rms) from those of DFT{twin}."
        )


def _given_model(keys: dict[str, Any], model: Any) -> str:
    if model:
        source = f"a Wannier model with {model.base.attributes.get('orbitals')} orbitals"
    elif name := keys.get("preset"):
        source = _PRESETS.get(name, f"the preset {name}")
    elif isinstance(paths := keys.get("wannier90"), list):
        names = " and ".join(PurePath(path).name for path in paths)
        source = f"the Wannier models of its two spin channels in {names}"
    elif path := keys.get("wannier90") or keys.get("npz"):
        source = f"the Wannier model in {PurePath(path).name}"
    else:
        source = "a Wannier model"
    filling = {k: keys[k] for k in ("chemical_potential_eV", "temperature_K") if keys.get(k)}
    if keys.get("symmetrise") not in (None, False):
        source += ", symmetrised under its space group"
    return f"The crystal was described by {source}{listed(filling, ' ({})')}."
