# W(r) from a file, and a gap that a scissor opens to 7.25 eV.
model: {preset: hbn}
scissor_eV: 2.73
interaction: {table: tables/screening.txt}
excitons: {count: 4}
conductivity: {broadening_eV: 0.2, max_energy_eV: 10}
