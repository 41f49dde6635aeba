"""A user's own equations: their physical order, and their reduction of order or their dispersion relation."""

from collections.abc import Mapping

import sympy as sp

from symbolic.documents.display import MORE, Row, display, tex
from symbolic.documents.model import Chapter, Heading
from symbolic.equations.dispersion import Dispersion, rate
from symbolic.equations.reduction import reduction_series
from symbolic.equations.system import System, eps
from symbolic.symbols import t


def in_lower_case(expression: sp.Basic) -> sp.Basic:
    """The paper's chapters print time as T, which here may be an unknown."""
    return expression.xreplace({t: sp.Symbol("t")})


def system_chapter(system: System) -> Chapter:
    yield Heading("The equations")
    yield "With everything on one side:"
    yield display(*(Row("0", in_lower_case(residual)) for residual in system.residuals))
    orders = "; ".join(f"${tex(system.jet(u, 0))}$ from {u.top} to {u.order}" for u in system.unknowns)
    state = ", ".join(f"${tex(symbol)}$" for symbol in system.state)
    yield (
        f"At $ε = 0$ the order in time drops: for {orders}. "
        + (f"The physical initial data are {state}." if state else "No initial data are needed.")
        + " Any further freedom belongs to extra modes, whose rates grow without bound as $ε$ shrinks."
    )


def reduced_chapter(system: System, order: int, guess: Mapping[sp.Symbol, sp.Expr]) -> Chapter:
    yield Heading("The reduced equations")
    yield (
        "The equations at $ε = 0$ give the highest physical derivatives. Differentiating them along the motion gives "
        f"the higher ones, and putting these back gives the next order. Up to order {order} in $ε$:"
    )
    for symbol, series in zip(system.highest, reduction_series(system, order, guess), strict=True):
        terms = [eps**power * term for power, entry in enumerate(series) for term in entry.as_ordered_terms()]
        yield display(Row(symbol, [*map(in_lower_case, terms), MORE]))
    yield f"These have no extra modes, and their solutions are off at order {order + 1}. The series usually diverges."


def dispersion_chapter(found: Dispersion, background: Mapping[str, sp.Expr]) -> Chapter:
    yield Heading("The dispersion relation")
    about = ", ".join(f"${tex(sp.Symbol(name))} = {tex(value)}$" for name, value in background.items())
    yield (
        f"Linearise about {about}, with any coefficients held constant. "
        r"A wave $\exp(\lambda t + i k x)$ solves the linear equations if"
    )
    yield display(Row("0", in_lower_case(found.relation)))
    branches = {
        "The physical branches stay finite as $ε$ shrinks. To first order in $ε$ (or for a repeated root, zeroth)": (
            found.physical
        ),
        "The runaway branches go to infinity. To leading order": found.runaway,
    }
    for words, rates in branches.items():
        if rates:
            yield f"{words} they are"
            yield display(
                *(
                    Row(rate, [*sorted(sp.Add.make_args(in_lower_case(value)), key=lambda term: term.has(eps)), MORE])
                    for value in rates
                )
            )
    if len(found.physical) + len(found.runaway) < sp.degree(found.relation, rate):
        yield "The other branches are repeated roots, or roots of degree above two, which have no short formula."
    yield (
        "A step must be long against the runaway branches, so that it damps them, and short against the physical "
        "branches at the largest $k$ of the grid."
    )
