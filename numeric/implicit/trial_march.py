"""What a march in float64 tells of a reference, at a small part of the cost in mpmath."""

import numpy as np

from numeric.implicit.collocation.curves import Point
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.march import March
from numeric.implicit.mesh.refinement import Accepted
from symbolic.errors import InputError

MAX_REFERENCE_STEPS = 10**7  # more are refused, since they would take days
TRIAL_STEPS = 5000  # after which a solution is taken to keep its pace


def stages_in_use(discrete: Discretisation, start: Point) -> int:
    """How many of a step's coefficients are above the tolerance. They are fewer than all where max_step sets the steps.

    This refuses a span that needs too many steps, at the pace that the solution has after `TRIAL_STEPS`. If the
    solution ends before that, the march raises its `SolverFailure` here.
    """
    steps = 0
    stages = 1
    reached = start.time
    for segment in March(discrete, start):
        window = segment.accepted.window
        steps += int(np.count_nonzero((window.end > reached) & (window.start < segment.time)))
        stages = max(stages, _significant_terms(discrete, segment.accepted))
        reached = segment.time
        if steps >= TRIAL_STEPS:
            stages = discrete.basis.stages
            break
    remaining = (discrete.span[1] - reached) / float(window.h.mean())
    if remaining > MAX_REFERENCE_STEPS:
        raise InputError(
            f"At the pace of its first {TRIAL_STEPS:,} steps, the reference needs about {remaining:.0e} steps; the "
            f"limit is {MAX_REFERENCE_STEPS:.0e}. Ask for a time nearer to the start."
        )
    return stages


def _significant_terms(discrete: Discretisation, accepted: Accepted) -> int:
    """In the steps within the span. The layers beyond it need only die away."""
    window = accepted.window
    allowed = accepted.converged.allowed + accepted.converged.system.noise
    is_significant = np.abs(discrete.unpack(window.unknowns).coefficients) > allowed[..., None]
    is_within = (window.start < discrete.span[1]) & (window.end > discrete.span[0])
    return int(np.flatnonzero(is_significant[is_within].any(axis=(0, 1))).max(initial=0)) + 1
