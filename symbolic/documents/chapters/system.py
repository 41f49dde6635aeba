"""A user's own equations: their physical order, their reduction of order, and their integral form or their waves."""

from collections.abc import Mapping

import sympy as sp

from symbolic.documents.display import MORE, Row, tex
from symbolic.documents.model import Chapter, Heading
from symbolic.documents.notation import Notation
from symbolic.equations.dispersion import Dispersion
from symbolic.equations.linear import integral_form, rate
from symbolic.equations.notation import OwnNames
from symbolic.equations.reduction import reduction_series, term_formulas
from symbolic.equations.system import System, eps
from symbolic.formulas.pieces import when
from symbolic.latex import LastSign
from symbolic.symbols import t

MOST_TERMS = 150  # that a formula is expected to have, for it to be written out


def system_chapter(system: System, names: OwnNames, notation: Notation) -> Chapter:
    yield Heading("The equations")
    pairs = (("ε", "eps", names.small), ("t", "t", names.variable))
    own = [f", and ${sign}$ for ${tex(sp.Symbol(name))}$" for sign, usual, name in pairs if name != usual]
    yield f"With everything on one side{''.join(own)}:"
    yield from notation.display(*(Row("0", residual) for residual in system.residuals))
    orders = "; ".join(f"${tex(system.jet(u, 0))}$ from {u.top} to {u.order}" for u in system.unknowns)
    state = ", ".join(f"${tex(symbol)}$" for symbol in system.state)
    yield (
        f"At $ε = 0$ the order in time drops: for {orders}. "
        + (f"The physical initial data are {state}." if state else "No initial data are needed.")
        + " Any further freedom belongs to extra modes, whose rates grow without bound as $ε$ shrinks."
    )


def reduced_chapter(system: System, order: int, guess: Mapping[sp.Symbol, sp.Expr], notation: Notation) -> Chapter:
    yield Heading("The reduced equations")
    yield (
        "The equations at $ε = 0$ give the highest physical derivatives. Differentiating them along the motion gives "
        f"the higher ones, and putting these back gives the next order. Up to order {order} in $ε$:"
    )
    series = reduction_series(system, order, guess)
    for symbol, row in zip(system.highest, series, strict=True):
        yield from notation.display(Row(symbol, [*(x for n, entry in enumerate(row) for x in _terms(entry, n)), MORE]))
    yield (
        f"These have no extra modes, and their solutions are off at order {order + 1}. The series usually diverges. "
        "The first term that is left out is"
    )
    if sum(len(sp.Add.make_args(row[-1])) for row in series) * 3**system.excess <= MOST_TERMS:
        last = [row[-1] for row in reduction_series(system, order + 1, guess)]
        yield from notation.display(*_omitted(system, order + 1, last))
        return
    formulas, terms = term_formulas(system, order + 1)
    parts = {term: LastSign(f"[{tex(symbol)}]_{{{power}}}") for (symbol, power), term in terms.items()}
    yield from notation.display(*_omitted(system, order + 1, list(formulas.xreplace(parts | {when: t}))))
    yield "Here $[\\;]_n$ is the coefficient of $ε^n$ in that derivative, taken along the reduced motion above."


def _terms(entry: sp.Expr, power: int) -> list[sp.Expr]:
    return [eps**power * term for term in entry.as_ordered_terms()]


def _omitted(system: System, power: int, entries: list[sp.Expr]) -> list[Row]:
    return [Row(rf"\Delta {tex(x)}", _terms(entry, power)) for x, entry in zip(system.highest, entries, strict=True)]


def integral_chapter(system: System, notation: Notation) -> Chapter:
    forms = [(x, *form) for x, form in zip(system.highest, integral_form(system), strict=True) if form[1] != 0]
    if not forms:
        return
    yield Heading("Dirac's integral form")
    yield r"With one extra derivative, each highest physical derivative $\mathcal{A}$ obeys"
    yield from notation.display(Row(r"\mathcal{A}", r"\mathcal{G} + \mathcal{C}\,\mathcal{A}'"), end=",")
    for symbol, source, coefficient in forms:
        yield rf"{'with' if symbol == forms[0][0] else 'and'}, for $\mathcal{{A}} = {tex(symbol)}$,"
        rows = Row(r"\mathcal{G}", source), Row(r"\mathcal{C}", coefficient)
        yield from notation.display(*rows, end="." if symbol == forms[-1][0] else ",")
    if all(system.constants(own) == own.free_symbols for *_, own in forms):
        yield "Integrating toward the side on which the extra mode dies away gives the solution that is free of it:"
        integral = r"\int_0^∞ e^{−s}\,\mathcal{G}(t + \mathcal{C}s)\,ds"
    else:
        yield (
            r"Where $\mathcal{C} > 0$ the solution that does not run away is the one below. Where "
            r"$\mathcal{C} < 0$ the upper limit is $−∞$."
        )
        integral = (
            r"\int_t^∞ \frac{\mathcal{G}(s)}{\mathcal{C}(s)} \exp\left(−\int_t^s \frac{ds'}{\mathcal{C}(s')}\right) ds"
        )
    yield from notation.display(Row(r"\mathcal{A}(t)", integral))
    if any(system.locate(symbol) for _, *parts in forms for symbol in sp.Tuple(*parts).free_symbols):
        yield r"This is an integral equation, since $\mathcal{G}$ is taken along the solution itself."


def dispersion_chapter(found: Dispersion, background: Mapping[str, sp.Expr], notation: Notation) -> Chapter:
    yield Heading("The dispersion relation")
    about = ", ".join(f"${tex(sp.Symbol(name))} = {tex(value)}$" for name, value in background.items())
    yield (
        f"Linearise about {about}, with any coefficients held constant. "
        r"A wave $\exp(\lambda t + i k x)$ solves the linear equations if"
    )
    yield from notation.display(Row("0", found.relation))
    branches = {
        "The physical branches stay finite as $ε$ shrinks. To first order in $ε$ (or for a repeated root, zeroth)": (
            found.physical
        ),
        "The runaway branches go to infinity. To leading order": found.runaway,
    }
    for words, rates in branches.items():
        if rates:
            yield f"{words} they are"
            yield from notation.display(*map(series_row, rates))
    if len(found.physical) + len(found.runaway) < sp.degree(found.relation, rate):
        yield "The other branches are repeated roots, or roots of degree above two, which have no short formula."
    yield (
        "A step must be long against the runaway branches, so that it damps them, and short against the physical "
        "branches at the largest $k$ of the grid."
    )


def series_row(value: sp.Expr) -> Row:
    return Row(rate, [*sorted(sp.Add.make_args(value), key=lambda term: term.has(eps)), MORE])
