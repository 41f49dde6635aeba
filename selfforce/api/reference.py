"""`reference`: the Dirac solution to any number of digits."""

from collections.abc import Iterator
from typing import Any, overload

from selfforce.api.arguments import listed
from selfforce.api.call_shape import equations_first
from selfforce.api.prescribed.reference import force_reference
from selfforce.progress import reporter, with_progress
from selfforce.types import Count, Equations, ForceFormula, Number, Numbers, Parameters, Progress, SchemeLike, Values
from selfforce.units.carriers import gated
from symbolic.equations.system import is_equation
from symbolic.errors import InputError


@overload
def reference(
    *,
    eps: Number | None = None,
    t: Numbers,
    digits: Count = 30,
    params: Parameters | None = None,
    equations: Equations,
    init: Values | None = None,
    start: Number = 0,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
    progress: Progress = None,
) -> dict[str, Any]: ...


@overload
def reference(
    equations: Equations,
    /,
    init: Values,
    *,
    eps: Number | None = None,
    t: Numbers,
    digits: Count = 30,
    params: Parameters | None = None,
    start: Number = 0,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
    progress: Progress = None,
) -> dict[str, Any]: ...


# Only its text tells a force from equations that need no `init`, or says how many components it has.
@overload
def reference(
    force: ForceFormula | Equations | None = None,
    *,
    eps: Number | None = None,
    t: Numbers,
    digits: Count = 30,
    params: Parameters | None = None,
    method: str = "auto",
    dt: Number | None = None,
    scheme: SchemeLike | None = None,
    gamma: Number | None = None,
    equations: Equations | None = None,
    init: Values | None = None,
    start: Number = 0,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
    progress: Progress = None,
) -> Any: ...


@equations_first
@with_progress("Reference")
@gated("init")
def reference(
    force: ForceFormula | Equations | None = None,
    *,
    eps: Number | None = None,
    t: Numbers,
    digits: Count = 30,
    params: Parameters | None = None,
    method: str = "auto",
    dt: Number | None = None,
    scheme: SchemeLike | None = None,
    gamma: Number | None = None,
    equations: Equations | None = None,
    init: Values | None = None,
    start: Number = 0,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
    progress: Progress = None,
) -> Any:
    """The Dirac solution, as mpmath numbers with `digits` correct digits. Decimals are read exactly.

    `t` is one time or a list, and so is each answer. The first argument is a force, or else the call starts as
    that of `evolve` does: `reference(equations, init, ...)`.

    For a force, the answer is alpha = A − F. `method` is "closed-form", "quadrature" or "auto". With `dt`, the answer
    is instead the scheme's own alpha, free of round-off and of its start.

    >>> import mpmath
    >>> mpmath.nstr(sf.reference("gaussian", eps="1e-24", t=9), 30)
    '6.06530659712633423603799534991e-25'

    For equations, it is a dictionary of `evolve`'s columns, from the state `init` at the time `start`. Every digit is
    confirmed on a second mesh, and what cannot be confirmed is refused.

    >>> state = sf.reference("x'' = -x + eps*x'''", {"x": 1, "x'": 0}, eps="0.05", t=20, digits=15)
    >>> mpmath.nstr(state["x"], 15)
    '0.278861081963377'
    """
    if (force is None) == (equations is None):
        raise InputError("Give either a force or equations.")
    if isinstance(force, Iterator):  # it is read more than once
        force = list(force)
    if equations is None and not any(map(is_equation, listed(force))):
        if start != 0 or any((init, guess, small, variable)):
            raise InputError("init, guess, start, small and variable belong to equations, not to a force.")
        if eps is None:
            raise InputError("Give the value of eps.")
        return force_reference(force, eps, t, digits, params, method, dt, scheme, gamma, reporter(progress))
    if method != "auto" or (dt, scheme, gamma) != (None, None, None):
        raise InputError("method, dt, scheme and gamma belong to a force, not to equations.")
    from selfforce.api.equations.given import as_given
    from selfforce.api.equations.reference import equations_reference

    given = as_given(force if equations is None else equations, init, eps, params, guess, small, variable)
    return equations_reference(given, t, digits, start, reporter(progress))
