"""Work chains: crystal structure to Wannier model, model to spectra, and both."""

from .material import MaterialWorkChain
from .response import ResponseWorkChain
from .wannierize import WannierizeWorkChain

__all__ = ["MaterialWorkChain", "ResponseWorkChain", "WannierizeWorkChain"]
