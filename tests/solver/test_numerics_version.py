"""Equal jobs must give equal numbers for as long as NUMERICS_VERSION stays what it is.

AiiDA's cache would otherwise hand out the old ones. If this fails, raise the version and add its
numbers to data/numerics.json. They are our own, so they detect a change and prove nothing right.
"""

import json
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

from swe_aiida.solver import solve
from swe_aiida.solver.version import NUMERICS_VERSION
from tests.solver import few_bands

CELLS = {"supercell": [6, 6, 1]}
PULSE = {"wavelength_um": 0.4, "peak_field_MV_cm": 30, "fwhm_fs": 0.6, "direction": [2, 1, 0]}
HHG = CELLS | {"pulses": [PULSE]}
SPECTRUM = CELLS | {"broadening_eV": 2, "max_energy_eV": 8}
PUMP_PROBE = SPECTRUM | {"pulses": [PULSE], "delays_fs": [1]}
HBN = {"model": {"preset": "hbn"}, "interaction": {"dielectric": 1, "r0_angstrom": 10}}
METAL = {"model": {"preset": "graphene", "chemical_potential_eV": 1, "temperature_K": 3000}}
CURRENTS = "hhg.current_au", "hhg.conserving_current_au", "hhg.intraband_current_au"
SIGMAS = "conductivity.sigma", "conductivity.conserving_sigma"


def decohering(**keys):
    return HBN | {"hhg": HHG | {"decoherence": keys}}


# Each job, and the datasets of it that are watched.
CASES = {
    "coherent": (
        HBN | {"hhg": HHG | {"snapshots_fs": [0], "decoherence": {}}},
        (*CURRENTS, "hhg.harmonic_yield_au", "hhg.snapshot_density_matrix"),
    ),
    "pure dephasing": (decohering(t2_fs=0.5), CURRENTS),
    "relaxation": (decohering(relaxation_eV=1), CURRENTS),
    "real-space dephasing": (
        decohering(real_space={"cutoff_angstrom": 1, "beta_au": 6.7736e-5}),
        CURRENTS,
    ),
    "the default dephasing": (HBN | {"hhg": HHG}, (*CURRENTS, "hhg.bath_energy_au")),
    "spared carriers": (METAL | {"hhg": HHG}, CURRENTS),
    "glide": (
        {
            "model": {"npz": str(few_bands.FILES["phosphorene_pbe"])},
            "scissor_eV": 0,
            "hhg": HHG
            | {
                "pulses": [PULSE | {"direction": "x"}],
                "decoherence": {"real_space": {"cutoff_angstrom": 3, "beta_au": 0.01}},
            },
        },
        CURRENTS,
    ),
    "exponential steps": (
        {
            "model": few_bands.MGO,
            "scissor_eV": 0,
            "interaction": {},
            "hhg": {"supercell": [3, 3, 3], "pulses": [PULSE], "time_step_au": 2},
        },
        CURRENTS,
    ),
    "metal": (
        METAL | {"hhg": HHG | {"decoherence": {"t2_fs": 0.5}}, "conductivity": SPECTRUM},
        (*CURRENTS, "conductivity.sigma"),
    ),
    "conductivity": (
        HBN | {"conductivity": SPECTRUM, "compare_independent": True},
        (*SIGMAS, "independent_conductivity.sigma"),
    ),
    "kick": (HBN | {"conductivity": SPECTRUM | {"method": "kick"}}, SIGMAS),
    "excitons": (HBN | {"excitons": CELLS | {"count": 2}}, ("excitons.energy_eV",)),
    "susceptibility": (
        HBN
        | {"susceptibility": CELLS | {"broadening_eV": 2, "energies_eV": [2], "direction": "y"}},
        ("susceptibility.chi2", "susceptibility.chi3", "susceptibility.shift_conductivity"),
    ),
    "transient absorption": (
        HBN | {"transient_absorption": PUMP_PROBE | {"decoherence": {"t2_fs": 0.5}}},
        ("transient_absorption.sigma",),
    ),
}


def fingerprint(values):
    """The norm, and a projection that also feels the sign, the phase and the order."""
    values = np.ravel(values).astype(complex).view(float)
    weights = np.cos(np.arange(len(values)))
    return [float(np.linalg.norm(values)), float(values @ weights / np.linalg.norm(weights))]


def numbers(case):
    job, datasets = CASES[case]
    result = solve(job, threads=1)
    return {name: fingerprint(attrgetter(name)(result)) for name in datasets}


@pytest.mark.parametrize("case", CASES)
def test_other_numbers_need_another_numerics_version(case):
    found = numbers(case)
    versions = json.loads((Path(__file__).parent / "data" / "numerics.json").read_text())
    recorded = versions.get(str(NUMERICS_VERSION), {}).get(case)
    assert recorded, f"add to numerics.json: {json.dumps({case: found})}"
    for name, values in found.items():
        norm, _ = recorded[name]
        assert values == pytest.approx(recorded[name], abs=1e-6 * norm), name
