"""Read tables as spreadsheets and people save them."""

from censreg.reading.table import read_table

__all__ = ["read_table"]
