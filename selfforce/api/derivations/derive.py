"""`derive`: the mathematics of a scheme, a force or equations, as a document."""

from typing import overload

from selfforce.api.arguments import listed
from selfforce.api.call_shape import equations_first, holds_equations
from selfforce.api.derivations.appendix import write_appendix
from selfforce.api.derivations.request import read, read_equations
from selfforce.api.derivations.solving import solve_forces
from selfforce.api.derivations.writing import write_derivation, write_lorentz_dirac
from selfforce.api.equations.given import as_given
from selfforce.results.derivation import Derivation
from selfforce.types import Count, Equations, ForceFormula, Number, Parameters, SchemeLike, Span, Values
from selfforce.units.carriers import gated
from symbolic.errors import InputError


@overload
def derive(
    scheme: SchemeLike | None = None,
    *,
    gamma: Number | None = None,
    force: ForceFormula | None = None,
    equations: Equations | None = None,
    guess: Values | None = None,
    init: Values | None = None,
    params: Parameters | None = None,
    order: Count | None = None,
    eps: Number | None = None,
    span: Span | None = None,
    small: str | None = None,
    variable: str | None = None,
    domain: Span | None = None,
    points: Count | None = None,
) -> Derivation: ...
@overload
def derive(
    equations: Equations,
    /,
    init: Values | None = None,
    *,
    scheme: SchemeLike | None = None,
    guess: Values | None = None,
    params: Parameters | None = None,
    order: Count | None = None,
    eps: Number | None = None,
    span: Span | None = None,
    small: str | None = None,
    variable: str | None = None,
    domain: Span | None = None,
    points: Count | None = None,
) -> Derivation: ...
@equations_first
@gated("init")
def derive(
    scheme: SchemeLike | None = None,
    *,
    gamma: Number | None = None,
    force: ForceFormula | None = None,
    equations: Equations | None = None,
    guess: Values | None = None,
    init: Values | None = None,
    params: Parameters | None = None,
    order: Count | None = None,
    eps: Number | None = None,
    span: Span | None = None,
    small: str | None = None,
    variable: str | None = None,
    domain: Span | None = None,
    points: Count | None = None,
) -> Derivation:
    """Write out the mathematics of a scheme, a force, or equations. With none of these, that of the paper.

    Equations go first, as for `evolve`: `derive(equations, init, scheme=...)`. Without them the scheme goes first.

    scheme, gamma   as for `analyze`: the recurrence, the order, the stable steps and the truncation error.
    force           a formula: the Dirac solution with its proof, and the reduced solution.
    params          values, for which the conclusions are then drawn. The formulas keep the symbols, beside a table.
    equations       as for `evolve`: their extra modes, the floor and the errors of a gauss `scheme`, their reduction of
                    order, with `guess` to pick a root, and Dirac's integral form. With `eps`, `init` and `span` it adds
                    numbers, a figure, and each order as measured. A field gets its dispersion relation, about the
                    constant state `init` (zero by default); with `domain` and `points`, `init` is as for `evolve`.
                    "lad" derives the equation of `track`.
    order           of the reduced solution; 1 by default.
    eps, span       with a force, also find the order at which reduction of order is best over that span of time.

    >>> "z_* = 4." in sf.derive("bdf2").latex
    True
    >>> "The best order to stop at is 3," in sf.derive(force="t^3", eps=0.1, span=(0, 1)).markdown
    True
    """
    if holds_equations(scheme):
        raise InputError("Equations are no scheme. Give them as the first argument, or as equations=...")
    if equations is None and isinstance(scheme, str) and scheme == "lad":
        equations = scheme
        scheme = None
    if equations is None:
        if any((guess, init, domain, points, small, variable)):
            raise InputError("guess and init belong to equations, as do domain, points, small and variable.")
        request = read(scheme, gamma=gamma, force=force, params=params, order=order, eps=eps, span=span)
        return write_derivation(request, solve_forces(request))
    if gamma is not None or force is not None:
        raise InputError("Equations are derived on their own, without a force or gamma.")
    listing = listed(equations)
    if listing == ["lad"]:
        if any(value is not None for value in (scheme, eps, span)):
            raise InputError("lad is derived on its own, without a scheme, eps or a span.")
        return write_lorentz_dirac()
    given = as_given(listing, init, eps, params, guess, small, variable, domain=domain, points=points)
    return write_appendix(read_equations(given, scheme, order, span))
