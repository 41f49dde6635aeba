"""The equations linearised about a solution, with their coefficients frozen, and the extra modes of those."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symbolic.equations.reduction import multiplied_out
from symbolic.equations.split import held, inverse_jacobian
from symbolic.equations.system import System, eps
from symbolic.errors import InputError
from symbolic.formulas.pieces import smooth_derivative, when
from symbolic.symbols import t

rate = sp.Dummy("lambda")  # a mode goes as exp(rate t + i k x)
k = sp.Dummy("k", positive=True)


class Slope(NamedTuple):
    """Of one equation, by a derivative of one unknown."""

    equation: int
    unknown: int
    in_time: int
    in_space: int
    value: sp.Expr


@lru_cache(maxsize=128)
def slopes(system: System) -> tuple[Slope, ...]:
    found = []
    for row, residual in enumerate(held(system, residual) for residual in system.residuals):
        for symbol in sorted(residual.free_symbols, key=str):
            if place := system.locate(symbol):
                value = smooth_derivative(residual, symbol).xreplace({when: t})
                found.append(Slope(row, system.unknowns.index(place[0]), *place[1:], value))
    return tuple(found)


def is_linear(system: System) -> bool:
    """With constant coefficients."""
    values = sp.Tuple(*(slope.value for slope in slopes(system)))
    return bool(values.free_symbols == system.constants(values))


def along_the_motion(system: System) -> Callable[[sp.Expr], sp.Expr]:
    """The time derivative at eps = 0, for functions of t, the state and A of an ordinary system."""

    def without_highest(expression: sp.Expr) -> sp.Expr:
        pairs = [(system.jet(own, n), system.jet(own, n + 1)) for own in system.unknowns for n in range(own.order)]
        return smooth_derivative(expression, t) + sum(smooth_derivative(expression, a) * b for a, b in pairs)

    rates = -inverse_jacobian(system) * sp.Matrix([without_highest(held(system, x)) for x in system.leading])
    return lambda expression: (
        without_highest(expression)
        + sum(smooth_derivative(expression, a) * b for a, b in zip(system.highest, rates, strict=True))
    )


@lru_cache(maxsize=128)
def _higher_derivatives(system: System) -> dict[sp.Symbol, sp.Expr]:
    """Those of A, as they are at eps = 0, since only terms with eps hold them. In a field they are taken as 0."""
    values, used = {}, sp.Tuple(*(slope.value for slope in slopes(system))).free_symbols
    for symbol, place in ((symbol, system.locate(symbol)) for symbol in used):
        if place and place[1] > place[0].order:
            values[symbol] = sp.S.Zero if system.is_field else system.jet(place[0], place[0].order)
            for _ in range(0 if system.is_field else place[1] - place[0].order):
                values[symbol] = along_the_motion(system)(values[symbol])
    return {symbol: value.xreplace({when: t}) for symbol, value in values.items()}


@lru_cache(maxsize=128)
def frozen_slopes(system: System) -> tuple[Slope, ...]:
    """As functions of the state and A."""
    return tuple(slope._replace(value=slope.value.xreplace(_higher_derivatives(system))) for slope in slopes(system))


def characteristic(size: int, terms: list[Slope]) -> sp.Expr:
    """The determinant that vanishes for a mode. Long coefficients are kept whole in it."""
    matrix, masks = sp.zeros(size), dict[sp.Expr, sp.Dummy]()

    def masked(value: sp.Expr) -> sp.Expr:
        return value if value.is_Rational or value.is_Symbol else masks.setdefault(value, sp.Dummy())

    for term in terms:
        powers = term.value.as_poly(eps)
        value = sum(masked(c) * eps**n for (n,), c in powers.terms()) if powers is not None else term.value
        matrix[term.equation, term.unknown] += value * rate**term.in_time * (sp.I * k) ** term.in_space
    entries = DomainMatrix.from_Matrix(matrix)
    whole = sp.expand(entries.domain.to_sympy(entries.charpoly()[-1]) * (-1) ** size)
    return sp.collect(whole, rate).xreplace({mask: value for value, mask in masks.items()})


def feedback(system: System, count: int) -> list[dict[sp.Symbol, sp.Expr]]:
    """For each unknown, how its A depends on the derivatives that are so many above A."""
    inverse, found = inverse_jacobian(system).xreplace({when: t}), [dict[sp.Symbol, sp.Expr]() for _ in system.unknowns]
    for slope in slopes(system):
        if slope.in_time == (own := system.unknowns[slope.unknown]).order + count:
            symbol = system.jet(own, slope.in_time, slope.in_space)
            for row, factor in zip(found, inverse[:, slope.equation], strict=True):
                row[symbol] = row.get(symbol, 0) - factor * slope.value
    return [{symbol: value for symbol, value in row.items() if value != 0} for row in found]


def integral_form(system: System) -> list[tuple[sp.Expr, sp.Expr]]:
    """For each unknown of an ordinary system with one extra derivative, G and C in A = G + C A'."""
    defects = (inverse_jacobian(system) * sp.Matrix(system.residuals)).xreplace({when: t})
    found = []
    for own, symbol, defect, row in zip(system.unknowns, system.highest, defects, feedback(system, 1), strict=True):
        higher = system.jet(own, own.order + 1)
        coefficient = sp.factor(row.get(higher, sp.S.Zero))
        found.append((multiplied_out(symbol - defect - coefficient * higher), coefficient))
    return found


def edges(relation: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """Newton's polygon: each rising edge balances the terms that are largest when the rate is a power of 1/eps.

    Gives the polynomial of each edge, whose roots are extra modes to leading order. `values` are put in late,
    since they may be long.
    """
    terms = {}
    for power, entry in sp.collect(relation, rate, evaluate=False).items():
        if (lowest := _lowest_term(entry, values)) is not None:
            terms[int(sp.degree(power, rate))] = lowest
    if not (physical := [degree for degree, (_, power) in terms.items() if power == 0]):
        raise InputError("The linearised equations vanish at eps = 0.")
    corner, found = max(physical), []
    while corner < max(terms):
        rises = {d: (power - terms[corner][1]) / (d - corner) for d, (_, power) in terms.items() if d > corner}
        edge = [corner, *(degree for degree, rise in rises.items() if rise == min(rises.values()))]
        found.append(sum(terms[d][0] * eps ** (terms[d][1] - terms[corner][1]) * rate ** (d - corner) for d in edge))
        corner = max(edge)
    return found


def _lowest_term(entry: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> tuple[sp.Expr, sp.Expr] | None:
    """Its coefficient and its power of eps."""
    if not entry.is_polynomial(eps):
        return tuple(entry.xreplace(values).leadterm(eps))
    for power in range(max(sp.degree(entry, eps), 0) + 1):
        coefficient = entry.diff(eps, power).xreplace({eps: sp.S.Zero}).xreplace(values) / sp.factorial(power)
        if not _vanishes(coefficient):
            return coefficient, sp.S(power)
    return None


def _vanishes(expression: sp.Expr) -> bool:
    """At a point of no significance first, since to multiply a long coefficient out is slow."""
    point = {x: sp.Rational(3 + 2 * n, 7 + 5 * n) for n, x in enumerate(sorted(expression.free_symbols, key=str))}
    value = expression.xreplace(point).evalf(30, chop=1e-60)
    return not (value.is_number and value.is_nonzero) and sp.expand(sp.numer(sp.together(expression))) == 0


@dataclass(frozen=True)
class Family:
    """Extra modes whose rates, to leading order, are the roots of one polynomial."""

    polynomial: sp.Expr
    multiplicity: int

    @property
    def degree(self) -> int:
        return int(sp.degree(self.polynomial, rate))

    @property
    def power(self) -> sp.Expr | None:
        """The rate to the power `degree`, if that is the same for all."""
        top, *middle, constant = sp.Poly(self.polynomial, rate).all_coeffs()
        return None if any(middle) else sp.factor(-constant / top)


def extra_families(system: System) -> list[Family]:
    found = []
    for edge in edges(characteristic(len(system.unknowns), list(slopes(system))), _higher_derivatives(system)):
        factors = (factor.as_base_exp() for factor in sp.Mul.make_args(sp.factor(sp.numer(sp.together(edge)))))
        found += [Family(sp.collect(base, rate, sp.factor), int(count)) for base, count in factors if base.has(rate)]
    return found
