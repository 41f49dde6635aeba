"""From the arguments of `derive` to what is to be derived."""

from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction

import sympy as sp

from selfforce.api import arguments
from selfforce.api.equations.given import given_system, guess_formulas, in_usual_names, small_apart
from selfforce.types import Count, Equations, ForceFormula, Number, Parameters, SchemeLike, Span, Values
from symbolic.equations.notation import OwnNames
from symbolic.equations.system import System, is_equation
from symbolic.errors import InputError
from symbolic.forces.force import PAPER_FORCES, Force, default_span, is_formula, read_force
from symbolic.formulas.values import exact, whole_number
from symbolic.schemes.scheme import Scheme
from symbolic.schemes.stability import stable_cases

MAX_ORDER = 50


class Subject(Enum):
    PAPER = auto()
    SCHEME_OR_FORCE = auto()
    EQUATIONS = auto()
    LORENTZ_DIRAC = auto()


@dataclass(frozen=True)
class Search:
    """Where to look for the best order of reduction."""

    force: Force  # with a value for every parameter
    eps: sp.Expr
    span: tuple[Fraction, Fraction]


@dataclass(frozen=True)
class Request:
    subject: Subject
    order: int  # of the reduced solution
    is_order_given: bool = False
    scheme: Scheme | None = None
    forces: tuple[Force, ...] = ()  # in which a parameter without a value is a symbol
    search: Search | None = None
    system: System | None = None
    guess: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    background: dict[str, sp.Expr] = field(default_factory=dict)  # the state about which fields are linearised


def read(
    scheme: SchemeLike | None,
    *,
    gamma: Number | None,
    force: ForceFormula | None,
    equations: Equations | None,
    guess: Values | None,
    init: Values | None,
    params: Parameters | None,
    order: Count | None,
    eps: Number | None,
    span: Span | None,
    names: OwnNames,
) -> Request:
    depth = 1 if order is None else whole_number(order, "order", 0, MAX_ORDER)
    if equations is not None:
        if any(value is not None for value in (scheme, gamma, force, eps, span)):
            raise InputError("Equations are derived on their own, without a scheme, a force, eps or a span.")
        return _equations(equations, params, depth, in_usual_names(guess, names), init, names)
    if isinstance(scheme, str) and "=" in scheme and not scheme.lower().endswith(".json"):
        raise InputError("The first argument of derive is a scheme; give equations as equations=...")
    if guess or init:
        raise InputError("guess and init belong to equations.")
    if force is None and (eps is not None or span is not None or params):
        raise InputError("eps, the span and parameters belong to a force; give one (--force), or leave them out.")
    if scheme is None and gamma is None and force is None:
        return Request(Subject.PAPER, depth, forces=tuple(read_force(name, symbolic=True) for name in PAPER_FORCES))
    chosen = _scheme(scheme, gamma)
    if force is None:
        return Request(Subject.SCHEME_OR_FORCE, depth, order is not None, chosen)
    formula, search = _force(force, params, eps, span)
    return Request(Subject.SCHEME_OR_FORCE, depth, order is not None, chosen, (formula,), search)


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


def _search(force: ForceFormula, params: Parameters | None, eps: Number, span: Span | None) -> Search:
    small, formula = sp.Rational(arguments.positive(eps, "eps")), read_force(force, params)
    if span is None and (span := default_span(formula)) is None:
        raise InputError("To find the best order, give the span of time: --span T0 T1 (in Python, span=(t0, t1)).")
    return Search(formula, small, arguments.interval(span))


def _equations(
    equations: Equations,
    params: Parameters | None,
    order: int,
    guess: Values | None,
    init: Values | None,
    names: OwnNames,
) -> Request:
    if arguments.listed(equations) == ["lad"]:
        return Request(Subject.LORENTZ_DIRAC, order)
    if not all(map(is_equation, arguments.listed(equations))):
        raise InputError("An equation needs its `=`. For a scheme write --scheme NAME, and for a force --force F.")
    system = given_system(equations, small_apart(names, None, params)[1], names)
    background = _background(system, init or {})
    guesses = {} if system.is_field else guess_formulas(system, guess)
    return Request(Subject.EQUATIONS, order, system=system, guess=guesses, background=background)


def _background(system: System, init: Values) -> dict[str, sp.Expr]:
    zero = {unknown.name: sp.S.Zero for unknown in system.unknowns if system.is_field}
    if stray := sorted(init.keys() - zero.keys()):
        raise InputError(f"init gives the constant state of a field, and {stray[0]} is not a field of these equations.")
    return zero | {name: exact(value, name) for name, value in init.items()}
