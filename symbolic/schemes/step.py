"""One step of a gaussN scheme, as linear maps."""

from functools import cache
from typing import NamedTuple

import sympy as sp

from symbolic.schemes.collocation import operators


class StepMaps(NamedTuple):
    """They act on a column: the Legendre coefficients of A, and then what the step is given.

    That is the derivatives of an unknown from the zeroth on: below A the state, and from A on the values with which
    the last step ended. Time is in units of the step.
    """

    derivatives: list[sp.Matrix]  # the coefficients of each, up to the highest
    handed_on: sp.Matrix  # what the next step is given


@cache
def step_maps(stages: int, order: int, top: int) -> StepMaps:
    ops, given = operators(stages), sp.eye(stages + top)[stages:, :]
    found = {order: sp.eye(stages, stages + top)}
    for count in range(order - 1, -1, -1):
        found[count] = sp.eye(stages, 1) * given[count, :] + ops.integral * found[count + 1]
    for count in range(order, top):
        found[count + 1] = ops.upwind * found[count] - ops.lift * given[count, :]
    ends = [given[n, :] + ops.mean * found[n + 1] if n < order else ops.end * found[n] for n in range(top)]
    return StepMaps([found[count] for count in range(top + 1)], sp.Matrix.vstack(given[:0, :], *ends))
