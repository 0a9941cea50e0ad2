"""The one reader of tables as mines save them: CSV, gzipped CSV and XLSX. What is ambiguous is asked, not guessed."""

from plant.tables.cells import defuse
from plant.tables.options import TableOptions
from plant.tables.records import Column, Record, Records, read_table
from plant.tables.write import write_table

__all__ = ["Column", "Record", "Records", "TableOptions", "defuse", "read_table", "write_table"]
