import numpy as np
import pytest

from swe_aiida.solver import preset, solve
from swe_aiida.solver.bands import band_gap


def test_hbn_s_bands_at_the_corners_of_the_zone():
    bands = solve({"model": {"preset": "hbn"}, "bands": {}}).bands
    assert bands.labels == ("Γ", "M", "K", "Γ")
    upper = np.hypot(2.26, 2.8 * np.array([3, 1, 0, 3]))
    np.testing.assert_allclose(bands.energies_eV[bands.label_indices], np.c_[-upper, upper])
    assert bands.distance_per_angstrom[bands.label_indices[1]] == pytest.approx(
        2 * np.pi / (3 * 1.4457)
    )
    assert np.trapezoid(bands.dos_per_eV, bands.dos_energy_eV) == pytest.approx(4, rel=1e-5)
    assert band_gap(preset("hbn"), 1).direct_eV == pytest.approx(4.52)


def test_graphene_s_density_of_states_is_linear():
    bands = solve({"model": {"preset": "graphene"}, "bands": {"grid": [400, 400, 1]}}).bands
    dirac = 4 * 0.5 / (np.sqrt(3) * np.pi * 2.8**2)
    assert np.interp(0.5, bands.dos_energy_eV, bands.dos_per_eV) == pytest.approx(dirac, rel=0.03)
