"""`derive`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp

from selfforce.api import arguments
from selfforce.api.equations.given import given_system, guess_formulas
from selfforce.api.exact import solve_exactly
from selfforce.api.prescribed.reference import best_order
from selfforce.files.atomic import PathLike, check_output, replacing
from selfforce.files.pdf import compile_pdf
from symbolic import symbols
from symbolic.documents.chapters.equation import PAPER, equation_chapter
from symbolic.documents.chapters.force import force_chapter
from symbolic.documents.chapters.lorentz_dirac import lorentz_dirac_chapter
from symbolic.documents.chapters.multistep import truncation_chapter
from symbolic.documents.chapters.reduction import best_order_section, reduction_chapter
from symbolic.documents.chapters.scheme import scheme_chapter
from symbolic.documents.chapters.system import dispersion_chapter, reduced_chapter, system_chapter
from symbolic.documents.chapters.two_point import two_point_chapter
from symbolic.documents.display import decimal, tex
from symbolic.documents.model import Block, Chapter, Document, Verbatim, runs
from symbolic.documents.render import to_latex, to_markdown
from symbolic.equations.dispersion import dispersion
from symbolic.equations.reduction import SWITCHES_LEFT_OUT, has_switches
from symbolic.equations.system import is_equation
from symbolic.errors import AccuracyWarning, InputError
from symbolic.forces.force import PAPER_FORCES, Force, default_span, is_formula, read_force
from symbolic.formulas.values import exact, whole_number
from symbolic.schemes.stability import stable_cases
from symbolic.schemes.two_point import derive_two_point

SUFFIXES = (".tex", ".md", ".pdf")
MAX_ORDER = 50
TIMES = 41  # at which the error of reduction of order is measured
SEARCHES = (12, 24, 40)  # the highest order of each search for the best one; the cost rises steeply
NEGLIGIBLE = 1e-20  # an error, relative to alpha, below which a longer search has no use

FORCE_TITLES = {"gaussian": "The Gaussian force", "sin4": "The sin⁴ force"}


@dataclass(frozen=True, repr=False)
class Derivation:
    """A derivation, step by step. Jupyter shows it typeset. `notes` repeats what limits its results."""

    _document: Document
    notes: tuple[str, ...] = ()

    @property
    def latex(self) -> str:
        """A whole LaTeX document."""
        return to_latex(self._document)

    @property
    def markdown(self) -> str:
        """Markdown, with mathematics as GitHub reads it."""
        return to_markdown(self._document)

    def save(self, path: PathLike) -> None:
        """Write .tex, .md or .pdf. The last needs a TeX engine."""
        target = check_output(path, SUFFIXES)
        suffix = target.suffix.lower()
        source = self.markdown if suffix == ".md" else self.latex
        content = compile_pdf(source)[0] if suffix == ".pdf" else source.encode()
        with replacing(target) as file:
            file.write(content)

    def __str__(self) -> str:
        return self.markdown

    def __repr__(self) -> str:
        return f"<Derivation: {''.join(run for _, run in runs(self._document.title))}; see .markdown, .latex, .save>"

    def _repr_markdown_(self) -> str:
        return to_markdown(self._document, github=False)


def derive(
    scheme: Any = None,
    *,
    gamma: Any = None,
    force: Any = None,
    equations: Any = None,
    guess: Mapping[Any, Any] | None = None,
    init: Mapping[str, Any] | None = None,
    params: Mapping[str, Any] | None = None,
    order: int | None = None,
    eps: Any = None,
    span: Any = None,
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
    depth = 1 if order is None else whole_number(order, "order", 0, MAX_ORDER)
    if equations is None and isinstance(scheme, str) and "=" in scheme and not scheme.lower().endswith(".json"):
        raise InputError("The first argument of derive is a scheme; give equations as equations=...")
    if equations is not None:
        if any(value is not None for value in (scheme, gamma, force, eps, span)):
            raise InputError("Equations are derived on their own, without a scheme, a force, eps or a span.")
        return _for_equations(equations, params, depth, guess, init)
    if guess or init:
        raise InputError("guess and init belong to equations.")
    if force is None and (eps is not None or span is not None or params):
        raise InputError("eps, the span and parameters belong to a force; give one (--force), or leave them out.")
    if scheme is None and gamma is None and force is None:
        return Derivation(Document("The self-force without its runaway", tuple(paper_chapters(depth))))
    blocks: list[Block] = [*equation_chapter()]
    notes: list[str] = []
    if scheme is not None or gamma is not None:
        chosen = arguments.any_scheme("two-point" if scheme is None else scheme, gamma)
        stable_cases(chosen)  # a scheme that cannot be analysed is refused under its own names
        blocks += scheme_chapter(chosen)
    if force is not None or order is not None:
        blocks += reduction_chapter(depth)
    if force is not None:
        blocks += _force_chapters(force, params, depth, eps, span, notes)
    subject = "a scheme" if force is None else "a force" if scheme is None and gamma is None else "a scheme and a force"
    return Derivation(Document(f"The self-force equation: derivations for {subject}", tuple(blocks)), tuple(notes))


def _for_equations(
    equations: Any,
    params: Mapping[str, Any] | None,
    order: int,
    guess: Mapping[Any, Any] | None,
    init: Mapping[str, Any] | None,
) -> Derivation:
    if arguments.listed(equations) == ["lad"]:
        return Derivation(Document("Radiation reaction in laboratory time", tuple(lorentz_dirac_chapter())))
    if not all(map(is_equation, arguments.listed(equations))):
        raise InputError("An equation needs its `=`. For a scheme write --scheme NAME, and for a force --force F.")
    system, notes = given_system(equations, params), []
    blocks = [*system_chapter(system)]
    background = {unknown.name: sp.S.Zero for unknown in system.unknowns if system.is_field}
    if stray := sorted((init or {}).keys() - background.keys()):
        raise InputError(f"init gives the constant state of a field, and {stray[0]} is not a field of these equations.")
    if system.is_field:
        background |= {name: exact(value, name) for name, value in (init or {}).items()}
        found = dispersion(system, background)
        notes += ["The state about which the equations are linearised does not solve them."] * (not found.is_at_rest)
        blocks += [*dispersion_chapter(found, background), *notes]
    else:
        notes += [SWITCHES_LEFT_OUT] * has_switches(sp.Tuple(*system.residuals))
        blocks += [*reduced_chapter(system, order, guess_formulas(system, guess)), *notes]
    return Derivation(Document("Equations with a small highest derivative", tuple(blocks)), tuple(notes))


def paper_chapters(order: int = 1) -> Chapter:
    yield (
        f"These are the derivations of {PAPER}, with the steps and the closed form that the paper leaves out. "
        "Every result is computed by SymPy from the equation and the stencil."
    )
    yield from equation_chapter()
    derived = derive_two_point()
    yield from two_point_chapter(derived)
    yield from truncation_chapter(derived.stencil)
    yield from reduction_chapter(order)
    for name in PAPER_FORCES:
        yield from _force_chapters(name, None, order, None, None, [])


def _force_chapters(
    force: Any, params: Mapping[str, Any] | None, order: int, eps: Any, span: Any, notes: list[str]
) -> Chapter:
    if not is_formula(force):
        raise InputError("A derivation needs the force as a formula, not as a function or an array.")
    if eps is None and span is not None:
        raise InputError("The span is for finding the best order, which also needs eps.")
    formula = read_force(force, params, symbolic=True)
    small = None if eps is None else sp.Rational(arguments.positive(eps, "eps"))
    for index, component in enumerate(formula.components):
        component, form, remarks = solve_exactly(component, small)
        if form and small and form.expression.xreplace({symbols.eps: small}).has(sp.zoo, sp.nan):
            remarks.append("At the given eps this closed form is 0/0, and its limit must be taken.")
        notes += remarks
        own = f"Component {index + 1} of the force" if len(formula.components) > 1 else "The force"
        heading, *rest = force_chapter(FORCE_TITLES.get(formula.label.lower(), own), component, form, remarks, order)
        yield heading
        if formula.label.lower() not in FORCE_TITLES and not index:
            yield ("The formula given is ", Verbatim(formula.label), ".")
        if formula.values and not index:
            yield ("Its parameters are ", Verbatim(", ".join(f"{k} = {v}" for k, v in formula.values)), ".")
        yield from rest
        if small is not None:
            yield from _where_to_stop(read_force(force, params), index, small, span, notes)


def _where_to_stop(formula: Force, index: int, eps: sp.Expr, span: Any, notes: list[str]) -> Chapter:
    if span is None and (span := default_span(formula)) is None:
        raise InputError("To find the best order, give the span of time: --span T0 T1 (in Python, span=(t0, t1)).")
    force, span = formula.components[index], arguments.interval(span)
    times = [span[0] + (span[1] - span[0]) * Fraction(k, TIMES - 1) for k in range(TIMES)]
    for most in SEARCHES:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the text says when the error is still falling
            best = best_order(force, eps=eps, t=times, max_order=most)
        turned = best.order < most - 3
        if turned or best.error < NEGLIGIBLE * best.errors[0]:
            break
    if not turned:
        notes.append(f"The error of reduction of order is still falling near order {most}, the highest tried.")
    named = [name for name in PAPER_FORCES if name in formula.label.lower().split(", ")]
    defaults = {k: v for name in named for k, v in PAPER_FORCES[name][1].items() if k.name not in dict(formula.values)}
    values = "".join(f", ${tex(symbol)} = {value}$" for symbol, value in defaults.items())
    setting = (
        f"at {TIMES} evenly spaced times from ${decimal(span[0])}$ to ${decimal(span[1])}$, "
        f"for $ε = {decimal(eps)}${values}"
    )
    yield from best_order_section(setting, best.errors, best.order, turned)
