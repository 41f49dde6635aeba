"""Traces of force and maps of fields, from a file as people really save it.

Text (`text/`) and NumPy's files (`arrays`) become a `Sheet`, which is a row of `headings` over columns of numbers.
`columns` makes a trace of a sheet, and `grid` makes a map. A map in a .npz is no sheet, and is read by `meshes`.
`naming` reads the names that the user may give in place of a header.
What could be read in two ways is refused, and what was guessed or left out is told in a note.
"""

from selfforce.files.table.columns import Columns, read_columns
from selfforce.files.table.grid import Grid, read_grid

__all__ = ["Columns", "Grid", "read_columns", "read_grid"]
