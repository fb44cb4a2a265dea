"""Timings and calibrations of the solver, and the plain equations that it is held against."""
