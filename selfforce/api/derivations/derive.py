"""`derive`."""

from selfforce.api.derivations.request import read
from selfforce.api.derivations.running import run
from selfforce.api.derivations.telling import tell
from selfforce.results.derivation import Derivation
from selfforce.types import Count, Equations, ForceFormula, Number, Parameters, SchemeLike, Span, Values
from symbolic.equations.notation import own_names
from symbolic.turns import in_turn


@in_turn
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
) -> Derivation:
    """Write out the mathematics of a scheme, a force, or equations. With none of these, that of the paper.

    scheme, gamma   as for `analyze`: the recurrence, the order, the stable steps and the truncation error.
    force, params   a formula: the Dirac solution with its proof, and the reduced solution. Parameters without a value
                    stay symbols.
    equations       as for `evolve`: their reduction of order, with `guess` to pick a root; for fields, the dispersion
                    relation about the constant state `init` (zero by default). "lad" derives the equation of `track`.
    order           of the reduced solution; 1 by default.
    eps, span       with a force, also find the order at which reduction of order is best over that span of time.

    >>> "z_* = 4." in sf.derive("bdf2").latex
    True
    >>> "The best order to stop at is 3," in sf.derive(force="t^3", eps=0.1, span=(0, 1)).markdown
    True
    """
    request = read(
        scheme,
        gamma=gamma,
        force=force,
        equations=equations,
        guess=guess,
        init=init,
        params=params,
        order=order,
        eps=eps,
        span=span,
        names=own_names(small, variable),
    )
    outcome = run(request)
    return tell(request, outcome)
