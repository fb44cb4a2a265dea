"""Gets AiiDA ready to run the pipeline on this machine."""

from .profile import set_up

__all__ = ["set_up"]
