"""Susceptibilities, and the conductivity that a probe sees after a pump."""

import numpy as np
import pytest
from scipy import constants

from swe_aiida.solver import preset, solve
from swe_aiida.solver.model.bands import k_grid
from swe_aiida.solver.model.presets import honeycomb
from swe_aiida.solver.units import ANGSTROM, EV

HBN = {"model": {"preset": "hbn"}}
SUSPENDED = {"dielectric": 1, "r0_angstrom": 10}
BOHR = constants.value("Bohr radius")
FIELD, CURRENT = (constants.value(f"atomic unit of {x}") for x in ("electric field", "current"))


def perturbation_theory(model, cells, photons, broadening):
    """The current along y, per area and unit field, after absorbing `photons` in turn.

    In the length gauge, (w + i broadening - [h, .]) rho_n = i d rho_(n-1) / dk.
    """
    hops = (model.cells @ model.lattice)[:, None, None] + model.centres - model.centres[:, None]
    dk = np.array([0, 1e-3, 0])

    def bloch(k, blocks):
        return np.einsum("krab,rab->kab", np.exp(1j * np.einsum("kx,rabx->krab", k, hops)), blocks)

    def rho(k, photons):
        E, U = np.linalg.eigh(bloch(k, model.hamiltonian))
        V = U.conj().swapaxes(1, 2)
        if not photons:
            return U[..., :1] @ V[:, :1]
        drive = 1j * (rho(k + dk, photons[:-1]) - rho(k - dk, photons[:-1])) / (2 * dk[1])
        detuning = sum(photons) + 1j * broadening - E[:, :, None] + E[:, None]
        return U @ (V @ drive @ U / detuning) @ V

    k = 2 * np.pi * k_grid((cells, cells, 1)) @ np.linalg.inv(model.lattice).T
    velocity = bloch(k, 1j * hops[..., 1] * model.hamiltonian)
    return -2 * np.einsum("kab,kba->k", velocity, rho(k, photons)).mean() / model.cell_size


def test_susceptibilities_against_perturbation_theory():
    keys = {"supercell": [48, 48, 1], "broadening_eV": 1, "direction": "armchair"}
    found = solve(HBN | {"susceptibility": keys | {"energies_eV": [1.6, 5]}}, threads=1)
    found = found.susceptibility
    for i, w in enumerate(found.energy_eV * EV):
        j2, j3, j0 = (
            perturbation_theory(preset("hbn"), 48, photons, EV) * CURRENT / BOHR
            for photons in ([w, w], [w, w, w], [w, -w])
        )
        hertz = w / constants.value("atomic unit of time")
        chi2 = j2 / (-2j * hertz) / constants.epsilon_0 / FIELD**2
        chi3 = j3 / (-3j * hertz) / constants.epsilon_0 / FIELD**3
        assert found.chi2[i, 1] == pytest.approx(chi2, rel=1e-2, abs=0)
        assert found.chi3[i, 1] == pytest.approx(chi3, rel=1e-2, abs=0)
        assert found.shift_conductivity[i, 1] == pytest.approx(j0.real / FIELD**2, rel=1e-2, abs=0)
    assert found.converged and found.units == ("m^2/V", "m^3/V^2", "A m/V^2")


def test_a_threefold_axis_and_inversion_constrain_chi2():
    def chi(direction, gap_eV=4.52):
        keys = {"supercell": [14, 14, 1], "broadening_eV": 1, "energies_eV": [2]}
        job = {"susceptibility": keys | {"direction": direction}, "interaction": SUSPENDED}
        job["model"] = {"spin_degeneracy": 2, "filled_bands": 1}
        model = honeycomb(gap_eV * EV, 2.8 * EV, 1.4457 * ANGSTROM)
        found = solve(job, model=model, threads=1).susceptibility
        return found.chi2[0], found.chi3[0]

    (yyy, yyyy), (yxx, xxxx) = chi("y"), chi("x")
    np.testing.assert_allclose(yxx, -yyy, atol=1e-2 * abs(yyy[1]))
    assert xxxx[0] == pytest.approx(yyyy[1], rel=1e-2, abs=0)
    np.testing.assert_allclose(chi("y", gap_eV=-4.52)[0], -yyy, atol=1e-3 * abs(yyy[1]))


def pump_probe(field, delays, interaction=None, **keys):
    pump = {"photon_energy_eV": 5, "peak_field_MV_cm": field, "fwhm_fs": 5, "direction": "y"}
    spectrum = {"supercell": [24, 24, 1], "broadening_eV": 0.4, "max_energy_eV": 8}
    transient = spectrum | {"pulses": [pump], "delays_fs": delays} | keys
    job = {"transient_absorption": transient, "conductivity": spectrum, "interaction": interaction}
    return solve(HBN | job, threads=1)


@pytest.mark.parametrize("interaction", [None, SUSPENDED])
def test_with_no_pump_the_probe_sees_the_linear_conductivity(interaction):
    result = pump_probe(0, [2], interaction, decoherence={})
    found, linear = result.transient_absorption, result.conductivity
    np.testing.assert_allclose(found.energy_eV, linear.energy_eV)
    for name in "sigma", "conserving_sigma":
        expected = getattr(linear, name)[..., 1]
        assert abs(getattr(found, name) - expected).max() < 5e-4 * abs(expected).max()


def test_a_pump_bleaches_its_own_transition_and_only_afterwards():
    found = pump_probe(12, [-15, 10], decoherence={"t2_fs": 2}).transient_absorption
    before, after = (found.sigma[..., 1] / found.unpumped_sigma[:, 1].real.max()).real
    unpumped = found.unpumped_sigma[:, 1].real / found.unpumped_sigma[:, 1].real.max()
    assert abs(before - unpumped).max() < 1e-3
    assert (after - unpumped).min() < -0.05
    assert found.energy_eV[(after - unpumped).argmin()] == pytest.approx(5, abs=0.2)
