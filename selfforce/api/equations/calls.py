"""The record of a call as text, and the plan that is made again from it after the result has been saved.

A result's `inputs` have the problem as it was understood, in rounded numbers. Their entry "call" adds those arguments
that cannot be told from that. Releases up to 1.1 did not write it.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from numeric.backend.arrays import real_array
from numeric.problem.plan import Plan
from numeric.problem.problem import Problem
from selfforce.api.data.calls import Data, is_data
from selfforce.api.equations import particles, report
from selfforce.api.equations.composites import by_components, items_of
from selfforce.api.equations.electromagnetic import read_fields
from selfforce.api.equations.given import Given, LastRow, own_names, small_apart
from selfforce.api.equations.options import STEPPING, Options, read_request, read_span
from selfforce.api.equations.posing import pose
from selfforce.results.base import QuietNotes
from selfforce.results.composites import assembled
from selfforce.results.run_record import RunRecord
from selfforce.units.carriers import admitted
from selfforce.units.particles import Particle
from symbolic.equations.system import canonical, entries_of
from symbolic.errors import InputError
from symbolic.formulas.tokens import IMAGINARY_SIGN
from symbolic.formulas.values import without_floats


class _FormulaPrinter(StrPrinter):  # type: ignore[misc]
    """Writes SymPy as text that our parser reads."""

    def _print_ImaginaryUnit(self, _: sp.Expr) -> str:
        return IMAGINARY_SIGN

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Equality(self, equation: sp.Equality) -> str:
        return " = ".join(map(self._print, equation.args))

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        return f"diff({', '.join(map(self._print, (derivative.expr, *derivative.variables)))})"


def as_text(value: object) -> Any:
    """An argument with its numbers and formulas as text, in its own lists and dictionaries."""
    if isinstance(value, Mapping):
        return {str(name): as_text(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range | sp.MatrixBase | sp.Tuple):
        return list(map(as_text, value))
    if isinstance(value, sp.Basic):
        return _FormulaPrinter().doprint(without_floats(value))
    if isinstance(value, complex | np.complexfloating | mpmath.mpc):
        return f"{value.real!s} + {value.imag!s}*{IMAGINARY_SIGN}"
    if isinstance(value, np.generic) or not hasattr(value, "__array__"):
        return str(value)
    return as_text(np.asarray(value).tolist())


def call_of_evolve(given: Given, options: Options) -> dict[str, object]:
    """The entry "call" for a run of `evolve`."""
    small, params = small_apart(given.names, given.eps, given.params)
    arguments = {
        "equations": _as_equations(given.equations),
        "left": _as_equations(given.left),
        "right": _as_equations(given.right),
        "eps": small,
        "params": {name: value for name, value in (params or {}).items() if not is_data(value)},
        "init": _formulas(given, given.init),
        "guess": _formulas(given, given.guess),
        "stop": given.stop,
        "monitor": given.monitor,
    }
    texts = {name: as_text(value) for name, value in arguments.items() if value is not None}
    return texts | {"stepping": options.as_text, "goes_on": isinstance(given.init, LastRow)}


def call_of_track(watched: particles.Watched, start: particles.Start, options: Options) -> dict[str, object]:
    """The entry "call" for a run of `track`."""
    monitor = as_text(watched.monitor or {})
    return {"stepping": options.as_text, "monitor": monitor, "radiated": start.radiated.tolist()}


def _as_equations(listing: Any) -> list[object] | None:
    """In SymPy a residual may stand for an equation, and a matrix for several."""
    if listing is None:
        return None
    entries = [entry for equation in listing for entry in entries_of(equation)]
    return [sp.Eq(entry, 0, evaluate=False) if isinstance(entry, sp.Expr) else entry for entry in entries]


def _formulas(given: Given, values: Mapping[Any, object] | None) -> dict[str, object]:
    """Initial values or guesses, without the arrays and functions of a field. `inputs` has their numbers already."""
    is_field = given.domain is not None
    formulas = {}
    for spelling, value in by_components(values or {}).items():
        name = canonical(given.names.usual(spelling), is_field)
        if np.isscalar(value) or isinstance(value, sp.Basic):
            formulas[name] = value
        elif not is_field:
            numbers = admitted(value, name)  # which puts labelled components in their order
            formulas[name] = items_of(numbers) or np.ravel(numbers)[0]
    return formulas


def arguments_of(record: RunRecord) -> dict[str, Any]:
    """Those that repeat a run, apart from the options of its steps."""
    return {**record.inputs, **record.inputs.get("call", {})}


def plan_of(record: RunRecord) -> Plan:
    arguments = arguments_of(record)
    direction, start, end = read_span(arguments["span"])
    assert end is not None
    stepping = _stepping(record.inputs)
    if record.is_of_track:
        problem = _problem_of_track(arguments, direction)
        options = Options(**stepping, samples=2, has_alpha=False, workers=particles.cores())
    else:
        problem = pose(_given(record, arguments), QuietNotes(), direction, float(start))
        options = Options(**stepping)
    if "call" in record.inputs:
        _require_same_monitors(problem, record)
    return report.quietly_planned(problem, read_request(problem, (start, end), options))


def _require_same_monitors(problem: Problem, record: RunRecord) -> None:
    """As text, a formula of SymPy may mean something else: gamma(x) is a product beside a parameter gamma.

    In an equation, that shows when the repeat is compared with the result's rows. Monitors are not compared.
    """
    formulas = {name: str(formula) for name, formula in problem.monitors.formulas.items()}
    for name, recorded in record.inputs.get("monitor", {}).items():
        if formulas.get(name) != recorded:
            raise InputError(f"As text, the monitor {name} is not read as the formula that it was.")


def _stepping(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Without the call, a scheme or a longest step that was asked for cannot be told from one that the run chose."""
    if "call" in inputs:
        return {name: value for name, value in inputs["call"]["stepping"].items() if name in STEPPING}
    names = ("method", "dt", "scheme") if inputs["dt"] else ("method", "rtol", "atol")
    return {name: inputs[name] for name in names if inputs.get(name)}


def _given(record: RunRecord, arguments: Mapping[str, Any]) -> Given:
    given = {field.name: arguments.get(field.name) for field in fields(Given)}
    if "call" not in arguments and any(text.startswith("Eq(") or "=" not in text for text in arguments["equations"]):
        # The text that SymPy gave an equation cannot be read, but that of the equation as it was understood can.
        given["equations"] = arguments.get("understood", arguments["equations"])
    given["names"] = own_names(arguments.get("small"), arguments.get("variable"), given["equations"], given["params"])
    init = arguments["init"]
    if record.is_field:
        parts = {name: np.array(values) for name, values in record.inputs["init"].items()}
        init = assembled(parts, record.composites) | init
    given["init"] = LastRow(init) if arguments.get("goes_on") else init
    return Given(**given)  # type: ignore[arg-type]


def _problem_of_track(arguments: Mapping[str, Any], direction: int) -> Problem:
    recorded = arguments["particle"]
    body = Particle(charge=recorded.get("charge"), mass=recorded.get("mass")) if recorded else None
    data = Data(body is not None, QuietNotes())
    field = read_fields(arguments["E"], arguments["B"], arguments["params"], body, data)
    watched = particles.Watched(arguments["stop"], arguments.get("events", {}), arguments.get("monitor"))
    problem = particles.pose(field, data, body, arguments["eps"], arguments["model"], watched, direction)
    start = [real_array(arguments.get(name, 0.0), name) for name in particles.Start._fields]
    return particles.started(problem, particles.Start(*start))
