"""Each function draws one figure, and prints the numbers that docs/physics/paper.md quotes."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from swe_aiida import __version__
from swe_aiida.common.inputs import read_yaml
from swe_aiida.plots.bands import draw_bands
from swe_aiida.plots.conductivity import draw_conductivity
from swe_aiida.plots.hhg import draw_spectrum
from swe_aiida.plots.legends import legend_below
from swe_aiida.solver import Checkpoint, preset, read_result, solve, write_result
from swe_aiida.solver.drive.clock import Clock
from swe_aiida.solver.job.keys import read_job
from swe_aiida.solver.model import dagger
from swe_aiida.solver.model.bands import k_grid
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.observables import harmonic_analysis, spectrum
from swe_aiida.solver.observables.window import Window
from swe_aiida.solver.pulses.keys import PulseKeys
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.units import ANGSTROM, FS

from .bloch import bloch_current

# A legend there covers no curve.
BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
PAPER_RATE = {"alpha": 2, "beta_au": 6.7736e-5}
JOBS = Path(__file__).parent


@dataclass
class Runs:
    folder: Path

    def __call__(self, name, **hhg_keys):
        job = read_yaml(JOBS / f"{name}.yaml")
        if hhg_keys:
            job["hhg"] |= hhg_keys
        digest = hashlib.sha256(repr((job, __version__)).encode()).hexdigest()[:8]
        if not (path := self.folder / f"{name}-{digest}.h5").exists():
            checkpoint = Checkpoint(path.with_suffix(".checkpoint"), resume=True)
            write_result(solve(job, checkpoint=checkpoint), path)
            checkpoint.remove()
        return with_the_paper_s_current(read_result(path))


def with_the_paper_s_current(result):
    """The solver's spectra are those of the conserving current, which excitons set apart."""
    if part := result.conductivity:
        result = replace(result, conductivity=replace(part, conserving_sigma=part.sigma))
    if part := result.hhg:
        t, pulse = part.time_fs * FS, Pulse.from_keys(PulseKeys(**result.job["hhg"]["pulses"][0]))
        window = Window.around(Clock(t[0], t[-1], np.ptp(t) / (len(t) - 1), 1), [pulse])
        found = harmonic_analysis.intensities(window, part.current_au, pulse)
        yields = spectrum.yields(window.frequency, found["intensity_au"], pulse.frequency)
        result = replace(result, hhg=replace(part, harmonic_yield_au=yields, **found))
    return result


def new_figure(width, height):
    return Figure(figsize=(width, height), dpi=100, layout="constrained")


def coherences(model, occupation, shape):
    """Distances (A) and |rho0| between the two sublattices, within the supercell."""
    energies, U = np.linalg.eigh(model.bloch(model.hamiltonian, k_grid(shape)))
    rho = (U * occupation(energies)[:, None]) @ dagger(U)
    cell = Supercell(model.lattice, model.periodic, shape)
    distance = cell.distances(np.diff(model.centres, axis=0))[0]
    near = distance < cell.inner_radius / 2
    return distance[near] / ANGSTROM, abs(cell.to_real(rho[:, 0, 1]))[near]


def envelope(distance, coherence, at):
    return np.array([coherence[abs(distance / d - 1) < 0.05].max() for d in at])


def decay(_):
    figure = new_figure(7, 4.2)
    axes = figure.subplots()
    for name, colour in (
        ("graphene-0K", "black"),
        ("graphene-1000K", "tab:orange"),
        ("hbn", "tab:blue"),
    ):
        job = read_job(JOBS / f"1-{name}.yaml")
        distance, rho = coherences(preset(job.model.preset), job.model.occupation(), job.bands.grid)
        shown = (distance < 200) & (rho > 1e-15)
        axes.semilogy(
            distance[shown], rho[shown], ".", ms=2, color=colour, label=name, rasterized=True
        )
        print(name, "at 20, 40, 80, 160 A:", envelope(distance, rho, (20, 40, 80, 160)))
    axes.set(xlabel="distance (Å)", ylabel=r"$|\rho^0_{AB}|$", xlim=(0, 200), ylim=(1e-15, 1))
    axes.legend(markerscale=5, frameon=False, **BESIDE)
    return figure


def linear_response(runs):
    figure = new_figure(12, 8.5)
    for (top, bottom), name in zip(figure.subfigures(2, 2).T, ("hbn", "mos2"), strict=True):
        result = runs(f"2-{name}")
        top.suptitle({"hbn": "hBN", "mos2": "MoS$_2$"}[name])
        draw_bands(top, result.bands)
        draw_conductivity(bottom, result.conductivity, result.independent_conductivity)
        sigma = result.conductivity
        xx = sigma.sigma[:, 0, 0].real
        peaks = np.flatnonzero((xx[1:-1] > xx[:-2]) & (xx[1:-1] > xx[2:])) + 1
        print(f"{result}\ngap {sigma.gap_eV:.3f} eV; peaks at", sigma.energy_eV[peaks[:4]].round(3))
    return figure


def convergence(runs):
    figure = new_figure(11, 6.5)
    (wannier, bloch), (wannier_error, bloch_error) = figure.subplots(
        2, 2, sharex=True, sharey="row"
    )
    reference = runs("3-convergence")
    keys, t = reference.job["hhg"], reference.hhg.time_fs
    exact = reference.hhg.current_au[:, 1]

    def draw(axes, error_axes, label, current):
        error = abs(current - exact) / abs(exact).max()
        axes.plot(t, current, lw=0.7, label=label)
        error_axes.semilogy(t, error, lw=0.5)
        print(f"{label}: {error.max():.1e}")

    for n in 25, 50, 100, 200, 400:
        current = runs("3-convergence", supercell=[n, n, 1]).hhg.current_au[:, 1]
        draw(wannier, wannier_error, f"$N_R$ = {n}", current)
    pulse = Pulse.from_keys(PulseKeys(**keys["pulses"][0]))
    for n in 50, 100, 200, 400, 600:
        if not (path := runs.folder / f"3-bloch-{n}.npy").exists():
            t2 = keys["decoherence"]["t2_fs"] * FS
            np.save(path, bloch_current(preset("hbn"), pulse, t2, n, t * FS, substeps=3))
        draw(bloch, bloch_error, f"$N_k$ = {n}", np.load(path))
    wannier.set(title="Wannier equations", ylabel="current (a.u.)")
    bloch.set(title="Bloch equations, finite differences")
    wannier_error.set(xlabel="time (fs)", ylabel="error against $N_R$ = 600", ylim=(1e-16, 1))
    bloch_error.set(xlabel="time (fs)")
    for axes in wannier, bloch:
        axes.legend(frameon=False, fontsize="small", **BESIDE)
    return figure


def dephasing(runs):
    figure = new_figure(9, 7)
    panels, coherent = figure.subplots(2, 1, sharex=True, sharey=True), runs("4-dephasing")
    excursion = Pulse.from_keys(PulseKeys(**coherent.job["hhg"]["pulses"][0])).excursion / ANGSTROM
    scans = (
        {
            f"$R_{{cut}}$ = {share:g} $R_0$": {
                "real_space": PAPER_RATE | {"cutoff_angstrom": share * excursion}
            }
            for share in (2, 1, 0.5)
        },
        {f"$T_2$ = {t2} fs": {"t2_fs": t2} for t2 in (10, 5, 1)},
    )
    for axes, scan, title in zip(
        panels, scans, ("real-space dephasing", "pure dephasing"), strict=True
    ):
        for label, decoherence in ({"coherent": {}} | scan).items():
            hhg = (runs("4-dephasing", decoherence=decoherence) if decoherence else coherent).hhg
            colour = None if decoherence else "lightgrey"
            trust = f"{label} (converged to {min(hhg.converged_order, hhg.required_order)})"
            axes.semilogy(hhg.order, hhg.intensity_au, lw=0.8, color=colour, label=trust)
            low = (hhg.harmonic_yield_au[:7] / coherent.hhg.harmonic_yield_au[:7])[2::2]
            print(f"{trust}: yields 3, 5, 7 over the coherent ones", low.round(2))
            print(f"  excited at the end: {hhg.populations[-1, 1]:.1e}")
        axes.set(title=title, xlim=(0, 46), ylim=(1e-13, 10), ylabel="intensity (a.u.)")
        axes.legend(frameon=False, fontsize="small", **BESIDE)
    panels[1].set_xlabel("harmonic order")
    return figure


def mos2_harmonics(runs):
    figure = new_figure(14, 4.6)
    panels = ("m", "parallel"), ("k", "parallel"), ("k", "perpendicular")
    for box, (direction, part) in zip(figure.subfigures(1, 3), panels, strict=True):
        result = runs(f"5-mos2-gamma-{direction}")
        axes = box.subplots()
        draw_spectrum(axes, part, result.hhg, result.independent_hhg)
        legend_below(box, axes)
        axes.set_title(f"field along Γ-{direction.upper()}")
        if part == "parallel":
            gain = result.hhg.harmonic_yield_au[:12] / result.independent_hhg.harmonic_yield_au[:12]
            print(f"{result}\nyields 1 to 12, excitons over independent:", gain.round(2))
    return figure


FIGURES = dict(enumerate((decay, linear_response, convergence, dephasing, mos2_harmonics), start=1))
