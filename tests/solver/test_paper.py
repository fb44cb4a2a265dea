"""Small versions of the paper's claims (docs/physics/paper.md). Symmetries: test_presets.py."""

import numba
import numpy as np
import pytest

from calculations.paper import bloch
from calculations.paper.figures import coherences, envelope
from swe_aiida.solver import preset, solve
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.pulses.keys import PulseKeys
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.units import FS, KELVIN

PULSE = {
    "wavelength_um": 3,
    "peak_field_MV_cm": 40,
    "fwhm_fs": 12,
    "cep_deg": 90,
    "direction": [0, 1, 0],
}


def hbn(cells, pulse=PULSE, **keys):
    keys |= {"supercell": [cells, cells, 1], "pulses": [pulse], "time_step_au": 0.7}
    return solve({"model": {"preset": "hbn"}, "hhg": keys}, threads=1).hhg


def test_coherences_decay_exponentially_but_in_cold_graphene():
    def falls(name, kelvin, distances):
        found = coherences(preset(name), Occupation(2, temperature=kelvin * KELVIN), (240, 240, 1))
        return -np.diff(np.log(envelope(*found, distances)))

    assert falls("graphene", 0, (20, 40, 80)) == pytest.approx(np.log(4), rel=0.1)  # 1 / r^2
    # Far out, the decay length is hbar v over half the gap, or over the first Matsubara energy.
    hbar_v = 1.5 * 2.8 * 1.4457
    assert falls("hbn", 0, (20, 40)) == pytest.approx(
        0.95 * 20 * 2.26 / hbar_v + np.log(2), rel=0.1
    )
    matsubara = np.pi * 8.617e-5 * 1000
    assert falls("graphene", 1000, (60, 120)) == pytest.approx(
        0.95 * 60 * matsubara / hbar_v + np.log(2), rel=0.15
    )


def test_finite_differences_reach_the_same_current_far_more_slowly(monkeypatch):
    # With no threads: they are slow to compile, and on shared cores they spin for minutes.
    monkeypatch.setattr(bloch, "_stage", numba.njit(bloch._stage.py_func, fastmath=True))
    keys = {"decoherence": {"t2_fs": 5}}
    exact, small = hbn(120, **keys), hbn(48, **keys)
    pulse, j = Pulse.from_keys(PulseKeys(**PULSE)), exact.current_au[:, 1]
    coarse, fine = (
        bloch.bloch_current(preset("hbn"), pulse, 5 * FS, n, exact.time_fs * FS, 2)
        for n in (60, 120)
    )
    errors = [abs(x - j).max() / abs(j).max() for x in (small.current_au[:, 1], coarse, fine)]
    assert errors[0] < errors[2] < 0.1
    assert errors[1] > 2.5 * errors[2]


def test_real_space_dephasing_spares_the_low_harmonics_and_pure_dephasing_does_not():
    pulse = PULSE | {"fwhm_fs": 25}
    coherent, real_space, pure = (
        hbn(72, pulse, decoherence=d) for d in ({}, {"real_space": {}}, {"t2_fs": 1})
    )
    assert real_space.harmonic_yield_au[2] == pytest.approx(coherent.harmonic_yield_au[2], rel=0.1)
    assert pure.harmonic_yield_au[2] > 10 * coherent.harmonic_yield_au[2]
    assert pure.populations[-1, 1] > 10 * coherent.populations[-1, 1]


def test_mos2_s_excitons_lie_in_the_gap_and_raise_the_harmonics_below_it():
    pulse = PULSE | {"peak_field_MV_cm": 10, "fwhm_fs": 10}
    job = {
        "model": {"preset": "mos2"},
        "interaction": {"dielectric": 2.5, "r0_angstrom": 13.55},
        "compare_independent": True,
        "conductivity": {"supercell": [12, 12, 1], "max_energy_eV": 2.1},
        "hhg": {"supercell": [15, 15, 1], "pulses": [pulse], "decoherence": {"t2_fs": 4}},
    }
    result = solve(job, threads=1)
    bound, free = (
        c.sigma[:, 0, 0].real for c in (result.conductivity, result.independent_conductivity)
    )
    first_peak = np.argmax(np.diff(bound) < 0)
    assert 0.2 < result.conductivity.gap_eV - result.conductivity.energy_eV[first_peak] < 0.7
    assert bound[first_peak] > 3 * free[first_peak]
    assert (result.hhg.harmonic_yield_au / result.independent_hhg.harmonic_yield_au)[1:4].min() > 1
