"""Run a plan by its method. Numba and SciPy's sparse matrices are imported only by the method that needs them."""

from dataclasses import replace

from numeric.backend.arrays import Progress, part_of
from numeric.problem.outcome import Method, Outcome
from numeric.problem.plan import Plan
from numeric.problem.status import Status

# These are failures of the Dirac method itself. The others are the solution's, and would end any run.
CURABLE = (
    Status.UNDEFINED,
    Status.NO_SOLUTION,
    Status.MODES_MERGE,
    Status.RUNAWAY_TURNS,
    Status.TOO_MANY_STEPS,
    Status.SWITCH_NOT_CROSSED,
)
MOST_REPEATED_STEPS = 20_000  # that the Dirac method takes again, in about ten seconds


def run(plan: Plan, progress: Progress = lambda _: None) -> list[Outcome]:
    """One outcome for each of the plan's initial states."""
    by_method = {"auto": _by_both, "causal": _by_causal, "dirac": _by_dirac}
    outcomes = by_method[plan.request.method](plan, progress)
    return [outcome.without_later_events() for outcome in outcomes] if plan.problem.formulation.events else outcomes


def _by_both(plan: Plan, progress: Progress) -> list[Outcome]:
    from numeric.driver import handover

    outcomes = handover.run(plan, progress)
    for member, outcome in enumerate(outcomes):
        # The Dirac method ends just short of where a state sticks, and a stop condition may first hold there.
        may_have_missed_stop = outcome.status == Status.STICKS and plan.problem.formulation.stop is not None
        if outcome.status in CURABLE or may_have_missed_stop:
            outcomes[member] = _best_alone(replace(plan, initial=plan.initial[[member]]), outcome, progress)
            if outcomes[member].status == Status.INTERRUPTED:
                break
    return outcomes


def _best_alone(plan: Plan, mixed: Outcome, progress: Progress) -> Outcome:
    """Where the two methods together have failed, one of them alone may still finish.

    The causal method then has its relaxed tolerance, and the Dirac method starts from no checkpoint of the other's.
    """
    is_field = plan.problem.system.is_field
    methods: list[Method] = [] if plan.has_nonlinear_kick else ["causal"]
    last = mixed.stretches[-1]
    has_failed_at_hand_over = plan.request.span[0] < last.start == last.end
    if has_failed_at_hand_over and mixed.steps < MOST_REPEATED_STEPS and not is_field:
        methods.insert(0, "dirac")
    for method in methods:
        (outcome,) = run(plan.by(method), progress)
        if outcome.status == Status.INTERRUPTED:
            return mixed._replace(status=Status.INTERRUPTED)
        is_definite = outcome.status.is_complete or (outcome.status == Status.STICKS and mixed.status in CURABLE)
        if is_definite or (is_field and outcome.reached > mixed.reached):
            return outcome
    return mixed


def _by_causal(plan: Plan, progress: Progress) -> list[Outcome]:
    from numeric.driver import causal_steps, span_edges

    return span_edges.with_diagnostics(plan, causal_steps.run(plan, progress))


def _by_dirac(plan: Plan, progress: Progress) -> list[Outcome]:
    """One member after another: NumPy holds the interpreter's lock on arrays this small, so threads gain nothing."""
    from numeric.implicit.method import DiracMethod

    method = DiracMethod(plan)
    outcomes: list[Outcome] = []
    for member, state in enumerate(plan.initial):
        member_run = method.prepared(state, plan.request.span, plan.request.times)
        if outcomes and outcomes[-1].status == Status.INTERRUPTED:
            outcomes.append(member_run.ended(Status.INTERRUPTED))
        else:
            outcomes.append(member_run.outcome(part_of(progress, member, len(plan.initial))))
    return outcomes
