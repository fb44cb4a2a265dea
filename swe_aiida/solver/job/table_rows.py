from ...common.tables.rows import Rows, read_rows

__all__ = ["Rows", "read_rows"]
