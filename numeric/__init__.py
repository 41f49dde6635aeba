"""Numbers made from the expressions of `symbolic`. Internal: the public names are those of `selfforce`."""

PART_OF = "selfforce"
