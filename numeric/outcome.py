"""How a run of either method ended."""

import math
from enum import IntEnum, auto
from typing import NamedTuple

from numeric.arrays import Array


class Status(IntEnum):
    NEW = 0
    RUNNING = auto()
    DONE = auto()
    STOPPED = auto()
    INTERRUPTED = auto()
    UNDER_FLOOR = auto()
    NOT_SEPARATE = auto()
    DIVERGED = auto()
    SINGULAR = auto()
    UNRESOLVED = auto()
    FULL = auto()
    # The Dirac method's own.
    UNDEFINED = auto()
    NO_SOLUTION = auto()
    MODES_MERGE = auto()
    STICKS = auto()
    TOO_MANY_STEPS = auto()


class Cause(IntEnum):
    """Why rows that were computed may still be less accurate than the tolerance."""

    RINGING = auto()  # extra modes that only oscillate leave the slow solution open
    UNKNOWN_PAST = auto()  # extra modes that decay remember a time before the start, which could not be solved
    ROUND_OFF = auto()
    ROUGH = auto()  # a formula is not smooth, on a scale that float64 cannot resolve
    COARSE = auto()  # a fixed step
    OTHER_BRANCH = auto()  # the solution could not be continued from eps = 0


class Doubt(NamedTuple):
    cause: Cause
    column: str  # the one that is worst off
    size: float  # of the error, over that column's peak


class Outcome(NamedTuple):
    """How one member's run ended. Each of its `rows` is t, and then per unknown and point the state, A and alpha."""

    rows: Array
    status: int
    reached: float
    steps: int
    worst: float  # the largest error of a causal step; in units of rtol, or relative for a fixed step
    watched: float
    tau: float  # the longest time constant of the extra modes, at the end
    culprit: int  # the group with the largest error
    shortfall: float  # where a causal run failed, the least error within reach, in units of rtol
    obstacle: float = math.nan  # where the Dirac method met what ended it, which is ahead of where it ended
    doubts: tuple[Doubt, ...] = ()
