import os

from hypothesis import HealthCheck, settings


def fuzzing(examples):
    """SWE_FUZZ=100 tries a hundred times as many, and new ones in each run."""
    return settings(
        max_examples=examples * int(os.environ.get("SWE_FUZZ", 1)),
        derandomize="SWE_FUZZ" not in os.environ,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
