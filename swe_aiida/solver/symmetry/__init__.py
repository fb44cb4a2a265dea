"""Symmetry operations and their groups: of a lattice, of a crystal, and on trial orbitals.

This is geometry alone, which any layer may use. `model/` finds the operations that a model has.
"""
