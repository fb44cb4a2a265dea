"""As drawn: no legend covers a curve, no labels collide, and each entry's line is on the scale."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from swe_aiida.measured import Measurement
from swe_aiida.plots import figures
from swe_aiida.plots.catalogue import NAMES
from swe_aiida.plots.overlay import overlay_figure, overlay_panels
from swe_aiida.solver import Result, solve
from swe_aiida.solver.optics import Curve
from tests.solver.test_optics import solved

CELLS = {"supercell": [3, 3, 1]}
PULSES = [{"photon_energy_eV": 1.5, "peak_field_MV_cm": 40, "fwhm_fs": 3, "direction": "x"}]
BROAD = CELLS | {"broadening_eV": 1}
HHG = {"model": {"preset": "hbn"}, "hhg": CELLS | {"pulses": PULSES, "snapshots_fs": [-1, 0, 1, 2]}}
EXCITONS = HHG | {
    "interaction": {"dielectric": 1, "r0_angstrom": 10},
    "conductivity": BROAD,
    "excitons": CELLS | {"count": 4},
    "susceptibility": BROAD | {"direction": "y", "energies_eV": [2, 3]},
}
ALL = EXCITONS | {
    "compare_independent": True,
    "preview": True,
    "bands": {},
    "transient_absorption": BROAD | {"pulses": PULSES, "delays_fs": [0, 2], "max_energy_eV": 6},
}
LONG_NAME = "MoS2 on a substrate of hexagonal boron nitride, under 2 % of strain"


def faults(figure):
    written, draw = {}, Text.draw

    def note(text, renderer):
        if text.get_visible() and text.get_text().strip():
            written[text] = ink(text, renderer)
        draw(text, renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", note)
        figure.draw_without_rendering()
    found = [
        f"{a.get_text()!r} collides with {b.get_text()!r}"
        for a, b in combinations(written, 2)
        if written[a].overlaps(written[b])
    ]
    found += [
        f"{text.get_text()!r} is cut off"
        for text, box in written.items()
        if figure.bbox.count_contains(box.corners()) < 4
    ]
    seen = {x.get_label() for axes in figure.axes for x in on_the_scale(axes)}
    for legend in figure.findobj(Legend):
        if any(legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes):
            found.append("a legend lies on a panel")
        entries = {text.get_text().replace("\n", " ") for text in legend.get_texts()}
        found += [f"{entry!r} is off the scale" for entry in entries - seen]
    return found


def ink(text, renderer):
    """A text's box, without the empty lines that it starts with."""
    box, lines = text.get_window_extent(renderer).frozen(), text.get_text().split("\n")
    box.y1 -= box.height * lines.count("") / len(lines)
    return box.padded(-1)


def on_the_scale(axes):
    for artist in *axes.lines, *axes.patches:
        points = (artist.get_transform() - axes.transAxes).transform(artist.get_path().vertices)
        if (abs(points - 0.5) <= 0.5 + 1e-9).all(axis=1).any():
            yield artist


@pytest.fixture(scope="module")
def result():
    return solve(ALL, threads=1)


@pytest.fixture(scope="module")
def drawn(result):
    return figures(result, "hBN")


def test_each_fault_is_noticed():
    axes = Figure().subplots()
    axes.axhline(5, label="far")
    axes.set_ylim(0, 1)
    axes.set_xticks([0.5, 0.51], ["left", "right"])
    axes.legend()
    assert faults(axes.figure) == [
        "'left' collides with 'right'",
        "a legend lies on a panel",
        "'far' is off the scale",
    ]


@pytest.mark.parametrize(
    "name", [name for name in NAMES if not name.startswith(("scan", "sample"))]
)
def test_each_kind_of_figure(drawn, name):
    assert faults(drawn[name]) == []


@pytest.mark.parametrize("scan", [None, {"key": "sample.thickness_nm", "values": [2, 5, 10]}])
def test_a_film_with_a_measured_spectrum(scan):
    measured = Measurement(
        "mine.csv", {"intensity": Curve(np.arange(2, 5), 0.1 ** np.arange(3), True)}
    )
    hhg = {"pulses": [PULSES[0] | {"fwhm_fs": 12}], "decoherence": {"t2_fs": 5}}
    result = solved(3, "hhg", hhg, sample={"thickness_nm": 5}, scan=scan)
    drawn = figures(result, "a film", [measured])
    assert {"scan_measured" if scan else "sample"} < drawn.keys()
    assert {name: found for name, x in drawn.items() if (found := faults(x))} == {}


def test_the_noise_floor_has_an_entry_only_where_it_is_seen(result):
    peak = result.hhg.intensity_au.max()
    for floor, is_seen in (1e-8 * peak, True), (1e-20 * peak, False):
        (legend,) = figures(Result(job={}, hhg=replace(result.hhg, noise_floor_au=floor)))[
            "hhg"
        ].legends
        assert any("noise floor" in text.get_text() for text in legend.get_texts()) == is_seen


def test_close_points_of_a_band_path_and_a_long_title(result):
    labels, places = ("Γ", "X", "U|K", "W", "L", "Σ1"), np.array([0, 50, 52, 54, 56, -1])
    bands = replace(result.bands, labels=labels, label_indices=places)
    assert faults(figures(Result(job=result.job, bands=bands), LONG_NAME)["bands"]) == []


@pytest.mark.parametrize(
    ("job", "key", "values"),
    [
        (EXCITONS, "interaction.dielectric", [1, 2]),
        (HHG, "hhg.pulses[0].angle_deg", [0, 30, 60, 90]),
        (HHG, "hhg.pulses[0].direction", ["x", "y", "armchair", [1, 1.25, 0], [1, -1.25, 0]]),
    ],
    ids=["every task", "angles", "names"],
)
def test_scans(job, key, values):
    scanned = solve(job | {"scan": {"key": key, "values": values}}, threads=1)
    assert faults(figures(scanned)["scan"]) == []


def test_an_overlay_shows_every_run_however_weak(result):
    weak = replace(result, hhg=replace(result.hhg, intensity_au=1e-20 * result.hhg.intensity_au))
    runs = {f"{LONG_NAME}, run {n}": result for n in range(5)} | {"weak": weak}
    figure = overlay_figure(overlay_panels(runs))
    assert faults(figure) == []
    assert [len(legend.get_texts()) for legend in figure.findobj(Legend)] == [6, 6]
