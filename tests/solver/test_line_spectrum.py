"""A spectrum takes memory for its photon energies, however narrow or far its lines are."""

import tracemalloc

import numpy as np
import pytest

from swe_aiida.solver import InputError, solve
from swe_aiida.solver.linear.kubo import LineSpectrum, photon_energies
from swe_aiida.solver.model.presets import honeycomb
from swe_aiida.solver.units import ANGSTROM, EV

FILLING = {"spin_degeneracy": 2, "filled_bands": 1}


@pytest.mark.parametrize("seed", range(8))
def test_binned_lines_give_the_direct_sum(seed):
    rng = np.random.default_rng(seed)
    broadening, lowest = 10 ** rng.uniform(-3, -1), 10 ** rng.uniform(-2, 3)
    z = photon_energies(broadening, rng.uniform(1, 100) * broadening)[:, None] + 1j * broadening
    energies = lowest * 10 ** rng.uniform(0, 3, 40)
    v = rng.normal(size=(3, 40)) + 1j * rng.normal(size=(3, 40))
    spectrum = LineSpectrum(broadening, len(z))
    for part in slice(25), slice(25, None):
        bins, weights = spectrum.binned(energies[part], v[:, part])
        spectrum.weights[..., bins] += weights
    exact = np.einsum("ml,al,bl->mab", 1j / (z - energies), v.conj(), v)
    exact += np.einsum("ml,al,bl->mab", 1j / (z + energies), v, v.conj())
    assert abs(spectrum.tensor() - exact).max() < 2e-6 * abs(exact).max()


def test_memory_follows_the_size_of_the_result():
    keys = {"supercell": [6, 6, 1], "broadening_eV": 0.005, "max_energy_eV": 10}
    tracemalloc.start()
    try:
        part = solve({"model": {"preset": "hbn"}, "conductivity": keys}, threads=1).conductivity
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 15 * part.sigma.nbytes


@pytest.mark.parametrize(
    "job",
    [
        {"bands": {"broadening_eV": 0.01}},
        {
            "interaction": {"dielectric": 1, "r0_angstrom": 10},
            "conductivity": {"supercell": [3, 3, 1], "broadening_eV": 0.05, "max_energy_eV": 1},
        },
    ],
)
def test_bands_too_wide_for_the_broadening_are_refused(job):
    with pytest.raises(InputError, match=r"at most \d+ times \w+.broadening_eV"):
        solve(
            {"model": FILLING, **job}, model=honeycomb(4 * EV, 3000 * EV, 1.4 * ANGSTROM), threads=1
        )
