"""The version of the steps from a structure to a model with its screening."""

from typing import Any

# Raise it whenever equal settings give another model or another screening. `swe run`, `swe screen`
# and AiiDA's cache then reuse nothing that an earlier recipe made.
RECIPE_VERSION = 5

# AiiDA's cache knows a function by its own file, and not by the code that it calls. The calls that
# take these keywords are quick, and always run.
UNCACHED: dict[str, Any] = {"metadata": {"disable_cache": True}}
