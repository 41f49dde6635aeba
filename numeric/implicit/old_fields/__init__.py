"""The Dirac method for fields: collocation on a sliding window, solved by a preconditioned iteration."""

STAGES = 10
MOST_DENSE = 260  # points times unknowns, for which the preconditioner may be dense
