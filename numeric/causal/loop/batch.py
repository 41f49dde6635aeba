"""The runs that one call of the loop works through: one member for each initial state."""

from numeric.backend.native.records import Reals, Record, Table
from numeric.problem.status import Status


class Member(Record):
    """How the run from one initial state stands, and in the end how it went."""

    status: Status
    reached: float  # the time
    rows: int
    steps: int
    longest_step: float
    chatter_steps: int  # the number of very short ones since the last that was not
    crawling_steps: int
    jump_steps: int  # the number that have held a jump, since the state last got away from one
    jump_group: int  # in which the last of those had it
    last_jump_step: float  # and its length
    watched: float  # the peak of the formulation's `watch`
    time_constant: float  # of the extra modes, at the end
    checkpoint_time: float

    # Errors in units of the tolerance
    step_error: float  # the largest of a step
    least_refused: float  # where the run failed, the least within reach
    culprit: int  # the group with the largest error in the last attempt

    # The largest relative errors
    row_error: float  # of A in a row
    alpha_error: float
    sampling_error: float
    ripple_error: float
    time_round_off: float
    round_off: float  # of the formulas, in the state after one step
    kick_remaining: float  # at the end, over what the jump adds to the state in a step

    is_stop_unsure: bool
    is_after_feature: bool  # whether one lies just before the start
    is_before_feature: bool  # or just after the end

    # Of an implicit equation
    determinant: float  # its size at the end of the last step
    largest_determinant: float
    root_separation: float  # in the step where that was least


class Batch(Record):
    states: Reals  # For each member, its initial state. When it has finished, its older checkpoint.
    members: Table[Member]
    count: int
    has_stop: bool
    has_switches: bool  # that depend on the state
    may_jump: bool  # with the state: at those, or at the cut of a function
    is_opaque: bool  # A Python function has no bounds, and may be undefined outside the span.
    row_limit: float  # the relative error of A in a row at which the run ends
    index: int = 0  # of the member in hand
    budget: int = 0  # of steps and rows, until the loop returns
