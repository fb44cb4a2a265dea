"""What a user reads comes from the conserving current, and names only true harmonics."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from swe_aiida.plots import figures
from swe_aiida.plots.scan import draw_scan
from swe_aiida.solver import InputError, solve
from swe_aiida.solver.units import EV, FS, SIEMENS
from tests.solver import few_bands

HBN = {"model": {"preset": "hbn"}}
MGO = {"model": few_bands.MGO, "scissor_eV": 0}
PULSE = {"wavelength_um": 1.6, "peak_field_MV_cm": 30, "fwhm_fs": 24, "direction": "y"}
CYCLE = {"wavelength_um": 1.2, "peak_field_MV_cm": 15, "fwhm_fs": 4, "direction": "[110]"}
CELLS = {"supercell": [12, 12, 1]}


def harmonics(crystal, pulses, **keys):
    hhg = {"pulses": pulses, "decoherence": {"t2_fs": 0.7}} | keys
    return solve(crystal | {"hhg": hhg}, threads=1).hhg


@pytest.fixture(scope="module")
def excitonic():
    spectrum = CELLS | {"broadening_eV": 0.6, "max_energy_eV": 6}
    tasks = {
        "interaction": {"dielectric": 1, "r0_angstrom": 10},
        "hhg": CELLS | {"pulses": [PULSE], "decoherence": {"t2_fs": 5}},
        "conductivity": spectrum,
        "susceptibility": CELLS | {"energies_eV": [1.6], "direction": "y", "broadening_eV": 1},
        "transient_absorption": spectrum | {"pulses": [PULSE | {"fwhm_fs": 2}], "delays_fs": [0]},
    }
    return solve(HBN | tasks, threads=1)


def test_a_yield_is_what_the_conserving_current_radiates(excitonic):
    hhg = excitonic.hhg
    t, w = hhg.time_fs * FS, np.linspace(2.5, 3.5, 200) * hhg.photon_energy_eV * EV

    def third(current):
        transform = np.trapezoid(np.exp(1j * np.outer(w, t)) * current[:, 1], t)
        return np.trapezoid(abs(w * transform) ** 2, w)

    assert hhg.harmonic_yield_au[2] == pytest.approx(third(hhg.conserving_current_au), rel=0.02)
    assert third(hhg.current_au) > 1.4 * hhg.harmonic_yield_au[2]


def test_the_figures_and_summaries_show_the_conserving_response(excitonic):
    drawn, sigma = figures(excitonic), excitonic.conductivity.conserving_sigma[:, 0, 0].real
    assert drawn["conductivity"].axes[0].lines[0].get_ydata() == pytest.approx(4 * SIEMENS * sigma)
    assert f"highest peak {sigma.max():.3g} S" in repr(excitonic)
    chi2 = np.linalg.norm(excitonic.susceptibility.conserving_chi2)
    assert drawn["susceptibility"].axes[0].lines[0].get_ydata() == pytest.approx([chi2])
    assert f"|chi2| up to {chi2:.3g}" in repr(excitonic)
    unpumped = excitonic.transient_absorption.unpumped_conserving_sigma[:, 1].real
    line = drawn["transient_absorption"].axes[1].lines[0]
    assert line.get_xdata() == pytest.approx(4 * SIEMENS * unpumped)


@pytest.mark.parametrize(
    ("shape", "intensity_fs"),
    [
        ({}, 24 * 4 / np.pi * np.arccos(2**-0.25)),
        ({"envelope": "gaussian"}, 24 / np.sqrt(2)),
    ],
)
def test_the_summary_has_both_widths_of_a_pulse(shape, intensity_fs):
    job = HBN | {"hhg": {"supercell": [3, 3, 1], "pulses": [PULSE | shape]}}
    assert f"FWHM 24 fs in field and {intensity_fs:.3g} fs in intensity" in repr(solve(job))


@pytest.mark.parametrize(
    ("pulses", "lines"),
    [
        ([PULSE], [1, 2, 3, 4]),
        ([PULSE | {"ellipticity": 1}], [1, 2, 4]),  # a threefold axis forbids 3n
        ([PULSE | {"ellipticity": 1}, PULSE | {"wavelength_um": 0.8}], [1, 2, 3, 4]),
    ],
)
def test_the_lines_are_those_that_symmetry_allows(pulses, lines):
    found = harmonics(
        HBN, pulses, supercell=[36, 36, 1], decoherence={"real_space": {}}
    ).harmonic_is_line[:4]
    assert (1 + np.flatnonzero(found)).tolist() == lines


def test_the_wing_of_a_short_pulse_is_no_harmonic_even_where_one_is_allowed():
    hhg = harmonics(HBN, [PULSE | {"fwhm_fs": 5, "peak_field_MV_cm": 0.1}], **CELLS)
    assert hhg.harmonic_is_line[0] and not hhg.harmonic_is_line[1]
    assert "harmonic 2 is the brightest" not in hhg.remarks()[0]


def test_a_crystal_with_a_centre_is_given_no_even_harmonic():
    pulse = CYCLE | {"fwhm_fs": 6, "peak_field_MV_cm": 150, "direction": "x"}
    scan = {"key": "hhg.pulses[0].angle_deg", "values": [0, 45]}
    result = solve(MGO | {"hhg": {"pulses": [pulse], "supercell": [4] * 3}, "scan": scan})
    assert not result.scan.harmonic_is_line[:, 1::2].any()
    draw_scan(figure := Figure(), result.scan)
    (polar,) = (axes for axes in figure.axes if axes.name == "polar")
    assert {int(line.get_label().split()[1]) % 2 for line in polar.lines} == {1}


def test_a_supercell_that_far_hoppings_lead_round_is_not_called_converged():
    """Its sixth harmonic is 1.8 times that of 24^3 cells, and the estimate says 0.3 %."""
    hhg = harmonics(MGO, [CYCLE], supercell=[12] * 3)
    assert not hhg.converged and hhg.supercell_error[5] > 0.3
    assert hhg.supercells_tried.tolist() == [[9] * 3, [12] * 3]


def test_with_no_decoherence_a_given_supercell_is_compared_too():
    pulse = PULSE | {"fwhm_fs": 2, "wavelength_um": 0.6}
    keys = {"supercell": [60, 60, 1]}
    assert len(harmonics(HBN, [pulse], **keys).supercells_tried) == 1
    coherent = harmonics(HBN, [pulse], decoherence={}, **keys)
    assert coherent.converged and coherent.supercells_tried[:, 0].tolist() == [45, 60]


def test_a_field_out_of_a_given_surface_does_not_arrive_at_normal_incidence():
    pulse = CYCLE | {"direction": "[011]", "refractive_index": 1.7}
    keys, cut = {"supercell": [3] * 3}, {"normal": "[001]"}
    with pytest.raises(InputError, match="oblique incidence is not supported"):
        harmonics(MGO, [pulse | cut | {"incident": True}], **keys)
    assert not harmonics(MGO, [pulse | cut], **keys).harmonic_efficiency.size
    any_cut = harmonics(MGO, [pulse | {"incident": True}], **keys)
    assert any_cut.inner_peak_field_MV_cm == pytest.approx([15 * 2 / 2.7])
