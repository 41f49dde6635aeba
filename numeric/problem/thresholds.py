"""The thresholds that mean the same in both methods. The compiled loop has them built in."""

UNIT_ROUND_OFF = 2.0**-53  # of float64
ROUND_OFF_LEVEL = 1e-13  # relative: round-off is always there at about this level, whatever the tolerance
TINY = 1e-290  # smaller numbers have lost digits to underflow

# How far an extra mode carries the influence of a jump or a pulse, in its time constants. That is 32 e-folds even for a
# complex mode that grows at only a third of its frequency.
INFLUENCE_RANGE = 100.0

MOST_RINGING_RADIANS = 1e5  # for which the ringing of an extra mode is followed

# Where two roots of an implicit equation meet, its determinant vanishes. Within a step that may fall to this part of
# its largest value, and no lower: a zero between two of the points that are looked at would then show.
ROOTS_APART = 0.25
ROOTS_IMMINENT = 1e-5  # of the time so far: a run ends when a step this short would have them meet

LONGEST_SPAN = 1e20  # in steps; a run that has no stop condition ends if it would need more
COARSEST_TIME = 1e-6  # of the span: where floats are further apart, that is why steps fail

# A run that starts on the edge of a strict stop condition has not met it by round-off. The margin must at first pass
# this part of the depth to which it sinks.
LEAVING = 1e-10
SECANT_ERROR = 1 / 64  # of a bracket: how far from the root of its secant an event is first looked for
# A condition becomes true again only after a gap in which it was false. Round-off leaves short ones around a crossing.
ROUND_OFF_GAP = 1e-12  # of the step: a shorter gap does not count
DOUBTFUL_GAP = 1e-8  # and a shorter one than this may not be real
GAP_ROUND_OFF = 2e-15  # of t, which is taken off a gap first
LEAST_JUMP = 1e-6  # of a margin from one step to the next, over its change from there to the next sample

# An error is reported from so many times the tolerance. Smaller factors would warn of runs that are right.
REPORTED_ESTIMATE = 1.5
REPORTED_BOUND = 10.0  # for an error that is only bounded
USUAL_BUILD_UP = 100.0  # the errors of a long run's steps may add up to so many tolerances, which is not reported

# A fixed step has no tolerance. These are the relative errors of one step above which a run reports them.
FIXED_STEP_ERROR = 1e-3
FIXED_SAMPLING_ERROR = 1e-6  # from features of the formulas between the points of a step, which may be missed outright
