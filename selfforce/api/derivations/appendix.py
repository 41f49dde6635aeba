"""The derivation for a user's equations."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

import sympy as sp

from selfforce.results.base import Notes
from selfforce.results.derivation import FIGURE, Derivation
from selfforce.types import Span
from symbolic.documents.chapters import modes
from symbolic.documents.chapters.errors import errors_chapter
from symbolic.documents.chapters.system import (
    dispersion_chapter,
    grading_section,
    integral_chapter,
    reduced_chapter,
    system_chapter,
)
from symbolic.documents.display import decimal, typeset
from symbolic.documents.general import Values, generalised, with_signs, with_values
from symbolic.documents.model import Block, Chapter, Display, Document, Heading, Picture, Row, Table, Text, Verbatim
from symbolic.documents.notation import Notation
from symbolic.equations.dispersion import dispersion
from symbolic.equations.families import extra_families
from symbolic.equations.grading import Graded, graded
from symbolic.equations.notation import OwnNames
from symbolic.equations.rate_errors import linear_relation
from symbolic.equations.reduction import SWITCHES_LEFT_OUT, has_switches, reduction_series
from symbolic.equations.system import System
from symbolic.errors import InputError
from symbolic.formulas.composites import Composite
from symbolic.formulas.deadline import limited
from symbolic.schemes.scheme import Gauss

if TYPE_CHECKING:
    from selfforce.api.derivations.measuring import Measured, Order
    from selfforce.api.equations.given import Given
    from selfforce.results.equation_analysis import EquationAnalysis

TITLE = "Equations with a small highest derivative"
MAX_APPENDIX_SECONDS = 60
MAX_GENERAL_SECONDS = 10  # for one chapter in symbols. What it has not reached by then is shown with the values put in.
NOT_AT_REST = "The state about which the equations are linearised does not solve them."
SHORTER = "Derive fewer equations, or give their parameters values."
HIGHER_SLOPE = 0.5  # A slope that exceeds the claimed order by this much is nearer to the next order.


@dataclass(frozen=True)
class Appendix:
    """What is to be derived for a system of equations."""

    system: System  # with every parameter as a symbol
    values: dict[str, sp.Expr]  # of those that have one
    composites: tuple[Composite, ...]  # the vectors and complex numbers among the unknowns and the parameters
    names: OwnNames
    scheme: Gauss
    order: int  # of the reduction
    guess: dict[sp.Symbol, sp.Expr]
    background: dict[str, sp.Expr]  # the state about which fields are linearised
    numbers: "Given | None"  # the problem with its values, if numbers are to follow the formulas
    span: Span | None


def write_appendix(request: Appendix) -> Derivation:
    """The numbers are posed first, since that may refuse the input, and measured last, since that is slow."""
    analysis = _analysis(request)
    side = -1 if analysis and analysis._survey.eps < 0 else 1
    blocks = _special_formulas(request, side)
    notes = Notes()
    notes.extend(note for note in (NOT_AT_REST, SWITCHES_LEFT_OUT) if note in blocks)
    if request.values:
        blocks = list(generalised(blocks, _general_rows(request, side), request.values))
    figure = None
    if request.numbers is not None and analysis is not None:
        from selfforce.api.derivations.measuring import measured

        measurements = measured(request.numbers, analysis, request.span, request.scheme, request.order)
        blocks += _numbers(measurements, notes)
        if measurements.span:
            figure = partial(analysis._draw_floors, measurements.span)
    return Derivation(_document(request, side, blocks), tuple(notes), figure)


def _analysis(request: Appendix) -> "EquationAnalysis | None":
    if request.numbers is None:
        return None
    from selfforce.api.equations.surveying import analysis_of

    return analysis_of(request.numbers, request.span, request.scheme, is_default=False)


def _graded(request: Appendix, side: int, put_in: Callable[[sp.Basic, Values], sp.Basic]) -> tuple[Graded, Notation]:
    """The equations with their parameters as `put_in` makes them, for this sign of eps if that matters."""
    residuals = put_in(sp.Tuple(*request.system.residuals), request.values)
    grading = graded(replace(request.system, residuals=tuple(residuals)), side)
    return grading, Notation(request.system, grading, request.names.small, request.values)


@limited(MAX_APPENDIX_SECONDS, SHORTER)
def _special_formulas(request: Appendix, side: int) -> list[Block | Display]:
    """The chapters that need no run, with the values of the parameters put in. All conclusions come from these."""
    grading, notation = _graded(request, side, with_values)
    *earlier, reduction, integral_form = (chapter() for chapter in _chapters(request, grading, notation))
    reduced = list(reduction)  # This comes first, so that an order that is too high is refused at once.
    return [*chain(*earlier), *reduced, *integral_form]


def _general_rows(request: Appendix, side: int) -> list[Row]:
    """The formulas of the same chapters with symbols for the parameters, as far as they can be derived."""
    rows: list[Row] = []

    @limited(MAX_GENERAL_SECONDS, "")
    def collect(chapter: Callable[[], Chapter]) -> None:
        for block in chapter():
            if isinstance(block, Display):
                rows.extend(block.rows)

    with suppress(InputError):
        grading, notation = limited(MAX_GENERAL_SECONDS, "")(_graded)(request, side, with_signs)
        for chapter in _chapters(request, grading, notation):
            with suppress(InputError):
                collect(chapter)
    return rows


@limited(MAX_APPENDIX_SECONDS, SHORTER)
def _document(request: Appendix, side: int, blocks: list[Block | Display]) -> Document:
    """The equations as they were given, and then these blocks."""
    _, notation = _graded(request, side, with_values)
    opening = system_chapter(request.system, request.composites, request.names.variable, notation)
    return typeset(TITLE, notation.written([*opening, *blocks]))


def _chapters(request: Appendix, grading: Graded, notation: Notation) -> list[Callable[[], Chapter]]:
    """In the order of the document. Each is empty where it does not apply."""
    return [
        partial(grading_section, grading, notation),
        partial(modes.linear_chapter, grading.system, notation),
        partial(_dispersion, grading, request.background, notation),
        partial(_extra_modes, grading, request.scheme, notation),
        partial(errors_chapter, grading, request.scheme, request.guess, notation),
        partial(_reduction, grading, request.order, request.guess, notation),
        partial(integral_chapter, grading.system, notation),
    ]


def _dispersion(grading: Graded, background: dict[str, sp.Expr], notation: Notation) -> Chapter:
    if not grading.system.is_field:
        return
    relation = dispersion(grading.system, background)
    if not grading.is_ranked:
        relation = replace(relation, runaway=())
    yield from dispersion_chapter(relation, background, notation)
    if not relation.is_at_rest:
        yield NOT_AT_REST


def _reduction(grading: Graded, order: int, guess: dict[sp.Symbol, sp.Expr], notation: Notation) -> Chapter:
    if grading.system.is_field:
        return
    yield from reduced_chapter(grading, reduction_series(grading, order * grading.root, guess), guess, notation)
    if has_switches(sp.Tuple(*grading.system.residuals)):
        yield SWITCHES_LEFT_OUT


def _extra_modes(grading: Graded, scheme: Gauss, notation: Notation) -> Chapter:
    if not grading.system.excess:
        return
    if not grading.is_ranked:
        yield from modes.unranked_chapter(linear_relation(grading.system), notation)
        return
    families = extra_families(grading)
    yield from modes.extra_chapter(grading.system, families, notation)
    if families:
        yield from modes.step_chapter(scheme, families, notation)


def _numbers(measurements: "Measured", notes: Notes) -> Chapter:
    analysis = measurements.analysis
    yield Heading("Numbers")
    setting = f"These are for $ε = {decimal(analysis._survey.eps)}$"
    place = ", ".join(f"${name} = {decimal(value, 6)}$" for name, value in analysis._varying(None).items())
    yield f"{setting}, where the floor is highest: at {place}." if place else f"{setting}."
    yield _rates_and_floors(analysis)
    notes.extend(analysis.notes)
    yield from map(_paragraph, analysis.notes)
    if measurements.span:
        has_floor = analysis.floor > 0
        caption = "The floor on the step along the run." if has_floor else "No mode runs away, so the floor is zero."
        yield Picture(FIGURE, caption)
    if measurements.orders:
        yield from _orders(measurements, notes)
    else:
        yield "Orders are measured only over a span, for ordinary equations with initial data and without a switch."


def _rates_and_floors(analysis: "EquationAnalysis") -> Table:
    schemes = dict.fromkeys(["gauss1", analysis.scheme.name, "gauss8"])
    physical = [complex(rate) for rate in analysis._survey.modes.physical if rate.imag >= 0]  # one of each pair
    rows = [("rate of an extra mode", _typeset(rate)) for rate in analysis.rates]
    rows += [(f"floor of {name}", _typeset(analysis.floors[name])) for name in schemes]
    rows += [("physical rate", _typeset(rate)) for rate in physical]
    return Table(("quantity", "value"), tuple(rows))


def _typeset(number: complex) -> str:
    parts = []
    if number.real:
        parts.append(decimal(number.real, 7))
    if number.imag:
        parts.append(f"{number.imag:+.7g}\\,i")
    return f"${' '.join(parts).removeprefix('+')}$" if parts else "$0$"


def _paragraph(plain_text: str) -> Text:
    """Escape plain text for a document, in which a dollar sign would otherwise open a formula."""
    return (Verbatim(plain_text),) if "$" in plain_text else plain_text


def _orders(measurements: "Measured", notes: Notes) -> Chapter:
    yield Heading("The orders, measured", 2)
    yield (
        "Each slope is that of the error against Dirac's solution, when the step or $ε$ is halved. Both "
        "are computed in arbitrary precision, on a short stretch from the state at "
        f"$t = {decimal(measurements.time, 6)}$. "
        "The term in the step is the error at $ε = 0$. That in $ε$ is the rest of it, far above the floor. "
        "Any factor of a coefficient that is not a power of $ε$ is held fixed. "
        "For the reduced equations it is the error in the highest derivative."
    )
    yield Table(("method", "term", "power of", "claimed", "measured"), tuple(map(_order_row, measurements.orders)))
    for order in measurements.orders:
        if order.is_borne_out:
            continue
        note = f"The order {order.claimed} of {order.method} in {order.variable} is not borne out. {order.reason}"
        note = note.strip()
        if math.isnan(order.measured):
            notes.append(note)
        else:
            notes.warn(note)
        yield note.replace("`", "")
    if any(order.measured > order.claimed + HIGHER_SLOPE for order in measurements.orders):
        yield "A slope above the claim means that the leading term vanishes for these equations."


def _order_row(order: "Order") -> tuple[str, ...]:
    term = {"step": "in the step", "eps": "in $ε$"}[order.term]
    variable = {"step": r"$\Delta t$", "eps": "$ε$"}[order.variable]
    slope = "none" if math.isnan(order.measured) else f"{order.measured:.3f}"
    return order.method, term, variable, str(order.claimed), slope
