# MgO with the bands for 1.3 um and 100 MV/cm. The supercell is far too small: the model is the aim.
material: presets/MgO.vasp
response:
  interaction: null
  conductivity: null
  hhg:
    supercell: [6, 6, 6]
    pulses: [{wavelength_um: 1.3, peak_field_MV_cm: 100, fwhm_fs: 15, direction: [1, 0, 0]}]
