"""`analyze`: the stability and the order of a scheme, on the paper's equation or on the user's."""

from typing import TYPE_CHECKING, overload

from selfforce.api.arguments import any_scheme
from selfforce.api.call_shape import equations_first, holds_equations
from selfforce.progress import reporter, with_progress
from selfforce.results.analysis import Analysis
from selfforce.types import Count, Equations, Number, Parameters, Parity, Progress, SchemeLike, Span, Values
from selfforce.units.carriers import gated
from symbolic.errors import InputError
from symbolic.schemes.stability import stable_cases

if TYPE_CHECKING:
    from selfforce.results.equation_analysis import EquationAnalysis


# To a type checker, text that stands alone is a scheme. Equations are known by any argument that goes with them.
@overload
def analyze(
    scheme: SchemeLike | None = None, *, gamma: Number | None = None, progress: Progress = None
) -> Analysis: ...
@overload
def analyze(
    scheme: SchemeLike | None = None,
    *,
    gamma: Number | None = None,
    equations: Equations,
    init: Values | None = None,
    eps: Number | None = None,
    params: Parameters | None = None,
    span: Span | None = None,
    guess: Values | None = None,
    domain: Span | None = None,
    points: Count | None = None,
    small: str | None = None,
    variable: str | None = None,
    progress: Progress = None,
    left: Equations | None = None,
    right: Equations | None = None,
    parity: Parity | None = None,
) -> "EquationAnalysis": ...
@overload
def analyze(
    equations: Equations,
    /,
    init: Values | None = None,
    *,
    scheme: SchemeLike | None = None,
    gamma: Number | None = None,
    eps: Number | None = None,
    params: Parameters | None = None,
    span: Span | None = None,
    guess: Values | None = None,
    domain: Span | None = None,
    points: Count | None = None,
    small: str | None = None,
    variable: str | None = None,
    progress: Progress = None,
    left: Equations | None = None,
    right: Equations | None = None,
    parity: Parity | None = None,
) -> "EquationAnalysis": ...
@equations_first
@with_progress("Analysing")
@gated("init")
def analyze(
    scheme: SchemeLike | None = None,
    *,
    gamma: Number | None = None,
    equations: Equations | None = None,
    init: Values | None = None,
    eps: Number | None = None,
    params: Parameters | None = None,
    span: Span | None = None,
    guess: Values | None = None,
    domain: Span | None = None,
    points: Count | None = None,
    small: str | None = None,
    variable: str | None = None,
    progress: Progress = None,
    left: Equations | None = None,
    right: Equations | None = None,
    parity: Parity | None = None,
) -> Analysis:
    """Derive what a scheme does to the runaway of A = eps A' + F, or to your own equations.

    Equations go first, as for `evolve`: `analyze(equations, init, scheme=...)`. Without them the scheme goes first.

    scheme     a name, the path of a scheme file, a `Multistep`, a `RungeKutta`, or such a method from NodePy. By
               default "two-point"; for equations, the gauss scheme that `evolve` takes at the step.
    gamma      the weight of the two-point scheme; "gamma" leaves it free.
    equations  as for `evolve`, like the arguments after it. They are linearised at `init`, or with a `span` along the
               run. Linear equations with constant coefficients need neither.
    progress   as for `solve`.

    >>> sf.analyze("bdf3").stable_set
    Interval.open(20/3, oo)
    >>> sf.analyze("two-point", gamma="gamma").threshold
    Piecewise((2/(2*gamma - 1), gamma > 1/2), (oo, True))
    >>> oscillator = sf.analyze("x'' = -x + eps*x'''", eps=0.01, scheme="gauss2")
    >>> round(oscillator.floor, 6), oscillator.is_stable(dt=0.1)
    (0.059994, True)
    """
    if holds_equations(scheme):
        raise InputError("Equations are no scheme. Give them as the first argument, or as equations=...")
    follows_evolve = equations is not None and scheme is None and gamma is None
    if scheme is None:
        scheme = "gauss8" if follows_evolve else "two-point"
    chosen = any_scheme(scheme, gamma)
    stable_cases(chosen)  # a scheme that cannot be analysed is refused here, not when it is printed
    of_field = {"domain": domain, "points": points, "left": left, "right": right, "parity": parity}
    if equations is None:
        of_equations = init, eps, params, span, guess, small, variable, *of_field.values()
        if any(value is not None for value in of_equations):
            raise InputError("Only the scheme and gamma go without equations. Give eps and dt to `is_stable`.")
        return Analysis(chosen)
    from selfforce.api.equations.given import as_given
    from selfforce.api.equations.surveying import analysis_of

    given = as_given(equations, init, eps, params, guess, small, variable, **of_field)
    return analysis_of(given, span, chosen, follows_evolve, reporter(progress))
