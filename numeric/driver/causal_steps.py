"""Which steps the causal method takes: those of the compiled loop, or implicit ones, which have no ceiling.

An implicit step costs as much as many compiled ones. So it is tried where the ceiling, and not the accuracy, seems to
limit those: for a field before the run, and for ordinary equations once the compiled loop has shown it. If the
implicit steps turn out too short to pay, the compiled loop does the run after all.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from numeric.backend.arrays import Array, Progress
from numeric.linear.linearisation import Linearisation
from numeric.linear.modes import Modes
from numeric.linear.step_limits import ceilings, natural_step, thresholds
from numeric.problem.diagnostics import Kind
from numeric.problem.layout import gathered
from numeric.problem.outcome import CausalRun
from numeric.problem.plan import Plan, Steps
from numeric.problem.status import Status

# The cost of an implicit step in compiled ones, and the fewest compiled steps that a trial is worth.
FIELD_COST = 8
FIELD_STEPS = 300
ORDINARY_COST = 1500
ORDINARY_STEPS = 300_000
DIRAC_STEPS = 1000  # the same where the compiled loop has failed, and the Dirac method would take steps as short

CREEPING = 0.01  # of the state: steps that move it by less are not held down by their accuracy
NEAR_CEILING = 0.2  # of it
BETWEEN_LIMITS = Status.NOT_SEPARATE, Status.UNDER_FLOOR, Status.SINGULAR  # how a run may end that has no room there


def run(plan: Plan, progress: Progress) -> list[CausalRun]:
    if plan.steps == Steps.IMPLICIT:
        return [_implicit(plan, progress)]
    if plan.steps == Steps.COMPILED:
        return _compiled(plan, progress)
    if plan.request.dt:
        return [_with_fixed_step(plan, progress)]
    if plan.problem.system.is_field:
        implicit = _on_trial(plan, progress, _worthwhile_for_field(plan))
        return [implicit] if implicit else _compiled(plan, progress)

    (compiled,) = _compiled(plan, progress, partial(_is_creeping, plan, ORDINARY_STEPS))
    status = compiled.outcome.status
    if status == Status.GIVES_WAY:
        implicit = _on_trial(plan, progress, ORDINARY_COST * _binding_ceiling(plan, compiled))
        return [implicit] if implicit else _compiled(plan, progress)
    if status in BETWEEN_LIMITS and compiled.outcome.time_constant:  # the ceiling may have been under the floor
        implicit = _on_trial(plan, progress, _binding_ceiling(plan, compiled))
        if implicit and implicit.outcome.reached > compiled.outcome.reached:
            return [implicit]
    return [compiled]


def _on_trial(plan: Plan, progress: Progress, worthwhile_step: float) -> CausalRun | None:
    """Implicit steps, if they reach the length from which they pay. If that is 0 they are not tried."""
    if not worthwhile_step:
        return None
    implicit = _implicit(plan, progress, worthwhile_step)
    return None if implicit.outcome.status == Status.GIVES_WAY else implicit


def _compiled(
    plan: Plan, progress: Progress, gives_way: Callable[[Array, float], bool] | None = None
) -> list[CausalRun]:
    from numeric.causal import run as compiled  # each kind of step has libraries that the other need not wait for

    return compiled.run(plan, progress, gives_way)


def _implicit(plan: Plan, progress: Progress, worthwhile_step: float = 0.0) -> CausalRun:
    from numeric.implicit.lines.causal import CausalMarch

    return CausalMarch(plan, worthwhile_step).run(progress)


def _with_fixed_step(plan: Plan, progress: Progress) -> CausalRun:
    """Where the iteration does not converge, Newton's method may. It counts if the step then resolves the solution."""
    (compiled,) = _compiled(plan, progress)
    if compiled.outcome.status != Status.DIVERGED:
        return compiled
    implicit = _implicit(plan, progress)
    is_coarse = any(diagnostic.kind == Kind.COARSE_CAUSAL_STEP for diagnostic in implicit.outcome.diagnostics)
    return compiled if implicit.outcome.status.is_failure or is_coarse else implicit


def _worthwhile_for_field(plan: Plan) -> float:
    """The length from which implicit steps pay, or 0 if they are not to be tried."""
    problem = plan.problem
    ceiling = float(plan.ceilings[plan.stages])
    worthwhile = FIELD_COST * ceiling
    if plan.edges[-1] - plan.edges[0] < FIELD_STEPS * ceiling or worthwhile > plan.request.longest_step("dirac"):
        return 0.0
    linearisation = Linearisation.about(problem, plan.initial[0], plan.edges[0])
    rates = linearisation.physical_rates(problem.grid.wavenumber).ravel()
    dies_away = Modes(rates[[np.abs(rates).argmax()]]).all_decay  # then short waves in the data do not last
    return worthwhile if dies_away or natural_step(problem, linearisation.states) > worthwhile else 0.0


def _is_creeping(plan: Plan, fewest_steps: int, state: Array, h: float) -> bool:
    """Whether steps of this length have far to go from this state, and hardly move it."""
    layout = plan.problem.layout
    if plan.edges[-1] - state[layout.time] < fewest_steps * h:
        return False
    rates = [layout.derivative(unknown, count + 1) for unknown in layout.unknowns for count in range(unknown.order)]
    motion = h * np.linalg.norm(gathered(state, rates))
    return bool(motion <= CREEPING * np.linalg.norm(gathered(state, layout.physical)))


def _binding_ceiling(plan: Plan, compiled: CausalRun) -> float:
    """The ceiling where a compiled run has ended, if that is what held its steps down; and otherwise 0."""
    outcome = compiled.outcome
    if not (len(outcome.rows) and plan.problem.system.state):
        return 0.0
    state = plan.problem.row_layout.to_state(outcome.rows[-1])
    linearisation = Linearisation.about(plan.problem, state, outcome.reached)
    ceiling = float(ceilings(linearisation.fastest_rate())[plan.stages])
    longest = max(outcome.longest_step, thresholds()[plan.stages] * outcome.time_constant)
    is_binding = longest > NEAR_CEILING * ceiling and _is_creeping(
        plan, DIRAC_STEPS, linearisation.states[:, 0], ceiling
    )
    return ceiling if is_binding else 0.0
