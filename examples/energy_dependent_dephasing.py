"""A term of your own: pure dephasing whose rate grows with the energy of the transition.

d rho_mn(k) / dt = -gamma_mn(k) rho_mn(k),    gamma_mn(k) = |e_m(k) - e_n(k)| / (T2 E_ref)
"""

from swe_aiida.solver import GroundState, State, Term, solve
from swe_aiida.solver.units import EV, FS


class EnergyDependentDephasing(Term):
    """A transition at `reference_eV` dephases in `t2_fs`, one at twice that energy in half."""

    def __init__(self, t2_fs: float, reference_eV: float):
        self.t2_fs, self.reference_eV = t2_fs, reference_eV

    def prepare(self, ground: GroundState):
        energies = ground.energies  # shape (k points, bands), in Hartree
        transitions = abs(energies[:, :, None] - energies[:, None, :])
        self.gamma = transitions / (self.reference_eV * EV) / (self.t2_fs * FS)
        self.fastest_rate = self.gamma.max()  # the time step must resolve it

    def rate(self, state: State):
        return state.from_bands(-self.gamma * state.in_bands)


if __name__ == "__main__":
    pulse = {"wavelength_um": 1.6, "peak_field_MV_cm": 40, "fwhm_fs": 15, "direction": "armchair"}
    hhg = {"supercell": [60, 60, 1], "pulses": [pulse], "decoherence": {}}
    job = {"model": {"preset": "hbn"}, "hhg": hhg}
    result = solve(job, terms=[EnergyDependentDephasing(t2_fs=2, reference_eV=4.52)])
    print(result, *result.warnings, sep="\n")
    for order, strength in enumerate(result.hhg.harmonic_yield_au[:15], start=1):
        print(f"harmonic {order:2}: {strength:.2e}")
