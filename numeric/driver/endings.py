"""Find the true reason why a run ended early, and what might help.

A solver knows only that its steps failed. Here the equations are looked at where they did.
"""

import math
from dataclasses import replace

import numpy as np

from numeric.driver import data_range, methods
from numeric.linear.linearisation import Linearisation
from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.layout import times_of
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.status import Status
from numeric.problem.thresholds import COARSEST_TIME, LONGEST_SPAN

EULER_STEPS = 10.0 ** np.arange(-12, -6)  # relative to t; each is long enough to undo the one before
MOST_CROSSINGS = 2  # of a switch in those steps, by a state that does not stick to it

ROOTS_REACH = 100  # time constants of the extra modes, within which two roots that meet are what ended a run
NOTICEABLE = 1e-3  # of the time so far, or of the span: a distance to an obstacle that is more than a rounding

FLOOR_REACH = 3  # time constants, under which a stretch is too short for a step of any scheme, with its margin
FAR_FASTER = 1e-5  # the extra modes' time constant over an ordinary step, under which the floor cannot be the cause
FAR_SLOWER = 1e-2  # the extra modes' rate over the physical one, under which eps is the cause
LOOSEST_ERROR = 1e-2  # of a step, beyond which a looser tolerance is no cure
HEADROOM = 3  # of the advised tolerance over that error


def explained(plan: Plan, outcome: Outcome) -> Outcome:
    if outcome.status == Status.STOPPED:
        return data_range.with_reason(plan.problem, outcome)
    if not outcome.status.is_failure:
        return outcome
    is_causal = outcome.stretches[-1].method == "causal"
    if is_causal and _sticks(plan, outcome):
        outcome = outcome._replace(status=Status.STICKS)
    if not is_causal and not outcome.steps and _is_eps_large(plan):
        return outcome._replace(status=Status.MODES_MERGE)
    outcome = _with_meeting_roots(plan, outcome)
    if outcome.status == Status.ROOTS_MEET:
        return outcome
    outcome = outcome._replace(advice=tuple(_advice(plan, outcome)))
    if is_causal and outcome.status in (Status.SINGULAR, Status.NOT_SEPARATE):
        return _with_causal_reason(plan, outcome)
    return outcome


def _sticks(plan: Plan, outcome: Outcome) -> bool:
    """Whether both sides of a switch lead back to it. Steps of Euler's method then cross it again and again."""
    problem = plan.problem
    switches = problem.formulation.state_switches
    if outcome.status != Status.SINGULAR or not switches or not len(outcome.rows):
        return False
    state = problem.row_layout.to_state(outcome.rows[-1])
    time = outcome.reached
    sides = []
    with np.errstate(all="ignore"):
        for h in EULER_STEPS * max(abs(time), outcome.longest_step):
            states = problem.started(state, time)
            sides.append(problem.tabulate(switches, states).ravel() > 0)
            problem.layout.extrapolate(states, h)
            state = states[:, 0]
            time += h
    crossings = np.diff(sides, axis=0).sum(axis=0)
    return bool((crossings > MOST_CROSSINGS).any())


def _with_meeting_roots(plan: Plan, outcome: Outcome) -> Outcome:
    """The terms with eps make a run fail a little before two roots meet. At eps = 0 it can be seen whether they do."""
    problem = plan.problem
    if problem.formulation.parts.is_explicit or problem.system.is_field or outcome.status == Status.ROOTS_MEET:
        return outcome
    sound = outcome.rows[np.isfinite(outcome.rows).all(axis=1)]
    if not len(sound):
        return outcome
    start = float(times_of(sound)[0])
    obstacle = np.fmax(outcome.obstacle, outcome.reached)
    reach = max(obstacle - outcome.reached, ROOTS_REACH * outcome.time_constant, NOTICEABLE * (obstacle - start))
    end = obstacle + reach
    if not start < end < math.inf:
        return outcome

    request = replace(plan.request, method="causal", span=(start, end), times=np.empty(0), dt=None, max_step=None)
    edges = np.array([start, *plan.breaks[(start < plan.breaks) & (plan.breaks < end)], end])
    initial = problem.row_layout.to_state(sound[0])[None]
    (at_zero,) = methods.run(replace(plan, problem=problem.at_zero, request=request, initial=initial, edges=edges))
    if at_zero.status == Status.ROOTS_MEET and at_zero.reached >= outcome.reached - reach:
        return outcome._replace(status=Status.ROOTS_MEET, obstacle=at_zero.reached)
    return outcome


def _with_causal_reason(plan: Plan, outcome: Outcome) -> Outcome:
    """Tell apart the reasons for which no step of the causal method was accepted."""
    if outcome.status == Status.SINGULAR and plan.problem.formulation.state_switches:
        return outcome._replace(status=Status.SWITCH_NOT_CROSSED)
    if math.ulp(outcome.reached) > COARSEST_TIME * plan.request.length:
        return outcome._replace(status=Status.TIME_TOO_COARSE)
    if not outcome.steps and _first_rate(plan, outcome) * plan.request.length > LONGEST_SPAN:
        return outcome._replace(status=Status.TOO_LONG)
    return _with_floor_judged(plan, outcome) if outcome.time_constant else outcome


def _with_floor_judged(plan: Plan, outcome: Outcome) -> Outcome:
    """For equations with extra modes: whether the floor on the step is to blame."""
    next_edge = plan.edges[plan.edges > outcome.reached].min(initial=math.inf)
    is_on_edge = outcome.reached in plan.edges and len(plan.breaks) > 0
    if is_on_edge and next_edge - outcome.reached < FLOOR_REACH * outcome.time_constant:
        return outcome._replace(status=Status.BREAK_TOO_NEAR, obstacle=next_edge)
    ordinary_step = outcome.longest_step or plan.request.longest_step("causal")
    if outcome.time_constant < FAR_FASTER * ordinary_step:
        return outcome if outcome.status == Status.SINGULAR else outcome._replace(status=Status.ABRUPT)
    # Steps that fail however short they are, from a start that is itself sound, failed to find the smooth solution.
    return outcome if outcome.steps else outcome._replace(status=Status.NOT_SEPARATE)


def _first_rate(plan: Plan, outcome: Outcome) -> float:
    """The fastest physical one at the start, or 0 if that is not known."""
    problem = plan.problem
    if problem.formulation.is_opaque or not len(outcome.rows):
        return 0.0
    state = problem.row_layout.to_state(outcome.rows[0])
    return Linearisation.about(problem, state, plan.request.span[0]).fastest_rate()


def _is_eps_large(plan: Plan) -> bool:
    """Whether at the start an extra mode is far slower than the physical motion."""
    problem = plan.problem
    if problem.formulation.is_opaque or problem.members > 1:
        return False
    linearisation = Linearisation.about(problem, plan.initial[0], plan.request.span[0])
    slowest = np.abs(linearisation.extra_modes().rates).min(initial=math.inf)
    return bool(slowest < FAR_SLOWER * linearisation.fastest_rate())


def _advice(plan: Plan, outcome: Outcome) -> list[Diagnostic]:
    status = outcome.status
    advice = []
    if status == Status.NOT_SEPARATE and not plan.request.dt and 0 < outcome.least_error < LOOSEST_ERROR:
        advice.append(Diagnostic(Kind.LOOSER_TOLERANCE, HEADROOM * outcome.least_error))
    if status == Status.NO_SOLUTION and plan.problem.formulation.has_nonlinear_gains:
        advice.append(Diagnostic(Kind.NONLINEAR_GAINS))
    if status != Status.MODES_MERGE and outcome.obstacle - outcome.reached > NOTICEABLE * plan.request.length:
        advice.append(Diagnostic(Kind.FUTURE_NEEDED))

    if plan.problem.formulation.is_opaque:
        advice.append(Diagnostic(Kind.NOISY_FUNCTION))
    elif status != Status.STICKS and _is_merely_stiff(plan, outcome):
        advice.append(Diagnostic(Kind.STIFF))
    elif status in (Status.NOT_SEPARATE, Status.UNDER_FLOOR):
        advice.append(Diagnostic(Kind.DIRAC_HAS_NO_FLOOR))
    return advice


def _is_merely_stiff(plan: Plan, outcome: Outcome) -> bool:
    problem = plan.problem
    if problem.system.is_field or problem.direction < 0 or not len(outcome.rows):
        return False
    last = problem.row_layout.to_state(outcome.rows[-1])
    return Linearisation.about(problem, last, outcome.reached).extra_modes(plan.request.longest_step("dirac")).all_decay
