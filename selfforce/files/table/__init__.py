"""Columns of times and forces, from a file as people really save it."""

from selfforce.files.table.columns import Columns, read_columns

__all__ = ["Columns", "read_columns"]
