"""What a job gets that names no decoherence, and what that does to insulators and to carriers."""

import numpy as np
import pytest

from swe_aiida.solver import InputError, solve

PULSE = {"wavelength_um": 3, "peak_field_MV_cm": 30, "fwhm_fs": 20, "direction": "y"}
SHORT = {"wavelength_um": 0.8, "peak_field_MV_cm": 60, "fwhm_fs": 3, "direction": "y"}
HBN, DOPED = (
    {"preset": "hbn"},
    {"preset": "hbn", "chemical_potential_eV": 2.3, "temperature_K": 300},
)
SUSPENDED = {"dielectric": 1, "r0_angstrom": 10}


def solved(model=HBN, pulse=PULSE, cells=12, job=(), **keys):
    hhg = {"pulses": [pulse], "supercell": [cells, cells, 1]} | keys
    return solve({"model": model, "hhg": hhg, **dict(job)}, threads=1)


def excess(hhg):
    return max(-hhg.lowest_population, hhg.highest_population - 1)


def test_no_key_means_real_space_dephasing_and_an_empty_one_means_none():
    alone = solved(pulse=SHORT)
    named, empty, null = (
        solved(pulse=SHORT, decoherence=x) for x in ({"real_space": {}}, {}, None)
    )
    assert alone.job == named.job
    assert empty.job == null.job and "real_space" not in empty.job["hhg"]["decoherence"]
    j = alone.hhg.current_au
    assert abs(empty.hhg.current_au - j).max() > 1e-3 * abs(j).max()
    assert "hhg.decoherence: real-space dephasing beyond 5 A" in repr(alone)
    assert "hhg.decoherence: none" in repr(empty)


def test_a_scan_over_t2_keeps_the_real_space_dephasing_that_the_job_names():
    scan = {"scan": {"key": "hhg.decoherence.t2_fs", "values": [2, 4]}}
    result = solved(pulse=SHORT, cells=6, job=scan, decoherence={"real_space": {}})
    assert all(point.job["hhg"]["decoherence"]["real_space"] for point in result.points)
    assert "decoherence: varies over the scan: first T2 = 2 fs and real-space" in repr(result)


def test_a_pump_and_probe_gets_it_too():
    keys = {"pulses": [SHORT], "supercell": [6, 6, 1], "delays_fs": [0], "broadening_eV": 2}
    job = solve({"model": HBN, "transient_absorption": keys}, threads=1).job
    assert job["transient_absorption"]["decoherence"]["real_space"]["beta_au"] > 0


def test_it_keeps_the_populations_that_the_paper_s_steep_onset_makes_ring():
    pulse = PULSE | {"peak_field_MV_cm": 150, "fwhm_fs": 12}
    steep = {"real_space": {"cutoff_angstrom": 15, "beta_au": 6.7736e-5}}
    assert excess(solved(pulse=pulse, cells=72).hhg) < 0.02
    assert excess(solved(pulse=pulse, cells=72, decoherence=steep).hhg) > 0.02


def test_it_hardly_ionises_a_wide_gap_and_draws_no_warning():
    pulse = PULSE | {"peak_field_MV_cm": 40}
    default, coherent = solved(pulse=pulse, cells=60), solved(pulse=pulse, cells=60, decoherence={})
    assert default.hhg.excited_share < 2 * coherent.hhg.excited_share
    assert not any(
        "decoherence" in x for x in solved(pulse=PULSE | {"peak_field_MV_cm": 5}).warnings
    )


@pytest.mark.parametrize("interaction", [None, SUSPENDED])
def test_a_doped_crystal_keeps_its_populations(interaction):
    job = {"interaction": interaction}
    spared = solved(DOPED, cells=72, job=job).hhg
    paper = solved(DOPED, cells=72, job=job, decoherence={"real_space": {"spare_carriers": False}})
    assert excess(spared) < 0.02 < 0.07 < excess(paper.hhg)
    assert spared.energy_balance_error < 1e-4


def test_carriers_in_a_weak_field_move_as_if_there_were_no_dephasing():
    pulse = PULSE | {"peak_field_MV_cm": 3, "fwhm_fs": 10}
    default, coherent = solved(DOPED, pulse, 48), solved(DOPED, pulse, 48, decoherence={})
    j = coherent.hhg.intraband_current_au
    np.testing.assert_allclose(default.hhg.intraband_current_au, j, atol=1e-3 * abs(j).max())


@pytest.mark.parametrize(
    ("model", "spared"),
    [
        (HBN | {"temperature_K": 300}, False),
        (HBN | {"chemical_potential_eV": -2.2, "temperature_K": 300}, True),
        ({"preset": "graphene", "temperature_K": 1000}, False),
        ({"preset": "graphene", "chemical_potential_eV": 0.5, "temperature_K": 300}, True),
    ],
)
def test_only_free_carriers_are_spared(model, spared):
    job = solved(model, SHORT, 3).job
    assert job["hhg"]["decoherence"]["real_space"]["spare_carriers"] is spared


def test_a_cutoff_that_is_neither_a_length_nor_the_paper_s_is_refused():
    with pytest.raises(InputError, match="cutoff_angstrom: should be paper, or a length"):
        solved(decoherence={"real_space": {"cutoff_angstrom": "auto"}})
