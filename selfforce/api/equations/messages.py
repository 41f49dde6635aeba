"""The words for how a run ended, and for each kind of diagnostic. Nothing here computes anything about the run."""

import math
from enum import Enum

from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.outcome import Outcome
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from numeric.problem.thresholds import LONGEST_SPAN
from selfforce.results.base import PYTHON_FUNCTION_NOTE
from symbolic.equations.end_values import SIDES

# A reason may use `t`, which is the user's name for it, and `time`, `time_constant`, `name` and `gap`.
_REASONS = {
    Status.DONE: "the end of the span",
    Status.STOPPED: "the stop condition holds",
    Status.INTERRUPTED: "interrupted",
    Status.FULL: "the output has reached the limit on memory; keep fewer rows with --samples",
    Status.STICKS: "near {t} = {time} the state sticks to a switch of the formulas, or chatters about it",
    Status.ROOTS_MEET: (
        "two roots of the equations at eps = 0 meet near {t} = {time}, so they do not say which to follow. "
        "Differentiate the equation, so that it is linear in its highest derivative"
    ),
    Status.LEFT_DATA: "the run leaves the range of {name}, which is not extrapolated",
    Status.TOO_LONG: f"the span is too long for the motion: it needs more steps than the limit of {LONGEST_SPAN:.0e}",
    Status.TIME_TOO_COARSE: (
        "near {t} = {time} floats are too far apart to follow the formulas. Shift the origin of {t} to there"
    ),
}
_DIRAC_REASONS = _REASONS | {
    Status.SINGULAR: "the solution or a formula is singular near {t} = {time}",
    Status.UNDEFINED: "the formulas are infinite or not real near {t} = {time}",
    Status.NO_SOLUTION: "Newton's method finds no solution that goes on beyond {t} = {time} without running away",
    Status.MODES_MERGE: "the extra modes are not apart from the physical ones, so no one solution is free of them",
    Status.RUNAWAY_TURNS: (
        "an extra mode runs away in some places and not in others, as where its coefficient changes sign or at an "
        "end, and the Dirac method cannot take that. The causal method can, with a tolerance that its floor allows"
    ),
    Status.SWITCH_NOT_CROSSED: (
        "after {t} = {time} the points of the field cross a switch of the formulas, each at its own time, and the "
        "Dirac method cannot follow that. Smooth the switch, as with tanh"
    ),
    Status.TOO_MANY_STEPS: "near {t} = {time} the solution needs more steps than fit in one window",
    Status.UNRESOLVED: "near {t} = {time} the fixed step no longer resolves the solution, which may be singular",
}
_SINGULAR = "the solution is singular or not real, or {name} is only round-off (then give atol)"
_CAUSAL_REASONS = _REASONS | {
    Status.SINGULAR: _SINGULAR,
    Status.UNRESOLVED: "the fixed step no longer resolves {name}; the solution may be singular",
    Status.UNDER_FLOOR: "the step is now under the floor, since the runaway's time scale is {time_constant}",
    Status.NOT_SEPARATE: (
        "the time scales are not separate: no step long enough to damp the extra modes (time scale {time_constant}) "
        "resolves {name} to the tolerance"
    ),
    Status.DIVERGED: "the iteration does not converge: the step is too long, or the solution is singular or not real",
    Status.ABRUPT: (
        "no step over the floor resolves {name}, although the extra modes (time scale {time_constant}) are far faster "
        "than the motion: it jumps here, is singular, rises from nothing, or is only round-off"
    ),
    Status.SWITCH_NOT_CROSSED: (
        f"the causal method cannot cross a switch to this tolerance (the default method can), or {_SINGULAR}"
    ),
    Status.BREAK_TOO_NEAR: "the next break point or the end is only {gap} away, which is under the floor on the step",
}

_SHARE = "about {size:.0e} of the peak of {name}"
_MORE_POINTS = "Use more points, and check that it is {smooth}."
_ILL_POSED = (
    "At eps = 0 the equations are ill-posed in this direction of time: the shorter a wave, the faster it grows."
)
_SHORT_WAVES = "The grid does not resolve {name}: its shortest waves reach {size:.1g} of its largest."

# A template may use what `_blanks` gives.
TEMPLATES: dict[Enum, str] = {
    Kind.FLOOR: "The floor on the step allows an error per step of about {size:.0e}, more than the tolerance.",
    Kind.FLOOR_IN_ROWS: (
        "The extra modes or a switch limit the start, and the highest derivative and alpha in the rows, to about "
        "{size:.0e} of that derivative's peak. The Dirac method has no such limit."
    ),
    Kind.COARSE_CAUSAL_STEP: (
        "dt is coarse: the error of a single step reaches about {size:.1g} of the solution's size."
    ),
    Kind.ROOTS_NEAR: (
        "Two roots of the equations at eps = 0 may have met within a step, after which the run could follow either. "
        "A run without dt would tell."
    ),
    Kind.KICK_DELAYED: (
        "The force is piecewise. Where it jumps, the kick that Dirac's solution gets just before the jump arrives "
        "over the next few steps, and rows among those are off at second order in eps."
    ),
    Kind.NONLINEAR_KICK: (
        "The force is piecewise, and the equations are nonlinear in an extra derivative. Where the force jumps, the "
        "causal method misses a kick that may be far larger than eps, and no later digit is sure. Use the Dirac method."
    ),
    Kind.KICK_MISSING: (
        "The run ends soon after a break point. If the force jumps there, part of the kick is missing from the last "
        "rows: run further, or use the Dirac method."
    ),
    Kind.FEATURE_BEHIND: (
        "The formulas jump or change abruptly at or just before the start, and extra modes that do not grow remember "
        "that. The causal method leaves it out of every row: start earlier, or use the Dirac method."
    ),
    Kind.FEATURE_AHEAD: (
        "The formulas jump or change abruptly at or just after the end, and Dirac's solution feels that coming. The "
        "causal method leaves it out of the last rows: use the Dirac method."
    ),
    Kind.TIME_ROUND_OFF: (
        "The formulas change so fast that the rounding of t leaves an error of up to {size:.0e} of the solution's "
        "size. Shift the origin of t to where they do."
    ),
    Kind.RIPPLE: (
        "The formulas have a faint ripple or pulse that the steps do not resolve. The error in alpha may reach "
        "{size:.0e} of its peak. Use the Dirac method."
    ),
    Kind.COARSE_DIRAC_STEP: f"dt is coarse: within a step the error reaches {_SHARE}.",
    Kind.RINGING: f"Extra modes that only oscillate leave the slow solution open by a remainder, which is {_SHARE}.",
    Kind.RINGING_LEFT_OUT: (
        f"An extra mode is set ringing, for more turns than can be followed. That is left out, and is {_SHARE}."
    ),
    Kind.DISTANT_RINGING: (
        "An extra mode that dies away only slowly is set ringing by the formulas outside the span. That is left out, "
        f"and is {_SHARE}. Make the span longer, so that it holds the jump or the pulse."
    ),
    Kind.UNKNOWN_PAST: (
        "Extra modes that decay remember the time before the start, where the equations could not be solved far enough "
        f"back. The first rows are uncertain by {_SHARE}."
    ),
    Kind.UNKNOWN_START: f"Extra modes that decay or oscillate leave the start open by {_SHARE}.",
    Kind.BEYOND_DATA: (
        "Dirac's solution depends on the data a little beyond the run, where they have no values. In the rows near "
        "that end, alpha is uncertain by up to {size:.0e} of its peak. Give more data, or a shorter span."
    ),
    Kind.ROUND_OFF: f"Round-off in the formulas leaves an error of {_SHARE}.",
    Kind.ROUGH: f"A formula is not smooth on a scale that float64 cannot resolve, which leaves an error of {_SHARE}.",
    Kind.OTHER_BRANCH: "The solution could not be continued from eps = 0, so there may be others without a runaway.",
    Kind.SAMPLING: (
        "The formulas have a pulse, edge or pole that is narrower than the steps can be, for dt, the floor or the "
        "spacing of floats. It may have been missed, with an error of up to {size:.0e} of the solution's size."
    ),
    Kind.ALPHA_ROUND_OFF: (
        "In alpha, the error may reach {at_most_one:.0e} of its peak. It is a high derivative, which magnifies "
        "round-off, most of all over a short span."
    ),
    Kind.CANCELLATION: (
        f"Round-off limits this run: one with other steps differs from it by {_SHARE}. Large terms cancel in "
        "the formulas, as they do in a phase t - z, so a smaller rtol will help little."
    ),
    Kind.MAGNIFIED: (
        f"The error is {_SHARE}. Its terms nearly cancel, as where a physical rate is much faster than the motion, and "
        "so it magnifies the error of the state."
    ),
    Kind.STOP_UNSURE: (
        "The stop condition may hold earlier, or the events may be miscounted: a condition is within round-off of "
        "holding, or changes too fast to bound."
    ),
    Kind.MISSING_ROWS: "Some rows are NaN: the equations could not be solved around those times.",
    Kind.PYTHON_FUNCTION: PYTHON_FUNCTION_NOTE,
    Kind.START_UNRESOLVED: f"The grid does not resolve {{name}} at the start. {_MORE_POINTS}",
    Kind.GRID_COARSENED: (
        "Waves shorter than {wavelength:.3g} are left out, since no stable step carries them at this eps: "
        "the run is made on {points:,} points, and interpolated."
    ),
    Kind.STOP_ON_COARSER_GRID: "The conditions are looked at only on the {points:,} points that the run is made on.",
    Kind.CENTRE_NOT_SEARCHED: (
        "A condition has no value at the centre, and is tested only from the next point on. If it first holds at the "
        "centre, it is found late."
    ),
    Kind.STOP_WHEN_FADED: (
        "At the stop, a field in the condition has faded to {size:.0e} of its peak. Round-off from that peak can "
        "linger at the ends, so the time of the stop may be wrong."
    ),
    Kind.STOP_AT_END: (
        "At an end of the domain, a condition for a stop or an event stays on its edge, and round-off decides it. So "
        "its times may be wrong. Give the wall by its value, as in u = 0, or give the condition a threshold."
    ),
    Kind.START_TRUNCATED: "The initial data reach the waves that are left out, and lose {size:.0e} of their size.",
    Kind.START_MOVED: (
        "On the grid, the initial data miss the conditions at the ends by {size:.0e}, and were moved there."
    ),
    Kind.GRID_MODE_GROWS: (
        "A short wave on the grid grows at the rate {size:.2g}, faster than any long one, however the ends are closed. "
        "It may swamp the solution, and a finer grid need not help. The cause may be a condition that feeds the "
        "field, a term that is singular at an end, or a term with eps that needs a condition of its own."
    ),
    Kind.BUILT_UP: (
        "The grid does not resolve {name}: its error has built up to about {size:.0e} of its range, as a run on fewer "
        f"points shows. {_MORE_POINTS} If the equations amplify errors, even round-off may do this."
    ),
    Kind.AMPLIFIED: (
        "The equations may amplify errors by about exp({size:.0f}), and no second run could measure what that does. "
        "Compare with a run on more points."
    ),
    Kind.SHORT_WAVES: f"{_SHORT_WAVES} {_MORE_POINTS}{{if_round_off}}",
    Kind.SHORT_WAVES_LEFT_OUT: f"{_SHORT_WAVES} It reaches the waves that are left out.{{if_round_off}}",
    Kind.SHORT_WAVES_ILL_POSED: f"{_SHORT_WAVES} {_ILL_POSED}",
    Kind.SHORT_WAVES_GROWN: f"{_SHORT_WAVES} A short wave grows on this grid, as was found before the run.",
    Kind.ALIASED_FORMULA: "The grid does not resolve the formulas in x that give {name}. Use more points.",
    Kind.ALIASED_PRODUCT: "The grid does not resolve the nonlinear terms that give {name}. Use more points.",
    Kind.ILL_POSED: "{since}" + _ILL_POSED,
    Kind.CONDITION_COUNT: (
        "{since}The {side} end needs {size} condition{plural}, one for each wave that enters there, and has {given}."
    ),
    Kind.WAVE_NOT_FIXED: "{since}A wave of {name} enters at the {side} end, and no condition there fixes it.",
    Kind.CONDITIONS_DEPENDENT: (
        "{since}The conditions at the {side} end are not independent: each must fix another unknown."
    ),
    Kind.CONDITION_BLIND: (
        "{since}The {side} condition holds for any wave that enters there, and so fixes none. Check its sign."
    ),
    Kind.CHECK_INTERRUPTED: "The check was interrupted, so there are no errors.",
    Kind.CHECK_ON_COARSER_GRID: (
        "No finer grid can be carried, so the check uses a coarser one, and overstates errors in space."
    ),
    Kind.CHECK_INCOMPLETE: (
        "The check could not confirm the rows{of_member} from {t} = {time:.9g} on, and the errors leave them out. "
        "Its own run ended at {t} = {size_as_time:z.9g}."
    ),
    Kind.CHECK_FAILED: "The check finds an error of {size:.1g} of the peak of {name}.",
    Kind.LOOSER_TOLERANCE: "rtol = {size:.0e} would pass this point.",
    Kind.FUTURE_NEEDED: "The solution depends on its future, so later rows would not be right.",
    Kind.NONLINEAR_GAINS: (
        "Since an extra derivative enters nonlinearly, there may still be one, and the last rows may be off."
    ),
    Kind.NOISY_FUNCTION: "A Python function that is noisy, as in float32, or not real, can also cause this.",
    Kind.DIRAC_HAS_NO_FLOOR: "The Dirac method has no floor.",
    Kind.STIFF: (
        "The extra modes decay here, and do not run away: a stiff solver, such as SciPy's Radau, does this job."
    ),
}

# These are only notes in the result. All others are an `AccuracyWarning` too.
MERE_NOTES = {
    Kind.KICK_DELAYED,
    Kind.PYTHON_FUNCTION,
    Kind.GRID_COARSENED,
    Kind.CENTRE_NOT_SEARCHED,
    Kind.CHECK_INTERRUPTED,
    Kind.CHECK_ON_COARSER_GRID,
}


def worded(problem: Problem, diagnostic: Diagnostic) -> str:
    return TEMPLATES[diagnostic.kind].format(**_blanks(problem, diagnostic))


def _blanks(problem: Problem, diagnostic: Diagnostic) -> dict[str, object]:
    size, place, grid = diagnostic.size, diagnostic.place, problem.grid
    time = problem.direction * place.time
    ceased = f"By {problem.variable} = {time:.3g} the conditions no longer determine the solution. "
    column = place.column
    is_derived = column is not None and not column.is_physical and (column.in_time > 0 or column.is_alpha)
    return {
        "size": size,
        "at_most_one": min(size, 1.0),
        "size_as_time": problem.direction * size,
        "plural": "" if size == 1 else "s",
        "name": column.name if column else place.name,
        "t": problem.variable,
        "time": time,
        "since": "" if math.isnan(time) else ceased,
        "of_member": "" if place.member is None else f" of particle {place.member}",
        "side": "" if place.side is None else SIDES[place.side],
        "given": sum(len(end.conditions) for end in problem.ends if end.side == place.side),
        "points": grid.count,
        "wavelength": 2 * grid.spacing,
        "smooth": "periodic" if grid.is_periodic else "smooth up to the ends",
        "if_round_off": " If they are round-off in a high derivative, use fewer points." if is_derived else "",
    }


def obstacle(problem: Problem, status: Status, time: float) -> str:
    """What the Dirac method met."""
    return _DIRAC_REASONS[status].format(t=problem.variable, time=f"{problem.direction * time:.9g}")


def ending(problem: Problem, outcome: Outcome) -> str:
    """Why a run ended where it did, and what might help."""
    reasons = _CAUSAL_REASONS if outcome.stretches[-1].method == "causal" else _DIRAC_REASONS
    time = outcome.reached if math.isnan(outcome.obstacle) else outcome.obstacle
    reason = reasons[outcome.status].format(
        t=problem.variable,
        time=f"{problem.direction * time:z.9g}",
        time_constant=f"{outcome.time_constant:.3g}",
        name=outcome.culprit,
        gap=f"{time - outcome.reached:.3g}",
    )
    opening = f"Ended at {problem.variable} = {problem.direction * outcome.reached:z.12g}: {reason}."
    return " ".join([opening, *(worded(problem, advice) for advice in outcome.advice)])
