"""How a run stands, or why it ended."""

from enum import IntEnum, auto


class Status(IntEnum):
    """The order matters to the compiled loop: those after STOPPED are early ends, and those after FULL are failures."""

    NEW = 0
    RUNNING = auto()
    DONE = auto()
    STOPPED = auto()  # by the stop condition
    INTERRUPTED = auto()
    GIVES_WAY = auto()  # to the other kind of causal step, which then does the run
    FULL = auto()  # the rows have reached the limit on memory
    SINGULAR = auto()
    UNRESOLVED = auto()  # by a fixed step
    STICKS = auto()  # to a switch of the formulas
    ROOTS_MEET = auto()  # two roots of the equations at eps = 0
    LEFT_DATA = auto()  # the range of a table or a map
    TOO_LONG = auto()  # the span, against the time scale of the motion
    TIME_TOO_COARSE = auto()  # the spacing of floats at t, against the span

    # The causal method's own.
    UNDER_FLOOR = auto()
    NOT_SEPARATE = auto()  # the extra modes are too slow for any step above the floor to meet the tolerance
    DIVERGED = auto()
    ABRUPT = auto()  # they are fast, and yet no step above the floor resolves the solution
    SWITCH_NOT_CROSSED = auto()
    BREAK_TOO_NEAR = auto()  # the way to the next break point is under the floor

    # The Dirac method's own.
    UNDEFINED = auto()
    NO_SOLUTION = auto()
    MODES_MERGE = auto()
    RUNAWAY_TURNS = auto()  # a field has more runaways in some places than in others
    TOO_MANY_STEPS = auto()

    @property
    def is_complete(self) -> bool:
        """Whether the run reached the end of its span, or its stop condition."""
        return self in (Status.DONE, Status.STOPPED)

    @property
    def is_failure(self) -> bool:
        """Whether the solver could not go on, as opposed to being told not to."""
        return self > Status.FULL


class SolverFailure(Exception):
    """Why a stretch of time could not be solved, and if that is known, where."""

    def __init__(self, status: Status, time: float = float("nan")) -> None:
        self.status = status
        self.time = float(time)
