"""From whatever was given as a force to a source of numbers and a span."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from numeric.prescribed.sources import Formula, Function, Samples, Source, Spline
from selfforce.api.arguments import NO_SPAN, fraction, listed
from selfforce.api.prescribed.tables import ForceTable, SmoothedTable
from selfforce.api.prescribed.tables import read_force as read_table
from selfforce.results.base import Notes
from selfforce.units.dimensions import check_dimension, parameters_in_si
from selfforce.units.particles import Particle
from selfforce.units.quantities import fits, has_unit, parted, require_particle, respelt, scale
from symbolic.errors import InputError
from symbolic.forces.force import default_span, is_formula, read_force
from symbolic.formulas.tokens import tokenize

Span = tuple[Fraction, Fraction]

COARSE_TABLE = 2e-3  # the change of slope with the spline's degree, above which a table gets a warning

_read_text = lru_cache(maxsize=256)(read_force)


@dataclass(frozen=True)
class GivenForce:
    source: Source  # in newtons, where there is a particle
    label: str
    span: Span
    params: dict[str, str]
    error: float = 0.0  # what a table's own sampling adds to the error of alpha


def given_force(
    force: Any,
    params: Mapping[str, Any] | None,
    span: Span | None,
    dt: Fraction | None,
    eps: Fraction,
    order: int,
    body: Particle | None,
    notes: Notes,
) -> GivenForce:
    si = body is not None
    if is_formula(force):
        return _formula(force, params, span, eps, si)
    if params:
        raise InputError("Parameters belong to a formula, and this force is not one.")
    if isinstance(force, ForceTable | os.PathLike):
        return _table(force if isinstance(force, ForceTable) else read_table(force), span, order, body, notes)
    if callable(force):
        span = _required(span)
        source = Function(lambda time: _in_newtons(force(time), body), *map(float, span))
        return GivenForce(source, getattr(force, "__name__", "function"), span, {})
    force = _in_newtons(force, body)
    if np.isscalar(force):
        return _formula(repr(float(fraction(force, "The force"))), params, span, eps, si)
    return _samples(Samples(force), span, dt)


def _required(span: Span | None) -> Span:
    if span is None:
        raise InputError(NO_SPAN)
    return span


def _formula(force: Any, params: Mapping[str, Any] | None, span: Span | None, eps: Fraction, si: bool) -> GivenForce:
    values, dimensions = parameters_in_si(params)
    if si and "e" not in values:
        refuse_bare_e(force)
    if dimensions:
        require_particle(si, next(iter(dimensions)))
        for part in read_force(force, symbolic=True).components:
            check_dimension(part, dimensions, {"t": "s", "eps": "s"}, "N")
    formula = _read_text(force) if isinstance(force, str) and not values else read_force(force, values)
    if span is None and (paper := default_span(formula)):
        span = Fraction(paper[0]), Fraction(paper[1])
    return GivenForce(Formula(formula, eps), formula.label, _required(span), {k: str(v) for k, v in formula.values})


def refuse_bare_e(formulas: Any) -> None:
    for tokens in (tokenize(item) for item in listed(formulas) if isinstance(item, str)):
        if any(token.text == "e" and after.text != "^" for token, after in pairwise(tokens)):
            raise InputError('With a particle, `e` could be the charge or 2.718. Set it ("e=1.602e-19 C"), or use exp.')


def _in_newtons(force: Any, body: Particle | None) -> Any:
    if not has_unit(force):
        return force
    values, unit = parted(force, None, "The force")
    return values * _newtons(unit, "The force", body)


def _newtons(unit: str | None, what: str, body: Particle | None) -> float:
    """In one of this unit. An electric field stands for its force on the particle."""
    if unit is None:
        return 1.0
    require_particle(body is not None, what)
    return body.charge * scale(unit, "V/m", what) if body and fits(unit, "V/m") else scale(unit, "N", what)


def _samples(source: Samples, span: Span | None, dt: Fraction | None) -> GivenForce:
    steps = source.values.shape[1] - 1
    if steps == 1 and source.components > 3:
        raise InputError("An array has one row per time, and this has two. For times and forces, use a ForceTable.")
    if span is None:
        if dt is None:
            raise InputError("An array of forces needs its step (dt) or its span.")
        span = Fraction(0), steps * dt
    elif dt is not None:
        if abs((span[1] - span[0]) / dt - steps) > 1e-6:
            raise InputError(
                f"The array has {steps + 1:,} values, but the span and dt make "
                f"{float((span[1] - span[0]) / dt) + 1:.9g} points. Give one of the two."
            )
        span = span[0], span[0] + steps * dt
    return GivenForce(source, f"array of {steps + 1:,} samples", span, {})


def _table(table: ForceTable, span: Span | None, order: int, body: Particle | None, notes: Notes) -> GivenForce:
    notes += table.notes
    times, values = table.t, np.atleast_2d(table.force.T)
    units = list(table.force_unit) if isinstance(table.force_unit, tuple) else [table.force_unit] * len(values)
    ends = fraction(times[0], "t"), fraction(times[-1], "t")
    if body:
        time_unit, *units = respelt([table.time_unit, *units], ["s"] + ["N"] * len(units))
        factor = scale(time_unit, "s", f"The time in {table.name}") if time_unit else 1.0
        times, ends = times * factor, (ends[0] * fraction(factor, "t"), ends[1] * fraction(factor, "t"))
        values = values * np.array([[_newtons(unit, f"The force in {table.name}", body)] for unit in units])
    elif stated := [unit for unit in (table.time_unit, *units) if unit]:
        notes.append(f"The units in {table.name} ({', '.join(stated)}) are not converted, since no particle is given.")
    slack = (ends[1] - ends[0]) / 10**12
    if span and not ends[0] - slack <= span[0] < span[1] <= ends[1] + slack:
        raise InputError(
            f"The span {float(span[0]):g} to {float(span[1]):g} goes beyond {table.name}, which runs from "
            f"{float(ends[0]):.12g} to {float(ends[1]):.12g}. A table is never extrapolated."
        )
    source = Spline(times, values, 5 if order <= 4 else 7)
    error = source.slope_error()
    cure = "Sample it more finely, or smooth it with --smooth auto."
    if isinstance(table, SmoothedTable):
        error, cure = max(error, table._slope_error), "Sample it more finely, or average several traces."
    if error > COARSE_TABLE:
        amount = f"by about {min(error, 1):.1%} of its peak" if error < np.inf else f"with only {len(times)} rows"
        notes.warn(
            f"{table.name} is too coarse or too noisy for alpha, which is a derivative: its slope is uncertain "
            f"{amount}. {cure}"
        )
    return GivenForce(source, table.name, span or ends, {}, min(error, 1.0))
