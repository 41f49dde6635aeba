"""The equations as the loop sees them: slots of eight lanes, and routines that fill some slots from the others."""

from numeric.backend.native.lanes import fill, lane, largest
from numeric.backend.native.linking import inner
from numeric.backend.native.records import Procedure, Reals, Record, Rows, Table, call
from numeric.problem.slots import DETERMINANT

ROUNDING_ERROR = 1e-16  # the relative error of one operation in float64
HUGE = 1e300  # Larger numbers are about to overflow. The test `< HUGE` also catches a NaN.


class SlotGroup(Record):
    """Unknowns of one shape that share an error scale: the points of a field, or the components of a vector."""

    first: int  # slot
    end: int  # the slot after the last
    stride: int  # slots for each unknown
    order: int  # the derivative that is A
    top: int  # the highest derivative in the equations

    # The group's sizes and errors are kept at the slots of its first unknown.
    highest: int  # the slot of A
    alpha: int
    last_judged: int  # The slots up to here must meet the tolerance: those below A, or A if there are none.


class Routine(Record):
    procedure: Procedure
    constants: Rows


class CompiledEquations(Record):
    slots: Rows
    n_slots: int
    groups: Table[SlotGroup]
    n_groups: int
    n_gains: int
    is_explicit: bool  # whether the equations at eps = 0 give A outright
    base: Routine  # fills BASE
    update: Routine  # fills UPDATE
    indicators: Routine  # fills the MARGIN of the stop, WATCH, DETERMINANT, ALARM, GAINS and MAGNITUDE
    # These need the lanes to be at the check points.
    sampling_error: Routine  # fills SAMPLING_ERROR
    update_by_chain_rule: Routine  # fills UPDATE by the chain rule, and not from the derivatives of A


class State(Record):
    """A number for each slot. Below A is the physical state. From A up are the values that the next step jumps from."""

    values: Reals
    compensation: Reals  # what rounding has taken from each sum, which is given back in the next


@inner
def evaluate(routine: Routine, slots: Rows) -> None:
    call(routine.procedure, slots, routine.constants)


@inner
def shape(equations: CompiledEquations, index: int) -> tuple[int, int, int, int, int]:
    """Read a group once, for a loop over its unknowns. Its fields would be read again after every store."""
    group = equations.groups[index]
    return group.first, group.end, group.stride, group.order, group.top


@inner
def root_separation(equations: CompiledEquations) -> float:
    """The least value of the determinant in the lanes, over its largest. It is negative if the sign changes."""
    if equations.is_explicit:
        return 1.0
    determinant = equations.slots[DETERMINANT]
    ratios = determinant / fill(lane(determinant, 0))
    least = -largest(fill(0.0) - ratios)
    return least / largest(ratios)


@inner
def copy_state(equations: CompiledEquations, source: State, target: State) -> None:
    for slot in range(equations.n_slots):
        target.values[slot] = source.values[slot]
        target.compensation[slot] = source.compensation[slot]
