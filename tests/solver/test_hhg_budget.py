"""`hhg.budget`: a cheap run that is still converged, and says what it gave up."""

import numpy as np
import pytest

from swe_aiida.solver import InputError, solve
from swe_aiida.solver.observables.harmonic_errors import POPULATIONS_WITHIN

PULSE = {"wavelength_um": 1.5, "peak_field_MV_cm": 50, "fwhm_fs": 20, "direction": "y"}


def run(**keys):
    hhg = {"pulses": [PULSE]} | keys
    return solve({"model": {"preset": "hbn"}, "hhg": hhg}, threads=1)


def test_an_ample_budget_changes_nothing_but_the_supercell():
    result = run(budget=10**7)
    assert result.hhg.converged
    assert not result.warnings
    assert result.job["hhg"]["pulses"][0]["fwhm_fs"] == 20


def test_a_tight_budget_is_kept_and_the_harmonics_are_those_of_a_large_supercell():
    result = run(budget=45_000)
    hhg, keys = result.hhg, result.job["hhg"]
    assert 2 * np.prod(hhg.supercell) * 2 * keys["pulses"][0]["fwhm_fs"] <= 45_000
    (warning,) = result.warnings
    assert "shortened from 20 to 10 fs" in warning
    assert f"beta_au of {keys['decoherence']['real_space']['beta_au']:.2g} in place" in warning
    assert hhg.converged
    large = solve(result.job | {"hhg": keys | {"supercell": [72, 72, 1]}}, threads=1).hhg
    orders = slice(hhg.required_order)
    assert hhg.harmonic_yield_au[orders] == pytest.approx(large.harmonic_yield_au[orders], rel=0.1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"supercell": [6, 6, 1]}, "chooses the supercell"), ({"decoherence": {}}, "real_space")],
)
def test_a_budget_that_cannot_be_kept_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        run(budget=1000, **keys)


def test_populations_that_the_dephasing_moves_do_not_make_the_supercell_grow():
    pulse = PULSE | {"peak_field_MV_cm": 200, "fwhm_fs": 5}
    near = {"real_space": {"cutoff_angstrom": 0, "beta_au": 2e-3}}
    hhg = run(pulses=[pulse], decoherence=near, max_cells=5000).hhg
    assert not hhg.converged
    assert "lower its beta_au" in hhg.warnings[0]
    assert len(hhg.supercells_tried) == 1


def test_a_gentler_dephasing_mends_the_populations_and_a_later_one_does_not():
    def excess(cutoff_angstrom, beta_au):
        pulses = [PULSE | {"peak_field_MV_cm": 200, "fwhm_fs": 5}]
        decoherence = {"real_space": {"cutoff_angstrom": cutoff_angstrom, "beta_au": beta_au}}
        hhg = run(pulses=pulses, decoherence=decoherence, supercell=[48, 48, 1]).hhg
        return max(-hhg.lowest_population, hhg.highest_population - 1)

    assert excess(10, 2e-3) > excess(0, 2e-3) > POPULATIONS_WITHIN > excess(0, 2e-4)


def test_an_incident_pulse_keeps_to_a_budget():
    result = run(pulses=[PULSE | {"incident": True}], budget=10**7)
    assert result.hhg.converged
    assert not result.warnings
