"""`analyze`."""

from selfforce.api.arguments import any_scheme
from selfforce.results.analysis import Analysis
from selfforce.types import Number, SchemeLike
from symbolic.schemes.stability import stable_cases
from symbolic.turns import in_turn


@in_turn
def analyze(scheme: SchemeLike = "two-point", *, gamma: Number | None = None) -> Analysis:
    """Derive what a scheme does to the runaway of A = eps A' + F.

    `scheme` is a name, the path of a scheme file, a `Multistep`, a `RungeKutta`, or such a method from NodePy.
    `gamma` is the weight of the two-point scheme; "gamma" leaves it free.

    >>> sf.analyze("bdf3").stable_set
    Interval.open(20/3, oo)
    >>> sf.analyze("two-point", gamma="gamma").threshold
    Piecewise((2/(2*gamma - 1), gamma > 1/2), (oo, True))
    """
    chosen = any_scheme(scheme, gamma)
    stable_cases(chosen)  # a scheme that cannot be analysed is refused here, not when it is printed
    return Analysis(chosen)
