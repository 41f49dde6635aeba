"""Reduction of order for a system, as a power series in eps. It is a check on `evolve`, which never uses it."""

from collections.abc import Mapping
from functools import cache

import sympy as sp

from symbolic.equations.split import held, inverse_jacobian
from symbolic.equations.system import System, Unknown, eps
from symbolic.errors import InputError
from symbolic.formulas.pieces import smooth_derivative, when
from symbolic.symbols import t

MAX_OPERATIONS = 200_000
SWITCHES_LEFT_OUT = (
    "Reduction of order is made piece by piece. It leaves out the kicks at jumps and kinks, which can be of order eps."
)


def has_switches(expression: sp.Basic) -> bool:
    return bool(expression.has(sp.Piecewise, sp.Heaviside, sp.Abs, sp.sign, sp.Min, sp.Max, sp.floor))


def reduction_series(
    system: System,
    order: int,
    guess: Mapping[sp.Symbol, sp.Expr] | None = None,
    *,
    expand: bool = True,
    at: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> list[list[sp.Expr]]:
    """For each unknown, the coefficients of eps^0 to eps^order in A, as functions of t and the physical state.

    Differentiating the series along itself gives the higher derivatives, one order behind. The equations at eps^n are
    then linear in the n-th coefficient. Without `expand`, forms that were written to avoid cancellation survive.
    """
    if system.is_field:
        raise InputError("Reduction of order is offered for ordinary differential equations, not for fields.")
    if any(relation.has(eps) for residual in system.residuals for relation in held(system, residual).atoms(sp.Rel)):
        raise InputError("The equations switch with eps, as abs(eps) does, so they have no series in it.")
    tidy = multiplied_out if expand else sp.S
    root = _root(system, guess or {}, at or {})
    series = {unknown: [tidy(value)] for unknown, value in zip(system.unknowns, root, strict=True)}
    symbols = {
        system.jet(unknown, count): (unknown, count)
        for unknown in system.unknowns
        for count in range(unknown.order, unknown.top + 1)
    }

    @cache
    def coefficient(own: Unknown, count: int, power: int) -> sp.Expr:
        """Of eps^power in a derivative of an unknown."""
        if count < own.order:
            return system.jet(own, count) if power == 0 else sp.S.Zero
        if count == own.order:
            return series[own][power]
        terms = [smooth_derivative(coefficient(own, count - 1, power), t)]
        for other in system.unknowns:
            for lower in range(other.order):
                terms += [
                    smooth_derivative(coefficient(own, count - 1, power - part), system.jet(other, lower)) * rate
                    for part in range(power + 1)
                    if (rate := coefficient(other, lower + 1, part)) != 0
                ]
        return tidy(sp.Add(*terms))

    for power in range(1, order + 1):
        formulas, terms = term_formulas(system, power)
        values = {term: coefficient(*symbols[key[0]], key[1]) for key, term in terms.items() if formulas.has(term)}
        for unknown, value in zip(system.unknowns, formulas.xreplace(values), strict=True):
            series[unknown].append(tidy(value))
            if sp.count_ops(series[unknown][-1]) > MAX_OPERATIONS:
                raise InputError(f"The reduced equations are too large to write out beyond order {power - 1}.")
    return [[value.xreplace({when: t}) for value in series[unknown]] for unknown in system.unknowns]


def term_formulas(system: System, power: int) -> tuple[sp.Matrix, dict[tuple[sp.Symbol, int], sp.Symbol]]:
    """The coefficient of eps^power in each A, and the symbols in it for lower coefficients of A and its derivatives."""
    symbols = [system.jet(own, count) for own in system.unknowns for count in range(own.order, own.top + 1)]
    terms = {(symbol, part): sp.Dummy() for symbol in symbols for part in range(power)}
    trial = {symbol: sum(terms[symbol, part] * eps**part for part in range(power)) for symbol in symbols}
    defects = sp.Matrix([held(system, own).xreplace(trial).diff(eps, power).subs(eps, 0) for own in system.residuals])
    if defects.has(sp.zoo, sp.nan, sp.oo):
        raise InputError("The equations have no series in whole powers of eps; call its root eps instead.")
    inverse = inverse_jacobian(system).xreplace({symbol: terms[symbol, 0] for symbol in system.highest})
    return -inverse * defects / sp.factorial(power), terms


def multiplied_out(expression: sp.Expr) -> sp.Expr:
    """Roots and denominators are left whole: r^(-5/2) is not to become a sum under a fraction bar."""
    whole = {
        power: sp.Dummy()
        for power in expression.atoms(sp.Pow)
        if power.base.is_Add and not (power.exp.is_Integer and power.exp > 0)
    }
    return sp.expand(expression.xreplace(whole), power_exp=False, log=False).xreplace({d: p for p, d in whole.items()})


def _root(system: System, guess: Mapping[sp.Symbol, sp.Expr], at: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """A at eps = 0. Of several roots, the one nearest to the guess `at` those values; any others are positive."""
    highest, leading = system.highest, sp.Matrix([held(system, residual) for residual in system.leading])
    inverse = inverse_jacobian(system)
    if not inverse.has(*highest):
        return list(-inverse * leading.xreplace(dict.fromkeys(highest, sp.S.Zero)))
    degrees = [residual.as_poly(*highest) for residual in leading]
    solvable = all(poly is not None and poly.total_degree() <= 4 for poly in degrees) or len(highest) == 1
    try:
        solutions = sp.solve(list(leading), highest, dict=True) if solvable else []
    except NotImplementedError:
        solutions = []
    roots = [[solution[symbol] for symbol in highest] for solution in solutions if len(solution) == len(highest)]
    names = ", ".join(symbol.name for symbol in highest)
    if not roots:
        raise InputError(
            f"At eps = 0 the equations have no solution for {names} as a formula, so they cannot be reduced."
        )
    if len(roots) > 1 and not guess:
        shown = " or ".join(", ".join(map(str, root)) for root in roots)
        raise InputError(f"At eps = 0 there are several roots for {names}: {shown[:200]}. Pick one with a guess.")

    def distance(root: list[sp.Expr]) -> sp.Expr:
        gap = sum(abs(value - guess[symbol]) for symbol, value in zip(highest, root, strict=True) if symbol in guess)
        return sp.S(gap).xreplace(at).subs(dict.fromkeys(sp.S(gap).free_symbols, sp.Rational(3, 10))).evalf()

    return min(roots, key=distance)


def reduced_equations(
    system: System,
    order: int,
    guess: Mapping[sp.Symbol, sp.Expr] | None = None,
    at: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> list[sp.Eq]:
    series = reduction_series(system, order, guess, at=at)
    sums = (sp.Add(*(eps**power * value for power, value in enumerate(row))) for row in series)
    return [sp.Eq(symbol, total, evaluate=False) for symbol, total in zip(system.highest, sums, strict=True)]


def reduced_system(
    system: System, order: int, guess: Mapping[sp.Symbol, sp.Expr], at: Mapping[sp.Symbol, sp.Expr]
) -> System:
    """Of several roots it follows the one that is nearest to the guess `at` those values."""
    residuals = tuple(own.lhs - own.rhs for own in reduced_equations(system, order, guess, at))
    return System(residuals, tuple(Unknown(own.name, own.order, own.order) for own in system.unknowns), False)


def in_functions(system: System, expression: sp.Basic) -> sp.Basic:
    """With x(t) and its derivatives in place of the symbols x, x', ..."""
    places = {symbol: system.locate(symbol) for symbol in expression.free_symbols}
    return expression.xreplace(
        {
            symbol: sp.Function(place[0].name, real=True)(t).diff(t, place[1])
            for symbol, place in places.items()
            if place
        }
    )
