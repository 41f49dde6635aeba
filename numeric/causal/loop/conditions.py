"""What the search for events knows of each condition. One holds where its *margin* is at least zero.

Whether a rise of the margin is an event depends on the `Truth` of the condition before it. That follows the bounds
where it can, and not the sign of each sample, which round-off may change several times around one crossing.
"""

import math
from enum import IntEnum

from numeric.backend.native.lanes import lane
from numeric.backend.native.linking import inner
from numeric.backend.native.records import Procedure, Reals, Record, Rows, Table
from numeric.causal.loop.equations import Routine
from numeric.causal.loop.output import Output
from numeric.problem.slots import MARGIN_HIGH, MARGIN_LOW, MAY_FALL, MAY_RISE


class Truth(IntEnum):
    """What is known of a condition at the time that its search has reached."""

    FALSE = 0
    TRUE = 1
    FADING = 2  # It may have ceased to hold, and has not begun to. The next accurate sample tells.


class Course(IntEnum):
    """What bounds show of the margin between two check points."""

    BELOW = 0  # It stays below zero.
    ABOVE = 1  # It stays at or above zero.
    STEADY = 2  # It is near zero, but none of the inequalities changes.
    RISES = 3  # It may rise to zero, but cannot fall below.
    FALLS = 4  # It may fall below zero, but cannot rise to it.
    TURNS = 5  # It may do both.


class Condition(Record):
    bounds: Routine  # fills MARGIN, its bounds, MAY_RISE and MAY_FALL
    in_step: Rows  # those slots in the last step, on its own polynomials
    is_stop: bool = False
    truth: Truth = Truth.FALSE
    last_held: float = -math.inf  # the last time at which a piece showed it to hold
    piece_length: float = 0.0  # that should suit its next piece


class EventSearch(Record):
    conditions: Table[Condition]  # the stop condition, and then those of the events
    n_conditions: int
    piece: Rows  # the slots of a smooth step, at its check points
    interpolation: Rows  # the matrix from those points to other times
    points: Rows  # the check points of a step of length 1
    barycentric: Reals  # their weights in Lagrange's formula
    output: Output  # the rows of the events, each followed by its member and its condition
    flush: Procedure  # empties that buffer
    start: float = 0.0  # of the piece
    length: float = 0.0
    bounds_left: int = 0
    is_unsure: bool = False  # whether samples had to stand in for bounds


@inner
def _between(rows: Rows, slot: int, point: int) -> float:
    """The larger value in the two cells that cover the interval after this check point."""
    return max(lane(rows[slot], point), lane(rows[slot], point + 1))


@inner
def course_after(rows: Rows, point: int, level: float) -> Course:
    """After this check point, with `level` in place of zero."""
    if not _between(rows, MARGIN_HIGH, point) >= level:
        return Course.BELOW
    if min(lane(rows[MARGIN_LOW], point), lane(rows[MARGIN_LOW], point + 1)) >= level:
        return Course.ABOVE
    may_fall = _between(rows, MAY_FALL, point) > 0
    if _between(rows, MAY_RISE, point) > 0:
        return Course.TURNS if may_fall else Course.RISES
    return Course.FALLS if may_fall else Course.STEADY
