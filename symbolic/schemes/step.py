"""One step of a gaussN scheme, as linear maps."""

from functools import cache
from typing import NamedTuple

import sympy as sp

from symbolic.schemes.collocation import operators


class StepMaps(NamedTuple):
    """The matrices of one step, for one unknown, with time in units of the step.

    They act on a column: the Legendre coefficients of A, and then the derivatives that the step is given, from the
    zeroth on. Below A these are the state. From A on they are the values with which the last step ended.
    """

    derivatives: list[sp.Matrix]  # the Legendre coefficients of each, up to the highest
    handed_on: sp.Matrix  # what the next step is given


@cache
def step_maps(stages: int, order: int, top: int) -> StepMaps:
    """The maps for an unknown whose A is the derivative `order`, and whose highest derivative is `top`."""
    ops = operators(stages)
    given = sp.eye(stages + top)[stages:, :]
    derivatives = {order: sp.eye(stages, stages + top)}
    handed_on = sp.zeros(top, stages + top)
    for count in reversed(range(order)):
        derivatives[count] = sp.eye(stages, 1) * given[count, :] + ops.integral * derivatives[count + 1]
        handed_on[count, :] = given[count, :] + ops.mean * derivatives[count + 1]
    for count in range(order, top):
        jump = ops.start * derivatives[count] - given[count, :]
        derivatives[count + 1] = ops.derivative * derivatives[count] + ops.lift * jump
        handed_on[count, :] = ops.end * derivatives[count]
    return StepMaps([derivatives[count] for count in range(top + 1)], handed_on)
