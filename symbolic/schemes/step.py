"""One step of a gaussN scheme or of its mirror image, as linear maps."""

from functools import cache
from typing import NamedTuple

import sympy as sp

from symbolic.schemes.collocation import operators


class StepMaps(NamedTuple):
    """They act on a column: the Legendre coefficients of A, and then what the step is given.

    That is the derivatives of an unknown from the zeroth on: below A the state, and from A on the values with which
    the last step ended, or for the last `ahead` of them those with which the next one starts.
    Time is in units of the step.
    """

    derivatives: list[sp.Matrix]  # the coefficients of each, up to the highest
    handed_on: sp.Matrix  # what the next step is given, or the last


@cache
def step_maps(stages: int, order: int, top: int, ahead: int = 0, has_jumps: bool = True) -> StepMaps:
    ops, given = operators(stages), sp.eye(stages + top)[stages:, :]
    found, ends = {order: sp.eye(stages, stages + top)}, {}
    for count in range(order - 1, -1, -1):
        found[count] = sp.eye(stages, 1) * given[count, :] + ops.integral * found[count + 1]
        ends[count] = given[count, :] + ops.mean * found[count + 1]
    for count in range(order, top):
        if count < top - ahead:
            jump, ends[count] = ops.lift * (ops.start * found[count] - given[count, :]), ops.end * found[count]
        else:
            jump, ends[count] = ops.mirror_lift * (given[count, :] - ops.end * found[count]), ops.start * found[count]
        found[count + 1] = ops.derivative * found[count] + int(has_jumps) * jump
    return StepMaps([found[n] for n in range(top + 1)], sp.Matrix.vstack(given[:0, :], *map(ends.get, range(top))))
