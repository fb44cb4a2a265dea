"""The sentences of a methods paragraph that tell what the solver did."""

from collections.abc import Callable, Iterator
from typing import Any

from ..common.wording import flatten, grid_in_words, in_words
from ..solver import Conductivity, Excitons, Harmonics, Result, Susceptibility, TransientAbsorption
from ..solver.job import RESPONSES, PulseKeys, decoherence_in_words
from .evidence import in_units
from .references import Methods

Keys = dict[str, Any]
# A key that is not here is quoted as the job has it, so that none goes unmentioned.
_PHRASES = {
    "wavelength_um": "wavelength {} µm",
    "wavelength_nm": "wavelength {} nm",
    "photon_energy_eV": "photon energy {} eV",
    "peak_field_MV_cm": "peak field {} MV/cm",
    "intensity_W_cm2": "peak intensity {} W/cm²",
    "peak_field_V_nm": "peak field {} V/nm",
    "intensity_TW_cm2": "peak intensity {} TW/cm²",
    "ramp_fs": "ramps of {} fs",
    "cep_deg": "carrier-envelope phase {}°",
    "chirp_eV_per_fs": "chirp {} eV/fs",
    "delay_fs": "delayed by {} fs",
    "direction": "along {}",
    "angle_deg": "turned by {}°",
    "ellipticity": "ellipticity {}",
    "incident": "as it arrives at normal incidence",
    "pump": "as a pump, whose own current was subtracted",
    "refractive_index": "refractive index {}",
    "normal": "about the normal {}",
    "dielectric": "dielectric constant {}",
    "r0_angstrom": "screening length {} Å",
    "r_min_angstrom": "held finite within {} Å",
    "cutoff_angstrom": "cut off at {} Å",
    "chemical_potential_eV": "chemical potential {} eV",
    "temperature_K": "temperature {} K",
}
_PASSAGES: dict[str | None, str] = {
    "sheet": " The sheet was driven by the incident field together with its own radiation.",
    "film": " Maxwell's equation was solved together with a crystal in each of {} layers.",
    "plate": " The pulse crossed the plate linearly, and the nonlinear current at each depth, "
    "interpolated between a few runs, radiated through it.",
}
_ENVELOPES = {"cos2": "cos²", "gaussian": "Gaussian", "flat_top": "flat-top"}


def listed(keys: Keys, frame: str = "{}") -> str:
    texts = {key: in_words(value, 4) for key, value in flatten(keys).items()}
    phrases = [_PHRASES[k].format(x) if k in _PHRASES else f"{k} = {x}" for k, x in texts.items()]
    return frame.format(", ".join(phrases)) if phrases else ""


def response_sentences(methods: Methods, result: Result) -> Iterator[str]:
    # A scan's tasks are told by its first point, which has their defaults and their evidence.
    sources = [result, *result.points[:1]]
    if not any(getattr(source, task) for source in sources for task in RESPONSES):
        return
    equations = f"the semiconductor Wannier equations{methods.cite('swe')}"
    job = sources[-1].job
    shapes = [getattr(getattr(sources[-1], task), "supercell", ()) for task in RESPONSES]
    level = _level(methods, job, sheet=any(sum(n > 1 for n in shape) == 2 for shape in shapes))
    yield f"The response was found with swe-aiida from {equations}, {level}."
    if (scissor := job.get("scissor_eV")) == "auto":
        yield (
            "The gap was corrected by putting the screened interaction in the place of the "
            "functional's exact exchange at long wavelengths, an approximation of swe-aiida's own."
        )
    elif scissor:
        yield f"The empty bands were shifted by {scissor:g} eV."
    if carriers := job.get("carriers"):
        yield f"Free carriers followed Fermi and Dirac before the pulse ({listed(carriers)})."
    if (sample := job.get("sample")) is not None or "surroundings" in job:
        yield _stack((sample or {}).get("thickness_nm"), job.get("surroundings", {}))
    yield from _tasks(result)
    if scan := result.scan:
        runs = len(result.points)
        yield (
            f"The setting {scan.key} was scanned over {len(scan.labels)} values from "
            f"{scan.labels[0]} to {scan.labels[-1]}"
            + f", which symmetry reduced to {runs}" * (runs < len(scan.labels))
            + f"; {'all' if scan.converged else 'not all'} of them are converged."
        )
        yield "Where the values differ in a setting or an error, that of the first is given here."
        yield from _tasks(sources[-1])


def _stack(thickness_nm: float | None, surroundings: Keys) -> str:
    def medium(keys: Any) -> str:
        if isinstance(keys, list):
            return ", then ".join(map(medium, keys))
        if isinstance(keys, dict) and "medium" in keys:
            return f"{keys['thickness_nm']:g} nm of {medium(keys['medium'])}"
        if isinstance(keys, dict):
            return f"the medium of {keys['name']}"
        return keys if isinstance(keys, str) else f"a medium of dielectric constant {keys:g}"

    above, below = (medium(surroundings.get(side, "vacuum")) for side in ("above", "below"))
    crystal = f"was {thickness_nm:g} nm thick, and " if thickness_nm else ""
    return f"The crystal {crystal}had {above} above it and {below} below."


def _tasks(result: Result) -> Iterator[str]:
    for task in RESPONSES:
        if (part := getattr(result, task)) and task in _TASKS:
            yield _TASKS[task](part, result.job[task])
        elif part:
            yield f"The task {task} was solved{listed(result.job[task], ' with {}')}."


def _level(methods: Methods, job: Keys, sheet: bool) -> str:
    if not (keys := dict(job.get("interaction") or {})):
        return "for independent particles"
    terms = "Hartree term and " * keys.pop("hartree", True) + "statically screened exchange"
    estimate = ", whose screening is an estimate from the model" * keys.pop("estimated", False)
    potential = "Coulomb potential"
    if table := keys.pop("table", None):
        potential = f"potential tabulated at {len(table)} distances"
    elif sheet:
        potential = f"Rytova-Keldysh potential{methods.cite('rytova', 'keldysh')}"
    if not table and ("r0_angstrom" if sheet else "dielectric") not in keys:
        estimate = (
            ", screened by the crystal's dielectric tensor, which starts from density-functional "
            "perturbation theory with PBE, and at short range by a model of it"
            f"{methods.cite('cappellini')}"
        )
    return f"with the time-dependent {terms} of a {potential}{listed(keys, ' ({})')}{estimate}"


def _pulse(given: Keys) -> str:
    defaults = {name: field.default for name, field in PulseKeys.model_fields.items()}
    keys = {key: x for key, x in given.items() if x != defaults.get(key)}
    if not keys.keys() & {"angle_deg", "ellipticity"}:
        keys.pop("normal", None)
    if table := keys.pop("table", None):
        return f"a field tabulated at {len(table)} times{listed(keys, ' ({})')}"
    envelope, width = keys.pop("envelope", "cos2"), keys.pop("fwhm_fs")
    width = f"{width:g} fs at half the maximum of its {keys.pop('width_of', 'field')}"
    return f"a {_ENVELOPES.get(envelope, envelope)} pulse ({width}, {listed(keys)})"


def _drive(keys: Keys) -> str:
    pulses = " and ".join(map(_pulse, keys["pulses"]))
    words = decoherence_in_words(keys.get("decoherence", {}))
    words = words.replace("T2", "T₂").replace(" A ", " Å ")  # which the terminal spells in ASCII
    return f"{pulses}, {'without decoherence' if words == 'none' else f'with {words}'}"


def _cells(part: Any) -> str:
    return f"on {grid_in_words(part.supercell)} cells"


def _verdict(part: Any) -> str:
    return "." if part.converged else ", and it is not converged."


def _compared(part: Any) -> str:
    error = in_units(part, part.supercell_error)
    return f"the change from a smaller supercell is {error}{_verdict(part)}"


def _span(values: Any, unit: str) -> str:
    low, high = values.min(), values.max()
    return f"{low:g} {unit}" if low == high else f"{low:g} to {high:g} {unit}"


def _conductivity(part: Conductivity, keys: Keys) -> str:
    kick = " from the response to a kick" * (keys.get("method") == "kick")
    return (
        f"The conductivity was computed{kick} {_cells(part)} with a broadening of "
        f"{part.broadening_eV:g} eV; the supercell's estimated error is "
        f"{in_units(part, part.supercell_error)} of the peak{_verdict(part)}"
    )


def _excitons(part: Excitons, _: Keys) -> str:
    return (
        f"The lowest {len(part.energy_eV)} excitons were found from the linearised equations "
        f"{_cells(part)}, {'in' if part.tamm_dancoff else 'without'} the Tamm-Dancoff "
        f"approximation; {_compared(part)}"
    )


def _susceptibility(part: Susceptibility, _: Keys) -> str:
    broadening = f"a broadening of {part.broadening_eV:g} eV"
    if part.k_mesh:
        resonant = f", but for {broadening} at resonances" * int(part.unbroadened_order.min() < 3)
        mesh = f"independent particles on {grid_in_words(part.k_mesh)} k points"
        broadening = f"no broadening and {mesh}{resonant}"
    return (
        f"The second and third harmonic and the shift current were computed {_cells(part)} for "
        f"photons of {_span(part.energy_eV, 'eV')} polarised along "
        f"{in_words(part.direction.tolist(), 4)}, with {broadening}; "
        f"{_compared(part)}"
    )


def _harmonics(part: Harmonics, keys: Keys) -> str:
    return (
        f"The density matrix was propagated {_cells(part)} in steps of {part.time_step_au:.3g} "
        f"a.u. under {_drive(keys)}. The harmonic spectrum is the squared Fourier transform of the "
        "windowed conserving current's time derivative;"
        " its amplitudes are estimated to hold to "
        f"{in_units(part, part.tolerance)} up to harmonic {part.converged_order}{_verdict(part)} "
        + _bands(part)
        + (
            " It was gated from {:g} to {:g} fs.".format(*gate)
            if (gate := keys.get("gate_fs"))
            else ""
        )
        + _PASSAGES.get(part.sample_method, "").format(len(part.layer_depth_nm))
    ) + bool(runs := len(part.focus_field_shares)) * (
        f" The response was averaged over a Gaussian focus, from {runs} peak fields."
    )


def _bands(part: Harmonics) -> str:
    if not part.band_converged_order:
        return "This covers the time step and the supercell, but not the bands of the model."
    return (
        "Up to there, a model with more bands gives the yields of independent electrons to within "
        "a factor of 2."
    )


def _transient_absorption(part: TransientAbsorption, keys: Keys) -> str:
    return (
        f"Transient absorption was computed {_cells(part)} for a probe along "
        f"{in_words(part.direction.tolist(), 4)} at delays of {_span(part.delay_fs, 'fs')} from "
        f"{_drive(keys)}. The pump's own current was subtracted, and the broadening was "
        f"{part.broadening_eV:g} eV; {_compared(part)}"
    )


_TASKS: dict[str, Callable[[Any, Keys], str]] = {
    "conductivity": _conductivity,
    "excitons": _excitons,
    "susceptibility": _susceptibility,
    "hhg": _harmonics,
    "transient_absorption": _transient_absorption,
}
