"""A claim and its verdict. Texts are paragraphs of `symbolic.documents`, simple enough to read in a terminal too."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symbolic.errors import InputError
from symbolic.schemes.two_point import TwoPoint

HOLDS, CONDITIONAL, FAILS = "holds", "holds only under a condition", "fails"


@dataclass(frozen=True)
class Claim:
    id: str
    claim: str
    method: str
    expected: str
    measured: str
    verdict: str
    condition: str = ""


@dataclass(frozen=True)
class Finding:
    measured: str
    agrees: bool
    condition: str = ""  # where the measurements show the claim to need one


Check = Callable[[TwoPoint], Claim]


def claim(
    checks: list[Check], text: str, method: str, expected: str
) -> Callable[[Callable[[TwoPoint], Finding]], Check]:
    """Add the decorated measurement to `checks`. Its name identifies the claim."""

    def register(measure: Callable[[TwoPoint], Finding]) -> Check:
        def check(derived: TwoPoint) -> Claim:
            try:
                found = measure(derived)
            except InputError as error:  # such as a step that should be stable and is not
                found = Finding(str(error), False)
            verdict = FAILS if not found.agrees else CONDITIONAL if found.condition else HOLDS
            condition = found.condition if found.agrees else ""
            return Claim(measure.__name__.replace("_", "-"), text, method, expected, found.measured, verdict, condition)

        checks.append(check)
        return check

    return register


def formula(expression: sp.Basic) -> str:
    """Mathematics on one line, which reads the same typeset and plain."""
    primed = {d: sp.Symbol("xF" + "'" * d.derivative_count) for d in expression.atoms(sp.Derivative)}  # x sorts last
    text = str(expression.xreplace(primed)).replace("**", "^").replace("*", " ")
    for name, letter in {"gamma": "γ", "ratio": "r", "eps": "ε", "dt": "δT", "pi": "π", "xF": "F"}.items():
        text = text.replace(name, letter)
    return f"${text}$"


def numbers(values: Iterable[Any], form: str = ".3g") -> str:
    return ", ".join(f"${float(value):{form}}$".replace("inf", "∞") for value in values)


def near(values: Iterable[Any], target: float, tolerance: float) -> bool:
    return all(abs(value - target) <= tolerance for value in values)


def plain(text: str) -> str:
    return re.sub(r"[${}]", "", re.sub(r"\^\{([^{}]*/[^{}]*)\}", r"^(\1)", text))
