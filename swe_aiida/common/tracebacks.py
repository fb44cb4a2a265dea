from .wording import first_exception

__all__ = ["first_exception"]
