"""An engine only steps: its caller may make each field from the current before it."""

import numpy as np
import pytest

from swe_aiida.solver import preset
from swe_aiida.solver.engines.compiled.kernels.structs import MOST_STEPS
from swe_aiida.solver.engines.interface import Field
from swe_aiida.solver.linear.kubo import kubo, photon_energies
from swe_aiida.solver.model.bands import k_grid
from swe_aiida.solver.model.occupation import Occupation
from swe_aiida.solver.observables.spectrum import fourier_sum
from swe_aiida.solver.pulses.pulse import Pulse
from swe_aiida.solver.system import System
from swe_aiida.solver.terms.decoherence import Decoherence
from swe_aiida.solver.terms.interaction import InteractionKeys
from swe_aiida.solver.units import SPEED_OF_LIGHT

ENGINES = "compiled", "numpy"
X, SHAPE, STEP = np.eye(3)[0], (9, 9, 1), 0.2
HBN, FILLED = preset("hbn"), Occupation(2, 1)
EXCITONS = InteractionKeys(dielectric=2, r0_angstrom=10)


def stepper_of(engine, decoherence, interaction=None, **options):
    system = System(HBN, FILLED, interaction, threads=2, engine=engine)
    crystal = system.crystal(system.supercell(SHAPE), system.sectors(X[None], "x"), X[None])
    return crystal.stepper(decoherence, STEP, **options)


def in_own_field(stepper, pulse, times, sheets):
    """A sheet radiates E = -2 pi j / c, and a thin stack of them so many times as much."""
    radiated_by = -2 * np.pi * sheets / (SPEED_OF_LIGHT * HBN.cell_size)
    incident, incident_A = pulse.field(times), pulse.potential(times)
    radiated, fields, currents = np.zeros((len(times) + 1, 3)), [], []
    own_A = np.zeros(3)
    for n, t in enumerate(times):
        E, A = incident[n] + radiated[n], incident_A[n] + own_A
        field = Field(np.array([t]), E[None, None], A[None, None])
        currents.append(stepper.advance(field, np.array([True])).conserving_current[0, 0])
        fields.append(E)
        # The current at the next moment, from a parabola through the last three.
        before, last, now = ([currents[0]] * 2 + currents)[-3:]
        radiated[n + 1] = radiated_by * (3 * now - 3 * last + before - currents[0])
        own_A = own_A - STEP * (5 * radiated[n + 1] + 8 * radiated[n] - radiated[n - 1]) / 12
    return np.array(fields), np.array(currents)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_stack_in_its_own_field_transmits_as_fresnel_says(engine):
    pulse, broadening, sheets = Pulse(0.2, 1e-6, 20.0, 0.0, X), 0.08, 60
    times = np.arange(-20, 130, STEP)
    stepper = stepper_of(engine, Decoherence(relaxation=broadening))
    transmitted, _ = in_own_field(stepper, pulse, times, sheets)

    w = photon_energies(broadening, 0.3)
    sigma = kubo(HBN, FILLED, k_grid(SHAPE), broadening, 0.3, 1)[0][:, 0, 0]
    expected = 1 / (1 + 2 * np.pi * sheets * sigma / SPEED_OF_LIGHT)
    behind, incident = (fourier_sum(times, E, w)[:, 0] for E in (transmitted, pulse.field(times)))
    lit = w > 0.1
    assert abs(expected[lit]).min() < 0.7
    np.testing.assert_allclose((behind / incident)[lit], expected[lit], rtol=5e-3)


def test_both_engines_follow_their_own_strong_field_alike():
    pulse, times = Pulse(0.1, 0.02, 15.0, 0.0, X), np.arange(-15, 15, STEP)
    compiled, plain, alone = (
        in_own_field(stepper_of(engine, Decoherence(0.01), EXCITONS), pulse, times, sheets)[1]
        for engine, sheets in (("compiled", 30), ("numpy", 30), ("compiled", 0))
    )
    np.testing.assert_allclose(compiled, plain, 0, 1e-11)
    assert abs(compiled - alone).max() > 0.05 * abs(alone).max()


@pytest.mark.parametrize(("engine", "steps"), [("compiled", MOST_STEPS + 30), ("numpy", 30)])
def test_neither_the_batch_nor_the_calls_change_a_crystal(engine, steps):
    times = STEP * np.arange(steps)
    pulses = [Pulse(0.1, peak, 100.0, 0.0, X, delay=100.0) for peak in (0.01, 0.03)]
    E, A = (np.array([f(pulse, times) for pulse in pulses]) for f in (Pulse.field, Pulse.potential))
    observing, means = np.arange(steps) % 3 == 1, (engine, Decoherence(0.01), EXCITONS)
    together = stepper_of(*means, batch=2).advance(Field(times, E, A), observing).current
    assert (abs(together[1] - together[0]) > 1e-9).any()
    for i in range(2):
        saved, currents = None, []
        for part in np.split(np.arange(steps), [2, 9]):
            stepper = stepper_of(*means, saved=saved)
            field = Field(times[part], E[None, i, part], A[None, i, part])
            currents.append(stepper.advance(field, observing[part]).current[0])
            saved = stepper.saved()
        np.testing.assert_allclose(np.concatenate(currents), together[i], 0, 1e-15)
