# Doped graphene at room temperature: Drude's peak, Pauli blocking below 0.8 eV, then e^2 / 4 hbar.
model: {preset: graphene, chemical_potential_eV: 0.4, temperature_K: 300}
conductivity: {broadening_eV: 0.05, max_energy_eV: 3}
