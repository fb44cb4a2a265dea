from ...common.tables.columns import ARBITRARY, ATOMIC, Column, Meanings, Quantity, named_columns
from ...common.tables.columns import Layout as Kind

__all__ = ["ARBITRARY", "ATOMIC", "Column", "Kind", "Meanings", "Quantity", "named_columns"]
