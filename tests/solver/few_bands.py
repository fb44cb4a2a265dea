"""The presets, but in place of the large ones models of the bands near their gaps, which are quick.

Those were the presets of release 0.1.0, so they also stand for the models that users have stored.
"""

from pathlib import Path

from swe_aiida.solver import preset
from swe_aiida.solver.model import FILLINGS as OF_PRESETS
from swe_aiida.solver.model import read_about, read_model
from swe_aiida.solver.model.presets import Filling

FILES = {path.stem: path for path in (Path(__file__).parent / "data/few_bands").glob("*.npz")}
FILLINGS = OF_PRESETS | {name: Filling(**read_about(x)["filling"]) for name, x in FILES.items()}
MODELS = {name: {"npz": str(path)} for name, path in FILES.items()}  # as a job's `model`
MGO = MODELS["mgo"]


def small(name):
    return read_model(FILES[name]) if name in FILES else preset(name)
