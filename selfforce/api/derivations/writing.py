"""From what `derive` worked out to the document and its notes."""

from collections.abc import Iterable

import sympy as sp

from selfforce.api.derivations.request import Request, Search
from selfforce.api.derivations.solving import SEARCH_TIMES, Component
from selfforce.results.derivation import Derivation
from symbolic.documents.chapters.equation import PAPER, equation_chapter
from symbolic.documents.chapters.force import ForceNames, force_chapter
from symbolic.documents.chapters.lorentz_dirac import lorentz_dirac_chapter
from symbolic.documents.chapters.multistep import truncation_chapter
from symbolic.documents.chapters.reduction import best_order_section, reduction_chapter
from symbolic.documents.chapters.scheme import scheme_chapter, scheme_letters
from symbolic.documents.chapters.two_point import two_point_chapter
from symbolic.documents.display import decimal, explain_renaming, tex, typeset
from symbolic.documents.general import values_table
from symbolic.documents.model import Block, Chapter, Display, Verbatim
from symbolic.forces.force import PAPER_FORCES, Force
from symbolic.schemes.two_point import derive_two_point

FORCE_TITLES = {"gaussian": "The Gaussian force", "sin4": "The sin⁴ force"}


def write_derivation(request: Request, components: list[Component]) -> Derivation:
    if request.is_paper:
        return _derivation("The self-force without its runaway", _paper_chapters(request, components))
    return _scheme_or_force(request, components)


def write_lorentz_dirac() -> Derivation:
    return _derivation("Radiation reaction in laboratory time", lorentz_dirac_chapter())


def _derivation(title: str, blocks: Iterable[Block | Display], notes: Iterable[str] = ()) -> Derivation:
    return Derivation(typeset(title, blocks), tuple(notes))


def _paper_chapters(request: Request, components: list[Component]) -> Chapter:
    yield (
        f"These are the derivations of {PAPER}, with the steps and the closed form that the paper leaves out. "
        "Every result is computed by SymPy from the equation and the stencil."
    )
    yield from equation_chapter()
    derived = derive_two_point()
    yield from two_point_chapter(derived)
    yield from truncation_chapter(derived.stencil)
    yield from reduction_chapter(request.order)
    names = ForceNames.of([component.expression for component in components])
    for component in components:
        yield from _component_chapter(component, request, names)


def _scheme_or_force(request: Request, components: list[Component]) -> Derivation:
    blocks = list(equation_chapter())
    notes = []
    if request.scheme:
        blocks += scheme_chapter(request.scheme)
    if request.forces or request.is_order_given:
        blocks += reduction_chapter(request.order)
    taken = scheme_letters(request.scheme) if request.scheme else []
    parameters = [sp.Symbol(name) for force in request.forces for name, _ in force.values]
    names = ForceNames.of([*parameters, *(component.expression for component in components)], taken)
    for component in components:
        blocks += _component_chapter(component, request, names)
        notes += _remarks(component)
        orders = component.orders
        if orders and not orders.has_turned:
            notes.append(
                f"The error of reduction of order is still falling near order {orders.highest}, the highest tried."
            )
    subjects = []
    if request.scheme:
        subjects.append("a scheme")
    if request.forces:
        subjects.append("a force")
    return _derivation(f"The self-force equation: derivations for {' and '.join(subjects)}", blocks, notes)


def _remarks(component: Component) -> list[str]:
    remarks = list(component.remarks)
    if component.is_indeterminate:
        remarks.append("At the given eps this closed form is 0/0, and its limit must be taken.")
    return remarks


def _title(component: Component) -> str:
    force = component.force
    if force.label.lower() in FORCE_TITLES:
        return FORCE_TITLES[force.label.lower()]
    return f"Component {component.index + 1} of the force" if len(force.components) > 1 else "The force"


def _component_chapter(component: Component, request: Request, names: ForceNames) -> Chapter:
    heading, *body = force_chapter(
        _title(component),
        component.expression,
        component.form,
        _remarks(component),
        request.order,
        names,
        component.general_form,
    )
    yield heading
    if component.index == 0:
        yield from _as_given(component, names)
    yield from body
    orders = component.orders
    if request.search and orders:
        where = _describe_search(request.search, names)
        yield from best_order_section(where, orders.best.errors, orders.best.order, orders.has_turned)


def _as_given(component: Component, names: ForceNames) -> Chapter:
    """Quote the user's own formula and parameters."""
    force = component.force
    if force.label.lower() not in FORCE_TITLES:
        yield ("The formula given is ", Verbatim(force.label), ".")
    if force.values:
        values = {sp.Symbol(name): value for name, value in force.values}
        renamed = names.of_parameters(set(values))
        yield from values_table({renamed.get(symbol, symbol): value for symbol, value in values.items()})
        in_formula = {symbol.name for symbol in component.expression.free_symbols}  # its chapter explains those
        yield from explain_renaming({old: new for old, new in renamed.items() if old.name not in in_formula})


def _describe_search(search: Search, names: ForceNames) -> str:
    start, end = search.span
    values = _default_values(search.force)
    renamed = names.of_parameters(set(values))
    defaults = "".join(f", ${tex(renamed.get(symbol, symbol))} = {value}$" for symbol, value in values.items())
    return (
        f"at {SEARCH_TIMES} evenly spaced times from ${decimal(start)}$ to ${decimal(end)}$, "
        f"for $ε = {decimal(search.eps)}${defaults}"
    )


def _default_values(force: Force) -> dict[sp.Symbol, int]:
    """The paper's values for those parameters of its forces to which the user gave none."""
    components = force.label.lower().split(", ")
    given = dict(force.values)
    defaults: dict[sp.Symbol, int] = {}
    for name, (_, values) in PAPER_FORCES.items():
        if name in components:
            defaults |= {symbol: value for symbol, value in values.items() if symbol.name not in given}
    return defaults
