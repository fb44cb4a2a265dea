from .bands import has_free_carriers, undoped_gap  # noqa: F401
