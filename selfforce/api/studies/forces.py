"""The cases of a study of prescribed forces."""

from itertools import product
from typing import Any

import sympy as sp

from numeric.studies.accuracy import accuracy, shared_reference
from numeric.studies.case import Setting
from selfforce.api import arguments
from selfforce.api.arguments import NO_SPAN
from selfforce.api.prescribed.reference import MAX_DIGITS
from selfforce.api.studies import cases
from selfforce.api.studies.cases import Choices, Design
from selfforce.types import Parameters
from symbolic import symbols
from symbolic.errors import InputError
from symbolic.forces.force import default_span
from symbolic.formulas.values import whole_number
from symbolic.schemes.scheme import Multistep

DEFAULT_SAMPLES = 21


def design(force: Any, params: Parameters | None, given: Choices) -> Design:
    digits, samples = None, None
    if given.digits is not None:
        digits = whole_number(given.digits, "digits", 1, MAX_DIGITS)
        samples = whole_number(DEFAULT_SAMPLES if given.samples is None else given.samples, "samples", 2, 100_000)
    elif given.samples is not None:
        raise InputError("samples belongs to digits; a study in float64 measures every point of the lattice.")
    if given.eps is None or given.dt is None:
        raise InputError("A study of a force needs eps and dt.")
    forces = cases.forces(force, params)
    schemes = cases.contestants("two-point" if given.scheme is None else given.scheme, given.gamma)
    sizes = list(dict.fromkeys(arguments.positive(value, "eps") for value in cases.choices(given.eps, "eps")))
    steps = cases.steps(given.dt, sizes)
    cases.require_few(len(forces), len(schemes), len(sizes), len(steps))
    spans = [default_span(formula) if given.span is None else given.span for formula in forces.values()]
    if any(own is None for own in spans):
        raise InputError(NO_SPAN)
    (start, end), work, rows = arguments.interval(spans[0]), [], []
    for label, name, (place, small), step in product(forces, schemes, enumerate(sizes), steps):
        formula = forces[label].single.xreplace({symbols.eps: sp.Rational(small)})
        setting = Setting(formula, small, steps[step][place], start, end, given.norm, digits, samples)
        work.append((setting, schemes[name][0]))
        own = {"force": label, "scheme": name, "gamma": schemes[name][1], "eps": float(small)}
        rows.append(own | {"dt": float(setting.dt), "dt_given": step})
    inputs = {
        "force": list(forces),
        "params": {name: str(value) for formula in forces.values() for name, value in formula.values},
        "scheme": [
            (arguments.scheme_record(item) if isinstance(item, Multistep) else {}) | {"name": name}
            for name, (item, _) in schemes.items()
        ],
        "eps": list(map(float, sizes)),
        "dt": list(steps),
        "span": [float(start), float(end)],
        "norm": given.norm,
        "digits": digits,
        "samples": samples,
    }
    where = ", and where they are expected to peak." if given.norm == "max" else " alone."
    notes = [f"With digits, errors are taken at {samples} evenly spaced points of the lattice{where}"] * bool(digits)
    return Design(work, rows, inputs, notes, shared_reference, accuracy)
