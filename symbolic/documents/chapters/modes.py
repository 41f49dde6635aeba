"""The extra modes of a user's equations, and the steps that damp them."""

from collections.abc import Sequence

import sympy as sp

from symbolic.documents.chapters.stability import amplification_factor
from symbolic.documents.display import Row, decimal, tex
from symbolic.documents.model import Chapter, Heading
from symbolic.documents.notation import Notation, variation
from symbolic.equations.linear import Family, rate, slopes
from symbolic.equations.reduction import multiplied_out
from symbolic.equations.scheme_errors import step
from symbolic.equations.system import System, eps
from symbolic.latex import Sign
from symbolic.schemes.collocation import floor_along
from symbolic.schemes.scheme import Gauss
from symbolic.symbols import z

COUNTS = ("none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve")


def linear_chapter(system: System, notation: Notation) -> Chapter:
    yield Heading("The linearised equations")
    yield r"A small change $\delta$ of a solution obeys"
    rows: list[list[sp.Expr]] = [[] for _ in system.residuals]
    for slope in sorted(slopes(system), key=lambda own: (-own.in_time, own.unknown, own.in_space)):
        symbol = system.jet(system.unknowns[slope.unknown], slope.in_time, slope.in_space)
        rows[slope.equation].append(multiplied_out(slope.value) * variation(symbol))
    yield from notation.display(*(Row("0", row) for row in rows))


def extra_chapter(system: System, families: Sequence[Family], notation: Notation) -> Chapter:
    yield Heading("The extra modes")
    yield (
        rf"Freeze the coefficients, and let a change go as $\exp(\lambda t{' + i k x' * system.is_field})$. Some rates "
        r"$\lambda$ grow without bound as $ε$ shrinks. The terms that are then largest give their characteristic "
        "polynomial:"
    )
    factors = [own.polynomial**own.multiplicity for own in families]
    yield from notation.display(Row("0", factors[0] if len(factors) == 1 else sp.Mul(*factors, evaluate=False)))
    for number, family in enumerate(families, 1):
        which = f"For factor {number}" if len(families) > 1 else "So"
        times = f" and each with multiplicity {family.multiplicity}" * (family.multiplicity > 1)
        if (power := family.power) is None:
            yield f"{which} the rates are the roots of"
            yield from notation.display(Row("0", family.polynomial))
            yield "Those with a positive real part run away."
        else:
            yield f"{which} the rates are, to leading order in $ε${times}, given by"
            yield from notation.display(Row(rate**family.degree, power))
            yield " ".join(f"{case} {_fates(family.degree, sign)}." for case, sign in _cases(power))


def _cases(power: sp.Expr) -> list[tuple[str, int]]:
    """The conditions under which it has each sign."""
    size = sp.Dummy(positive=True)
    signs = [sp.sign(power.xreplace({eps: side * size})) for side in (1, -1)]
    factors = [base for base, exponent in (x.as_base_exp() for x in sp.Mul.make_args(power)) if not exponent.is_even]
    if not all(sign.is_number for sign in signs) and all(
        own.is_nonnegative or own.is_number or own == eps for own in factors
    ):
        signs = [sp.sign(sp.Mul(*(x for x in factors if x.is_number or x == eps)).subs(eps, side)) for side in (1, -1)]
    if not all(sign in (1, -1) for sign in signs):
        return [("Where the right side is positive,", 1), ("Where it is negative,", -1)]
    return (
        [("For either sign of $ε$,", signs[0])]
        if signs[0] == signs[1]
        else [("For $ε > 0$,", signs[0]), ("For $ε < 0$,", signs[1])]
    )


def _directions(degree: int, sign: int) -> list[sp.Expr]:
    """The roots of that sign."""
    angles = (sp.pi * (2 * n + (sign == -1)) / degree for n in range(degree))
    return [sp.cos(angle) + sp.I * sp.sin(angle) for angle in angles]


def _fates(degree: int, sign: int) -> str:
    sides = [sp.sign(sp.re(direction)) for direction in _directions(degree, sign)]
    verbs = {1: ("runs away", "run away"), 0: ("", "only oscillate"), -1: ("decays", "decay")}
    told = [f"{COUNTS[n]} {verbs[side][n > 1]}" for side in verbs if (n := sides.count(side))]
    return " and ".join(told) if degree > 1 else told[0].replace("one", "it")


def step_chapter(scheme: Gauss, families: Sequence[Family], notation: Notation) -> Chapter:
    yield Heading("The condition on the step")
    yield (
        f"The scheme {scheme.name} imposes the equations at the Gauss nodes of each step. It integrates the highest "
        "physical derivative to get the lower ones, and differentiates it, with its jump from the last step, to get "
        "the higher. One step multiplies an extra mode by"
    )
    yield from notation.display(Row("ζ", amplification_factor(scheme).xreplace({z: Sign("ξ")})), Row("ξ", rate * step))
    yield "This has $|ζ| < 1$ at every step for a mode that decays or only oscillates. A runaway sets a floor."
    for family in families:
        if (power := family.power) is None:
            yield "For the roots of a polynomial with several terms, $|ζ| < 1$ is to be checked at each state."
            continue
        for case, sign in _cases(power):
            if growing := [own for own in _directions(family.degree, sign) if sp.re(own) > 0 and sp.im(own) >= 0]:
                least = max(floor_along(scheme.stages, direction) for direction in growing)
                which = f" for factor {families.index(family) + 1}" * (len(families) > 1)
                yield f"{case} the condition{which} is"
                yield from notation.display(_condition(least, sign * power, family.degree))


def _condition(least: sp.Expr, size: sp.Expr, degree: int) -> Row:
    """`size` is |λ| to the power `degree`."""
    if degree > 2 or not least.is_Rational:
        return Row(r"|\lambda|\,\Delta t", tex(least) if least.is_Rational else decimal(least, 7) + r"\ldots", ">")
    return Row(step, least * (1 / size) ** sp.Rational(1, degree), ">")
