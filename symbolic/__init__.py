"""Exact mathematics of selfforce, in SymPy. Internal: the public names are those of `selfforce`."""

PART_OF = "selfforce"
