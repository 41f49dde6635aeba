"""What the causal method alone leaves out: a jump or a pulse just outside the span, which the extra modes feel.

Those that grow feel one that is still to come, and the others remember one from before the start.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from numeric.backend.arrays import Array
from numeric.linear.linearisation import Linearisation
from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.outcome import CausalRun, Outcome
from numeric.problem.plan import Plan
from numeric.problem.problem import Problem
from numeric.problem.thresholds import FIXED_SAMPLING_ERROR, INFLUENCE_RANGE
from symbolic.errors import InputError

DistanceToBreak = Callable[[float, float], float]  # from a time, within a reach that has a sign


def with_diagnostics(plan: Plan, runs: list[CausalRun]) -> list[Outcome]:
    distance_to_break = cache(partial(_distance_to_break, plan.problem))
    return list(map(partial(_examined, plan, distance_to_break), plan.initial, runs))


def _examined(plan: Plan, distance_to_break: DistanceToBreak, initial: Array, run: CausalRun) -> Outcome:
    outcome = run.outcome
    if not 0 < outcome.time_constant < math.inf:
        return outcome
    # The reach is rounded, so that the members of a batch share their searches.
    reach = 2.0 ** math.ceil(math.log2(INFLUENCE_RANGE * outcome.time_constant))
    diagnostics = list(outcome.diagnostics)

    start = plan.request.span[0]
    behind = 0.0 if run.is_after_feature else distance_to_break(start, -reach)
    if behind < math.inf and _is_felt(plan, initial, start, behind, -1):
        diagnostics.append(Diagnostic(Kind.FEATURE_BEHIND))
    if outcome.status.is_complete:
        ahead = 0.0 if run.is_before_feature else distance_to_break(outcome.reached, reach)
        if ahead < math.inf:
            last = plan.problem.row_layout.to_state(outcome.rows[-1]) if len(outcome.rows) else initial
            if _is_felt(plan, last, outcome.reached, ahead, 1):
                diagnostics.append(Diagnostic(Kind.FEATURE_AHEAD))
    return outcome._replace(diagnostics=tuple(diagnostics))


def _distance_to_break(problem: Problem, time: float, reach: float) -> float:
    try:
        breaks = problem.break_times(*sorted((time, time + reach)))
    except InputError:  # there are too many to list
        return 0.0
    return min((abs(point - time) for point in breaks), default=math.inf)


def _is_felt(plan: Plan, state: Array, time: float, distance: float, side: int) -> bool:
    """Whether an extra mode carries a feature at this distance, on this side, to the state."""
    request = plan.request
    least_weight = FIXED_SAMPLING_ERROR if request.dt else request.rtol
    rates = Linearisation.about(plan.problem, state, time).extra_modes(request.longest_step("dirac")).feeling(side)
    return bool((np.exp(-distance * np.abs(rates.real)) > least_weight).any())
