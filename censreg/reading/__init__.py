"""Read tables as spreadsheets and people save them, and find the life data in them.

Every row and every column is accounted for, and whatever is left in doubt goes into one error (doubts).

A file goes from bytes to a grid of cells (text, workbook), loses its titles and totals (layout, rows), and is given
types (values, table). life_data then has recognition/ give each column its part; field/ reads dates and returns.
"""

from censreg.reading.field.service import read_service_dates
from censreg.reading.field.warranty import read_warranty_table
from censreg.reading.life_data import read_life_data
from censreg.reading.table import read_table

__all__ = ["read_life_data", "read_service_dates", "read_table", "read_warranty_table"]
