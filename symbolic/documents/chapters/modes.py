"""The extra modes of a user's equations, and the steps that damp them."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

import sympy as sp

from symbolic.documents.chapters.stability import amplification_factor
from symbolic.documents.model import Chapter, Heading, Row, Verbatim
from symbolic.documents.notation import Notation
from symbolic.equations.families import ROOT_DIGITS, Case, Family, Mode
from symbolic.equations.linear import rate, slopes
from symbolic.equations.reduction import multiplied_out
from symbolic.equations.scheme_errors import step
from symbolic.equations.system import System
from symbolic.latex import LastSign, Sign
from symbolic.schemes.collocation import dissipation, floor_along
from symbolic.schemes.scheme import Gauss
from symbolic.symbols import z

COUNTS = ("none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve")
VERBS = {  # by the sign of the real part
    1: ("runs away", "run away"),
    0: ("only oscillates", "only oscillate"),
    -1: ("decays", "decay"),
    None: ("is imaginary to leading order", "are imaginary to leading order"),
}
SEE_STABILITY = (Verbatim("stability"), " finds that for given numbers.")

Outcome = TypeVar("Outcome")


def linear_chapter(system: System, notation: Notation) -> Chapter:
    yield Heading("The linearised equations")
    yield r"A small change $\delta$ of a solution obeys"
    rows: list[list[sp.Expr]] = [[] for _ in system.residuals]
    for slope in sorted(slopes(system), key=lambda slope: (-slope.in_time, slope.unknown, slope.in_space)):
        symbol = system.jet(system.unknowns[slope.unknown], slope.in_time, slope.in_space)
        rows[slope.equation].append(multiplied_out(slope.value) * LastSign(rf"\delta {notation.tex(symbol)}"))
    yield notation.display(*(Row("0", row) for row in rows))


def extra_chapter(system: System, families: Sequence[Family], notation: Notation) -> Chapter:
    yield Heading("The extra modes")
    exponent = r"\lambda t + i k x" if system.is_field else r"\lambda t"
    opening = rf"Freeze the coefficients, and let a change go as $\exp({exponent})$."
    if not families:
        yield rf"{opening} No rate $\lambda$ grows without bound as $ε$ shrinks, so there are no extra modes."
        return
    in_factors = ", whose factors are in turn" if len(families) > 1 else ""
    yield (
        rf"{opening} Some rates $\lambda$ grow without bound as $ε$ shrinks. The terms that are then largest give "
        f"their characteristic polynomial{in_factors}:"
    )
    yield notation.display(*(Row("0", family.polynomial**family.multiplicity) for family in families))
    for number, family in enumerate(families, 1):
        which = f"For factor {number}" if len(families) > 1 else "So"
        times = f" and each with multiplicity {family.multiplicity}" if family.multiplicity > 1 else ""
        if not family.cases:
            yield f"{which} the rates are, to leading order in $ε${times}, the roots of"
            yield notation.display(Row("0", family.polynomial))
            yield (
                "Those with a positive real part run away. If one is imaginary, the terms that are left out decide "
                "whether it grows. ",
                *SEE_STABILITY,
            )
            continue
        yield f"{which} the rates are, to leading order in $ε${times}, given by"
        yield notation.display(*_rate_rows(family))
        yield from _fates(family, notation)


def unranked_chapter(relation: sp.Expr, notation: Notation) -> Chapter:
    """In place of the extra modes, where it is not known which terms are largest."""
    yield Heading("The extra modes")
    yield r"Freeze the coefficients, and let a change grow at the rate $\lambda$. All the rates are roots of"
    yield notation.display(Row("0", relation))
    yield ("Those that grow without bound as $ε$ shrinks, and have a positive real part, run away. ", *SEE_STABILITY)


def _rate_rows(family: Family) -> list[Row]:
    if family.power is not None:
        return [Row(rate**family.degree, family.power)]
    rates = dict.fromkeys(_rounded(mode.direction * mode.size) for mode in family.cases[0].modes)
    return [Row(rate, value, "≈") for value in rates]


def _rounded(expression: sp.Expr) -> sp.Expr:
    number, rest = expression.as_independent(*expression.free_symbols, as_Add=False)
    return sp.N(number, ROOT_DIGITS) * rest


def _by_case(family: Family, outcome: Callable[[Case], Outcome]) -> list[tuple[str, Outcome]]:
    """The words that open a sentence on each case, with its outcome. The signs of eps are one case if they agree."""
    outcomes = {(case.side, case.sign): outcome(case) for case in family.cases}
    has_both_sides = len({side for side, _ in outcomes}) == 2
    sides_agree = has_both_sides and all(outcomes.get((-side, sign)) == outcomes[side, sign] for side, sign in outcomes)
    worded = {}
    for (side, sign), value in outcomes.items():
        for_side = "For either sign of $ε$" if sides_agree else f"For $ε {'>' if side > 0 else '<'} 0$"
        if sign is None:
            worded[f"{for_side},"] = value
            continue
        where = f"the right side is {'positive' if sign > 0 else 'negative'},"
        worded[f"Where {where}" if sides_agree else f"{for_side}, where {where}"] = value
    return list(worded.items())


def _fates(family: Family, notation: Notation) -> Chapter:
    cases = _by_case(family, lambda case: (_counted(family, case.modes), _late_growths(case.modes)))
    yield " ".join(f"{opening} {fates}." for opening, (fates, _) in cases)
    for opening, (_, growths) in cases:
        if growths:
            yield f"{opening} a rate that is imaginary to leading order has a real part, whose first term is"
            yield notation.display(*(Row(r"\mathrm{Re}\,\lambda", growth) for growth in growths))
            yield "The mode runs away where that is positive, and decays where it is negative."
    if any(mode.growth is None for case in family.cases for mode in case.modes):
        yield ("Whether an imaginary one grows depends on terms that are left out. ", *SEE_STABILITY)


def _late_growths(modes: Sequence[Mode]) -> list[sp.Expr]:
    """The real parts that appear only beyond the leading order."""
    return list(dict.fromkeys(mode.growth for mode in modes if mode.is_marginal and mode.growth))


def _counted(family: Family, modes: Sequence[Mode]) -> str:
    counts = Counter(mode.sign for mode in modes)
    if len(modes) == family.multiplicity and len(counts) == 1:
        return f"{'it' if len(modes) == 1 else 'each'} {VERBS[modes[0].sign][0]}"
    clauses = []
    for sign, (singular, plural) in VERBS.items():
        if count := counts[sign]:
            clauses.append(f"{COUNTS[count] if count < len(COUNTS) else count} {singular if count == 1 else plural}")
    return " and ".join(clauses)


def step_chapter(scheme: Gauss, families: Sequence[Family], notation: Notation) -> Chapter:
    yield Heading("The condition on the step")
    yield (
        f"The scheme {scheme.name} imposes the equations at the Gauss nodes of each step. It integrates the highest "
        "physical derivative to get the lower ones, and differentiates it, with its jump from the last step, to get "
        "the higher. One step multiplies an extra mode by"
    )
    yield notation.display(Row("ζ", amplification_factor(scheme).xreplace({z: Sign("ξ")})), Row("ξ", rate * step))
    yield "This has $|ζ| < 1$ at every step for a mode that decays or only oscillates. A runaway sets a floor."
    for number, family in enumerate(families, 1):
        which = f" for factor {number}" if len(families) > 1 else ""
        if family.needs_state:
            yield (
                f"That does not hold{which or ' here'}, since the scheme integrates one of the terms that balance. "
                "The floor then depends on the whole step, and ",
                Verbatim("stability --dt"),
                " tells whether a given step is above it.",
            )
            continue
        if not family.cases or any(mode.growth is None for case in family.cases for mode in case.modes):
            yield f"The condition $|ζ| < 1${which} is to be checked on the exact roots, at each state."
            continue
        for opening, conditions in _by_case(family, lambda case: _conditions(scheme.stages, case.modes)):
            if conditions:
                yield f"{opening} the condition{which} is, to leading order in $ε$,"
                yield notation.display(*conditions)


def _conditions(stages: int, modes: Sequence[Mode]) -> list[Row]:
    """A mode whose rate is nearly imaginary has a far lower floor than any other of its size."""
    strong = [mode for mode in modes if mode.sign == 1 and not mode.is_marginal and sp.im(mode.direction) >= 0]
    if strong:
        floors = {floor_along(stages, mode.direction): mode.size for mode in strong}
        least = max(floors, key=lambda least: least * strong[0].size / floors[least])
        return [Row(step, (least if least.is_Rational else sp.N(least, ROOT_DIGITS)) / floors[least], ">")]
    weak = (mode for mode in modes if mode.is_marginal and mode.sign in (1, None))
    return list(dict.fromkeys(_weak_condition(stages, mode) for mode in weak))


def _weak_condition(stages: int, mode: Mode) -> Row:
    """The step must take more from |ζ|² than the 2 Re λ Δt that the mode adds."""
    assert mode.growth is not None
    bound = 2 * mode.growth / (dissipation(stages) * mode.size ** (2 * stages))
    return Row(step ** (2 * stages - 1), sp.factor(bound), ">")
