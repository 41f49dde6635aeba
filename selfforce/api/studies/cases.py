"""From the arguments of `study` to its cases."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp

from numeric.studies.case import Contestant, Reduction, Row
from selfforce.api import arguments
from selfforce.types import Count, Numbers, SchemeLike, Span
from symbolic import symbols
from symbolic.errors import InputError
from symbolic.forces.force import Force, is_formula, read_force
from symbolic.forces.reduction import MAX_ORDER
from symbolic.formulas.parser import parse
from symbolic.formulas.values import adopt, parameter_values, whole_number
from symbolic.schemes.recurrence import recurrence

MAX_CASES = 1_000_000


@dataclass(frozen=True)
class Choices:
    """What a study is to vary and how it measures, as given."""

    eps: Numbers | None
    dt: Numbers | None
    scheme: SchemeLike | Iterable[SchemeLike] | None
    gamma: Numbers | None
    span: Span | None
    norm: str
    digits: Count | None
    samples: Count | None


@dataclass(frozen=True)
class Design:
    """A case is a setting, which has one reference, and an entry that is measured against that."""

    cases: Sequence[tuple[Any, Any]]
    rows: Sequence[Mapping[str, object]]  # the columns that name each case
    inputs: Mapping[str, Any]
    notes: list[str]
    reference: Callable[[Any, list[Any]], Any]  # of a setting, for these entries
    measure: Callable[[Any, Any, Any], Row]  # a setting, an entry and the reference


def choices(value: Any, what: str) -> list[Any]:
    values = arguments.listed(value)
    if not values:
        raise InputError(f"The list for {what} is empty; give at least one value.")
    return values


def require_few(*counts: int) -> None:
    if (total := math.prod(counts)) > MAX_CASES:
        raise InputError(f"That makes {total:,} cases; the limit is {MAX_CASES:,}. Take shorter lists.")


def distinct(labels: Iterable[str]) -> list[str]:
    """Different things of the same name are numbered, so that their rows are never fitted together."""
    seen: Counter[str] = Counter()
    return [label if seen.update([label]) or seen[label] == 1 else f"{label} #{seen[label]}" for label in labels]


def forces(force: Any, params: Mapping[str, Any] | None) -> dict[str, Force]:
    """By label. Each force takes those of the parameters that it has."""
    values, found, used = parameter_values(params), [], set()
    for item in choices(force, "force"):
        if not is_formula(item):
            raise InputError(
                "A study needs each force as a formula, for its mpmath reference. `sweep` can study any other."
            )
        names = {symbol.name for symbol in read_force(item, symbolic=True).single.free_symbols}
        found.append(read_force(item, {name: value for name, value in values.items() if name in names}))
        used |= names
    if unused := sorted(values.keys() - used):
        raise InputError(f"No force has the parameter {', '.join(unused)}; check the spelling, or leave it out.")
    found = list(dict.fromkeys(found))
    return dict(zip(distinct(item.label for item in found), found, strict=True))


def reduction(scheme: object) -> Reduction | None:
    found = re.fullmatch("reduced([0-9]{0,9})", scheme.strip().lower()) if isinstance(scheme, str) else None
    return Reduction(whole_number(int(found[1] or 1), "The order of reduction", 0, MAX_ORDER)) if found else None


def contestants(scheme: Any, gamma: Any) -> dict[str, tuple[Contestant, float]]:
    """By label, each with its gamma, or NaN. The values of `gamma` multiply the two-point scheme alone."""
    found: dict[Contestant, tuple[str, float]] = {}
    weighted = False
    for item in choices(scheme, "scheme"):
        name = item.strip().lower() if isinstance(item, str) else ""
        if reduced := reduction(item):
            found[reduced] = f"reduced{reduced.order}", math.nan
            continue
        weighted |= name == "two-point"
        for weight in choices(gamma, "gamma") if name == "two-point" else [None]:
            try:
                chosen = arguments.multistep_scheme(item, weight)
            except InputError as error:
                hint = " A study also takes reduced1, reduced2, ..." * str(error).startswith("Unknown scheme")
                raise InputError(f"{error}{hint}") from None
            recurrence(chosen)  # refuses a scheme that is not consistent
            label = chosen.name + f"(gamma={str(weight).strip()})" * (weight is not None)
            found[chosen] = (
                label,
                float(chosen.sigma[0]) if name == "two-point" and chosen.sigma[0].is_number else math.nan,
            )
    if gamma is not None and not weighted:
        raise InputError("gamma belongs to the two-point scheme, which is not in this study.")
    labels = distinct(label for label, _ in found.values())
    return {label: (item, found[item][1]) for label, item in zip(labels, found, strict=True)}


def steps(dt: Any, sizes: list[Fraction]) -> dict[str, list[Fraction]]:
    """By label, the step at each eps. A step may be a formula in eps."""
    found: dict[tuple[Fraction, ...], str] = {}
    for item in choices(dt, "dt"):
        try:
            formula = parse(item, {"eps": symbols.eps}) if isinstance(item, str) else item
        except InputError as error:
            raise InputError(f"dt: {error}") from None
        if isinstance(formula, sp.Basic) and formula.free_symbols:
            formula = adopt(formula, {"eps": symbols.eps})
            values = [arguments.positive(formula.xreplace({symbols.eps: sp.Rational(eps)}), "dt") for eps in sizes]
            found.setdefault(tuple(values), str(item).strip())
        else:
            step = arguments.positive(formula, "dt")
            found.setdefault((step,) * len(sizes), repr(float(step)))
    return dict(zip(distinct(found.values()), map(list, found), strict=True))
