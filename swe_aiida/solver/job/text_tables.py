from .named_files import with_tables

__all__ = ["with_tables"]
