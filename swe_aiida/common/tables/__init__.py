"""Reads a table of numbers as a laboratory, a spreadsheet or another program saved it.

`rows` parts the text into a heading and cells; `columns` finds what each column holds. The caller
brings the physics, as a `Layout`. The rules are in docs/howto/pulses.md.

pandas and Pint would misread such files in silence: to the one, a decimal comma among commas makes
the first column an index, and to the other a distance in "au" is in astronomical units.
"""
