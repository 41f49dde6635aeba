"""From what `derive` worked out to the document and its notes."""

from collections.abc import Iterable

from selfforce.api.derivations.request import Request, Search
from selfforce.api.derivations.running import TIMES, Component, Outcome
from selfforce.results.derivation import Derivation
from symbolic.documents.chapters.equation import PAPER, equation_chapter
from symbolic.documents.chapters.force import force_chapter
from symbolic.documents.chapters.lorentz_dirac import lorentz_dirac_chapter
from symbolic.documents.chapters.multistep import truncation_chapter
from symbolic.documents.chapters.reduction import best_order_section, reduction_chapter
from symbolic.documents.chapters.scheme import scheme_chapter
from symbolic.documents.chapters.two_point import two_point_chapter
from symbolic.documents.display import decimal, tex
from symbolic.documents.model import Block, Chapter, Document, Verbatim
from symbolic.forces.force import PAPER_FORCES
from symbolic.schemes.two_point import derive_two_point

FORCE_TITLES = {"gaussian": "The Gaussian force", "sin4": "The sin⁴ force"}


def tell(request: Request, outcome: Outcome) -> Derivation:
    if request.is_paper:
        return _derivation("The self-force without its runaway", _paper_chapters(request, outcome))
    return _scheme_or_force(request, outcome)


def lorentz_dirac() -> Derivation:
    return _derivation("Radiation reaction in laboratory time", lorentz_dirac_chapter())


def _derivation(title: str, blocks: Iterable[Block], notes: Iterable[str] = ()) -> Derivation:
    return Derivation(Document(title, tuple(blocks)), tuple(notes))


def _paper_chapters(request: Request, outcome: Outcome) -> Chapter:
    yield (
        f"These are the derivations of {PAPER}, with the steps and the closed form that the paper leaves out. "
        "Every result is computed by SymPy from the equation and the stencil."
    )
    yield from equation_chapter()
    derived = derive_two_point()
    yield from two_point_chapter(derived)
    yield from truncation_chapter(derived.stencil)
    yield from reduction_chapter(request.order)
    for component in outcome.components:
        yield from _component_chapter(component, request)


def _scheme_or_force(request: Request, outcome: Outcome) -> Derivation:
    blocks, notes = [*equation_chapter()], list[str]()
    if request.scheme:
        blocks += scheme_chapter(request.scheme)
    if request.forces or request.is_order_given:
        blocks += reduction_chapter(request.order)
    for component in outcome.components:
        blocks += _component_chapter(component, request)
        notes += _remarks(component)
        if (stop := component.stop) and not stop.has_turned:
            notes.append(
                f"The error of reduction of order is still falling near order {stop.highest}, the highest tried."
            )
    subject = " and ".join(["a scheme"] * bool(request.scheme) + ["a force"] * bool(request.forces))
    return _derivation(f"The self-force equation: derivations for {subject}", blocks, notes)


def _remarks(component: Component) -> list[str]:
    limit = "At the given eps this closed form is 0/0, and its limit must be taken."
    return [*component.remarks, *[limit] * component.is_indeterminate]


def _component_chapter(component: Component, request: Request) -> Chapter:
    force, is_first = component.force, component.index == 0
    own = f"Component {component.index + 1} of the force" if len(force.components) > 1 else "The force"
    title = FORCE_TITLES.get(force.label.lower(), own)
    heading, *rest = force_chapter(title, component.expression, component.form, _remarks(component), request.order)
    yield heading
    if is_first and force.label.lower() not in FORCE_TITLES:
        yield ("The formula given is ", Verbatim(force.label), ".")
    if is_first and force.values:
        yield ("Its parameters are ", Verbatim(", ".join(f"{k} = {v}" for k, v in force.values)), ".")
    yield from rest
    if request.search and (stop := component.stop):
        yield from best_order_section(_setting(request.search), stop.best.errors, stop.best.order, stop.has_turned)


def _setting(search: Search) -> str:
    force, (start, end) = search.force, search.span
    named = [name for name in PAPER_FORCES if name in force.label.lower().split(", ")]
    defaults = {k: v for name in named for k, v in PAPER_FORCES[name][1].items() if k.name not in dict(force.values)}
    values = "".join(f", ${tex(symbol)} = {value}$" for symbol, value in defaults.items())
    return (
        f"at {TIMES} evenly spaced times from ${decimal(start)}$ to ${decimal(end)}$, "
        f"for $ε = {decimal(search.eps)}${values}"
    )
