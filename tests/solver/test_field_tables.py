"""Tables of a field or of W as laboratories and other programs write them."""

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

from swe_aiida.calculations.job_file import write_job
from swe_aiida.cli.main import main
from swe_aiida.common.inputs import validate
from swe_aiida.solver import InputError, read_result
from swe_aiida.solver.job.keys import Tasks, read_job
from swe_aiida.solver.job.named_files import with_tables
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.scan import scanned_jobs
from swe_aiida.solver.units import FS, MV_PER_CM

T = np.linspace(-6, 6, 49)
E = 21 * np.cos(np.pi * T / 12) ** 2 * np.sin(1.3 * T + 0.4)
ACROSS = 8 * np.cos(np.pi * T / 12) ** 2 * np.cos(1.3 * T)
AU_FS = constants.value("atomic unit of time") * 1e15
AU_MV_CM = constants.value("atomic unit of electric field") / 1e8
FS_IN = {"fs": 1, "ps": 1e3, "s": 1e15, "as": 1e-3, "ns": 1e6, "a.u.": AU_FS, "au": AU_FS}
MV_CM_IN = {"MV/cm": 1, "kV/cm": 1e-3, "V/m": 1e-8, "GV/m": 10, "MV/m": 0.01, "V/nm": 10}
MV_CM_IN |= {"V/Å": 100, "V/A": 100, "V/Ang": 100, "mV/nm": 0.01, "V/µm": 0.01, "a.u.": AU_MV_CM}
HEADINGS = [
    "# t ({t}){gap}E ({E})",
    "Time [{t}]{gap}Electric field [{E}]",
    "t/{t}{gap}E/({E})",
    "time in {t}{gap}field in {E}",
    "time_{t}{gap}E_x_{E}",
    '"Delay ({t})"{gap}"E-field ({E})"',
    "Time{gap}Field\n{t}{gap}{E}",
    "# column 1: time ({t})\n# column 2: field ({E})",
    "# 1:Time[{t}] 2:E[{E}]",
    "# The time is in {t}, and the field in {E}.\n# t E",
    "800 nm, 30 fs, 2 V/nm, as measured on Au\n# FWHM (ps): 0.03\nt ({t}){gap}E ({E})\n# -----",
]


def write(folder, heading, *columns, gap=" ", decimal=".", quote=""):
    cells = (
        [f"{quote}{x:.12g}{quote}".replace(".", decimal) for x in row]
        for row in np.transpose(columns)
    )
    (folder / "table").write_text("\n".join([heading, *map(gap.join, cells)]), encoding="utf-8")
    return folder / "table"


def read_table(path, within="", **keys):
    return with_tables({"table": path, **keys}, path.parent, within)["table"]


def saved(folder, text):
    (folder / "table").write_text(text, encoding="utf-8")
    return folder / "table"


def pulse_of(path, **keys):
    job = {"hhg": {"pulses": [{"table": path.name, **keys}]}}
    return validate(Tasks, with_tables(job, path.parent), "job").hhg.pulses[0]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.sampled_from(HEADINGS),
    st.sampled_from(list(FS_IN)),
    st.sampled_from(list(MV_CM_IN)),
    st.sampled_from([" ", "   ", "\t", ";", "; ", ",", ", "]),
    st.sampled_from(".,"),
)
def test_a_field_is_the_same_in_any_units_and_layout(tmp_path_factory, heading, t, unit, gap, mark):
    heading = heading.format(t=t, E=unit, gap=gap)
    layout = {"gap": gap, "decimal": mark, "quote": '"' * (mark in gap)}
    columns = T / FS_IN[t], E / MV_CM_IN[unit]
    path = write(tmp_path_factory.getbasetemp(), heading, *columns, **layout)
    np.testing.assert_allclose(read_table(path), np.c_[T, E], rtol=1e-8)


@pytest.mark.parametrize(
    ("heading", "fs", "mv_cm"),
    [
        ("", 1, 1),
        ("The measured field (run 3)", 1, 1),
        ("# Anna's pulse, s polarised, as used on Au at 0.3 V/Å and 20 ps\nt E(t)", 1, 1),
        ("# polarisation: s\n# substrate: Au\n# t E", 1, 1),
        ("# time unit: ps\n# field unit: kV/cm", 1e3, 1e-3),
        ("# Units: time in ps, field in kV/cm\ntime field", 1e3, 1e-3),
        ("# t E\n# [hbar/eV] [eV/A]", 0.6582119569, 100),
        ("# time [ps]\n# field [kV/cm]", 1e3, 1e-3),
        ("# units: time = ps, field = V/nm\nt E", 1e3, 10),
        ("# SI units", 1e15, 1e-8),
        ("ps kV/cm", 1e3, 1e-3),
        ("# arrival time", 1, 1),
        ("# step: 0.00025 ps\n# time step\n# t E", 1, 1),
        ("# 1 a.u. = 0.0242 fs\n# t E", 1, 1),
        ("# time and field in atomic units", AU_FS, AU_MV_CM),
        ("# atomic units\n# t E", AU_FS, AU_MV_CM),
        ("# time and field, in atomic units", AU_FS, AU_MV_CM),
        ("# field in a.u., from the streaking trace\n# time in fs", 1, AU_MV_CM),
        ("# units: ps, kV/cm", 1e3, 1e-3),
        ("# t E\n# [hbar/H] [H/b]", AU_FS, AU_MV_CM),
        ("t (10^-15 s), E (10⁹ V m⁻¹)", 1, 10),
        ("time_seconds,field_V_per_m", 1e15, 1e-8),
        ("TIME (PS)  FIELD (KV/CM)", 1e3, 1e-3),
        ("% t [ps]  E [V/$\\AA$]", 1e3, 100),
        ("Zeit (ps);Feldstärke (V / nm)", 1e3, 10),
        ("t (ps), E (k V/cm)", 1e3, 1e-3),
        ("t (picoseconds), E (kilovolts per meter)", 1e3, 1e-5),
        ("t (fs), E (kV/mm)", 1, 0.01),
        ("t (fs), E (mV/nm)", 1, 0.01),
    ],
)
def test_what_a_heading_says_of_the_units_and_what_it_does_not(tmp_path, heading, fs, mv_cm):
    path = write(tmp_path, heading, T / fs, E / mv_cm)
    np.testing.assert_allclose(read_table(path), np.c_[T, E], rtol=1e-8)


@pytest.mark.parametrize(
    ("heading", "columns", "expected"),
    [
        ("", [T, E, ACROSS], [E, ACROSS, 0 * E]),
        ("t(fs) Ex Ey (V/nm)", [T, E / 10, ACROSS / 10], [E, ACROSS, 0 * E]),
        ("t E_z[V/nm] E_x[kV/cm]", [T, E / 10, ACROSS * 1e3], [ACROSS, 0 * E, E]),
        ("# time step: 0.25 fs\nt Ez Ey Ex", [T, E, ACROSS, -E], [-E, ACROSS, E]),
        ("index time field", [range(49), T, E], [E]),
        ("# Iter t E(1) E(2) E(3)", [range(49), T, 0 * E, E, ACROSS], [0 * E, E, ACROSS]),
        ("t E", [T[::-1], E[::-1]], [E]),
        ("field time", [E, T], [E]),
        ("t(fs) A(a.u.) E(V/nm) envelope(V/nm)", [T, ACROSS, E / 10, abs(E)], [E]),
        ("t, E, E error, intensity, phase", [T, E, ACROSS, E**2, T], [E]),
    ],
)
def test_columns_are_known_by_their_names(tmp_path, heading, columns, expected):
    rows = read_table(write(tmp_path, heading, *columns))
    np.testing.assert_allclose(rows, np.transpose([T, *expected]), rtol=1e-8)


@pytest.mark.parametrize(
    ("heading", "columns", "message"),
    [
        ("delay (mm), E (kV/cm)", [T, E], r"'delay \(mm\)' should be the time"),
        ("wavelength (nm), signal", [T, E], r"unknown meaning under 'wavelength \(nm\)'"),
        ("# time strength derivative", [T, E, E], "under 'strength', 'derivative'.*GPAW"),
        ("t (fs), E (V/nm), noise (V/nm)", [T, E, E], r"under 'noise \(V/nm\)'"),
        ("t, E, E reference", [T, E, E], "under 'E reference'"),
        ("# time field rate of change", [T, E, E], "should name each of 3 columns"),
        ("time field", [T, E, E], "should name each of 3 columns"),
        ("", [T, E, E, E, E], "under 1, 2, 3, 4, 5"),
        ("# from the ps laser\n# t E", [T, E], "speak of ps"),
        ("# delay in mm\n# t E", [T, E], "should be the time.*'mm'"),
        ("delay signal\nmm V/nm", [T, E], "should be the time.*'mm'"),
        ("t (fs), A (a.u.)", [T, E], "vector potential.*Octopus"),
        ("t E(1) A(1)\n[hbar/H] [H/b] [H]", [T, E / 1e3, E], "two lasers"),
        ("t, intensity, phase", [T, E**2, T], "wavelength_um is missing.*envelope"),
        ("t (fs), E (statV/cm)", [T, E], "unknown or arbitrary units"),
        ("t, Re E, Im E", [T, E, E], "none of its columns"),
        ("t (fs), intensity (a.u.)", [T, E], "none of its columns"),
        ("t (fs), E (arb. units)", [T, E], "arbitrary units"),
        ("t (fs), E (a.u.)", [T, E / E.max()], "arbitrary units"),
        ("t (fs), E x 10^3 (V/nm)", [T, E], "unknown meaning"),
        ("t (Ry a.u.), E (Ry a.u.)", [T, E / 1e3], "should be the time"),
        ("t, E (a.u.)", [T, E / 1e3], "only one of"),
        ("t (a.u.), E", [T, E], "only one of"),
        ("t (fs), E (fs*V/nm)", [T, E], "unknown or arbitrary"),
        ("t Ex Ex", [T, E, E], "2 columns of field"),
        ("", [T * 1e-15, E], r"lasts 1.2e-14 fs.*t \(s\)"),
        ("", [T * 1e9, E], "photons have about"),
        ("", [T, E * 1e8], r"E \(V/m\)"),
        ("t (fs), E (V/Å)", [T, E * 10], "at most 10000"),
    ],
)
def test_a_table_that_cannot_be_read_right_is_refused(tmp_path, heading, columns, message):
    with pytest.raises(InputError, match=message):
        pulse_of(write(tmp_path, heading, *columns), direction="x")


@pytest.mark.parametrize("unit", ["arb. u.", "a.u.", "mV", "V/m"])
def test_a_field_that_is_rescaled_may_have_any_unit(tmp_path, unit):
    path = write(tmp_path, f"t (ps), signal ({unit})", T / 1e3, E * 1e6)
    rows = np.array(pulse_of(path, direction="x", intensity_TW_cm2=1).table)
    np.testing.assert_allclose(rows / [1, rows[:, 1].max()], np.c_[T, E / E.max()], rtol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "t,E,remarks\n0,1.5,dark\n1,-2,\n2,1200.5,run 3\n",
        'sample\tt\tE\nfirst try\t0\t1,5\n"two\nlines"\t1\t-2\n#N/A\t2\t1 200,5\n',
        "t E remarks\n0 1.5 as it came\n1 -2\n2 1200.5 run 3\n",
        ",t,E\n0,0,1.5\n1,1,-2\n2,2,1200.5\n",
        'sep=,\nRun 7,,\n,,\n,"t","E"\n,0,1.5\n,,\n,1,-2\n,2,"1,200.5"\nEnd of data,,\n',
        "t;E;Ey;\n-1;;;\n0;1,5;;\n0,5;NaN;;\n1;-2;;\n2;1.200,5;;\n3;\n4;\n",
        "time (fs)\tE\n0\t\t1.5\n1.00000000\t-2\n2\t\t1200.5\n",
        "Points: 3\n800 nm, 30 fs, 2 V/nm\n#TIME FIELD\n0 15D-1 # start\n１ −2\n2 1200.5\n",
        "Long Name\tTime\tField\nUnits\tas\tkV/cm\n\t0\t1500\n\t1000\t-2000\n\t2000\t1200500\n",
        "t,sample,E\n0,a #1,1.5\n1,b #2,-2\n2,c,1200.5 # last\n",
        "0,1.5,ok\n1,-2,ok\n2,1200.5,ok\n",
    ],
)
def test_text_columns_empty_cells_and_titles_are_ordinary(tmp_path, text):
    np.testing.assert_allclose(read_table(saved(tmp_path, text)), [[0, 1.5], [1, -2], [2, 1200.5]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("NaN,0\n1,5\n2,0", "line 3: .* empty cell"),
        ("about 0,0\n1,5\n2,0", "line 3: should hold a number for 'time'"),
        ("0,0\n#DIV/0!,#DIV/0!\n2,0", "line 4: should hold a number"),
        ("0,0\n1,1e999\n2,0", "line 4: should hold a number"),
        ("0,0\n1,5,5\n2,0", "line 4: should end at cell 2"),
        ("0,0\n1,\n2,\n3,0", "line 4: starts a gap"),
        ("0 0\n1\n2 0", "line 4: should hold a number"),
        ("999.5;0\n1,000;2.5", "line 4: .* none for thousands"),
        ("999\t0\n1,000\t2", "line 4: .* none for thousands"),
        ('0,0\n1,5,"\n2,3,"\n3,0', "line 4: should close its quotation mark"),
    ],
)
def test_a_damaged_row_is_named_by_its_line(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(tmp_path, f"Field at 800 nm\ntime,field\n{rows}\n"))


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("# time strength derivative", ["t (ps)", "E (V/nm)", "ignore"]),
        ("# time strength derivative", {"time": "t (ps)", 2: "E (V/nm)", "Derivative": "ignore"}),
        ("# x (ps), probe [V/nm], rest", {"x": "time", "probe [V/nm]": "E", "rest": "ignore"}),
        ("x_ps probe_V_per_nm rest", ["t", "E", "ignore"]),
        ("", {1: "t (ps)", 2: "E (V/nm)", 3: "ignore"}),
    ],
)
def test_the_key_columns_says_what_they_hold(tmp_path, heading, columns):
    path = write(tmp_path, heading, T / 1e3, E / 10, ACROSS)
    np.testing.assert_allclose(pulse_of(path, columns=columns, direction="x").table, np.c_[T, E])


@pytest.mark.parametrize("columns", [{"Ez": "ignore"}, ["t", "E", "Ey"], {2: "sound"}, "t E", [1]])
def test_a_key_columns_that_does_not_fit_is_refused(tmp_path, columns):
    with pytest.raises(InputError, match="columns"):
        read_table(write(tmp_path, "t E", T, E), columns=columns)


@pytest.mark.parametrize(
    ("units", "fs", "fs_mv_cm"),
    [
        ("[hbar/H] [H]", AU_FS, AU_FS * AU_MV_CM * constants.alpha),
        ("[hbar/eV] [eV]", 0.6582119569, AU_FS * AU_MV_CM * constants.alpha / 27.211386),
        ("[fs] [V fs/nm]", 1, 10),
    ],
)
def test_a_vector_potential_gives_minus_its_derivative(tmp_path, units, fs, fs_mv_cm):
    path = write(
        tmp_path,
        f"# Iter t A(1)\n#[Iter n.] {units}",
        range(49),
        T / fs,
        np.exp(-(T**2) / 2) / fs_mv_cm,
    )
    np.testing.assert_allclose(read_table(path), np.c_[T, T * np.exp(-(T**2) / 2)], atol=1e-4)


SLOW = np.linspace(-30, 30, 61)  # 2.7 rows in a cycle of 800 nm
# A chirp of 0.01 eV/fs, wrapped as retrievals give it, and with the sine of a pulse's formula.
PHASE = np.angle(np.exp(1j * (0.01 / 0.6582119569 * SLOW**2 / 2 - np.pi / 2)))
MODULUS = 16 ** -((SLOW / 12) ** 2)
LIGHT = {"wavelength_nm": 800, "peak_field_MV_cm": 30, "direction": [0, 1, 0], "cep_deg": 40}


def assert_is_the_chirped_gaussian(keys):
    closed = {"envelope": "gaussian", "fwhm_fs": 12, "chirp_eV_per_fs": 0.01, "table": None}
    expected = Pulse.from_keys(keys.model_copy(update=closed))
    found, t = Pulse.from_keys(keys), np.linspace(-30, 30, 999) * FS
    np.testing.assert_allclose(found.field(t), expected.field(t), atol=0.01 * MV_PER_CM)
    assert found.fwhm == pytest.approx(expected.fwhm, rel=0.01)


@pytest.mark.parametrize(
    ("heading", "columns", "keys"),
    [
        ("Time (fs)\tIntensity\tPhase\tReal\tImag", [7 * MODULUS**2, PHASE, MODULUS, MODULUS], {}),
        ("t, amplitude (a.u.), phase (deg)", [MODULUS, np.degrees(PHASE)], {}),
        ("", [MODULUS**2, -PHASE], {"columns": ["t", "intensity", "-phase"]}),
    ],
)
def test_a_retrieved_envelope_gets_the_job_s_carrier(tmp_path, heading, columns, keys):
    assert_is_the_chirped_gaussian(
        pulse_of(write(tmp_path, heading, SLOW, *columns), **LIGHT | keys)
    )


def test_an_envelope_stays_one_in_a_scan_and_on_its_way_to_a_cluster(tmp_path):
    write(tmp_path, "t I phase", SLOW, MODULUS**2, PHASE)
    job = {"model": {"preset": "hbn"}, "hhg": {"pulses": [LIGHT | {"table": "table"}]}}
    job["scan"] = {"key": "hhg.pulses[0].wavelength_nm", "values": [700, 1600]}
    write_job(with_tables(job, tmp_path), tmp_path / "job.yaml")
    for point in scanned_jobs(read_job(tmp_path / "job.yaml"))[0]:
        assert_is_the_chirped_gaussian(point.hhg.pulses[0])


def test_a_phase_that_holds_the_carrier_is_refused(tmp_path):
    path = write(tmp_path, "t I phase", SLOW, MODULUS**2, 2.35 * SLOW)
    with pytest.raises(InputError, match="holds the carrier"):
        pulse_of(path, **LIGHT)


def test_zeros_around_a_field_change_neither_its_carrier_nor_its_width(tmp_path):
    def pulse(t):
        path = write(tmp_path, "", t, 16 ** -((t / 6) ** 2) * np.cos(2 * t))
        return Pulse.from_keys(pulse_of(path, direction=[1, 0, 0]))

    for each in pulse(np.arange(-12, 12, 0.1)), pulse(np.arange(-12, 300, 0.1)):
        assert each.frequency * FS == pytest.approx(2, rel=1e-4)
        assert each.fwhm / FS == pytest.approx(6, abs=0.06)


def test_our_own_csv_file_gives_the_pulse_again(tmp_path):
    pulse = "{photon_energy_eV: 2, peak_field_MV_cm: 9, fwhm_fs: 2, direction: y}"
    hhg = f"{{pulses: [{pulse}], supercell: [3, 3, 1], decoherence: {{}}}}"
    job = saved(tmp_path, f"model: {{preset: hbn}}\nhhg: {hhg}")
    CliRunner().invoke(main, ["solve", str(job), "-o", str(tmp_path / "a.h5"), "--csv"])
    run = read_result(tmp_path / "a.h5").hhg
    table = pulse_of(tmp_path / "a_hhg_time.csv").table
    np.testing.assert_allclose(table, np.c_[run.time_fs, run.field_au * AU_MV_CM], rtol=1e-8)


def test_the_columns_of_an_interaction_go_by_their_names(tmp_path):
    path = saved(tmp_path, "W (meV),r (nm),bare\n3000,0,9\n,0.1,8\n500,0.2,7\n")
    with pytest.raises(InputError, match="under 'bare'"):
        read_table(path, "interaction")
    assert read_table(path, "interaction", columns={"bare": "ignore"}) == [[0, 3], [2, 0.5]]


@pytest.mark.parametrize(
    ("heading", "angstrom", "eV"),
    [
        ("# r_angstrom W_eV", 1, 1),
        ("r (nm), V (meV)", 10, 1e-3),
        ("r (pm), V (eV)", 0.01, 1),
        ("r (m), V (eV)", 1e10, 1),
        ("r [bohr]  W [Ry]", 0.52917721, 13.605693),
        ("# units: a.u.", 0.52917721, 27.211386),
        ("# all in atomic units", 0.52917721, 27.211386),
    ],
)
def test_an_interaction_is_converted_too_also_in_a_scan(tmp_path, heading, angstrom, eV):
    r = np.arange(9.0)
    write(tmp_path, heading, r / angstrom, 3 / (1 + r) / eV)
    scan = {"key": "interaction.table", "values": ["table"]}
    job = with_tables({"interaction": {"table": "table"}, "scan": scan}, tmp_path)
    for rows in job["interaction"]["table"], *job["scan"]["values"]:
        np.testing.assert_allclose(rows, np.c_[r, 3 / (1 + r)], rtol=1e-6)
