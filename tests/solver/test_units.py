"""Each key, dataset and message is in the unit that it names."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import constants

from benchmarks.models import random_model
from swe_aiida.cli.main import main
from swe_aiida.solver import InputError, preset, solve, units

HARTREE_EV = constants.value("Hartree energy in eV")
BOHR_ANGSTROM = constants.value("Bohr radius") * 1e10
AU_FS = constants.value("atomic unit of time") * 1e15
AU_MV_CM = constants.value("atomic unit of electric field") / 1e8

HBN = {"model": {"preset": "hbn"}}
FILLING = {"filled_bands": 1, "spin_degeneracy": 2}
GAP_EV, HOPPING_EV, BOND_ANGSTROM = 4.52, 2.8, 1.4457
SIDE_ANGSTROM = 3**0.5 * BOND_ANGSTROM
SUSPENDED = {"dielectric": 1, "r0_angstrom": 10}
CELLS = {"supercell": [6, 6, 1]}
SPECTRUM = CELLS | {"broadening_eV": 2, "max_energy_eV": 8}
PULSE = {"photon_energy_eV": 3, "peak_field_MV_cm": 10, "fwhm_fs": 1, "direction": "x"}


def harmonics(*pulses, **keys):
    hhg = CELLS | {"pulses": [PULSE | pulse for pulse in pulses or [{}]]} | keys
    return solve(HBN | {"hhg": hhg}, threads=1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("EV", 1 / HARTREE_EV),
        ("ANGSTROM", 1 / BOHR_ANGSTROM),
        ("MICROMETRE", 1e4 / BOHR_ANGSTROM),
        ("METRE", 1e10 / BOHR_ANGSTROM),
        ("FS", 1 / AU_FS),
        ("KELVIN", constants.value("kelvin-hartree relationship")),
        ("MV_PER_CM", 1 / AU_MV_CM),
        ("SIEMENS", constants.hbar / constants.e**2),
        ("SPEED_OF_LIGHT", 1 / constants.alpha),
    ],
)
def test_the_constants_are_codata_s(name, value):
    assert getattr(units, name) == pytest.approx(value, rel=1e-8)


def test_every_task_gives_its_gap_its_energies_and_the_interaction_s_lengths():
    job = {
        "model": FILLING,
        "interaction": SUSPENDED | {"r_min_angstrom": 2, "cutoff_angstrom": 5},
        "hhg": CELLS | {"pulses": [PULSE]},
        "conductivity": SPECTRUM,
        "transient_absorption": SPECTRUM | {"pulses": [PULSE], "delays_fs": [0]},
        "excitons": CELLS | {"count": 2},
        "bands": {"grid": [6, 6, 1]},
    }
    found = solve(job, model=preset("hbn"), threads=1)
    for part in found.hhg, found.conductivity, found.transient_absorption, found.excitons:
        assert part.gap_eV == pytest.approx(GAP_EV)
    for part in found.hhg, found.conductivity:
        assert (part.r_min_angstrom, part.cutoff_angstrom) == pytest.approx((2, 5))
    for part in found.conductivity, found.transient_absorption:
        assert part.energy_eV[-1] == pytest.approx(8)
    assert found.hhg.photon_energy_eV == pytest.approx(3)
    np.testing.assert_allclose(found.hhg.energy_eV, 3 * found.hhg.order, rtol=1e-8)
    assert found.bands.fermi_level_eV == pytest.approx(-GAP_EV / 2)


def test_r_min_is_the_shortest_lattice_constant_unless_it_is_given():
    model = random_model(2, (True, True, True))
    job = {"model": FILLING, "interaction": {"dielectric": 9}}
    found = solve(job | {"conductivity": SPECTRUM | {"supercell": [3, 3, 3]}}, model=model)
    shortest, _, longest = sorted(np.linalg.norm(model.lattice, axis=1) * BOHR_ANGSTROM)
    assert found.conductivity.r_min_angstrom == pytest.approx(shortest) != longest


def test_the_field_and_the_clock_follow_the_pulse_s_keys():
    pulse = {"envelope": "flat_top", "fwhm_fs": 2, "ramp_fs": 0.5, "delay_fs": 4, "cep_deg": 40}
    found = harmonics(pulse | {"chirp_eV_per_fs": 0.3}, after_pulse_fs=3).hhg
    t = found.time_fs - 4
    envelope = np.sin(np.pi / 2 * np.clip((1.25 - abs(t)) / 0.5, 0, 1)) ** 2
    phase = (3 * t + 0.3 * t**2 / 2) / (HARTREE_EV * AU_FS) + np.radians(40)
    expected = 10 * envelope * np.sin(phase)
    np.testing.assert_allclose(found.field_au[:, 0] * AU_MV_CM, expected, atol=1e-5)
    assert t[[0, -1]] == pytest.approx([-1.25, 1.25 + 3], abs=0.05)


@pytest.mark.parametrize(("keys", "peak"), [({}, 2), ({"peak_field_MV_cm": 5}, 5)])
def test_a_table_s_field_is_scaled_and_delayed_like_any_other(keys, peak):
    def shape(t):
        return np.exp(-4 * t**2) * np.cos(5 * t)

    def run(delay):
        t = np.linspace(-2, 2, 201)
        pulse = {"table": np.c_[t, 2 * shape(t)].tolist(), "direction": "x", "delay_fs": delay}
        return solve(HBN | {"hhg": CELLS | {"pulses": [pulse | keys]}}, threads=1).hhg

    late = run(3)
    expected = peak * shape(late.time_fs - 3)
    np.testing.assert_allclose(late.field_au[:, 0] * AU_MV_CM, expected, atol=1e-5)
    # Phases count from the pulse's centre.
    np.testing.assert_allclose(late.harmonic_phase_deg[0], run(0).harmonic_phase_deg[0], atol=0.1)


def test_a_probe_s_delay_is_on_the_pump_s_clock():
    def probed(shift):
        pump = PULSE | {"peak_field_MV_cm": 100, "delay_fs": shift}
        keys = SPECTRUM | {"pulses": [pump], "delays_fs": [shift]}
        return solve(HBN | {"transient_absorption": keys}, threads=1).transient_absorption

    first, later = probed(0), probed(10)
    pump_s_effect = abs(first.sigma - first.unpumped_sigma).max()
    assert abs(later.sigma - first.sigma).max() < 1e-3 * pump_s_effect


def test_the_pulse_with_the_shortest_range_sets_that_of_real_space_dephasing():
    def current(cutoff):
        decoherence = {"real_space": {"cutoff_angstrom": cutoff, "beta_au": 0.01}}
        return harmonics({}, {"peak_field_MV_cm": 1000}, decoherence=decoherence).hhg.current_au

    expected = current(4 * np.pi * 3 / 10)  # 3 eV, and 10 V/A
    assert abs(current("paper") - expected).max() < 1e-4 * abs(current(4) - expected).max()


def test_where_an_exciton_lies_in_real_space_and_in_the_zone():
    keys = {"supercell": [24, 24, 1], "count": 2, "wavefunctions": True}
    found = solve(HBN | {"interaction": SUSPENDED, "excitons": keys}, threads=1).excitons
    centres = preset("hbn").centres * BOHR_ANGSTROM
    to_electron = found.separation_angstrom[:, None, None] + centres[:, None] - centres
    weight = abs(found.wavefunction[0]) ** 2
    radius = np.sqrt((weight * (to_electron**2).sum(axis=-1)).sum())
    assert found.radius_angstrom[0] == pytest.approx(radius, rel=1e-3)
    valley = found.k_per_angstrom[found.k_probability.sum(axis=0).argmax()]
    assert np.linalg.norm(valley) == pytest.approx(4 * np.pi / (3 * SIDE_ANGSTROM))


def test_the_error_of_the_excitons_is_their_change_from_the_smaller_supercell():
    def on(edge):
        keys = {"supercell": [edge, edge, 1], "count": 2}
        return solve(HBN | {"interaction": SUSPENDED, "excitons": keys}, threads=1).excitons

    larger = on(8)
    change = abs(larger.energy_eV - on(6).energy_eV).max()
    assert larger.supercell_error == pytest.approx(change, rel=1e-3)


def test_inspect_speaks_in_angstrom_and_electronvolt():
    output = CliRunner().invoke(main, ["inspect", "hbn", "--k", "0", "0", "0", "--json"]).output
    facts = json.loads(output)
    assert facts["lattice_angstrom"][0] == pytest.approx([SIDE_ANGSTROM, 0, 0])
    assert facts["lattice_angstrom"][2] == pytest.approx([0, 0, 20])
    assert np.linalg.norm(np.subtract(*facts["centres_angstrom"])) == pytest.approx(BOND_ANGSTROM)
    top = np.hypot(GAP_EV / 2, 3 * HOPPING_EV)
    assert facts["energies_eV"][0] == pytest.approx([-top, top])


def test_a_snapshot_may_be_taken_up_to_the_end_of_the_run_and_no_later():
    assert harmonics(snapshots_fs=[0.99]).hhg.snapshot_time_fs == pytest.approx([0.99], abs=0.02)
    with pytest.raises(InputError, match="from -1 to 1 fs"):
        harmonics(snapshots_fs=[1.01])


def test_warnings_quote_the_interaction_s_lengths():
    interaction = SUSPENDED | {"cutoff_angstrom": 30, "estimated": True}
    found = solve(HBN | {"interaction": interaction, "conductivity": SPECTRUM}, threads=1)
    warnings = " ".join(found.warnings)
    assert "r0_angstrom = 10)" in warnings and "cutoff_angstrom is 30," in warnings
    radius = float(re.search(r"radius of ([\d.]+)", warnings)[1])
    assert radius == pytest.approx(6 * 1.5 * BOND_ANGSTROM / 2, rel=1e-3)


def test_a_step_that_is_too_long_is_told_the_width_of_the_bands():
    with pytest.raises(InputError, match="too long") as refusal:
        harmonics({"peak_field_MV_cm": 0.01}, time_step_au=5)
    quoted = float(re.search(r"reach ([\d.]+) eV", str(refusal.value))[1])
    assert quoted == pytest.approx(np.hypot(GAP_EV, 6 * HOPPING_EV), rel=0.01)


def test_the_log_names_each_photon_energy_and_delay(caplog):
    job = HBN | {
        "susceptibility": CELLS | {"broadening_eV": 2, "energies_eV": [2.5], "direction": "x"},
        "transient_absorption": SPECTRUM | {"pulses": [PULSE], "delays_fs": [1.5]},
    }
    with caplog.at_level("INFO"):
        solve(job, threads=1)
    assert "susceptibility at 2.5 eV" in caplog.text and "probe at 1.5 fs" in caplog.text


@pytest.mark.parametrize(("cutoff", "edge"), [(26, 24), (26.1, 30)])
def test_the_first_automatic_supercell_holds_the_cutoff(cutoff, edge):
    """The largest sphere in 24 x 24 cells has a radius of 26.02 A."""
    job = HBN | {"interaction": SUSPENDED | {"cutoff_angstrom": cutoff}}
    found = solve(job | {"conductivity": {"broadening_eV": 2}}, threads=1).conductivity
    assert found.supercells_tried[0].tolist() == [edge, edge, 1]
