"""Conditions for stops and for events, at the ends of a field's domain.

A solver meets the boundary condition `u = 0` only to its own error, whose sign would then decide `u < 0` at that end,
and so for the whole field. Where the boundary conditions decide an inequality, it is written with their exact value.
"""

from collections.abc import Sequence

import sympy as sp

from symbolic.equations.boundary_conditions import Condition
from symbolic.equations.stop_conditions import differences
from symbolic.equations.system import System, x
from symbolic.equations.system.coefficients import is_undefined
from symbolic.formulas.pieces import when
from symbolic.symbols import t

END_WIDTH = sp.Rational(1, 10**9)  # of the domain: more than the rounding of x, and less than any spacing
# The margin of an inequality that stays on its edge. The largest over the points counts, so a zero would hide how near
# the others come to holding.
DECIDED = sp.Integer(10) ** 100


def exact_at_ends(
    system: System, condition: sp.Basic, boundary_conditions: Sequence[Condition], places: Sequence[sp.Expr]
) -> sp.Basic:
    """The same condition, for a solution that meets the boundary conditions. The ends are at x = `places`."""
    if condition.func in (sp.And, sp.Or):
        return condition.func(*(exact_at_ends(system, part, boundary_conditions, places) for part in condition.args))
    (difference,) = differences(condition)
    if not system.derivatives_in(difference):
        return condition
    is_strict = condition.func in (sp.Lt, sp.Gt)
    left, right = places
    width = END_WIDTH * (right - left)
    pieces = []
    for side, is_at_end in enumerate((x < left + width, x > right - width)):
        at_end = [boundary_condition for boundary_condition in boundary_conditions if boundary_condition.side == side]
        exact = _at_end(system, difference, at_end)
        if exact == 0:
            pieces.append((-DECIDED if is_strict else DECIDED, is_at_end))
        elif exact.free_symbols and not (system.derivatives_in(exact) or is_undefined(exact) or exact.has(sp.I)):
            # It may be zero for a while, or for some parameters. The error then cannot take it off that edge.
            pieces.append(((sp.Min if is_strict else sp.Max)(exact, difference), is_at_end))
    if not pieces:
        return condition
    relation = sp.Gt if is_strict else sp.Ge
    return relation(sp.Piecewise(*pieces, (difference, True)), 0, evaluate=False)


def _at_end(system: System, formula: sp.Expr, boundary_conditions: Sequence[Condition]) -> sp.Expr:
    """By those of one end, and by the equations: for a wave, `u = 0` also gives u_xx = 0."""
    if any(derivative.in_space for derivative in system.derivatives_in(formula).values()):
        levels = [level for condition in boundary_conditions for level in condition.all_levels]
        return _eliminated(system, formula, [*levels, *system.residuals])
    return _eliminated(system, formula, [level for condition in boundary_conditions for level in condition.levels])


def _eliminated(system: System, formula: sp.Expr, levels: Sequence[sp.Expr]) -> sp.Expr:
    """Each of the levels vanishes, and removes from the formula a derivative that has a constant coefficient in it."""
    if not levels:
        return sp.expand_mul(formula).xreplace({when: t})
    level, *others = levels
    for symbol in sorted(system.derivatives_in(level), key=str):
        slope = level.diff(symbol)
        if slope != 0 and slope.free_symbols <= system.constants(slope):
            solution = {symbol: -level.xreplace({symbol: sp.S.Zero}) / slope}
            return _eliminated(system, formula.xreplace(solution), [other.xreplace(solution) for other in others])
    return _eliminated(system, formula, others)
