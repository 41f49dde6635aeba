"""The derivation for a user's equations."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import sympy as sp

from selfforce.results.base import Notes
from selfforce.results.derivation import FIGURE, Derivation
from selfforce.types import Span
from symbolic.documents.chapters import modes
from symbolic.documents.chapters.errors import errors_chapter
from symbolic.documents.chapters.system import dispersion_chapter, integral_chapter, reduced_chapter, system_chapter
from symbolic.documents.display import decimal
from symbolic.documents.model import Chapter, Document, Heading, Picture, Table, Verbatim
from symbolic.documents.notation import Notation
from symbolic.equations.dispersion import dispersion
from symbolic.equations.linear import extra_families
from symbolic.equations.notation import OwnNames
from symbolic.equations.reduction import SWITCHES_LEFT_OUT, has_switches
from symbolic.equations.system import System
from symbolic.schemes.scheme import Gauss

if TYPE_CHECKING:
    from selfforce.api.derivations.measuring import Measured, Order
    from selfforce.api.equations.given import Given


@dataclass(frozen=True)
class Appendix:
    system: System
    names: OwnNames
    scheme: Gauss
    order: int  # of the reduction
    guess: dict[sp.Symbol, sp.Expr]
    background: dict[str, sp.Expr]  # the state about which fields are linearised
    numbers: "Given | None"
    span: Span | None


def write(request: Appendix) -> Derivation:
    notes, found = Notes(), None
    if request.numbers:
        from selfforce.api.derivations.measuring import measured

        found = measured(request.numbers, request.span, request.scheme, request.order)
    blocks = [*_formulas(request, notes), *(_numbers(found, notes) if found else ())]
    document = Document("Equations with a small highest derivative", tuple(blocks))

    return Derivation(
        document, tuple(notes), partial(found.analysis._draw_floors, found.span) if found and found.span else None
    )


def _formulas(request: Appendix, notes: Notes) -> Chapter:
    system, notation = request.system, Notation(request.system)
    yield from system_chapter(system, request.names, notation)
    yield from modes.linear_chapter(system, notation)
    if system.is_field:
        found = dispersion(system, request.background)
        notes += ["The state about which the equations are linearised does not solve them."] * (not found.is_at_rest)
        yield from dispersion_chapter(found, request.background, notation)
        yield from notes
    if system.excess and (families := extra_families(system)):
        yield from modes.extra_chapter(system, families, notation)
        yield from modes.step_chapter(request.scheme, families, notation)
    yield from errors_chapter(system, request.scheme, request.guess, notation)
    if not system.is_field:
        notes += [SWITCHES_LEFT_OUT] * has_switches(sp.Tuple(*system.residuals))
        yield from reduced_chapter(system, request.order, request.guess, notation)
        yield from notes
        yield from integral_chapter(system, notation) if system.excess == 1 else ()


def _number(value: complex) -> str:
    parts = [decimal(value.real, 7)] * bool(value.real) + [f"{value.imag:+.7g}\\,i"] * bool(value.imag)
    return f"${' '.join(parts) or 0}$"


def _numbers(found: "Measured", notes: Notes) -> Chapter:
    analysis, name = found.analysis, found.analysis.scheme.name
    where = "".join(f", ${key} = {decimal(value, 6)}$" for key, value in analysis._varying(None).items())
    yield Heading("Numbers")
    yield (
        f"These are for $ε = {decimal(analysis._survey.eps)}$"
        + f", where the floor is highest: at{where[1:]}" * bool(where)
        + "."
    )
    rows = [("rate of an extra mode", _number(rate)) for rate in analysis.rates]
    rows += [(f"floor of {own}", _number(analysis.floors[own])) for own in dict.fromkeys(["gauss1", name, "gauss8"])]
    rows += [("physical rate", _number(complex(rate))) for rate in analysis._survey.modes.physical if rate.imag >= 0]
    yield Table(("quantity", "value"), tuple(rows))
    notes += analysis.notes
    yield from ((Verbatim(note),) if "$" in note else note for note in analysis.notes)
    if found.span:
        yield Picture(
            FIGURE,
            "The floor on the step along the run." if analysis.floor else "No mode runs away, so the floor is zero.",
        )
    if found.orders:
        yield from _orders(found, notes)
    else:
        yield "Orders are measured only over a span, for ordinary equations with initial data and without a switch."


def _orders(found: "Measured", notes: Notes) -> Chapter:
    yield Heading("The orders, measured", 2)
    yield (
        "Each slope is that of the error against Dirac's solution, when the step or $ε$ is halved. Both "
        f"are computed in arbitrary precision, on a short stretch from the state at $t = {decimal(found.time, 6)}$. "
        "The term in the step is the error at $ε = 0$. That in $ε$ is the rest of it, far above the floor. "
        "For the reduced equations it is the error in the highest derivative."
    )
    yield Table(("method", "term", "power of", "claimed", "measured"), tuple(map(_order_row, found.orders)))
    for own in (own for own in found.orders if not own.is_borne_out):
        told = f"The order {own.claimed} of {own.method} in {own.variable} is not borne out. {own.reason}".strip()
        notes.append(told) if math.isnan(own.measured) else notes.warn(told)
        yield told.replace("`", "")
    if any(own.measured > own.claimed + 0.5 for own in found.orders):
        yield "A slope above the claim means that the leading term vanishes for these equations."


def _order_row(order: "Order") -> tuple[str, ...]:
    names = {"step": ("in the step", r"$\Delta t$"), "eps": ("in $ε$", "$ε$")}
    slope = "none" if math.isnan(order.measured) else f"{order.measured:.3f}"
    return order.method, names[order.term][0], names[order.variable][1], str(order.claimed), slope
