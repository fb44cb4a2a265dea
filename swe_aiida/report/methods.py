"""A methods paragraph that says what was done in this result, and cites only what that used."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from ..solver import Conductivity, Harmonics, Result
from ..wording import flatten, grid_in_words, in_words
from .references import REFERENCES, Reference

_FUNCTIONALS = {"hse06": ("hse", "hse06"), "pbe": ("pbe",)}
# A key that is not here is quoted as the job has it, so that none goes unmentioned.
_PHRASES = {
    "wavelength_um": "wavelength {} µm",
    "photon_energy_eV": "photon energy {} eV",
    "peak_field_MV_cm": "peak field {} MV/cm",
    "fwhm_fs": "full width at half maximum {} fs",
    "cep_deg": "carrier-envelope phase {}°",
    "direction": "along {}",
    "t2_fs": "dephasing time T₂ = {} fs",
    "relaxation_eV": "relaxation rate {} eV",
    "real_space.cutoff_angstrom": "real-space dephasing beyond {} Å",
    "real_space.alpha": "with the exponent {}",
    "real_space.beta_au": "and the strength {} a.u.",
    "dielectric": "dielectric constant {}",
    "r0_angstrom": "screening length {} Å",
    "r_min_angstrom": "held finite within {} Å",
    "cutoff_angstrom": "cut off at {} Å",
}
_PRESETS = {
    "hbn": "a two-band, nearest-neighbour tight-binding model of monolayer hBN",
    "graphene": "a two-band, nearest-neighbour tight-binding model of graphene",
    "mos2": "the 22-band Wannier model of monolayer MoS₂ that comes with swe-aiida",
}


@dataclass
class Methods:
    text: str = ""
    references: list[Reference] = field(default_factory=list)

    def cite(self, *keys: str) -> str:
        """Numbers them in the order in which they come up."""
        self.references += [REFERENCES[k] for k in keys if REFERENCES[k] not in self.references]
        numbers = [str(self.references.index(REFERENCES[key]) + 1) for key in keys]
        return f" [{', '.join(numbers)}]" if keys else ""


def write_methods(result: Result, model: Any = None, origin: Any = None) -> Methods:
    """For a run, `model` is its node and `origin` says how the pipeline made that, if it did."""
    methods = Methods()
    if origin:
        sentences = [*_ground_state(methods, origin), *_wannier(methods, origin, model)]
    else:
        sentences = [_given_model(result.job.get("model", {}), model)]
    sentences += _response(methods, result)
    if model:
        sentences.append(f"The calculations were run and recorded by AiiDA{methods.cite('aiida')}.")
    if result.preview:
        sentences.append("These settings are those of a preview, too coarse for numbers to quote.")
    methods.text = " ".join(sentences)
    return methods


def _program(name: str, version: str | None) -> str:
    return f"{name} {version}" if version else name


def _ground_state(methods: Methods, origin: Any) -> Iterator[str]:
    exchange = origin.exchange_grid and f" ({grid_in_words(origin.exchange_grid)} for the exchange)"
    yield (
        f"The ground state was computed with "
        f"{_program('Quantum ESPRESSO', origin.espresso_version)}{methods.cite('espresso')}, "
        f"using the {origin.functional.upper()} functional"
        f"{methods.cite(*_FUNCTIONALS.get(origin.functional, ()))} "
        f"{'with' if origin.spin_orbit else 'without'} spin-orbit coupling, a plane-wave cutoff of "
        f"{origin.cutoff_Ry:g} Ry and {grid_in_words(origin.kpoints)} k points{exchange or ''}."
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
        f"projection on {', '.join(origin.projections)}, "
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
    elif preset := keys.get("preset"):
        source = _PRESETS.get(preset, f"the preset {preset}")
    elif path := keys.get("wannier90") or keys.get("npz"):
        source = f"the Wannier model in {PurePath(path).name}"
    else:
        source = "a Wannier model"
    filling = {k: keys[k] for k in ("chemical_potential_eV", "temperature_K") if keys.get(k)}
    return f"The crystal was described by {source}{_listed(filling, ' ({})')}."


def _listed(keys: dict[str, Any], frame: str = "{}") -> str:
    phrases = [
        _PHRASES[key].format(in_words(value)) if key in _PHRASES else f"{key} = {in_words(value)}"
        for key, value in flatten(keys).items()
    ]
    return frame.format(", ".join(phrases)) if phrases else ""


def _response(methods: Methods, result: Result) -> Iterator[str]:
    if result.job.keys() <= {"model", "bands", "preview", "compare_independent", "interaction"}:
        return
    equations = f"the semiconductor Wannier equations{methods.cite('swe')}"
    yield f"The response was found with swe-aiida from {equations}, {_level(methods, result.job)}."
    if scissor := {key: x for key, x in result.job.get("model", {}).items() if "scissor" in key}:
        yield f"The gap was shifted ({_listed(scissor)})."
    if result.conductivity:
        yield _conductivity(result.conductivity)
    if result.hhg:
        yield from _harmonics(result.hhg, result.job["hhg"])
    told = "model", "interaction", "conductivity", "hhg", "bands"
    for task, keys in result.job.items():
        if task not in told and isinstance(keys, dict):
            yield f"The job also asked for {task.replace('_', ' ')}{_listed(keys, ' ({})')}."


def _level(methods: Methods, job: dict[str, Any]) -> str:
    if not (keys := dict(job.get("interaction") or {})):
        return "for independent particles"
    terms = "Hartree and " * keys.pop("hartree", True) + "statically screened exchange"
    estimate = ", whose screening is an estimate from the model" * keys.pop("estimated", False)
    potential = "potential"
    if "r0_angstrom" in keys:
        potential = f"Rytova-Keldysh potential{methods.cite('rytova', 'keldysh')}"
    return f"with the time-dependent {terms} of a {potential}{_listed(keys, ' ({})')}{estimate}"


def _conductivity(part: Conductivity) -> str:
    return (
        f"The conductivity was computed on {grid_in_words(part.supercell)} cells with a broadening "
        f"of {part.broadening_eV:g} eV; the supercell's estimated error is "
        f"{100 * part.supercell_error:.2g} % of the peak"
        f"{'' if part.converged else ', and it is not converged'}."
    )


def _harmonics(part: Harmonics, keys: dict[str, Any]) -> Iterator[str]:
    pulses = " and ".join(f"a pulse ({_listed(pulse)})" for pulse in keys.get("pulses", ()))
    decoherence = {key: x for key, x in keys.get("decoherence", {}).items() if x}
    yield (
        f"The density matrix was propagated on {grid_in_words(part.supercell)} cells in steps of "
        f"{part.time_step_au:.3g} a.u. under {pulses}, "
        f"{_listed(decoherence, 'with {}') or 'without decoherence'}."
    )
    yield (
        "The harmonic spectrum is the squared Fourier transform of the windowed current's time "
        f"derivative; its amplitudes are estimated to hold to {100 * part.tolerance:g} % up to "
        f"harmonic {part.converged_order}"
        f"{'' if part.converged else ', and as a whole it is not converged'}."
    )
