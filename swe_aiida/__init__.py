"""From a crystal structure to its optical conductivity and high-harmonic spectrum."""

__version__ = "0.1.0"
