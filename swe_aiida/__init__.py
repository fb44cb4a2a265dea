"""From a crystal structure to its optical conductivity and high-harmonic spectrum."""

import sys

from .old_paths import OldPaths

__version__ = "0.2.0"

sys.meta_path.insert(0, OldPaths())
