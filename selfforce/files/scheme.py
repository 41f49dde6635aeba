"""Scheme files."""

import json
from pathlib import Path
from typing import Any

from selfforce.files.atomic import PathLike
from selfforce.files.encoding import read_text
from symbolic.errors import InputError
from symbolic.schemes.digits import radii
from symbolic.schemes.roots import vanishes
from symbolic.schemes.scheme import Multistep, RungeKutta, coefficient
from symbolic.turns import in_turn

_SHAPES = 'Write {"rho": [...], "sigma": [...]} or {"A": [[...]], "b": [...]}.'


@in_turn
def read_scheme(path: PathLike) -> Multistep | RungeKutta:
    """Read JSON: {"rho": [...], "sigma": [...]}, newest point first, or {"A": [[...]], "b": [...]}.

    Entries are numbers or formulas such as "1/3". A "name" is optional, and so are the nodes "c" of a tableau.
    """
    text = read_text(path)
    try:
        # Numbers stay text, so that no digit is lost to float64.
        content = json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=_without_repeats)
        if not isinstance(content, dict):
            raise InputError(_SHAPES)
        name = " ".join(str(content.pop("name", None) or Path(path).stem).split())
        if content.keys() == {"rho", "sigma"}:
            return Multistep(content["rho"], content["sigma"], name)
        if content.keys() - {"c"} == {"a", "b"}:
            return _tableau(content["a"], content["b"], content.get("c"), name)
        raise InputError(f"Its keys are {', '.join(map(ascii, content))[:80] or 'none'}. {_SHAPES}")
    except json.JSONDecodeError as error:
        hint = 'Use straight double quotes, and quote formulas: "1/3".'
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}). {hint}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. {_SHAPES}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = {key.strip().lower(): value for key, value in pairs}
    if len(content) < len(pairs):
        raise InputError("A key is given twice.")
    return content


def _tableau(matrix: Any, weights: Any, nodes: Any, name: str) -> RungeKutta:
    scheme = RungeKutta(matrix, weights, name)
    if nodes is not None and not (
        isinstance(nodes, list) and len(nodes) == len(scheme.A) and _are_row_sums(nodes, scheme)
    ):
        raise InputError("c must be the row sums of A; correct it or leave it out.")
    return scheme


def _are_row_sums(nodes: list[Any], scheme: RungeKutta) -> bool:
    """To the digits of both."""
    size, values = len(nodes), [coefficient(node, "c") for node in nodes]
    own = radii(nodes, values) or (0,) * size
    for index, (value, row) in enumerate(zip(values, scheme.A, strict=True)):
        gap, allowed = value - sum(row), own[index] + sum(scheme._radii[size * (index + 1) : size * (index + 2)])
        if not (vanishes(gap) or (gap.is_number and abs(gap) < allowed)):
            return False
    return True
