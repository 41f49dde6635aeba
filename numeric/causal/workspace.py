"""Make the records that the stepping loop works on. Each thread has its own."""

from functools import cache

import numpy as np

from numeric.backend.arrays import WIDTH, Array
from numeric.backend.bounds import RESOLVED_MOVE
from numeric.backend.gauss import tables
from numeric.backend.gauss.lobatto import BARYCENTRIC, POINTS
from numeric.backend.native.records import BlankTable, Reals, Rows, Table
from numeric.causal.callbacks import Callbacks
from numeric.causal.linearised import LinearisedStep
from numeric.causal.loop.batch import Batch, Member
from numeric.causal.loop.checkpoints import Checkpoints
from numeric.causal.loop.conditions import Condition, EventSearch
from numeric.causal.loop.convergence import Iteration
from numeric.causal.loop.dense_output import DenseOutput
from numeric.causal.loop.equations import CompiledEquations, SlotGroup, State
from numeric.causal.loop.error_norm import Accuracy, Sizes
from numeric.causal.loop.events import EVENT_TAGS
from numeric.causal.loop.floor import Limits
from numeric.causal.loop.loop import Loop, stepping_loop
from numeric.causal.loop.output import EVERY_STEP, Output
from numeric.causal.loop.sampling_error import SamplingErrors
from numeric.causal.loop.scheme import GaussScheme
from numeric.causal.loop.simplified_newton import SimplifiedNewton
from numeric.causal.loop.starting_values import StartingValues
from numeric.causal.loop.step_size_control import Controller
from numeric.causal.loop.stepper import Clock, Kick, States, Stepper
from numeric.linear import step_limits
from numeric.problem.layout import StateLayout
from numeric.problem.plan import FEWEST_STAGES, Plan, Request
from numeric.problem.routines import ROUTINES, further_inputs
from numeric.problem.thresholds import ROUND_OFF_LEVEL

SOLUTION_LOST = 0.25  # At this relative error of a fixed step, or of A in a row, the solution is no longer followed.
# A feature this far under the rest of a formula can hide in the defect of the rest. Larger ones show in it.
MASKED_FEATURE = 1e-3
LONGEST_REACH = 1.5 * RESOLVED_MOVE  # of the bounds on the formulas, however loose the tolerance
GRID_GUESS_DEGREE = 2  # of the starting values on a grid; more would magnify the round-off in short waves
BUFFER_SIZE = 2**18  # numbers of output between two returns to Python


class Workspace:
    """The loop for some members of a batch. `initial` has their states, with the axes (member, slot)."""

    def __init__(self, plan: Plan, initial: Array) -> None:
        self.plan = plan
        self.members = BlankTable(Member, len(initial))
        layout = plan.problem.layout
        batch = _batch(plan, initial, self.members)
        self._callbacks = Callbacks(batch)
        self._linearised = LinearisedStep(plan.problem)
        self.event_chunks: list[Array] = []  # the rows of the events, each followed by its member and its condition
        self.event_bytes = 0  # in those
        stepper = self._stepper()
        self.loop = Loop(
            stepper=stepper,
            dense=DenseOutput(),
            search=self._event_search(stepper.equations.slots),
            output=_output(plan, BUFFER_SIZE),
            checkpoints=Checkpoints(older=_state(layout), newer=_state(layout)),
            batch=batch,
        )

    def advance(self, budget: int) -> Array:
        """Let the loop take at most so many steps and rows, and return the numbers of those rows."""
        output = self.loop.output
        output.filled = 0
        self.loop.batch.budget = budget
        with np.errstate(all="ignore"):  # for its callbacks, and for the loop as plain Python
            stepping_loop()(self.loop)
        if self._callbacks.failure:
            raise self._callbacks.failure
        self._flush_events()
        return output.buffer.array[: output.filled].copy()

    def _flush_events(self) -> None:
        output = self.loop.search.output
        if output.filled:
            self.event_chunks.append(output.buffer.array[: output.filled].copy())
            self.event_bytes += self.event_chunks[-1].nbytes
            output.filled = 0

    def _event_search(self, slots: Rows) -> EventSearch:
        problem = self.plan.problem
        formulation = problem.formulation
        conditions = [
            Condition(
                bounds=self._callbacks.routine(problem, number, slots),
                in_step=Rows.zeros(max(StateLayout.margin_bounds) + 1),
            )
            for number in range(len(formulation.conditions))
        ]
        return EventSearch(
            conditions=Table(conditions),
            n_conditions=len(conditions),
            piece=Rows.zeros(problem.layout.size if formulation.has_conditions else 0),
            interpolation=Rows.zeros(WIDTH),
            points=_schemes()[0].checks,
            barycentric=Reals(BARYCENTRIC),
            output=_output(self.plan, BUFFER_SIZE if formulation.events else 0),
            flush=self._callbacks.procedure(self._flush_events, is_symbolic=False),
        )

    def _stepper(self) -> Stepper:
        plan = self.plan
        request = plan.request
        layout = plan.problem.layout
        n_slots = layout.size
        n_groups = len(layout.groups)
        guess_degree = GRID_GUESS_DEGREE if layout.points > 1 else WIDTH - 1
        least_stages = FEWEST_STAGES if request.method == "auto" else 1
        return Stepper(
            equations=self._equations(),
            schemes=_schemes(),
            starting_values=StartingValues(to_powers=_to_powers(guess_degree), kept=Rows.zeros(n_slots)),
            iteration=Iteration(
                to_the_last_bit=bool(request.dt),
                previous=Rows.zeros(n_slots),
                change=Rows.zeros(n_groups),
                height=Reals.zeros(n_groups),
                per_scale=Reals.zeros(n_groups),
                least_scale=Reals.zeros(n_groups),
            ),
            newton=self._newton(),
            controller=Controller(dt=request.dt or 0.0, most_stages=plan.stages, least_stages=least_stages),
            limits=Limits(
                ceilings=Reals(plan.ceilings),
                exact_floors=Reals.zeros(WIDTH + 1),
                find_exact=self._callbacks.procedure(lambda: self._linearised.set_exact_floors(self.loop.stepper)),
            ),
            sizes=Sizes(
                in_step=Reals.zeros(n_slots),
                in_last_step=Reals.zeros(n_slots),
                so_far=Reals.zeros(n_slots),
                ahead=Reals.zeros(n_slots),
                has_risen=Reals.zeros(n_groups),
            ),
            accuracy=Accuracy(
                rtol=error_unit(request),
                atol=request.atol,
                max_step=request.longest_step("causal"),
                relaxed_limit=_relaxed_limit(request),
                defect=Reals.zeros(n_groups),
                top_modes=Reals.zeros(n_groups),
                round_off=Reals.zeros(n_groups),
                local_error=Reals.zeros(n_slots),
                largest_error=Reals.zeros(n_slots),
                largest_round_off=Reals.zeros(n_slots),
            ),
            sampling=SamplingErrors(
                reach=_reach(request),
                in_step=Reals.zeros(n_slots),
                so_far=Reals.zeros(n_slots),
                time_round_off=Reals.zeros(n_slots),
                ripple=Reals.zeros(n_slots),
                ringing=Reals.zeros(n_slots),
            ),
            kick=Kick(),
            states=States(initial=_state(layout), now=_state(layout), next=_state(layout), aside=_state(layout)),
            clock=Clock(edges=Reals(plan.edges), n_segments=len(plan.edges) - 1),
        )

    def _equations(self) -> CompiledEquations:
        problem = self.plan.problem
        layout = problem.layout
        slots = Rows.zeros(layout.size + layout.points * len(further_inputs(problem.formulation)))
        return CompiledEquations(
            slots=slots,
            n_slots=layout.size,
            groups=_groups(layout),
            n_groups=len(layout.groups),
            n_gains=len(layout.gains),
            is_explicit=problem.formulation.parts.is_explicit,
            **{name: self._callbacks.routine(problem, name, slots) for name in ROUTINES},
        )

    def _newton(self) -> SimplifiedNewton:
        layout = self.plan.problem.layout
        count = len(layout.unknowns)
        blocks = layout.points * count**2 if self.plan.problem.has_extra_modes else 0
        tops = [layout.indices(layout.derivative(unknown, unknown.top)) for unknown in layout.unknowns]
        return SimplifiedNewton(
            invert=self._callbacks.procedure(lambda: self._linearised.set_newton_inverse(self.loop.stepper)),
            inverse=Rows.zeros(blocks * WIDTH),
            residuals=Rows.zeros(count),
            tops=Reals(np.transpose(tops)),
            n_points=layout.points,
            n_unknowns=count,
        )


def error_unit(request: Request) -> float:
    """The relative error that the loop counts as 1. A fixed step has no tolerance, so its errors are left relative."""
    return 1.0 if request.dt else request.rtol


def _relaxed_limit(request: Request) -> float:
    if request.method == "auto":  # The Dirac method takes over instead.
        return 0.0
    return SOLUTION_LOST if request.dt else request.relaxation


def _reach(request: Request) -> float:
    """How far a formula's argument may move between samples. A masked feature's error has the scheme's order in it."""
    if request.dt:
        return RESOLVED_MOVE
    order = 2 * WIDTH
    return float(min((request.rtol / MASKED_FEATURE) ** (1 / order), LONGEST_REACH))


def _batch(plan: Plan, initial: Array, members: Table[Member]) -> Batch:
    request = plan.request
    formulation = plan.problem.formulation
    return Batch(
        states=Reals(initial),
        members=members,
        count=len(initial),
        has_stop=formulation.stop is not None,
        has_switches=bool(formulation.state_switches),
        may_jump=formulation.may_jump_with_state,
        is_opaque=formulation.is_opaque,
        row_limit=max(request.rtol, ROUND_OFF_LEVEL) if request.method == "auto" else SOLUTION_LOST,
    )


def _output(plan: Plan, capacity: int) -> Output:
    problem = plan.problem
    times = plan.request.times
    return Output(
        times=Reals([] if times is None else times),
        n_times=EVERY_STEP if times is None else len(times),
        buffer=Reals.empty(capacity + problem.row_layout.width + EVENT_TAGS),
        capacity=capacity,
        has_alpha=plan.request.has_alpha,
        has_chain_rule=not (problem.system.coordinates or problem.formulation.is_opaque),
        is_smooth=not problem.formulation.state_switches,
        alpha_rtol=max(plan.request.rtol, ROUND_OFF_LEVEL),
    )


def _state(layout: StateLayout) -> State:
    return State(values=Reals.zeros(layout.size), compensation=Reals.zeros(layout.size))


def _groups(layout: StateLayout) -> Table[SlotGroup]:
    alpha = dict(zip(layout.unknowns, layout.alpha, strict=True))
    groups = [
        SlotGroup(
            first=first,
            end=end,
            stride=stride,
            order=leader.order,
            top=leader.top,
            highest=layout.derivative(leader, leader.order).start,
            alpha=alpha[leader].start,
            last_judged=layout.derivative(leader, max(leader.order - 1, 0)).start,
        )
        for leader, first, end, stride in layout.groups
    ]
    return Table(groups)


@cache
def _schemes() -> Table[GaussScheme]:
    schemes = []
    for stages in step_limits.STAGE_COUNTS:
        coefficients = {name: Rows(values) for name, values in tables.stages(stages).rows.items()}
        schemes.append(GaussScheme(stages=stages, threshold=step_limits.thresholds()[stages], **coefficients))
    return Table(schemes)


@cache
def _to_powers(degree: int) -> Rows:
    """The matrix that fits a polynomial to values at the check points, by least squares through the last of them."""
    powers = np.vander(POINTS - 1, degree + 1, increasing=True)[:, 1:]
    return Rows(np.pad(np.linalg.pinv(powers).T, ((0, 0), (1, WIDTH - 1 - degree))))
