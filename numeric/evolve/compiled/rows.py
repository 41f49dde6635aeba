"""Which row holds what. A row is eight numbers: one quantity at the nodes of a step.

A scheme with fewer stages repeats its first node.
"""

WIDTH = 8

# The rows that every problem has. DETERMINANT is that of the equations at eps = 0 with respect to A, which vanishes
# where two of their roots meet. GAINS + k − 1 bounds how strongly the k-th higher derivative feeds back on A.
TIME, WHEN, STOP, WATCH, DETERMINANT, GAINS = range(6)

# Each unknown then has its derivatives in order, up to the highest in the equations, and after the highest these:
BASE, ALPHA, UPDATE = 1, 2, 3  # A at eps = 0, A minus that, and the equations' next value for alpha
MAGNITUDE = 4  # of the terms that make up BASE
SPARE = 5
