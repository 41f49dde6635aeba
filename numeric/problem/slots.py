"""The numbers of the slots in a state. Only `layout.py` and the compiled loop, which has them built in, import this.

A slot holds one quantity at one point. In the loop it has eight lanes, one for each node of a step; a scheme with fewer
stages repeats its first node.
"""

# The slots that all points share. First the inputs of the formulas.
TIME = 0
WHEN = 1  # the time at which the piece of a piecewise formula is chosen
LENGTH = 2  # of the stretch that the lanes sample, with its sign
REACH = 3  # the `reach` of `symbolic.formulas.bounds.Enclosure`
# Then what the formulas give.
MARGIN = 4  # of a condition, which is at least zero where that holds
MARGIN_LOW = 5  # bounds on it around each sample
MARGIN_HIGH = 6
MAY_RISE = 7  # whether the condition may become true there
MAY_FALL = 8
WATCH = 9
DETERMINANT = 10  # of the equations at eps = 0 with respect to A, which vanishes where two of their roots meet
ALARM = 11  # the cheap test for features between the samples
GAINS = 12  # GAINS + k − 1 bounds how strongly the k-th extra derivative feeds back on A

# At each point, each unknown then has its derivatives in order, up to the highest in the equations. These follow,
# counted from that highest one.
BASE = 1  # A at eps = 0
ALPHA = 2  # A minus that
UPDATE = 3  # the equations' next value for alpha
MAGNITUDE = 4  # of the terms that make up BASE
SAMPLING_ERROR = 5  # a bound on the part of A that the samples do not show
SPARE = 6  # from the highest derivative to the next point's first slot
