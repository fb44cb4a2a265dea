"""What a stored traceback says."""

_CHAINED = "\n\nThe above exception was the direct cause of the following exception:"


def first_exception(traceback: str | None) -> str:
    """Its last line; of a chain, that of the cause. AiiDA's wrappers say only where it struck."""
    return (traceback or "").partition(_CHAINED)[0].strip().rpartition("\n")[2]
