"""`dirac` and `reduce_order`: exact solutions as SymPy expressions."""

import time
from collections.abc import Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple, overload

import sympy as sp
from sympy.core.function import AppliedUndef

from numeric.prescribed.reference.convergence import require_convergence
from selfforce.api.arguments import listed, positive
from selfforce.api.equations.given import Given, as_given, given_system, guess_formulas, in_usual_names
from selfforce.results.base import Notes
from selfforce.types import Count, Equations, ForceFormula, Formula, Number, Parameters, Values
from selfforce.units.carriers import gated
from symbolic import symbols as shared
from symbolic.equations.grading import graded
from symbolic.equations.reduction import (
    MAX_EQUATION_ORDER,
    SWITCHES_LEFT_OUT,
    has_switches,
    in_functions,
    reduced_equations,
)
from symbolic.equations.system import eps as signed_eps
from symbolic.equations.system import is_equation
from symbolic.errors import InputError
from symbolic.forces import force as forces
from symbolic.forces.dirac import ClosedForm, closed_form, dirac_integral
from symbolic.forces.reduction import MAX_ORDER, reduced
from symbolic.forces.terms import split_terms
from symbolic.formulas.tokens import plain_name
from symbolic.formulas.values import whole_number
from symbolic.turns import in_turn

QUICK_FAILURE_SECONDS = 1.0  # A search for a closed form that fails sooner failed for want of a sign, not of time.
MOST_SIGN_TRIALS = 6  # parameters that are tried as positive one at a time; each trial is a new search

# Convergence is checked up to this time. Without a value for eps, it is checked at one so small that only a force
# that outgrows every exponential is refused.
CONVERGENCE_TIME = 1e30
TRIAL_EPS = sp.Rational(1, 10**100)

symbols = SimpleNamespace(
    **{name: getattr(shared, name) for name in ("t", "eps", "dt", "ratio", "z", "zeta", "gamma", "F")},
    **{name: getattr(forces, name) for name in ("B", "mu", "sigma", "W")},
)


@in_turn
@gated()
def dirac(force: ForceFormula, *, eps: Number | None = None, params: Parameters | None = None) -> sp.Expr | sp.Matrix:
    """The solution A(t) of A = eps A' + F that does not run away. Parameters without a value stay symbols.

    A closed form has been verified by substitution. Where there is none, the integral is returned with a warning.
    A force with several components gives a Matrix.

    >>> sf.dirac("Heaviside(t)")
    Piecewise((exp(t/eps), t < 0), (1, True))
    """
    eps_value = None if eps is None else sp.Rational(positive(eps, "eps"))
    components = forces.read_force(force, params, symbolic=True).components
    return _as_answer([_dirac_solution(component, eps_value) for component in components], force)


def _dirac_solution(force: sp.Expr, eps: sp.Expr | None) -> sp.Expr:
    notes = Notes()
    force, form, remarks = solve_exactly(force, eps)
    for remark in remarks:
        notes.warn(remark)
    solution = form.expression if form else dirac_integral(force)
    if eps is None:
        return solution
    solution = solution.subs(shared.eps, eps)
    if solution.has(sp.zoo, sp.nan):
        notes.warn("At this eps the general closed form is 0/0; the integral is given instead.")
        return dirac_integral(force).subs(shared.eps, eps)
    return solution


class ExactSolution(NamedTuple):
    force: sp.Expr  # in the symbols of the closed form, which may take some parameters to be positive
    form: ClosedForm | None
    remarks: list[str]  # what a reader must be told about it


def solve_exactly(force: sp.Expr, eps: sp.Expr | None = None) -> ExactSolution:
    """Look for the Dirac solution of one component in closed form. A force whose integral diverges is refused."""
    parameters = sorted(force.free_symbols - {shared.t, shared.eps}, key=str)
    remarks: list[str] = []
    began = time.process_time()
    form = closed_form(force)
    if form is None and time.process_time() - began < QUICK_FAILURE_SECONDS:
        unsigned = [symbol for symbol in parameters if not symbol.is_positive]
        force, form, remarks = _solve_with_signs(force, unsigned)
    if not parameters:
        trial = TRIAL_EPS if eps is None else eps
        require_convergence(force.xreplace({shared.eps: trial}), trial, CONVERGENCE_TIME)
    if form is None:
        remarks.append("No closed form was found for this force; the Dirac solution is given as an integral.")
    elif eps is None or parameters:
        remarks += [f"The Dirac integral converges only while {rate * shared.eps} < 1." for rate in _growth_rates(form)]
    return ExactSolution(force, form, remarks)


def _growth_rates(form: ClosedForm) -> list[sp.Expr]:
    """The constant rates, which may be positive, of the exponentials in the last piece of the force."""
    rates = {term.exponent.diff(shared.t).expand() for term in split_terms(form.forces[-1])}
    return sorted((rate for rate in rates if not rate.has(shared.t) and not rate.is_nonpositive), key=str)


def _solve_with_signs(force: sp.Expr, unsigned: list[sp.Symbol]) -> ExactSolution:
    """Try the parameters as positive: each alone, which assumes least, and then all together."""
    trials = [[symbol] for symbol in unsigned[:MOST_SIGN_TRIALS]]
    if len(unsigned) > 1:
        trials.append(unsigned)
    for assumed in trials:
        signed = force.xreplace({symbol: sp.Symbol(symbol.name, positive=True) for symbol in assumed})
        began = time.process_time()
        with suppress(InputError):  # the integral diverges, but only for this sign
            if form := closed_form(signed):
                remark = f"The closed form takes {', '.join(map(str, assumed))} to be positive."
                return ExactSolution(signed, form, [remark])
        if time.process_time() - began > QUICK_FAILURE_SECONDS:
            break
    return ExactSolution(force, None, [])


@overload
def reduce_order(
    problem: Formula,
    order: Count = 1,
    *,
    params: Parameters | None = None,
    init: Values | None = None,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
) -> sp.Expr | sp.Eq | sp.Matrix: ...


# A list of equations gives a list, and a list of components a Matrix. Only their text tells the two apart.
@overload
def reduce_order(
    problem: ForceFormula | Equations,
    order: Count = 1,
    *,
    params: Parameters | None = None,
    init: Values | None = None,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
) -> Any: ...


@in_turn
@gated("init")
def reduce_order(
    problem: ForceFormula | Equations,
    order: Count = 1,
    *,
    params: Parameters | None = None,
    init: Values | None = None,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
) -> Any:
    """Reduction of order: the solution without a runaway, as a series in eps up to `order`.

    For a force this is A = F + eps F' + ...; the series usually diverges, and `best_order` says where to stop. For
    equations as `evolve` takes them it is SymPy equations of the physical order, which `evolve` takes in turn: one
    for one, a list for a list. `guess` picks a root where there are several at eps = 0. Fractional powers of eps
    are kept up to `order` too, and log(eps) counts as a constant. `init` shows which unknowns are vectors or complex.

    >>> sf.reduce_order("sin(t)", order=2)
    -eps**2*sin(t) + eps*cos(t) + sin(t)
    >>> sf.reduce_order("x'' = -x + eps*x'''", order=2)
    Eq(Derivative(x(t), (t, 2)), eps**2*x(t) - eps*Derivative(x(t), t) - x(t))
    """
    if isinstance(problem, Iterator):  # it is read more than once
        problem = list(problem)
    if any(map(is_equation, listed(problem))):
        order = whole_number(order, "For equations, order", 0, MAX_EQUATION_ORDER)
        equations = _reduce_equations(as_given(problem, init, None, params, guess, small, variable), order)
        if len(equations) == 1 and not isinstance(problem, list | tuple):
            return equations[0]
        return equations
    if init or guess or small or variable:
        raise InputError("A guess, like init, small and variable, belongs to equations, not to a force.")
    order = whole_number(order, "order", 0, MAX_ORDER)
    components = forces.read_force(problem, params, symbolic=True).components
    return _as_answer([reduced(component, order) for component in components], problem)


def _reduce_equations(given: Given, order: int) -> list[sp.Eq]:
    system = given_system(given, given.params)
    guesses = guess_formulas(system, in_usual_names(given.guess, given.names))
    grading = graded(system)
    reductions = reduced_equations(grading, order * grading.root, guesses)
    if order > 0 and has_switches(sp.Tuple(*grading.system.residuals)):
        Notes().warn(SWITCHES_LEFT_OUT)
    written = [_in_public_eps(in_functions(system, equation)) for equation in reductions]
    return [_in_users_symbols(given.names.own(equation), given.equations) for equation in written]


def _in_public_eps(equation: sp.Eq) -> sp.Eq:
    """That symbol is positive, so it is not put where the sign matters, as in abs(eps) or sqrt(−eps)."""
    public = equation.xreplace({signed_eps: shared.eps})
    return public if public.xreplace({shared.eps: signed_eps}) == equation else equation


def _as_answer(components: list[sp.Expr], force: object) -> sp.Expr | sp.Matrix:
    components = [_in_users_symbols(component, force) for component in components]
    return components[0] if len(components) == 1 else sp.Matrix(components)


def _in_users_symbols(expression: sp.Basic, given: object) -> sp.Basic:
    """Put back the SymPy symbols and functions of what the user gave, so that `subs` works with those."""
    inputs = sp.Tuple(*(item for item in listed(given) if isinstance(item, sp.Basic)))
    functions = {call.func.__name__: call.func for call in inputs.atoms(AppliedUndef)}
    expression = expression.replace(
        lambda node: isinstance(node, AppliedUndef),
        lambda call: functions.get(call.func.__name__, call.func)(*call.args),
    )
    by_name = {plain_name(symbol.name): symbol for symbol in inputs.free_symbols}
    if "T" in by_name and "t" not in by_name:  # the paper's name for the time
        by_name["t"] = by_name["T"]
    return expression.xreplace({symbol: by_name.get(symbol.name, symbol) for symbol in expression.free_symbols})
