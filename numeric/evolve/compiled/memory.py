"""The memory that Python and the compiled loop share.

A row is eight numbers: one quantity at the nodes of a step. A scheme with fewer stages repeats its first node.
"""

import numpy as np

WIDTH = 8
ROW_BYTES = 8 * WIDTH

# The rows that every problem has. GAINS + k − 1 bounds how strongly the k-th higher derivative feeds back.
TIME, WHEN, STOP, WATCH, GAINS = range(5)

# Each unknown then has its derivatives in order, up to the highest in the equations, and after the highest these:
BASE, ALPHA, UPDATE = 1, 2, 3  # A at eps = 0, A minus that, and the equations' next value for alpha
MAGNITUDE = 4  # of the terms that make up BASE
SPARE = 5

# The table of a scheme: three rows, then matrices of WIDTH rows, each of which is a column of the matrix.
NODES, WEIGHTS, LIFT, CHECKS = range(4)
INTEGRAL, UPWIND, DERIVATIVE, CHECK_INTEGRAL, CHECK_VALUE, CHECK_TOP, TABLE_ROWS = range(4, 4 + 7 * WIDTH, WIDTH)

# The first values of `numeric.outcome.Status`.
NEW, RUNNING, DONE, STOPPED, INTERRUPTED, UNDER_FLOOR, NOT_SEPARATE, DIVERGED, SINGULAR, UNRESOLVED, FULL = range(11)

# Unknowns of one shape that trend share an error scale: the points of a field, or the components of a vector.
GROUP_FIELDS = ("first", "count", "order", "top")
FIRST, COUNT, ORDER, TOP = range(4)

# Kept for each group: the defect of a step and the size of its two top modes (while iterating, the change in A and its
# size), whether the group has credit, whether it would keep it after this step, and a size of A whose round-off is a
# small enough remainder of the iteration; and the round-off of A.
TAIL, CREST, CREDIT, ASKED, ENOUGH, BLUR, STATS = range(7)

# What is kept of each member of a batch.
OUTCOME = ("status", "reached", "rows", "steps", "worst", "watched", "tau", "culprit", "shortfall", "debt", "owing")

_ADDRESSES = (
    "leading correction monitors sharpen invert "  # functions
    "tables rows old changes inverse "  # rows
    "curve now next side "
    "recent size peak stats thresholds floors ceilings stops times slips debts initial outcomes output "  # reals
    "groups places"  # whole numbers
)
_COUNTS = (
    "n_groups n_rows n_unknowns n_gains n_times n_segments members member capacity filled budget "
    "most_stages stages status segment due written steps fresh unsettled sharp culprit has_stop is_explicit sweeps"
)
_REALS = (
    "rtol atol slack dt max_step "  # settings
    "t h last trying reached shown probe tau rough forgiven trend share worst watched shortfall owing"
)
WORKSPACE = np.dtype(
    [(name, np.int64) for name in (_ADDRESSES + " " + _COUNTS).split()] + [(name, float) for name in _REALS.split()]
)
