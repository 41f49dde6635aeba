"""From the arguments of `derive` to what is to be derived."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from numeric.backend.arrays import WIDTH
from selfforce.api import arguments
from selfforce.api.derivations.appendix import Appendix
from selfforce.api.equations.given import Given, by_name, guess_formulas, in_usual_names, small_apart, system_in_symbols
from selfforce.types import Count, ForceFormula, Number, Parameters, SchemeLike, Span, Values
from symbolic.documents.general import with_values
from symbolic.equations.reduction import MAX_EQUATION_ORDER
from symbolic.equations.system import System, is_equation
from symbolic.errors import InputError
from symbolic.forces.force import PAPER_FORCES, Force, default_span, is_formula, read_force
from symbolic.formulas.composites import Composite
from symbolic.formulas.values import exact, whole_number
from symbolic.schemes.scheme import Gauss, Scheme
from symbolic.schemes.stability import stable_cases


@dataclass(frozen=True)
class Search:
    """Where to look for the best order of reduction."""

    force: Force  # with a value for every parameter
    eps: sp.Expr
    span: tuple[Fraction, Fraction]


@dataclass(frozen=True)
class Request:
    order: int  # of the reduced solution
    is_order_given: bool = False
    scheme: Scheme | None = None
    forces: tuple[Force, ...] = ()  # in which a parameter without a value is a symbol
    search: Search | None = None
    is_paper: bool = False
    in_symbols: Force | None = None  # the user's force with every parameter as a symbol, if any has a value


def read(
    scheme: SchemeLike | None,
    *,
    gamma: Number | None,
    force: ForceFormula | None,
    params: Parameters | None,
    order: Count | None,
    eps: Number | None,
    span: Span | None,
) -> Request:
    depth = _depth(order)
    if force is None and (eps is not None or span is not None or params):
        raise InputError("eps, the span and parameters belong to a force; give one (--force), or leave them out.")
    if scheme is None and gamma is None and force is None:
        return Request(depth, forces=tuple(read_force(name, symbolic=True) for name in PAPER_FORCES), is_paper=True)
    chosen = _scheme(scheme, gamma)
    if force is None:
        return Request(depth, order is not None, chosen)
    formula, search = _force(force, params, eps, span)
    return Request(depth, order is not None, chosen, (formula,), search, in_symbols=_in_symbols(force, formula))


def _scheme(scheme: SchemeLike | None, gamma: Number | None) -> Scheme | None:
    if scheme is None and gamma is None:
        return None
    chosen = arguments.any_scheme("two-point" if scheme is None else scheme, gamma)
    stable_cases(chosen)  # a scheme that cannot be analysed is refused under its own names
    return chosen


def _force(
    force: ForceFormula, params: Parameters | None, eps: Number | None, span: Span | None
) -> tuple[Force, Search | None]:
    if not is_formula(force):
        raise InputError("A derivation needs the force as a formula, not as a function or an array.")
    if eps is None and span is not None:
        raise InputError("The span is for finding the best order, which also needs eps.")
    return read_force(force, params, symbolic=True), None if eps is None else _search(force, params, eps, span)


def _in_symbols(force: ForceFormula, formula: Force) -> Force | None:
    """Text may read otherwise without its parameters, as T is then the time. In that case there is none."""
    if not formula.values:
        return None
    with suppress(InputError):
        general = read_force(force, symbolic=True)
        if with_values(sp.Tuple(*general.components), dict(formula.values)) == formula.components:
            return general
    return None


def _search(force: ForceFormula, params: Parameters | None, eps: Number, span: Span | None) -> Search:
    small = sp.Rational(arguments.positive(eps, "eps"))
    formula = read_force(force, params)
    if span is None:
        span = default_span(formula)
    if span is None:
        raise InputError("To find the best order, give the span of time: --span T0 T1 (in Python, span=(t0, t1)).")
    return Search(formula, small, arguments.interval(span))


def _depth(order: Count | None) -> int:
    return 1 if order is None else whole_number(order, "order", 0, MAX_EQUATION_ORDER)


def read_equations(given: Given, scheme: SchemeLike | None, order: Count | None, span: Span | None) -> Appendix:
    if not all(map(is_equation, arguments.listed(given.equations))):
        raise InputError("An equation needs its `=`. For a scheme write --scheme NAME, and for a force --force F.")
    eps, params = small_apart(given.names, given.eps, given.params)
    init = in_usual_names(given.init or {}, given.names)
    system, values, known = system_in_symbols(given, params)
    chosen = _gauss_scheme(scheme, system)
    # A field's may only name the state to linearise about, and those of vectors may only give their shapes.
    has_initial_data = bool(init) and not system.is_field and not system.composites
    has_numbers = has_initial_data or any(value is not None for value in (eps, span, given.domain))
    if has_numbers and eps is None and system.excess:
        raise InputError("Initial data and a span give numbers, which also need eps.")
    background = _background(system, init if system.is_field and not has_numbers else {})
    guesses = {} if system.is_field else guess_formulas(system, in_usual_names(given.guess, given.names))
    composite_parameters = sorted(item for item in known if isinstance(item, Composite) and item.name in known)
    return Appendix(
        system=system,
        values=values,
        composites=(*system.composites, *composite_parameters),
        names=given.names,
        scheme=chosen,
        order=_depth(order),
        guess=guesses,
        background=background,
        numbers=given if has_numbers else None,
        span=span,
    )


def _gauss_scheme(scheme: SchemeLike | None, system: System) -> Gauss:
    """Each extra derivative costs a power of the step, so by default many of them get more stages."""
    if scheme is None:
        return Gauss(2 if system.excess < 3 else min(system.excess + 1, WIDTH))
    chosen = arguments.any_scheme(scheme)
    if not isinstance(chosen, Gauss):
        raise InputError(f"Equations are derived for gauss1 to gauss8. For {chosen.name} on them, see `stability`.")
    return chosen


def _background(system: System, init: Values) -> dict[str, sp.Expr]:
    zero = {unknown.name: sp.S.Zero for unknown in system.unknowns if system.is_field}
    state = by_name(system, init, "init")
    if stray := sorted(state.keys() - zero.keys()):
        raise InputError(f"init gives the constant state of a field, and {stray[0]} is not a field of these equations.")
    return zero | {name: exact(value, name) for name, value in state.items()}
