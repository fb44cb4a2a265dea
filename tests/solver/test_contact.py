"""The contact term, with which the attraction is the crystal's and not its orbitals'."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from swe_aiida.solver import Model, preset, solve
from swe_aiida.solver.job import screening_of_model
from swe_aiida.solver.model import FILLINGS, PRESET_FILES, read_about
from swe_aiida.solver.model.supercell import Supercell
from swe_aiida.solver.terms.interaction import Interaction, InteractionKeys
from swe_aiida.solver.terms.own_screening import OwnScreening
from swe_aiida.solver.units import ANGSTROM, EV
from tests.solver import few_bands
from tests.solver.test_own_screening import bulk

BOND, SPREAD = 1.5 * ANGSTROM, 1.0


def completed(model, filled, path):
    spreads = np.array(read_about(path)["quality"]["spreads_angstrom2"])
    start = model.screening.model_copy(update={"hybrid_opening_eV": None})
    return replace(model, screening=screening_of_model(model, filled, 2, start, spreads))


def W(model, distances):
    cell = Supercell(model.lattice, model.periodic, (4, 4, 4))
    return Interaction.from_keys(InteractionKeys(), model, cell).screened(np.array(distances))


def molecules(angle, direction):
    """Two atoms far from all others, in orbitals that are the atoms' turned by this angle."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    h = turn.T @ np.array([[0, -3 * EV], [-3 * EV, 0]]) @ turn
    x = turn.T @ np.diag([-BOND / 2, BOND / 2]) @ turn
    spreads = np.full(2, SPREAD + (x[0, 1] / ANGSTROM) ** 2)
    position = np.multiply.outer(direction / np.linalg.norm(direction), x)[:, None] + 0j
    model = Model(
        8 * ANGSTROM * np.eye(3), np.zeros((1, 3), int), h[None] + 0j, position, (True,) * 3
    )
    start = bulk(2.0, spread=spreads[0])
    return replace(model, screening=screening_of_model(model, 1, 2, start, spreads))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0, np.pi / 4), st.integers(0, 100))
def test_a_molecule_s_attraction_is_the_same_in_any_orbitals(angle, seed):
    """Its electron and its hole are each on either atom, so on the same one half of the time."""
    direction = np.random.default_rng(seed).normal(size=3)
    model = molecules(angle, direction)
    own = OwnScreening(bulk(2.0, spread=SPREAD))

    def in_q(q):
        charges = np.exp(-SPREAD * (q * ANGSTROM) ** 2 / 3) * (1 + np.sinc(q * BOND / np.pi)) / 2
        return 2 / np.pi * charges / (1 + own.polarisable_share(q))

    exact = quad(in_q, 0, 10)[0]
    hole, electron = abs(np.linalg.eigh(model.hamiltonian[0])[1].T) ** 2
    between = np.linalg.norm(model.centres[1] - model.centres[0])
    together = hole @ electron
    assert W(model, [0, between]) @ [together, 1 - together] == pytest.approx(exact, rel=0.025)


def test_diamond_absorbs_at_the_same_energy_with_orbitals_in_its_voids():
    def peak(model):
        keys = {"supercell": [8, 8, 8], "broadening_eV": 0.9, "max_energy_eV": 18}
        job = {"model": FILLINGS["diamond"]._asdict(), "interaction": {}, "scissor_eV": 0}
        found = solve(job | {"conductivity": keys}, model=model, threads=1).conductivity
        return np.average(found.energy_eV, weights=found.conserving_sigma[:, 0, 0].real ** 4)

    grown = completed(preset("diamond"), 4, PRESET_FILES["diamond"])
    assert grown.orbitals == 16
    assert grown.screening.contact_eV == pytest.approx(preset("diamond").screening.contact_eV, 1e-3)
    assert peak(grown) == pytest.approx(peak(few_bands.small("diamond")), abs=0.15)
