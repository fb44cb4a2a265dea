"""Passive layers and their media, and the linear spectra of a sample."""

import numpy as np
import pytest

from swe_aiida.solver import InputError, solve
from swe_aiida.solver.optics.media import MEDIA, Tabulated
from swe_aiida.solver.optics.stack import Cladding, Slab
from swe_aiida.solver.units import EV, NANOMETRE
from tests.solver.test_optics import chi1, solved
from tests.solver.test_sample import matrix_method, through

HC = 1239.841984
LINEAR = {"broadening_eV": 0.05, "max_energy_eV": 8}
RECORD = """DATA:
  - type: tabulated nk
    data: |
        0.2 2.6 0.2
        0.4 2.2 0.1
        1.0 2.0 0.0
"""


def test_any_stack_follows_abeles_s_matrices_and_conserves_energy():
    random, energy = np.random.default_rng(0), np.array([0.4, 2.0, 9.0])
    for _ in range(30):
        above, below = random.integers(0, 4, 2)
        count = above + below + 1
        inner = random.uniform(1, 4, count) + 1j * random.uniform(0, 0.3, count)
        indices, nm = np.r_[random.uniform(1, 2), inner, 3 + 0.5j], random.uniform(1, 300, count)
        media = [Tabulated("", np.array([[0, n.real, n.imag]])) for n in indices]
        layers = list(zip(media[1:-1], nm * NANOMETRE, strict=True))
        top = Cladding(tuple(layers[:above][::-1]), media[0]).at(energy * EV)
        bottom = Cladding(tuple(layers[above + 1 :]), media[-1]).at(energy * EV)
        slab = Slab(energy * EV, np.full((3, 1), inner[above] ** 2), layers[above][1], top, bottom)
        waves = slab.waves(1)
        found = slab.outgoing(waves, 1)
        assert found[..., 0] == pytest.approx(np.array(matrix_method(energy, indices, nm)))
        within = slab.flux(waves, 0) - slab.flux(waves, slab.thickness)
        assert slab.absorbed(waves, 1) == pytest.approx(within)
        lost = slab.outside[0] - (slab.outside * abs(found) ** 2).sum(axis=0)
        assert (within <= lost + 1e-12).all()
        assert above + below or within == pytest.approx(lost)


@pytest.mark.parametrize(
    ("name", "nanometres", "index", "opaque_eV"),
    [
        ("silica", 587.6, 1.4585, 11),
        ("silica", 1550, 1.4440, 18),
        ("sapphire", 632.8, 1.7659, 12),
        ("hbn", 633, 2.12, 7),
        ("silicon", 1550, 3.476, 4),
        ("silicon", 632.8, 3.88, 9),
    ],
)
def test_named_media_have_their_handbook_index(name, nanometres, index, opaque_eV):
    assert MEDIA[name].index(np.array(HC / nanometres)).real == pytest.approx(index, rel=1e-3)
    assert MEDIA[name].index(np.array(opaque_eV)).imag > 0.3


def test_graphene_is_seen_best_in_green_on_300_nm_of_oxide():
    """Blake et al., Appl. Phys. Lett. 91, 063124: a contrast of about a tenth, near 560 nm."""
    below = [{"medium": "Silica", "thickness_nm": 300}, "silicon"]
    keys = {"supercell": [150, 150, 1], "broadening_eV": 0.15, "max_energy_eV": 3}
    job = {"model": {"preset": "graphene"}, "surroundings": {"below": below}, "conductivity": keys}
    part = solve(job).conductivity
    visible = part.energy_eV > 1.7
    contrast = part.reflectance_contrast[visible, 0]
    assert 540 < HC / part.energy_eV[visible][contrast.argmin()] < 620
    assert -0.16 < contrast.min() < -0.08
    total = part.reflectance + part.transmittance + part.absorbance
    assert total[visible] == pytest.approx(np.ones((visible.sum(), 2)), abs=2e-3)


def test_a_film_s_linear_spectra_follow_airy_s_formula():
    job = {"sample": {"thickness_nm": 150}, "surroundings": {"below": "sapphire"}}
    part = solved(3, "conductivity", LINEAR, **job).conductivity
    energy = part.energy_eV
    index, substrate = np.sqrt(1 + chi1(3, energy + 0.05j)), MEDIA["sapphire"].index(energy)
    index = np.where(energy < 5.8, np.sqrt((index**2).real + 0j), index)
    r, t = matrix_method(energy, [1, index, substrate], [150])
    plain = (energy > 0.3) & (abs(energy - 5.5) > 0.9)
    assert part.reflectance[plain, 0] == pytest.approx(abs(r[plain]) ** 2, abs=2e-3)
    assert part.transmittance[plain, 0] == pytest.approx(
        (substrate.real * abs(t) ** 2)[plain], abs=2e-3
    )
    assert part.absorbance[:, 0].max() > 0.3


def test_a_plate_is_clear_below_its_gap_and_shows_no_fringes_that_are_too_fine():
    part = solved(3, "conductivity", LINEAR, sample={"thickness_nm": 1e5}).conductivity
    below = (part.energy_eV > 0.5) & (part.energy_eV < 4)
    n = np.sqrt(1 + chi1(3, part.energy_eV[below]))
    assert part.transmittance[below, 0] == pytest.approx(2 * n / (1 + n**2), rel=0.01)
    assert part.transmittance[abs(part.energy_eV - 6) < 0.1, 0].max() < 1e-9


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("film.yml", RECORD),
        ("film.csv", "My oxide\n\nWavelength (nm);N;K\n1000;2,0;0\n400;2,2;0,1\n200;2,6;0,2\n"),
    ],
)
def test_a_medium_from_a_file_has_its_dispersion_and_stays_in_the_job(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    (tmp_path / "job.yaml").write_text(
        "model: {preset: hbn}\nconductivity: {supercell: [12, 12, 1], max_energy_eV: 3.1}\n"
        f"surroundings: {{below: {name}}}\n"
    )
    result = solve(tmp_path / "job.yaml")
    part = result.conductivity
    bare = part.reflectance[-1, 0] / (1 + part.reflectance_contrast[-1, 0])
    assert bare == pytest.approx(abs((1.2 + 0.1j) / (3.2 + 0.1j)) ** 2, rel=1e-3)
    assert part.surroundings == pytest.approx((1, 4))
    (tmp_path / name).unlink()
    assert solve(result.job).conductivity.reflectance == pytest.approx(part.reflectance)


def test_the_ends_of_a_record_are_not_passed_in_silence(tmp_path):
    (tmp_path / "film.yml").write_text(RECORD)
    around = {"below": str(tmp_path / "film.yml")}
    with pytest.raises(
        InputError, match=r"film.yml gives n from 1.24 to 6.2 eV, but a pulse has 0.8"
    ):
        through(None, {"photon_energy_eV": 0.8}, surroundings=around)
    found = through(None, {"photon_energy_eV": 2.5, "peak_field_MV_cm": 30}, surroundings=around)
    assert "film.yml gives n and k only from 1.24 to 6.2 eV" in "".join(found.warnings)
    linear = solved(2, "conductivity", LINEAR, surroundings=around).conductivity
    assert "film.yml gives n and k only from 1.24 to 6.2 eV" in "".join(linear.warnings)


@pytest.mark.parametrize(
    ("below", "message"),
    [
        ("silca", "should be one of vacuum"),
        ("absent.yml", "absent.yml"),
        (["silica", "silicon"], "only the last may lack a thickness"),
        ([], "should list"),
        ([{"medium": "silica"}, "silicon"], "layer 1: thickness_nm is missing"),
        ([{"medium": "silica", "thickness": 90}], "did you mean 'thickness_nm'"),
        ([{"medium": True, "thickness_nm": 90}], "yes-or-no"),
        ({"name": "gain", "table": [[1, 2, -1], [2, 2, 0]]}, "k from 0 up"),
    ],
)
def test_refusals(below, message):
    with pytest.raises(InputError, match=message):
        solved(2, "conductivity", {}, surroundings={"below": below})
