"""A user's own equations: their physical order, their reduction of order, and their integral form or their waves."""

from collections.abc import Mapping, Sequence
from itertools import islice

import sympy as sp

from symbolic.documents.display import MORE, display, tex
from symbolic.documents.general import values_table
from symbolic.documents.model import Chapter, Heading, Row, Side
from symbolic.documents.notation import Notation
from symbolic.equations.dispersion import Dispersion
from symbolic.equations.grading import Graded
from symbolic.equations.linear import integral_form, rate
from symbolic.equations.reduction import later_powers, reduction_series, term_formulas
from symbolic.equations.system import System, as_written, eps
from symbolic.formulas.composites import Composite
from symbolic.formulas.pieces import when
from symbolic.latex import LastSign, Sign
from symbolic.symbols import t

MOST_TERMS = 150  # that a formula is expected to have, for it to be written out
MOST_ZERO_TERMS = 4  # of the reduction, that are tried in search of the first that is left out
GROWTH_PER_DERIVATIVE = 3  # a guess at the factor by which each extra derivative lengthens the next order


def system_chapter(system: System, composites: Sequence[Composite], variable: str, notation: Notation) -> Chapter:
    """Of the equations as they were given. `variable` is the user's name for t."""
    yield Heading("The equations")
    yield from notation.explain_renaming()
    if composites:
        meanings = "; ".join(_meaning(composite, notation) for composite in composites)
        yield f"The equations are written in real parts: {meanings}."
    renaming = "" if variable == "t" else f", and $t$ for ${tex(sp.Symbol(variable))}$"
    yield f"With everything on one side{renaming}:"
    yield display(*(Row("0", as_written(residual)) for residual in system.residuals))
    if notation.values:
        yield from values_table({notation.plain(sp.Symbol(name)): value for name, value in notation.values.items()})
    state = ", ".join(f"${notation.tex(symbol)}$" for symbol in system.state)
    data = f"The physical initial data are {state}." if state else "No initial data are needed."
    if not system.excess:
        yield f"No highest derivative has a coefficient that tends to zero with $ε$, so no order drops. {data}"
        return
    orders = "; ".join(
        f"${notation.tex(system.jet(unknown, 0))}$ from {unknown.top} to {unknown.order}" for unknown in system.unknowns
    )
    yield (
        f"At $ε = 0$ the order in time drops: for {orders}. {data} "
        "Any further freedom belongs to extra modes, whose rates grow without bound as $ε$ shrinks."
    )


def _meaning(composite: Composite, notation: Notation) -> str:
    """Words that say which real parts stand for a vector or a complex number."""

    def number(scalar: Composite) -> str:
        return r" + i\,".join(notation.tex(sp.Symbol(part)) for part in scalar.parts)

    name = tex(sp.Symbol(composite.name))
    if not composite.size:
        return f"the complex ${name}$ is ${number(composite)}$"
    return f"the vector ${name}$ has the components " + ", ".join(f"${number(part)}$" for part in composite.members)


def grading_section(grading: Graded, notation: Notation) -> Chapter:
    """How coefficients that are not whole powers of eps are counted."""
    if len(grading.sides) == 1:
        yield f"What follows is for $ε {'>' if grading.sides[0] > 0 else '<'} 0$."
    for coefficient in grading.unranked:
        yield f"The coefficient ${notation.tex(coefficient)}$ is no simple power of $ε$, and counts as of first order."
    if len(grading.factors) > len(grading.unranked):
        yield "In counting orders, a factor that varies more slowly than any power of $ε$ is taken as a constant."
    if not grading.is_ranked:
        yield "So the orders do not tell which of two terms is the larger, and none is left out for being small."


def reduced_chapter(
    grading: Graded, series: list[list[sp.Expr]], guess: Mapping[sp.Symbol, sp.Expr], notation: Notation
) -> Chapter:
    system = grading.system
    last_power = len(series[0]) - 1
    order = last_power // grading.root
    yield Heading("The reduced equations")
    yield (
        "The equations at $ε = 0$ give the highest physical derivatives. Differentiating them along the motion gives "
        f"the higher ones, and putting these back gives the next order. Up to order {order} in $ε$:"
    )
    for symbol, row in zip(system.highest, series, strict=True):
        terms = [term for power, entry in enumerate(row) for term in _terms(entry, power)]
        yield notation.display(Row(symbol, [*terms, MORE]))

    term_count = sum(max(len(sp.Add.make_args(notation.with_values(entry))) for entry in row) for row in series)
    is_short = term_count * GROWTH_PER_DERIVATIVE**system.excess <= MOST_TERMS
    for power in islice(later_powers(system, last_power), MOST_ZERO_TERMS):
        entries = _next_terms(grading, power, guess) if is_short else _next_formulas(system, power, notation)
        if not any(entries):
            continue
        yield (
            f"These have no extra modes, and their solutions are off at order {sp.Rational(power, grading.root)}. "
            "The series usually diverges. The first term that is left out is"
        )
        pairs = zip(system.highest, entries, strict=True)
        yield notation.display(*(Row(rf"\Delta {notation.tex(a)}", _terms(entry, power)) for a, entry in pairs))
        if not is_short:
            yield (
                rf"Here $[\;]_n$ is the coefficient of ${notation.tex(grading.small ** Sign('n'))}$ in that "
                "derivative, taken along the reduced motion above."
            )
        return
    yield "These have no extra modes, and the terms of the next orders are zero."


def _terms(entry: sp.Expr, power: int) -> list[sp.Expr]:
    return [eps**power * term for term in entry.as_ordered_terms()]


def _next_terms(grading: Graded, power: int, guess: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    return [row[-1] for row in reduction_series(grading, power, guess)]


def _next_formulas(system: System, power: int, notation: Notation) -> list[sp.Expr]:
    """The same in terms of the lower coefficients."""
    formulas, placeholders = term_formulas(system, power)
    parts = {dummy: LastSign(f"[{notation.tex(term.symbol)}]_{{{term.power}}}") for term, dummy in placeholders.items()}
    return list(formulas.xreplace(parts | {when: t}))


def integral_chapter(system: System, notation: Notation) -> Chapter:
    if system.is_field or system.excess != 1:
        return
    pairs = zip(system.highest, integral_form(system), strict=True)
    forms = [(symbol, source, coefficient) for symbol, (source, coefficient) in pairs if coefficient != 0]
    if not forms:
        return
    yield Heading("Dirac's integral form")
    yield r"With one extra derivative, each highest physical derivative $\mathcal{A}$ obeys"
    yield notation.display(Row(r"\mathcal{A}", r"\mathcal{G} + \mathcal{C}\,\mathcal{A}'"), end=",")
    symbols, sources, coefficients = zip(*forms, strict=True)
    for number, (symbol, source, coefficient) in enumerate(forms, 1):
        conjunction = "with" if number == 1 else "and"
        index = f"_{{{number}}}" if len(forms) > 1 else ""
        yield rf"{conjunction}, for $\mathcal{{A}}{index} = {notation.tex(symbol)}$,"
        rows = Row(rf"\mathcal{{G}}{index}", source), Row(rf"\mathcal{{C}}{index}", coefficient)
        yield notation.display(*rows, end="." if symbol == symbols[-1] else ",")
    s = notation.tex(sp.Symbol(notation.free_letter(["s", "sigma", "tau", "theta"])))  # the variable of integration
    if all(system.constants(coefficient) == coefficient.free_symbols for coefficient in coefficients):
        yield "Integrating toward the side on which the extra mode dies away gives the solution that is free of it:"
        integral = rf"\int_0^∞ \exp(−{s})\,\mathcal{{G}}(t + \mathcal{{C}}{s})\,d{s}"
    else:
        yield (
            r"Where $\mathcal{C} > 0$ the solution that does not run away is the one below. Where "
            r"$\mathcal{C} < 0$ the upper limit is $−∞$."
        )
        integral = (
            rf"\int_t^∞ \frac{{\mathcal{{G}}({s})}}{{\mathcal{{C}}({s})}} "
            rf"\exp\left(−\int_t^{{{s}}} \frac{{d{s}'}}{{\mathcal{{C}}({s}')}}\right) d{s}"
        )
    yield notation.display(Row(r"\mathcal{A}(t)", integral))
    if system.derivatives_in(*sources, *coefficients):
        yield r"This is an integral equation, since $\mathcal{G}$ is taken along the solution itself."


def dispersion_chapter(waves: Dispersion, background: Mapping[str, sp.Expr], notation: Notation) -> Chapter:
    yield Heading("The dispersion relation")
    about = ", ".join(f"${notation.tex(sp.Symbol(name))} = {tex(value)}$" for name, value in background.items())
    yield (
        f"Linearise about {about}, with any coefficients held constant. "
        r"A wave $\exp(\lambda t + i k x)$ solves the linear equations if"
    )
    yield notation.display(Row("0", waves.relation))
    if waves.physical:
        yield (
            "The physical branches stay finite as $ε$ shrinks. With their first corrections, which a repeated root "
            "goes without, they are"
        )
        yield notation.display(*map(series_row, waves.physical))
    if waves.runaway:
        yield "The extra branches go to infinity. To leading order they are"
        yield notation.display(*map(series_row, waves.runaway))
    if len(waves.physical) + len(waves.runaway) < sp.degree(waves.relation, rate):
        yield "The other branches are repeated roots, or roots of degree above two, which have no short formula."
    yield (
        "A step must be long against the extra branches that run away, so that it damps them, and short against "
        "the physical branches at the largest $k$ of the grid."
    )


def series_row(value: sp.Expr, name: Side = rate) -> Row:
    """A rate as the start of its series in eps."""
    return Row(name, [*sorted(sp.Add.make_args(value), key=lambda term: term.has(eps)), MORE])
