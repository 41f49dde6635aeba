"""From equations, their numbers and their initial data, as users give them, to a `Problem`.

`evolve`, `stability`, `study`, `derive` and `reference` all start here, so they read equations alike.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import sympy as sp

from numeric.backend.garbage import without_collecting
from numeric.problem.formulation import Formulation
from numeric.problem.monitors import Monitors
from numeric.problem.problem import BoundData, Problem
from numeric.space.centred import Centred
from numeric.space.grids import Grid, Interval
from selfforce.api import arguments
from selfforce.api.data.calls import Data, is_data
from selfforce.api.equations.given import (
    Given,
    LastRow,
    eps_value,
    event_conditions,
    given_equations,
    in_usual_names,
    known_names,
    require_used,
    small_apart,
)
from selfforce.api.equations.initial import InitialReader
from selfforce.api.equations.notation import note_ambiguities
from selfforce.results.base import Notes
from selfforce.types import Formula
from symbolic.equations.boundary_conditions import Condition, read_conditions, require_second_order, with_conditions
from symbolic.equations.linear import is_linear
from symbolic.equations.monitors import read_monitors
from symbolic.equations.stop_conditions import stop_condition
from symbolic.equations.stops_at_ends import exact_at_ends
from symbolic.equations.system import Parameters as Known
from symbolic.equations.system import System, canonical, has_space_derivative, read_system, require_small
from symbolic.errors import InputError
from symbolic.formulas.composites import owner_names
from symbolic.formulas.values import to_float, whole_number

MAX_POINTS = 2**20
PARITIES = {"even": 1, "odd": -1}


class _Ends(NamedTuple):
    conditions: tuple[tuple[Formula, int], ...]  # each with its side
    places: tuple[sp.Expr, sp.Expr]
    parities: tuple[tuple[str, int], ...] = ()  # those that were given by name
    usual_parity: int = 0  # that of the others, if there is a centre


@without_collecting()
def pose(given: Given, notes: Notes, direction: int = 1, start: float = 0.0, *, needs_init: bool = True) -> Problem:
    """`start` is the solver's first time. Without `needs_init`, equations with constant coefficients may have none."""
    names = given.names
    small, params = small_apart(names, given.eps, given.params)
    equations = given_equations(given.equations, names)
    grid = read_grid(given)
    stop = names.usual(given.stop)
    if not isinstance(stop, str | sp.Basic | None):
        raise InputError("The stop condition is text or a SymPy inequality.")
    data = Data(False, notes)
    is_field = given.domain is not None
    parameters, known = known_names(given, data.taken_from(params), is_field, grid.x if is_field else None)
    known |= data.beside(())

    events = {name: names.usual(condition) for name, condition in event_conditions(given.events).items()}
    ends = _ends(given)
    forward = _formulation(equations, known, is_field, stop, ends, tuple(events.items()))
    columns = _column_names(forward, names.variable)
    composite_names = [prefix + composite.name for composite in forward.system.composites for prefix in ("", "alpha_")]
    formulas, composites = read_monitors(forward.system, given.monitor, known, names, columns + composite_names)
    forward = forward.with_room_for(*formulas.values())
    formulation = forward.toward(direction)
    parameters["eps"] = eps_value(small, is_present=formulation.has_eps)
    require_small(formulation.system, parameters)
    at_ends = [formula for formula, _ in ends.conditions] if ends else []
    note_ambiguities(notes, equations, [*at_ends, stop, *events.values()], formulation.system)
    rounded = {name: to_float(value, name) for name, value in parameters.items()}
    monitors = replace(Monitors.of(forward.system, formulas, rounded | data.constants), composites=tuple(composites))
    problem = Problem(formulation, parameters, {}, grid, direction, names.variable, bound(data), monitors=monitors)
    problem.require_values()

    monitors.require_known(columns)
    data.note_calls([*forward.system.residuals, *monitors.formulas.values(), *forward.conditions])
    used = {symbol.name for symbol in (*formulation.constants, *monitors.symbols)}
    data.require_used(used)

    reader = InitialReader(problem, start, known)
    initial = {}
    if needs_init or given.init or not is_linear(formulation.system):
        initial = reader.read(
            in_usual_names(given.init, names), in_usual_names(given.guess, names), isinstance(given.init, LastRow)
        )
    in_equations = {symbol.name for symbol in sp.Tuple(*formulation.system.residuals).free_symbols}
    require_used(parameters, {"eps", *used, *in_equations, *reader.used}, known)
    return replace(problem, initial=initial, event_names=tuple(events))


def _column_names(formulation: Formulation, variable: str) -> list[str]:
    """Those of a run without monitors. `variable` is the user's name for t."""
    coordinates = [coordinate.name for coordinate in formulation.system.coordinates]
    return ["t", variable, *coordinates, *(column.name for column in Problem(formulation, {}).row_layout.columns)]


def pose_ordinary(given: Given, direction: int = 1, start: float = 0.0) -> Problem:
    """For what needs a reference in mpmath."""
    if isinstance(given.params, Mapping) and any(map(is_data, given.params.values())):
        raise InputError("A reference needs formulas; data have only float64 digits.")
    if has_space_derivative(given_equations(given.equations, given.names)):
        raise InputError("References and studies are for ordinary equations, not for fields. For those, see `check`.")
    return pose(given, Notes(), direction, start)


def bound(data: Data) -> BoundData:
    return BoundData(data.constants, data.labels, tuple(data.sources), data.errors)


def read_grid(given: Given) -> Grid:
    if (given.domain is None) != (given.points is None):
        raise InputError("A field needs both its domain and its number of points.")
    has_ends = given.left is not None or given.right is not None
    if given.domain is None:
        if has_ends:
            raise InputError("left and right are conditions for a field, which also needs its domain and points.")
        if given.parity is not None:
            raise InputError("parity is for a field, which also needs its domain and points.")
        return Grid()
    kind = Interval if has_ends else Grid
    if given.parity is not None:
        kind = Centred
    start, end = arguments.interval(given.domain, "domain")
    return kind(float(start), float(end), whole_number(given.points, "points", kind.fewest, MAX_POINTS))


def _ends(given: Given) -> _Ends | None:
    """None for a field that is periodic. One with ends may need no condition at all."""
    if given.left is None and given.right is None and given.parity is None:
        return None
    start, end = map(sp.Rational, arguments.interval(given.domain, "domain"))
    conditions = tuple(
        (formula, side)
        for side, formulas in enumerate((given.left, given.right))
        if formulas is not None
        for formula in given_equations(formulas, given.names)
    )
    if given.parity is None:
        return _Ends(conditions, (start, end))
    if given.left:
        raise InputError("With parity the left end is a centre of symmetry, which takes no condition.")
    if isinstance(given.parity, Mapping):
        parities = tuple((canonical(name, True), _parity(word)) for name, word in given.parity.items())
        return _Ends(conditions, (start, end), parities, PARITIES["even"])
    return _Ends(conditions, (start, end), (), _parity(given.parity))


def _parity(word: object) -> int:
    if not isinstance(word, str) or word not in PARITIES:
        raise InputError("""parity is "even" or "odd", or a dictionary such as {"m": "odd"}, with the rest even.""")
    return PARITIES[word]


def _with_parities(system: System, parities: Mapping[str, int], usual: int) -> System:
    names = [unknown.name for unknown in system.unknowns]
    parts = {composite.name: composite.parts for composite in system.composites}
    parities = {part: parity for name, parity in parities.items() for part in parts.get(name, [name])}
    if stray := sorted(parities.keys() - {*names}):
        raise InputError(f"parity names {stray[0]}, which is not among the unknowns: {', '.join(names)}.")
    unknowns = (replace(unknown, parity=parities.get(unknown.name, usual)) for unknown in system.unknowns)
    return replace(system, unknowns=tuple(unknowns))


@lru_cache(maxsize=128)
def _formulation(
    equations: tuple[Formula, ...],
    known: Known,
    is_field: bool,
    stop: Formula | None,
    ends: _Ends | None,
    events: tuple[tuple[str, Formula], ...],
) -> Formulation:
    """It is kept, with all that has been derived for it, for later calls with other numbers."""
    system = read_system(equations, known, is_field)
    conditions: tuple[Condition, ...] = ()
    if ends is not None:
        require_second_order(system)
        system = _with_parities(system, dict(ends.parities), ends.usual_parity)
        given = [
            part
            for formula, side in ends.conditions
            for part in read_conditions(system, formula, side, ends.places[side], known)
        ]
        system, conditions = with_conditions(system, given, ends.places)

    def read(formula: Formula, subject: str) -> sp.Basic:
        condition = stop_condition(system, formula, known, subject)
        return condition if ends is None else exact_at_ends(system, condition, conditions, ends.places)

    until = None if stop is None else read(stop, "The stop condition")
    marks = tuple(read(condition, f"The event {name}") for name, condition in events)
    return Formulation(system, until, vectors=_sharing_a_scale(system), boundary_conditions=conditions, events=marks)


def _sharing_a_scale(system: System) -> tuple[int, ...]:
    """The parts of a vector or of a complex unknown share their scale for errors, so that one may be zero."""
    owners = owner_names(system.composites)
    groups = groupby(
        system.unknowns, lambda unknown: (owners.get(unknown.name, unknown.name), unknown.order, unknown.top)
    )
    return tuple(len(list(members)) for _, members in groups) if owners else ()
