"""What `derive` works out before it writes: closed forms, and the best order."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from selfforce.api.derivations.request import Request, Search
from selfforce.api.exact import solve_exactly
from selfforce.api.prescribed.reference import BestOrder, best_order
from symbolic import symbols
from symbolic.errors import AccuracyWarning
from symbolic.forces.dirac import ClosedForm
from symbolic.forces.force import Force

TIMES = 41  # at which the error of reduction of order is measured
SEARCHES = (12, 24, 40)  # the highest order of each search for the best one; the cost rises steeply
NEGLIGIBLE = 1e-20  # an error, relative to alpha, below which a longer search has no use


@dataclass(frozen=True)
class Stop:
    """Where to stop reduction of order."""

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
    is_indeterminate: bool  # the closed form is 0/0 at the given eps
    stop: Stop | None


@dataclass(frozen=True)
class Outcome:
    components: tuple[Component, ...]


def run(request: Request) -> Outcome:
    return Outcome(tuple(component for force in request.forces for component in _solved(force, request.search)))


def _solved(force: Force, search: Search | None) -> Iterator[Component]:
    for index, given in enumerate(force.components):
        expression, form, remarks = solve_exactly(given, search.eps if search else None)
        indeterminate = form and search and form.expression.xreplace({symbols.eps: search.eps}).has(sp.zoo, sp.nan)
        stop = _where_to_stop(search, index) if search else None
        yield Component(force, index, expression, form, tuple(remarks), bool(indeterminate), stop)


def _where_to_stop(search: Search, index: int) -> Stop:
    start, end = search.span
    times = [start + (end - start) * Fraction(k, TIMES - 1) for k in range(TIMES)]
    for highest in SEARCHES:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the text says when the error is still falling
            best = best_order(search.force.components[index], eps=search.eps, t=times, max_order=highest)
        turned = best.order < highest - 3
        if turned or best.error < NEGLIGIBLE * best.errors[0]:
            break
    return Stop(best, highest, turned)
