"""Files as tables of cells, whatever their format, encoding and number style."""

from reliafit.data._files._opening import open_table, sheet_names
from reliafit.data._files._writing import write_csv

__all__ = ["open_table", "sheet_names", "write_csv"]
