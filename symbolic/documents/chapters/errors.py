"""The errors of a gaussN scheme on a user's equations."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symbolic.documents.chapters.system import series_row
from symbolic.documents.display import MORE
from symbolic.documents.model import Chapter, Heading, Row, Verbatim
from symbolic.documents.notation import Notation
from symbolic.equations import rate_errors, scheme_errors
from symbolic.equations.grading import Graded
from symbolic.equations.linear import is_linear, rate
from symbolic.equations.scheme_errors import Term, step
from symbolic.equations.system import System, eps
from symbolic.formulas.deadline import TooSlow
from symbolic.latex import LastSign
from symbolic.schemes.gauss_errors import tree_errors
from symbolic.schemes.scheme import Gauss
from symbolic.schemes.trees import Tree

MOST_STAGES = 2  # whose error is written tree by tree; three stages have 48 trees
MOST_RATE_OPERATIONS = 30  # in equations whose error of one step is worked out
MOST_ERROR_TERMS = 50  # in that error, for it to be printed


def errors_chapter(grading: Graded, scheme: Gauss, guess: Mapping[sp.Symbol, sp.Expr], notation: Notation) -> Chapter:
    system = grading.system
    if not system.state:
        return
    yield Heading("The errors of the scheme")
    yield from _in_the_step(system, scheme.stages, guess, notation)
    if system.excess:
        yield from _in_eps(grading, scheme.stages, notation)
    if is_linear(system):
        yield from _in_the_rates(grading, scheme.stages, notation)


def _error(symbol: sp.Symbol, notation: Notation) -> str:
    return rf"\Delta {notation.tex(symbol)}"


def _series(terms: list[Term]) -> list[sp.Expr]:
    return [*(term.value for term in terms), MORE]


def _differential(tree: Tree) -> str:
    """The elementary differential of a tree, such as f''(f, f'f)."""
    primes = "'" * len(tree) if len(tree) < 4 else f"^{{({len(tree)})}}"
    arguments = ", ".join(map(_differential, tree))
    if len(tree) > 1:
        arguments = f"({arguments})"
    return r"\mathbf{f}" + primes + arguments


def _in_the_step(system: System, stages: int, guess: Mapping[sp.Symbol, sp.Expr], notation: Notation) -> Chapter:
    yield Heading("In the step", 2)
    yield rf"At $ε = 0$ the scheme is Gauss collocation, of order {2 * stages}. A mode of rate $\lambda$ gets the rate"
    yield notation.display(Row(r"\lambda + \Delta\lambda", [rate, rate_errors.collocation_error(stages, rate), MORE]))
    if stages > MOST_STAGES or system.is_field:
        return
    yield r"Write the equations as $\mathbf{y}' = \mathbf{f}(\mathbf{y})$, $t$ included. One step is off by"
    terms = [weight * LastSign(_differential(tree)) for tree, weight in sorted(tree_errors(stages).items())]
    over = rf"/{{\Delta t}}^{{{2 * stages + 1}}}"
    yield notation.display(Row(r"\Delta\mathbf{y}" + over, [*terms, MORE]))
    rates = scheme_errors.first_order_rates(system, guess)
    if sp.count_ops(list(map(notation.with_values, rates))) > MOST_RATE_OPERATIONS:
        return
    errors = scheme_errors.step_errors(system, stages, guess)
    if sum(len(sp.Add.make_args(notation.with_values(entry))) for entry in errors) <= MOST_ERROR_TERMS:
        yield "For these equations that is"
        pairs = zip(system.state, errors, strict=True)
        yield notation.display(*(Row(_error(symbol, notation) + over, [error, MORE]) for symbol, error in pairs))


def _in_eps(grading: Graded, stages: int, notation: Notation) -> Chapter:
    system = grading.system
    errors = scheme_errors.eps_errors(system, stages, is_ranked=grading.is_ranked)
    terms = [term for error in errors.values() for term in (*error.at_ends, *error.in_mean)]
    if not terms:
        return
    yield Heading("In $ε$", 2)
    yield f"Each extra derivative has an error of its own. {_range_of_steps(grading, notation)}"
    at_ends = []
    in_mean = []
    for unknown, error in errors.items():
        if error.at_ends:
            at_ends.append(Row(_error(system.jet(unknown, unknown.order - 1), notation), _series(error.at_ends)))
        if error.in_mean:
            name = rf"\langle {_error(system.jet(unknown, unknown.order), notation)} \rangle"
            in_mean.append(Row(name, _series(error.in_mean)))
    if stages == 1:
        yield "With one stage the derivatives lag. So the scheme follows equations that are off by"
        yield notation.display(*in_mean)
        yield "This adds up over the steps. The first step, which starts from exact values, errs at that order."
        return
    if at_ends:
        yield "The end of each step is left with"
        yield notation.display(*at_ends)
        yield "This part does not add up over the steps."
    if in_mean:
        yield "The equations are not linear in the extra derivatives. So on average over a step they are off by"
        yield notation.display(*in_mean)
        yield "This part does add up."
    if any(term.in_step <= 0 for term in terms):
        yield "A shorter step does not lessen every term, so these equations need a scheme with more stages."


def _range_of_steps(grading: Graded, notation: Notation) -> str:
    steps = "at steps that are long against the time constants of the extra modes"
    if not grading.is_ranked:
        return f"The first term of each is given, which holds {steps}."
    if not grading.factors:
        size = eps if grading.sides == (1,) else abs(eps)
        steps += (
            f", and so against ${notation.tex(size ** (scheme_errors.floor_exponent(grading.system) / grading.root))}$"
        )
    return f"The terms given are those that can lead {steps}."


def _in_the_rates(grading: Graded, stages: int, notation: Notation) -> Chapter:
    yield Heading("In the frequency and the damping", 2)
    yield "The equations are linear, and their exact rates are the roots of"
    yield notation.display(Row("0", rate_errors.linear_relation(grading.system)))
    parameters = grading.system.constants(sp.Tuple(*grading.system.residuals)) - {eps, *grading.factors}
    positive = {symbol: sp.Symbol(symbol.name, positive=True) for symbol in parameters if not symbol.is_negative}
    assumption = "If the parameters without a value are positive" if notation.values else "With positive parameters"
    opening = f"{assumption}, one" if parameters else "One"
    system = replace(grading.system, residuals=tuple(sp.Tuple(*grading.system.residuals).xreplace(positive)))
    roots = rate_errors.simple_rates(system)
    for number, series in enumerate(roots, 1):
        index = f"_{{{number}}}" if len(roots) > 1 else ""
        yield f"{opening} of the physical roots is"
        yield notation.display(series_row(series, rf"\lambda{index}"))
        root = series.subs(eps, 0)
        is_undamped = notation.with_values(root).is_imaginary  # None if that depends on the parameters
        if is_undamped:
            yield from _of_an_oscillation(replace(grading, system=system), stages, root, index, notation)
        else:
            yield "At steps that are long against the extra modes, the error that leads is that of $ε = 0$:"
            error = rate_errors.collocation_error(stages, root)
            yield notation.display(Row(rf"\Delta\lambda{index}", [_tidied(error), MORE]))
            if is_undamped is None:
                yield (
                    "Where the parameters make that root imaginary at $ε = 0$, this error leaves the damping as it is, "
                    "and terms with $ε$ lead there. They are derived if the parameters are given such values."
                )
    if not roots:
        yield r"They have no short formula, or are repeated or zero. To each the scheme adds $\Delta\lambda$ as above."


def _tidied(error: sp.Expr) -> sp.Expr:
    """A number is multiplied out, so that its real and imaginary parts show."""
    return sp.collect(sp.expand(error), step) if error.free_symbols == {step} else error


def _of_an_oscillation(grading: Graded, stages: int, root: sp.Expr, index: str, notation: Notation) -> Chapter:
    """The errors of a mode that is not damped at eps = 0."""
    if notation.is_free("omega") and notation.is_free("Gamma"):
        frequency = f"ω{index}"
        damping = f"Γ{index}"
    else:
        frequency = rf"\mathcal{{W}}{index}"
        damping = rf"\mathcal{{D}}{index}"
    rows = [Row(rf"\Delta {frequency}", [rate_errors.collocation_error(stages, root) / sp.I, MORE])]
    terms = None
    if grading.is_ranked:
        with suppress(TooSlow):
            terms = rate_errors.growth_error(grading.system, stages, root)
    if terms:
        rows.append(Row(rf"\Delta {damping}", [*(-term.value for term in terms), MORE]))
    yield (
        rf"Write it as $i{frequency} − {damping}$. At steps that are long against the extra modes, the terms that "
        "can lead in the scheme's errors are"
    )
    yield notation.display(*rows)
    if terms is None:
        yield ("The error in the damping is not derived here. ", Verbatim("stability"), " gives it for any one step.")
