"""Bands beside the density of states."""

from matplotlib.figure import FigureBase

from ..solver import Bands


def draw_bands(figure: FigureBase, bands: Bands) -> None:
    path, states = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    distance, zero = bands.distance_per_angstrom, bands.fermi_level_eV
    path.plot(distance, bands.energies_eV - zero, color="black", linewidth=1)
    path.set_xticks(distance[bands.label_indices], bands.labels, parse_math=False)
    path.grid(axis="x")
    path.set(xlim=distance[[0, -1]], ylabel="energy from the Fermi level (eV)")
    states.fill_betweenx(bands.dos_energy_eV - zero, bands.dos_per_eV, color="tab:blue", alpha=0.6)
    states.set(xlim=(0, None), xlabel="states per eV\nand cell")
    for axes in path, states:
        axes.axhline(0, color="grey", linestyle=":", linewidth=0.8)
