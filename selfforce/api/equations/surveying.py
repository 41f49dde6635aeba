"""`stability` for equations: linearise them at their initial state, or along their run."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Progress
from numeric.driver import data_range, planning, surveying
from numeric.linear.survey import Survey
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from selfforce.api.equations import messages, report
from selfforce.api.equations.given import Given
from selfforce.api.equations.options import Interval, Options, read_request, read_span
from selfforce.api.equations.posing import pose
from selfforce.results.base import Notes
from selfforce.results.equation_analysis import EquationAnalysis
from selfforce.types import Span
from symbolic.equations.linear import is_linear
from symbolic.equations.reduction import has_switches
from symbolic.errors import InputError
from symbolic.schemes.scheme import Scheme, free_parameters

FIELD_STATES = 21  # along a run, each of which is tried with many wavenumbers
PLAINLY_EXTRA = 1.5  # times the fastest physical rate, for an extra mode to be plainly one
ON_GRID = (
    "The ends or the constraints give modes that no wave shows, so these are the extra modes of the equations on the "
    "grid, to leading order in eps. They depend on the grid, and the physical modes are not judged."
)
FROZEN = "The coefficients of the linearised equations vary, and are frozen, so the results are local estimates."


def analysis_of(
    given: Given, span: Span | None, scheme: Scheme, is_default: bool, progress: Progress = lambda done: None
) -> EquationAnalysis:
    if parameters := free_parameters(scheme):
        raise InputError(f"With equations, the scheme needs a value for its parameter {parameters[0]}.")
    notes = Notes()
    direction, interval = (1, None) if span is None else _finite_span(span)
    problem = pose(given, notes, direction, float(interval[0]) if interval else 0.0, needs_init=False)
    if problem.formulation.is_opaque:
        raise InputError("Stability needs derivatives, which a Python function lacks. Give a table or a map.")
    is_whole = True  # whether all of the span is covered
    if interval is not None and not is_linear(problem.system):
        problem, states, is_whole = _along_the_run(problem, interval, notes, progress)
    else:
        problem, states = _at_start(problem, interval, notes)
    if interval is None:
        _require_inside_data(problem, states)
    survey = _survey(problem, states, notes)
    _note_limits(notes, problem, survey, has_span=interval is not None)
    return EquationAnalysis(scheme, survey, is_default, direction, is_whole, tuple(notes))


def _finite_span(span: Span) -> tuple[int, Interval]:
    direction, start, end = read_span(span)
    if end is None:
        raise InputError("Stability is followed over a span that has an end.")
    return direction, (start, end)


def _survey(problem: Problem, states: Array, notes: Notes) -> Survey:
    if surveying.has_modes_of_its_own(problem):
        notes.append(ON_GRID)
        return surveying.survey_on_grid(problem, states)
    count = len(problem.grid.wavenumbers)
    tried = surveying.MOST_WAVENUMBERS
    if count > tried:
        notes.append(f"Of the grid's {count:,} wavenumbers, {tried} evenly spaced ones were tried.")
    return surveying.survey(problem, states)


def _at_start(problem: Problem, span: Interval | None, notes: Notes) -> tuple[Problem, Array]:
    """The problem with any closure that a run would take, and its first state."""
    report.note_start(notes, problem)
    if not (problem.formulation.needs_newton or problem.ends):
        return problem, surveying.at_start(problem)
    edges = problem.edges(*map(float, span or (0, 1)))
    problem, states, diagnostics = report.well_posed(problem, lambda: planning.closed_field(problem, edges))
    report.note(notes, problem, diagnostics)
    return problem, states


def _along_the_run(problem: Problem, span: Interval, notes: Notes, progress: Progress) -> tuple[Problem, Array, bool]:
    """The problem as it was run if it has ends, the states, and whether the run reached the end."""
    request = read_request(problem, span, Options(samples=FIELD_STATES if problem.system.is_field else None))
    plan = report.planned(problem, request, notes)
    outcome = surveying.followed(plan, progress)
    if problem.ends:
        problem = replace(plan.problem, grid=plan.problem.grid.resized(problem.grid.count))
    if len(outcome.rows) < 2:
        raise InputError(f"There is no run to follow. {messages.ending(problem, outcome)}")
    if outcome.status != Status.DONE:
        notes.warn(f"{messages.ending(problem, outcome)} Nothing is said of later times.")
    return problem, problem.row_layout.to_states(outcome.rows), outcome.status == Status.DONE


def _require_inside_data(problem: Problem, states: Array) -> None:
    if not problem.formulation.outside:
        return
    is_outside = data_range.is_outside(problem, states)[:, 0]
    if is_outside.any():
        name, _ = problem.formulation.outside[is_outside.argmax()]
        raise InputError(f"The initial state, at t = 0, is outside the range of {name}. Give a span that starts in it.")


def _note_limits(notes: Notes, problem: Problem, survey: Survey, *, has_span: bool) -> None:
    if not is_linear(problem.system):
        notes.append(FROZEN if has_span else f"{FROZEN} Give a span to follow them along the run.")
    if has_switches(sp.Tuple(*problem.system.residuals)):
        notes.append("The equations are linearised between their switches, and not across them.")
    extra = np.abs(survey.modes.extra.astype(complex))
    physical = np.abs(survey.modes.physical.astype(complex))
    if not np.isfinite(extra).all():
        raise InputError("The rates of the extra modes are beyond the range of float64. Rescale t.")
    if not problem.system.is_field and extra.min(initial=math.inf) < PLAINLY_EXTRA * physical.max(initial=0):
        notes.warn("The extra modes are about as slow as the physical ones, so which is which is partly arbitrary.")
    if problem.direction < 0:
        notes.append("The span runs backward, and rates are for that direction.")
