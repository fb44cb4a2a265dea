"""Planning a scan: which points stand for others, at what cost, and that it can be stopped."""

import pytest

from swe_aiida.solver import Checkpoint, Interrupted, preset, scan, solve
from swe_aiida.solver.job import Job

PULSE = {"wavelength_um": 1.6, "peak_field_MV_cm": 40, "fwhm_fs": 5, "direction": "y"}


def scanned(key, start, stop, count):
    values = {"start": start, "stop": stop, "count": count}
    return {
        "model": {"preset": "hbn"},
        "hhg": {"supercell": [6, 6, 1], "pulses": [PULSE], "decoherence": {}},
        "scan": {"key": f"hhg.pulses[0].{key}", "values": values},
    }


@pytest.mark.parametrize(
    ("key", "start", "stop", "runs"),
    [
        ("peak_field_MV_cm", 0, 60, 120),
        ("fwhm_fs", 3, 9, 120),
        ("cep_deg", 0, 357, 120),
        ("angle_deg", 0, 357, 21),  # 0 to 60 degrees, by the mirrors and the threefold axis
    ],
)
def test_a_point_is_compared_with_few_others(key, start, stop, runs, monkeypatch):
    compared, equivalent = [], scan._equivalent
    monkeypatch.setattr(scan, "_equivalent", lambda *x: compared.append(x) or equivalent(*x))
    _, jobs = scan.plan(Job.model_validate(scanned(key, start, stop, 120)), preset("hbn"))
    assert len(jobs) == runs and len(compared) < 2 * 120


def test_a_request_to_stop_ends_the_planning(tmp_path, monkeypatch):
    checkpoint, seen, pulses_of = Checkpoint(tmp_path / "scan"), [], scan.pulses_of

    def stopped(*point):
        seen.append(checkpoint.stop())
        return pulses_of(*point)

    monkeypatch.setattr(scan, "pulses_of", stopped)
    with pytest.raises(Interrupted):
        solve(scanned("peak_field_MV_cm", 10, 60, 50), checkpoint=checkpoint)
    assert len(seen) == 1
