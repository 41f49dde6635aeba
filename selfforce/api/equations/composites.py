"""Vectors and complex numbers: the user's values as real parts, and which of a run's columns belong together."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from numeric.problem.problem import Problem
from selfforce.results.composites import CompositeColumn
from selfforce.units.carriers import admitted
from symbolic.equations.system import canonical, jet, split_name
from symbolic.errors import InputError
from symbolic.formulas.composites import IMAGINARY, Composite
from symbolic.formulas.parser import Scope, parse
from symbolic.formulas.tokens import BRACKETS, closing, has_imaginary_number, joined, plain_name, tokenize
from symbolic.formulas.values import adopt, exact

MOST_COMPONENTS = 1000


def items_of(value: object) -> list[Any] | None:
    """Those of a sequence, or of text such as "[1, 0]". One of a single item stands for that number, and gives None."""
    if isinstance(value, str):
        items: list[Any] = _between_commas(value) if "," in value else []
    elif isinstance(value, sp.MatrixBase):
        items = list(value) if 1 in value.shape else value.tolist()
    elif isinstance(value, list | tuple | range | sp.Tuple) or np.ndim(getattr(value, "magnitude", 0)):
        items = list(value)  # type: ignore[call-overload]
    else:
        items = list(np.asanyarray(value)) if hasattr(value, "__array__") and np.ndim(value) else []
    return items if len(items) > 1 else None


def _between_commas(text: str) -> list[str]:
    """Empty unless brackets enclose them all, since 1,5 may have a decimal comma."""
    tokens = tokenize(text)[:-1]
    if tokens[0].text not in BRACKETS or closing(tokens, 0) != len(tokens) - 1:
        return []
    tokens = tokens[1:-1]
    items = []
    start = 0
    index = 0
    while index < len(tokens):
        if tokens[index].text in BRACKETS:
            index = closing(tokens, index)
        elif tokens[index].text == ",":
            items.append(joined(tokens[start:index]))
            start = index + 1
        index += 1
    return [*items, joined(tokens[start:])]


def is_complex(value: object, taken: Iterable[str] = ()) -> bool:
    """Whether a number, an array or a formula is. In text, 2j is a product if j is among the `taken` names."""
    if isinstance(value, str):
        return has_imaginary_number(value, is_j_taken="j" in taken)
    if isinstance(value, sp.Basic | sp.MatrixBase):
        return bool(value.has(sp.I))
    if isinstance(value, list | tuple):
        return any(is_complex(item, taken) for item in value)
    if getattr(getattr(value, "dtype", None), "kind", "") == "c" and np.ndim(value):  # type: ignore[arg-type]
        return bool(np.imag(np.asarray(value)).any())  # a real array may come from an inverse FFT
    return isinstance(value, complex | np.complexfloating) or hasattr(value, "_mpc_")


def real_parameters(params: Mapping[Any, object]) -> tuple[dict[Any, object], list[Composite]]:
    """The parameters with each part of a vector or of a complex number on its own, and those that were taken apart."""
    real: dict[Any, object] = {}
    composites = []
    for given_name, value in params.items():
        name = plain_name(str(given_name))
        composite = Composite(name, _size(name, value), is_complex(value))
        if composite.is_real_scalar:
            parts = {given_name: value}
        else:
            parts = dict(split_value(composite, value, {IMAGINARY.name: IMAGINARY}))
            composites.append(composite)
        if repeated := parts.keys() & real.keys():
            raise InputError(f"{min(repeated)} is both a parameter and a part of one.")
        real |= parts
    return real, composites


def vector_unknowns(*values_by_name: object) -> list[Composite]:
    """Those for which these initial values or guesses, of ordinary equations, have sequences."""
    sizes: dict[str, int] = {}
    for values in values_by_name:
        for name, value in by_components(values).items() if isinstance(values, Mapping) else ():
            derivative = canonical(name, is_field=False)
            size = _size(derivative, admitted(value, derivative))
            unknown, _, _ = split_name(derivative, is_field=False)
            if sizes.setdefault(unknown, size) != size:
                counts = f"{sizes[unknown] or 'no'} components, and {derivative} has {size or 'none'}"
                raise InputError(f"The shapes do not fit. {unknown} has {counts}.")
    return [Composite(name, size, False) for name, size in sizes.items() if size]


def by_components(values: Mapping[Any, object]) -> dict[Any, object]:
    """A name that is a SymPy matrix stands for its entries."""
    entries: dict[Any, object] = {}
    for name, value in values.items():
        if not isinstance(name, sp.MatrixBase):
            entries[name] = value
            continue
        items = items_of(value) or [value]
        if len(items) != len(name):
            raise InputError(f"The shapes do not fit. {list(name)} is given {len(items)} values.")
        entries |= dict(zip(name, items, strict=True))
    return entries


def _size(name: str, value: object) -> int:
    items = items_of(value) or []
    if any(items_of(item) for item in items) or len(items) > MOST_COMPONENTS:
        raise InputError(f"{name} must be a number, or a vector of up to {MOST_COMPONENTS} numbers.")
    return len(items)


def split_value(composite: Composite, value: object, scope: Scope) -> dict[str, object]:
    """By the names of its parts. Each is a number, a formula, an array or a function, as the value was."""
    if composite.size:
        items = items_of(admitted(value, composite.name)) or []
        if len(items) != composite.size:
            raise InputError(f"The shapes do not fit. {composite.name} needs {composite.size} components.")
        pairs = zip(composite.members, items, strict=True)
        return {name: part for member, item in pairs for name, part in split_value(member, item, scope).items()}
    if not composite.is_complex:
        return {composite.name: value}
    if isinstance(value, str | sp.Basic):
        formula = parse(value, scope) if isinstance(value, str) else adopt(value, scope)
        return dict(composite.split(formula))
    if callable(value):
        parts: list[object] = [partial(_part_of_call, part, value) for part in ("real", "imag")]
    else:
        parts = [_part(part, value, composite.name) for part in ("real", "imag")]
    return dict(zip(composite.parts, parts, strict=True))


def _part(part: str, value: Any, name: str) -> object:
    numbers = np.asarray(value) if isinstance(value, list | tuple) else value
    if isinstance(numbers, bool) or not hasattr(numbers, part):
        exact(numbers, name)  # refuses it
    return getattr(numbers, part)


def _part_of_call(part: str, function: Callable[..., object], places: object) -> object:
    return _part(part, function(places), "The value of the function")


def composite_columns(problem: Problem, is_batch: bool = False) -> dict[str, CompositeColumn]:
    """Which of a result's real columns make up a vector or a complex one."""
    system = problem.system.given or problem.system
    orders = {unknown.name: unknown.order for unknown in system.unknowns}
    columns = {}

    def add(composite: Composite, named: Callable[[str], str]) -> None:
        parts = list(map(named, composite.parts))
        columns[named(composite.name)] = CompositeColumn(
            parts=parts, size=composite.size, is_complex=composite.is_complex
        )

    for composite in system.composites:
        shared_order = min(orders[part] for part in composite.parts)
        for count in range(shared_order + 1):
            add(composite, partial(_derivative_name, count, system.is_field))
        add(composite, "alpha_{}".format)
    for composite in problem.monitors.composites:
        add(composite, str)
        if is_batch:
            add(composite, "last_{}".format)
    return columns


def _derivative_name(count: int, is_field: bool, name: str) -> str:
    return str(jet(name, count, is_field=is_field).name)
