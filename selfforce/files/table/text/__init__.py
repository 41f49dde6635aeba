"""Tables saved as text.

`delimiter` finds what separates the cells, `layout` where the data begin, and `preamble` which of the lines above them
give names and units. Where the user gives `columns`, `named` does the work of those two. Then `rows` reads the
numbers.
"""
