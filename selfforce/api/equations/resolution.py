"""Warnings about a field: that its grid is too coarse, or that the conditions at its ends cease to be enough."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.evolve import aliasing
from numeric.evolve.plan import Plan
from numeric.evolve.start import at_time, from_row
from numeric.fields.grids import Grid
from numeric.lambdify import evaluate
from selfforce.api.equations import running
from selfforce.api.equations.given import exact_value
from selfforce.results.base import OPAQUE, Notes
from symbolic.equations.system import x

UNRESOLVED = 1e-6  # the share of the shortest waves, or of a misfit between the points, that is worth a warning
PLAIN = 1e-3  # a misfit of the initial values that is worth one even where the shortest waves explain it
TIMES = 101  # at which the conditions at the ends are checked
LOOKS = 7  # rows in which the formulas are looked at between the points


def _is_aliased(grid: Grid, values: Array, misfit: float) -> bool:
    """Whether the misfit is more than the shortest waves on the grid account for."""
    return bool(misfit > np.abs(values).max() * max(UNRESOLVED, 10 * grid.unresolved(values)))


def _cure(grid: Grid) -> str:
    return f"Use more points, and check that it is {'periodic' if grid.is_periodic else 'smooth up to the ends'}."


def note_start(
    notes: Notes, name: str, given: object, values: Array, grid: Grid, constants: Mapping[str, float]
) -> None:
    known = {sp.Symbol(key, real=True): value for key, value in constants.items()}
    if isinstance(given, str | sp.Basic):
        formula = exact_value(given, name, [*constants, "x"])
        places = aliasing.witnesses([formula], grid, known)
        between = evaluate((x, *known), formula, places, *known.values())
    elif callable(given):
        notes += [OPAQUE] * (OPAQUE not in notes)
        places, some = np.minimum(grid.x + 0.382 * grid.spacing, grid.end), slice(None, None, -(-grid.points // 64))
        places, between = places[some], np.broadcast_to(given(places), grid.points)[some]
    else:
        return
    misfit = aliasing.misfit(grid, values, places, between)
    if misfit > PLAIN * np.ptp(values) + 1e-12 * np.abs(values).max() or _is_aliased(grid, values, misfit):
        notes.warn(f"The grid does not resolve {name} at the start. {_cure(grid)}")


def _state(plan: Plan, row: Array, time: float) -> Array:
    return at_time(from_row(plan.layout, np.nan_to_num(row)), time, time)


def note_turning(notes: Notes, plan: Plan, rows: Array) -> None:
    """A wave may begin to enter at an end, or cease to. Between two rows, the state is taken to be the earlier one."""
    from numeric.fields import entering

    if not (plan.evaluator.ends and entering.may_change(plan.evaluator) and len(rows)):
        return
    for time in np.linspace(plan.request.span[0], rows[-1, 0], TIMES)[1:]:
        row = rows[max(np.searchsorted(rows[:, 0], time, "right") - 1, 0)]
        if fault := entering.fault(plan.evaluator, _state(plan, row, time)):
            notes.warn(f"By t = {plan.request.way * time:.3g} the conditions no longer determine the solution. {fault}")
            return


def note_run(notes: Notes, plan: Plan, rows: Array, is_coarsened: bool) -> None:
    from numeric.fields import entering

    system, grid, found = plan.program.system, plan.evaluator.grid, running.columns(plan, rows)
    for unknown in system.unknowns:
        if (share := grid.unresolved(found[unknown.name].T)) > UNRESOLVED:
            cure = "It reaches the waves that are left out." if is_coarsened else _cure(grid)
            cure = (
                entering.ILL_POSED if entering.is_ill_posed(plan.evaluator, _state(plan, rows[0], rows[0, 0])) else cure
            )
            notes.warn(
                f"The grid does not resolve {unknown.name}: its shortest waves reach {share:.1g} of its largest. {cure}"
            )
    if not any(formula.has(x) for formula in plan.program.parts.leading) or not len(
        rows := rows[np.isfinite(rows).all(axis=1)]
    ):
        return
    chosen = rows[np.unique(np.linspace(0, len(rows) - 1, LOOKS).astype(int))]
    states = [(row[0], from_row(plan.layout, row)) for row in chosen]
    # A source may be on only between two rows.
    pieces = ((plan.stops[1:] + plan.stops[:-1]) / 2)[:LOOKS]
    states += [(time, states[-1][-1]) for time in pieces if time <= rows[-1, 0]]
    misfits = np.max([aliasing.misfits_of_equations(plan.evaluator, vector, time) for time, vector in states], axis=0)
    for symbol, misfit in zip(system.highest, misfits, strict=True):
        if _is_aliased(grid, np.nan_to_num(found[symbol.name].T), misfit):
            notes.warn(f"The grid does not resolve the formulas in x that give {symbol.name}. Use more points.")
