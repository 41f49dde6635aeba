"""What `derive` works out before it writes: closed forms, and the best order."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy as sp

from selfforce.api.derivations.request import Request, Search
from selfforce.api.exact import solve_exactly
from selfforce.api.prescribed.reference import BestOrder, best_order
from symbolic import symbols
from symbolic.documents.general import agree, with_signs, with_values
from symbolic.errors import AccuracyWarning, InputError
from symbolic.forces.dirac import ClosedForm, closed_form
from symbolic.forces.force import Force

SEARCH_TIMES = 41  # evenly spaced times at which the error of reduction of order is measured
SEARCH_ORDERS = (12, 24, 40)  # the highest order of each search for the best one; the cost rises steeply
RISING_ORDERS = 3  # The error has turned if more than so many orders beyond the best one are worse.
SMALL_ENOUGH_ERROR = 1e-20  # Below this error, relative to alpha, a longer search has no use.


@dataclass(frozen=True)
class OrderSearch:
    """What the search for the best order of reduction found."""

    best: BestOrder
    highest: int  # the highest order tried
    has_turned: bool  # the error was seen to rise again


@dataclass(frozen=True)
class Component:
    """One component of a force, solved."""

    force: Force
    index: int
    expression: sp.Expr  # in the symbols that the closed form uses
    form: ClosedForm | None
    remarks: tuple[str, ...]
    is_indeterminate: bool = False  # the closed form is 0/0 at the given eps
    orders: OrderSearch | None = None
    general_form: ClosedForm | None = None  # the same as `form`, with symbols for the parameters that have a value


def solve_forces(request: Request) -> list[Component]:
    """Solve each component of each force in the request."""
    solved = [
        _solve(force, index, request.search) for force in request.forces for index in range(len(force.components))
    ]
    if request.in_symbols is None:
        return solved
    return list(map(_with_symbols, solved, request.in_symbols.components))


def _with_symbols(component: Component, force: sp.Expr) -> Component:
    """The component with `force`, its formula in symbols, unless the closed form for the values does not follow."""
    values = dict(component.force.values)
    as_solved = {symbol.name: symbol for symbol in component.expression.free_symbols}  # some are taken to be positive
    force = with_values(with_signs(force, values), as_solved)
    if component.form is None:
        return replace(component, expression=force)
    with suppress(InputError):  # for other values of these signs the integral may diverge
        general = closed_form(force)
        if general is not None and len(general.joins) == len(component.form.joins):
            pairs = zip(_formulas_of(general), _formulas_of(component.form), strict=True)
            if all(agree(with_values(formula, values), special) for formula, special in pairs):
                return replace(component, expression=force, general_form=general)
    return component


def _formulas_of(form: ClosedForm) -> list[sp.Expr]:
    return [*form.joins, *form.forces, *form.particular, *form.advances]


def _solve(force: Force, index: int, search: Search | None) -> Component:
    expression, form, remarks = solve_exactly(force.components[index], search.eps if search else None)
    if search is None:
        return Component(force, index, expression, form, tuple(remarks))
    is_indeterminate = form is not None and form.expression.xreplace({symbols.eps: search.eps}).has(sp.zoo, sp.nan)
    return Component(force, index, expression, form, tuple(remarks), is_indeterminate, _search_orders(search, index))


def _search_orders(search: Search, index: int) -> OrderSearch:
    start, end = search.span
    times = [start + (end - start) * Fraction(k, SEARCH_TIMES - 1) for k in range(SEARCH_TIMES)]
    for highest in SEARCH_ORDERS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the text says when the error is still falling
            best = best_order(search.force.components[index], eps=search.eps, t=times, max_order=highest)
        has_turned = best.order < highest - RISING_ORDERS
        if has_turned or best.error < SMALL_ENOUGH_ERROR * best.errors[0]:
            break
    return OrderSearch(best, highest, has_turned)
