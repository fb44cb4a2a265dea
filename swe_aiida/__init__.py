"""From a crystal structure to its optical conductivity and high-harmonic spectrum."""

__version__ = "0.2.0"
