"""The equations linearised about a solution. Runs, `stability` and `derive` all start from these slopes."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symbolic.equations.reduction import multiplied_out
from symbolic.equations.split import held, inverse_jacobian, times
from symbolic.equations.system import System, eps
from symbolic.formulas.pieces import smooth_derivative, when
from symbolic.symbols import t

rate = sp.Dummy("lambda")  # a mode goes as exp(rate t + i k x)
k = sp.Dummy("k", positive=True)
largest_wavenumber = sp.Symbol("largest wavenumber", positive=True)  # of a grid


class Slope(NamedTuple):
    """Of one equation, by a derivative of one unknown."""

    equation: int
    unknown: int
    in_time: int
    in_space: int
    value: sp.Expr

    @property
    def at_zero(self) -> "Slope":
        return self._replace(value=self.value.xreplace({eps: sp.S.Zero}))


@lru_cache(maxsize=256)
def held_slopes(system: System, *, only_highest: bool = False) -> tuple[Slope, ...]:
    """Their pieces are chosen by `when`. The highest are those by A and its derivatives, which give the extra modes."""
    terms = []
    for equation, residual in enumerate(held(system, residual) for residual in system.residuals):
        for symbol, derivative in system.derivatives_in(residual).items():
            if only_highest and derivative.excess < 0:
                continue
            unknown = system.unknowns.index(derivative.unknown)
            value = smooth_derivative(residual, symbol)
            terms.append(Slope(equation, unknown, derivative.in_time, derivative.in_space, value))
    return tuple(terms)


@lru_cache(maxsize=128)
def slopes(system: System) -> tuple[Slope, ...]:
    """As functions of t, for derivations."""
    return tuple(slope._replace(value=slope.value.xreplace({when: t})) for slope in held_slopes(system))


@lru_cache(maxsize=256)
def frozen_slopes(system: System) -> tuple[Slope, ...]:
    """The held slopes as functions of the physical state and A, without extra derivatives."""
    terms = held_slopes(system)
    values = extra_derivatives(system, sp.Tuple(*(slope.value for slope in terms)))
    return tuple(slope._replace(value=slope.value.xreplace(values)) for slope in terms)


def is_linear(system: System) -> bool:
    """With constant coefficients."""
    values = sp.Tuple(*(slope.value for slope in slopes(system)))
    return bool(values.free_symbols == system.constants(values))


def extra_derivatives(system: System, formula: sp.Basic) -> dict[sp.Symbol, sp.Expr]:
    """Those in a formula, as they are at eps = 0. That will do, since only terms with eps hold them.

    In a field they are taken as zero.
    """
    values = {}
    for symbol, derivative in system.derivatives_in(formula).items():
        if derivative.excess <= 0:
            continue
        if system.is_field:
            values[symbol] = sp.S.Zero
            continue
        value = system.jet(derivative.unknown, derivative.unknown.order)
        for _ in range(derivative.excess):
            value = _along_the_motion(system)(value)
        values[symbol] = value
    return values


@lru_cache(maxsize=128)
def _along_the_motion(system: System) -> Callable[[sp.Expr], sp.Expr]:
    """The time derivative at eps = 0, for functions of t, the state and A of an ordinary system."""
    state_rates = {
        system.jet(unknown, count): system.jet(unknown, count + 1)
        for unknown in system.unknowns
        for count in range(unknown.order)
    }

    def chain_rule(expression: sp.Expr, rates: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
        return sum(smooth_derivative(expression, symbol) * its_rate for symbol, its_rate in rates.items())

    def at_fixed_highest(expression: sp.Expr) -> sp.Expr:
        return smooth_derivative(expression, t) + chain_rule(expression, state_rates)

    drift = sp.Matrix([at_fixed_highest(held(system, residual)) for residual in system.leading])
    highest_rates = dict(zip(system.highest, times(-inverse_jacobian(system), drift), strict=True))
    return lambda expression: at_fixed_highest(expression) + chain_rule(expression, highest_rates)


def polynomial_determinant(matrix: sp.Matrix) -> sp.Expr:
    """From the characteristic polynomial, which unlike SymPy's `det` needs no division."""
    entries = DomainMatrix.from_Matrix(matrix)
    return entries.domain.to_sympy(entries.charpoly()[-1]) * (-1) ** matrix.rows


def characteristic(size: int, terms: list[Slope]) -> sp.Expr:
    """The determinant that vanishes for a mode. Long coefficients are kept whole in it."""
    masks: dict[sp.Expr, sp.Dummy] = {}

    def masked(value: sp.Expr) -> sp.Expr:
        return value if value.is_Rational or value.is_Symbol else masks.setdefault(value, sp.Dummy())

    matrix = sp.zeros(size)
    for term in terms:
        value = term.value
        if (in_eps := value.as_poly(eps)) is not None:
            value = sum(masked(coefficient) * eps**power for (power,), coefficient in in_eps.terms())
        matrix[term.equation, term.unknown] += value * rate**term.in_time * (sp.I * k) ** term.in_space
    determinant = sp.expand(polynomial_determinant(matrix))
    return sp.collect(determinant, rate).xreplace({mask: value for value, mask in masks.items()})


def _held_feedback(system: System, count: int) -> list[dict[sp.Symbol, sp.Expr]]:
    columns = [column.todok() for column in map(inverse_jacobian(system).col, range(len(system.residuals)))]
    rows: list[dict[sp.Symbol, sp.Expr]] = [{} for _ in system.unknowns]
    for slope in held_slopes(system, only_highest=True):
        unknown = system.unknowns[slope.unknown]
        if slope.in_time != unknown.order + count:
            continue
        symbol = system.jet(unknown, slope.in_time, slope.in_space)
        with_eps = slope.value if count else slope.value - slope.at_zero.value
        for (row, _), factor in columns[slope.equation].items():
            rows[row][symbol] = rows[row].get(symbol, 0) - factor * with_eps
    return [{symbol: value for symbol, value in row.items() if value != 0} for row in rows]


def feedback(system: System, count: int) -> list[dict[sp.Symbol, sp.Expr]]:
    """For each unknown, how its alpha depends on the derivatives that are so many above A."""
    rows = _held_feedback(system, count)
    return [{symbol: value.xreplace({when: t}) for symbol, value in row.items()} for row in rows]


def gains(system: System) -> tuple[sp.Expr, ...]:
    """For each order of extra derivative, the largest row sum of its feedback, for waves up to `largest_wavenumber`.

    These norms bound the time constants of the extra modes, and are far cheaper than the eigenvalues.
    """
    on_itself = [row.get(symbol, 0) for row, symbol in zip(_held_feedback(system, 0), system.highest, strict=True)]

    def row_sum(row: dict[sp.Symbol, sp.Expr], diagonal: sp.Expr) -> sp.Expr:
        terms = (
            sp.Abs(row[symbol] / (1 - diagonal), evaluate=False) * largest_wavenumber**derivative.in_space
            for symbol, derivative in system.derivatives_in(*row).items()
        )
        return sp.Add(*terms)

    norms = []
    for count in range(1, system.excess + 1):
        rows = zip(_held_feedback(system, count), on_itself, strict=True)
        sums = [row_sum(row, diagonal) for row, diagonal in rows if row]
        norms.append(sp.Max(*sums, evaluate=False) if sums else sp.S.Zero)
    return tuple(norms)


def integral_form(system: System) -> list[tuple[sp.Expr, sp.Expr]]:
    """For each unknown of an ordinary system with one extra derivative, G and C in A = G + C A'."""
    defects = times(inverse_jacobian(system), system.residuals).xreplace({when: t})
    forms = []
    for unknown, defect, row in zip(system.unknowns, defects, feedback(system, 1), strict=True):
        highest = system.jet(unknown, unknown.order)
        extra = system.jet(unknown, unknown.order + 1)
        coefficient = sp.factor(row.get(extra, sp.S.Zero))
        forms.append((multiplied_out(highest - defect - coefficient * extra), coefficient))
    return forms
