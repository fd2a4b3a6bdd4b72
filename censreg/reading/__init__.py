"""Read tables as spreadsheets and people save them, and find the life data in them.

A file goes from bytes to rows (text, workbook), to a table of cells (layout, tabs, sheets), to a frame (values, table).
life_data then has recognition/ give each column its part.
"""

from censreg.reading.field.service import read_service_dates
from censreg.reading.field.warranty import read_warranty_table
from censreg.reading.life_data import read_life_data
from censreg.reading.table import read_table

__all__ = ["read_life_data", "read_service_dates", "read_table", "read_warranty_table"]
