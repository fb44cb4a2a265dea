"""AiiDA nodes for a Wannier model and its spectra."""

from .model import ModelData
from .spectra import ConductivityData, HhgData

__all__ = ["ConductivityData", "HhgData", "ModelData"]
