"""The fast engine: `kernels/`, and all that lays a crystal out for them.

docs/development/architecture.md says how a step is computed. The words are these:

element   One matrix element X_ab over all cells or k points. Two diagonal ones share an element.
block     Orbitals, or their even and odd combinations under a mirror, that nothing couples to
          others. Matrices at k are worked on block by block.
stored    The elements that real space holds. With symmetry, they are fewer than the blocks'.
lane      One of the eight numbers that a SIMD instruction works on: a cell, or a k point.
strip     The supercell forms rows and columns, and a strip is eight columns. A k strip is eight
          rows of k points of the irreducible wedge. A slot is one place in it, which may only pad.
star      The images of a k strip under the operations that keep the field. Each is a member.
hybrid    Half-way through a Fourier transform: k down the rows, but cells along the columns.
level     The bands that are degenerate at one k point.
"""
