# The field comes from a file, as a streaking or electro-optic measurement would give it.
model: {preset: hbn}
hhg:
  pulses: [{table: tables/field.txt, direction: armchair}]
