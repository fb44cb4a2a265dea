"""The engine that sums the terms as they stand, a user's own among them, in NumPy or in JAX.

`equation` sums the terms, `stepper` steps that sum in time, `measurement` takes the observables
and `linearised` is the linear response. `crystal` offers them to the tasks. `on_jax` has JAX
compile the same steps for its devices, and is the only module that imports it.
"""
