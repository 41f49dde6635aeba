"""Tell a run that has left its data from one that has met the user's stop condition. To the methods both are stops."""

import numpy as np
import sympy as sp

from numeric.evolve.plan import Plan
from numeric.evolve.start import at_time, from_row
from numeric.outcome import Outcome, Status
from symbolic.formulas.data import EDGE, MOST, limit_symbol


def with_cause(plan: Plan, outcome: Outcome) -> Outcome:
    if outcome.status != Status.STOPPED or not plan.program.outside:
        return outcome
    constants, narrower = plan.evaluator.constants, dict[sp.Symbol, sp.Expr]()
    for source in (symbol for symbol in constants if limit_symbol(symbol, 0, 0) in constants):
        for low, high in ([limit_symbol(source, axis, side) for side in (0, 1)] for axis in range(MOST)):
            if low in constants:  # by half of their slack, so that round-off does not decide
                narrower |= {low: low + EDGE * (high - low) / 2, high: high - EDGE * (high - low) / 2}
    rows = at_time(from_row(plan.layout, np.nan_to_num(outcome.rows[-1])), outcome.reached, outcome.reached)
    holds = [np.any(x) for x in plan.evaluator(tuple(own.xreplace(narrower) for _, own in plan.program.outside), rows)]
    if any(holds) or plan.program.until is None:
        return outcome._replace(status=Status.LEFT_DATA, culprit=int(np.argmax(holds)))
    return outcome
