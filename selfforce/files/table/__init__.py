"""Traces of force and maps of fields, from a file as people really save it."""

from selfforce.files.table.columns import Columns, read_columns
from selfforce.files.table.grid import Grid, read_grid

__all__ = ["Columns", "Grid", "read_columns", "read_grid"]
