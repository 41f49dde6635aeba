"""From whatever was given as a force to a `PrescribedForce` and a span."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from numeric.backend.arrays import Array
from numeric.prescribed.forces import HIGH_DEGREE, ArrayForce, FormulaForce, FunctionForce, PrescribedForce, TableForce
from numeric.prescribed.lattice import Lattice
from numeric.problem.data.splines import QUINTIC
from selfforce.api.arguments import NO_SPAN, fraction, listed
from selfforce.api.data.tables import ForceTable, SmoothedTable
from selfforce.api.data.tables import read_force as read_table
from selfforce.api.data.units import Taken, unconverted_note, units_taken
from selfforce.results.base import Notes
from selfforce.types import Parameters
from selfforce.units.carriers import admitted, along
from selfforce.units.dimensions import check_dimension, parameters_in_si
from selfforce.units.labels import named_axes
from selfforce.units.particles import Particle
from selfforce.units.quantities import fits, has_unit, require_particle, restore_unit_case, scale, split_unit
from symbolic.errors import InputError
from symbolic.forces.force import default_span, is_formula, read_force
from symbolic.formulas.data import EDGE
from symbolic.formulas.tokens import tokenize

Span = tuple[Fraction, Fraction]

COARSE_TABLE = 2e-3  # the change of slope with the spline's degree, above which a table gets a warning
ARRAY_MISMATCH = 1e-6  # of a step, by which the length of an array may differ from the span, since dt is rounded

_read_text = lru_cache(maxsize=256)(read_force)


@dataclass(frozen=True)
class GivenForce:
    force: PrescribedForce  # in newtons, where there is a particle
    label: str
    span: Span
    params: dict[str, str]
    error: float = 0.0  # what a table's own sampling adds to the error of alpha
    units: str = ""  # how those of a table were taken, in words


def given_force(
    force: Any,
    params: Parameters | None,
    span: Span | None,
    dt: Fraction | None,
    eps: Fraction,
    order: int,
    body: Particle | None,
    notes: Notes,
) -> GivenForce:
    """`order` is that of the scheme, which the spline through a table must keep."""
    is_si = body is not None
    given = force
    force = admitted(given, "The force")
    if is_formula(force):
        return _formula(force, params, span, eps, is_si)
    if params:
        raise InputError("Parameters belong to a formula, and this force is not one.")
    if isinstance(force, os.PathLike):
        force = read_table(force)
    if isinstance(force, ForceTable):
        return _table(force, span, order, body, notes)
    if callable(force):
        return _function(force, _required(span), body)
    force = _in_newtons(force, body)
    if np.isscalar(force):
        return _formula(repr(float(fraction(force, "The force"))), params, span, eps, is_si)
    array = ArrayForce(force)
    sampled = _array(array, span, dt)
    if named_axes(given):  # they may put the rows at other times
        times = Lattice(sampled.span[0], (sampled.span[1] - sampled.span[0]) / array.steps, array.steps).times()
        along(given, {"t": (times, "s" if is_si else None)}, "The forces", any_scale=True)
    return sampled


def _required(span: Span | None) -> Span:
    if span is None:
        raise InputError(NO_SPAN)
    return span


def _formula(force: Any, params: Parameters | None, span: Span | None, eps: Fraction, is_si: bool) -> GivenForce:
    values, dimensions = parameters_in_si(params)
    if is_si and "e" not in values:
        refuse_bare_e(force)
    if dimensions:
        require_particle(is_si, next(iter(dimensions)))
        for part in read_force(force, symbolic=True).components:
            check_dimension(part, dimensions, {"t": "s", "eps": "s"}, "N")
    formula = _read_text(force) if isinstance(force, str) and not values else read_force(force, values)
    papers_span = default_span(formula)
    if span is None and papers_span:
        span = Fraction(papers_span[0]), Fraction(papers_span[1])
    recorded = {name: str(value) for name, value in formula.values}
    return GivenForce(FormulaForce(formula, eps), formula.label, _required(span), recorded)


def _function(function: Callable[..., object], span: Span, body: Particle | None) -> GivenForce:
    def in_newtons(time: float | Array) -> object:
        value = function(time)
        # Looking for a unit takes longer than most functions do.
        return value if isinstance(value, float) else _in_newtons(admitted(value, "The force"), body)

    force = FunctionForce(in_newtons, float(span[0]), float(span[1]))
    return GivenForce(force, getattr(function, "__name__", "function"), span, {})


def refuse_bare_e(formulas: object) -> None:
    """Refuse an `e` that is not the base of a power, in one formula or several."""
    for tokens in (tokenize(item) for item in listed(formulas) if isinstance(item, str)):
        if any(token.text == "e" and after.text != "^" for token, after in pairwise(tokens)):
            raise InputError('With a particle, `e` could be the charge or 2.718. Set it ("e=1.602e-19 C"), or use exp.')


def _in_newtons(force: object, body: Particle | None) -> object:
    if not has_unit(force):
        return force
    values, unit = split_unit(force, None, "The force")
    return values * _newtons(unit, "The force", body)


def _newtons(unit: str | None, what: str, body: Particle | None) -> float:
    """The newtons in one of this unit. An electric field stands for its force on the particle."""
    if unit is None:
        return 1.0
    require_particle(body is not None, what)
    if body and fits(unit, "V/m"):
        return body.charge * scale(unit, "V/m", what)
    return scale(unit, "N", what)


def _array(force: ArrayForce, span: Span | None, dt: Fraction | None) -> GivenForce:
    steps = force.steps
    if steps == 1 and force.components > 3:
        raise InputError("An array has one row per time, and this has two. For times and forces, use a ForceTable.")
    if span is None:
        if dt is None:
            raise InputError("An array of forces needs its step (dt) or its span.")
        span = Fraction(0), steps * dt
    elif dt is not None:
        steps_in_span = (span[1] - span[0]) / dt
        if abs(steps_in_span - steps) > ARRAY_MISMATCH:
            raise InputError(
                f"The array has {steps + 1:,} values, but the span and dt make {float(steps_in_span) + 1:.9g} points. "
                "Give one of the two."
            )
        span = span[0], span[0] + steps * dt
    return GivenForce(force, f"array of {steps + 1:,} samples", span, {})


def _table(table: ForceTable, span: Span | None, order: int, body: Particle | None, notes: Notes) -> GivenForce:
    notes += table.notes
    time_factor, force_factors, units = _table_factors(table, body, notes)
    first, last = (fraction(time, "t") * fraction(time_factor, "t") for time in table.t[[0, -1]])
    slack = Fraction(EDGE) * (last - first)
    if span and not first - slack <= span[0] < span[1] <= last + slack:
        raise InputError(
            f"The span {float(span[0]):g} to {float(span[1]):g} goes beyond {table.name}, which runs from "
            f"{float(first):.12g} to {float(last):.12g}. A table is never extrapolated."
        )
    times = table.t
    rows = table.force.reshape(len(times), -1)
    if body:
        times = times * time_factor
        rows = rows * force_factors
    force = TableForce(times, rows, QUINTIC if order < QUINTIC else HIGH_DEGREE)
    error = force.spline.slope_error()
    if isinstance(table, SmoothedTable):
        error = max(error, table._slope_error)
    if error > COARSE_TABLE:
        notes.warn(_coarse_table(table, error))
    return GivenForce(force, table.name, span or (first, last), {}, min(error, 1.0), units)


def _table_factors(table: ForceTable, body: Particle | None, notes: Notes) -> tuple[float, Array, str]:
    """The factors that take the times to seconds and each component to newtons, and the words for those units.

    Without a particle the factors are 1.
    """
    components = table.force[0].size
    units = list(table.force_unit) if isinstance(table.force_unit, tuple) else [table.force_unit] * components
    if body is None:
        if stated := [unit for unit in (table.time_unit, *units) if unit]:
            notes.append(unconverted_note(table.name, stated))
        return 1.0, np.ones(components), ""
    time_unit, *units = restore_unit_case([table.time_unit, *units], ["s"] + ["N"] * components)
    time_factor = scale(time_unit, "s", f"The time in {table.name}") if time_unit else 1.0
    force_factors = np.array([_newtons(unit, f"The force in {table.name}", body) for unit in units])
    times = Taken(table._provenance.axis_name or "t", time_unit, "s")
    forces = [Taken(label, unit, "N") for label, unit in zip(table._columns or ["F"] * components, units, strict=True)]
    return time_factor, force_factors, units_taken(table.name, table._provenance, [times], forces, notes)


def _coarse_table(table: ForceTable, error: float) -> str:
    amount = f"by about {min(error, 1):.1%} of its peak" if error < np.inf else f"with only {len(table.t)} rows"
    remedy = "average several traces" if isinstance(table, SmoothedTable) else "smooth it with --smooth auto"
    return (
        f"{table.name} is too coarse or too noisy for alpha, which is a derivative: its slope is uncertain {amount}. "
        f"Sample it more finely, or {remedy}."
    )
