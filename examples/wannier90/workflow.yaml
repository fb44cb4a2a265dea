# The run whose job of wannier90.x wrote the files beside this one, with the seed name aiida.
material: hbn
protocol: fast
wannierize:
  {functional: pbe, kpoints: [6, 6, 1], projections: ["B:pz", "N:pz"], projector: pw2wannier90}
response: {hhg: null, conductivity: null, interaction: null, scissor_eV: 0}
