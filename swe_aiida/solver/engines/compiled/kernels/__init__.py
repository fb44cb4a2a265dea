"""The compiled inner loops, in the words that the package above defines.

`native`, `structs` and `team` load and run them, and import no numba. The other modules are
their source, which `build` imports when no compiled copy is cached.
"""
