"""Drives a crystal through time: the clock, the samples, progress and checkpoints."""
