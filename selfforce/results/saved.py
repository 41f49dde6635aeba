"""What a saved result of each kind holds, in formats 1 and 2. A file that differs is refused when it is loaded.

An entry that is `NotRequired` is one that only some runs have, or that release 1.0 did not write.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NotRequired, TypedDict

from numpy.typing import NDArray

from selfforce.files.entries import Damaged, require_type
from selfforce.results.composites import CompositeColumn
from selfforce.results.stepped import event_key
from symbolic.equations.system.model import jet

Columns = Mapping[str, NDArray[Any]]
Shape = tuple[int, ...]
Shapes = dict[str, Shape]

Status = Literal["done", "stopped", "failed", "interrupted"]
Stretch = tuple[float, float, Literal["causal", "dirac"]]


class Record(TypedDict):
    version: str
    kind: str
    inputs: dict[str, object]
    facts: dict[str, object]
    notes: list[str]


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise Damaged(fault)


def _require_arrays(arrays: Columns, names: Iterable[str]) -> None:
    for name in names:
        _require(name in arrays, f"the array {name} is missing")


def _axes(arrays: Columns, name: str, *dimensions: int) -> Shape:
    """The shape of an array that sets those of others. It must have one of these numbers of dimensions."""
    _require_arrays(arrays, [name])
    shape = arrays[name].shape
    _require(len(shape) in dimensions and 0 not in shape[1:], f"the array {name} has the shape {shape}")
    return shape


def _require_shapes(arrays: Columns, shapes: Shapes) -> None:
    _require_arrays(arrays, shapes)
    for name, shape in shapes.items():
        _require(arrays[name].shape == shape, f"the array {name} has the shape {arrays[name].shape}, and not {shape}")


def _require_floats(arrays: Columns, names: Iterable[str]) -> None:
    for name in names:
        dtype = arrays[name].dtype
        _require(dtype.kind == "f" and dtype.itemsize == 8, f"the array {name} does not hold float64")


def _require_table(arrays: Columns, shapes: Shapes) -> None:
    """The arrays are of float64, and are these and no others."""
    _require_shapes(arrays, shapes)
    _require_floats(arrays, shapes)
    for name in arrays:
        _require(name in shapes, f"the array {name} is not one that its record accounts for")


# The result of `solve`.


class _Scheme(TypedDict):
    name: str
    rho: list[str]
    sigma: list[str]


class _SolutionInputs(TypedDict):
    force: str
    params: dict[str, str]
    eps: float
    particle: dict[str, object] | None
    scheme: _Scheme
    dt: float | None
    rtol: float | None
    span: tuple[float, float]
    samples: int | None
    alpha0: list[float] | None


class _SolutionFacts(TypedDict):
    dt: float
    steps: int
    error_estimate: float | None
    ok: bool
    units: dict[str, str]
    limited_by: NotRequired[str]
    data_units: NotRequired[dict[str, str]]


def check_solution(arrays: Columns, inputs: Any, facts: Any) -> None:
    require_type(inputs, _SolutionInputs, "inputs")
    require_type(facts, _SolutionFacts, "facts")
    times = _axes(arrays, "t", 1)
    _require(times > (0,), "it has no rows")
    vectors = times + _axes(arrays, "alpha", 1, 2)[1:]
    shapes = {"t": times} | dict.fromkeys(("force", "acceleration", "alpha"), vectors)
    comparison = dict.fromkeys(("alpha_dirac", "alpha_reduced"), vectors)
    motion = dict.fromkeys(("position", "velocity"), vectors)
    ledger = dict.fromkeys(("work", "kinetic", "schott", "radiated"), times)
    for group in (comparison, motion | ledger):
        if group.keys() & arrays.keys():
            shapes |= group
    _require_table(arrays, shapes)


# The results of `evolve` and `track`.


class _Call(TypedDict):
    stepping: dict[str, str]
    equations: NotRequired[list[str]]
    left: NotRequired[list[str]]
    right: NotRequired[list[str]]
    eps: NotRequired[str | list[str]]
    params: NotRequired[dict[str, str | list[str]]]
    init: NotRequired[dict[str, str | list[str]]]
    guess: NotRequired[dict[str, str | list[str]]]
    stop: NotRequired[str]
    monitor: NotRequired[dict[str, str]]
    radiated: NotRequired[float | list[float]]
    goes_on: NotRequired[bool]


class _SteppedInputs(TypedDict):
    eps: float
    params: dict[str, float]
    stop: str | None
    span: tuple[float, float]
    method: NotRequired[str]
    scheme: str
    dt: float | None
    rtol: float | None
    atol: float
    max_step: float | None
    data: NotRequired[dict[str, str]]
    monitor: NotRequired[dict[str, str]]
    variable: NotRequired[str]
    small: NotRequired[str]
    events: NotRequired[dict[str, str]]
    call: NotRequired[_Call]


class _SteppedFacts(TypedDict):
    steps: int
    stretches: NotRequired[list[list[Stretch]]]
    errors: NotRequired[dict[str, float]]
    composites: NotRequired[dict[str, CompositeColumn]]
    event_errors: NotRequired[dict[str, float]]
    data_errors: NotRequired[dict[str, float]]
    data_units: NotRequired[dict[str, str]]
    better: NotRequired[dict[str, tuple[list[float | None], float]]]


class _EquationInputs(_SteppedInputs):
    equations: list[str]
    understood: NotRequired[list[str]]
    init: dict[str, float | list[float]]
    guess: dict[str, str]


class _FieldInputs(_EquationInputs):
    domain: tuple[float, float]
    points: int
    left: NotRequired[list[str]]
    right: NotRequired[list[str]]
    parity: NotRequired[dict[str, str]]


class _EquationFacts(_SteppedFacts):
    status: Status
    message: str
    unknowns: dict[str, int]
    units: NotRequired[dict[str, str]]


class _TracksInputs(_SteppedInputs):
    E: tuple[str, str, str]
    B: tuple[str, str, str]
    particle: dict[str, object] | None
    model: str
    position: list[object]
    momentum: list[object]


class _TracksFacts(_SteppedFacts):
    status: list[Status]
    messages: dict[str, str]
    chi: float
    units: dict[str, str]


def check_trajectory(arrays: Columns, inputs: Any, facts: Any) -> None:
    require_type(inputs, _EquationInputs, "inputs")
    require_type(facts, _EquationFacts, "facts")
    names = ["t", *_equation_columns(arrays, inputs, facts, is_field=False)]
    _require_table(arrays, dict.fromkeys(names, _axes(arrays, "t", 1)))
    _check_stepping(arrays, inputs, facts, runs=1)


def check_field(arrays: Columns, inputs: Any, facts: Any) -> None:
    require_type(inputs, _FieldInputs, "inputs")
    require_type(facts, _EquationFacts, "facts")
    times = _axes(arrays, "t", 1)
    points = (inputs["points"],)
    names = _equation_columns(arrays, inputs, facts, is_field=True)
    _require_table(arrays, {"t": times, "x": points} | dict.fromkeys(names, times + points))
    _check_stepping(arrays, inputs, facts, runs=1)


def check_tracks(arrays: Columns, inputs: Any, facts: Any) -> None:
    require_type(inputs, _TracksInputs, "inputs")
    require_type(facts, _TracksFacts, "facts")
    times = _axes(arrays, "t", 1)
    particles = _axes(arrays, "x", 1, 2)[1:]  # empty for a single one
    names = ["x", "y", "z", "ux", "uy", "uz", "gamma", "radiated", *inputs.get("monitor", ())]
    shapes = {"t": times} | dict.fromkeys(names, times + particles)
    if particles:
        shapes |= {f"last_{name}": particles for name in shapes}
    _require_table(arrays, shapes)
    runs = math.prod(particles)
    _require(len(facts["status"]) == runs, "facts.status does not have an entry for each particle")
    _check_stepping(arrays, inputs, facts, runs)


def events_apart(arrays: Columns, inputs: Any) -> tuple[Columns, dict[str, Columns]]:
    """The arrays of the rows, and those of each event."""
    events = inputs.get("events", {})
    require_type(events, dict[str, str], "inputs.events")
    rows = dict(arrays)
    by_event: dict[str, Columns] = {}
    for number, name in enumerate(events):
        prefix = event_key(number)
        by_event[name] = {key.removeprefix(prefix): rows.pop(key) for key in arrays if key.startswith(prefix)}
    return rows, by_event


def check_event(number: int, columns: Columns, rows: Columns, inputs: Any) -> None:
    """An event has the columns of the `rows`, which have been checked. Many particles have one row for each event."""
    arrays = {event_key(number, name): values for name, values in columns.items()}
    count = _axes(arrays, event_key(number, "t"), 1)
    shapes = dict.fromkeys(rows, count)
    if "domain" in inputs:
        points = rows["x"].shape
        shapes = dict.fromkeys(rows, count + points) | {"t": count, "x": points}
    elif "last_t" in rows and "model" in inputs:
        shapes = {name: count for name in rows if not name.startswith("last_")}
        particle = event_key(number, "particle")
        _require_shapes(arrays, {particle: count})
        _require(arrays.pop(particle).dtype.kind == "i", f"the array {particle} does not hold whole numbers")
    _require_table(arrays, {event_key(number, name): shape for name, shape in shapes.items()})


def _equation_columns(arrays: Columns, inputs: Any, facts: Any, *, is_field: bool) -> list[str]:
    _require(bool(facts["unknowns"]), "facts.unknowns is empty")
    names = []
    for unknown, order in facts["unknowns"].items():
        _require(0 <= order < len(arrays), f"it has no arrays for a derivative of order {order} of {unknown}")
        names += [jet(unknown, count, is_field=is_field).name for count in range(order + 1)]
        names.append(f"alpha_{unknown}")
    return [*names, *inputs.get("monitor", ())]


def _check_stepping(arrays: Columns, inputs: Any, facts: Any, runs: int) -> None:
    _require(bool(inputs["dt"] or inputs["rtol"]), "it has neither inputs.dt nor inputs.rtol")
    for name, column in facts.get("composites", {}).items():
        _require(name not in arrays and _has_parts(arrays, column), f"it lacks the parts of {name}")
    if "event_errors" in facts:
        _require(facts["event_errors"].keys() == inputs.get("events", {}).keys(), "facts.event_errors lacks an event")
    if "stretches" in facts:
        is_whole = len(facts["stretches"]) == runs and all(facts["stretches"])
        _require(is_whole, "facts.stretches does not have an entry for each run")
    if "errors" in facts or "better" in facts:
        _check_errors(arrays, inputs, facts, runs)


def _has_parts(arrays: Columns, column: CompositeColumn) -> bool:
    parts = column["parts"]
    count = max(column["size"], 1) * (2 if column["is_complex"] else 1)
    return len(parts) == count and set(parts) <= arrays.keys() and len({arrays[part].shape for part in parts}) == 1


def _check_errors(arrays: Columns, inputs: Any, facts: Any, runs: int) -> None:
    for name, array in arrays.items():
        if name == "x" and "domain" in inputs:  # the grid of a field has no error
            continue
        _require(name in facts.get("errors", ()), f"facts.errors[{name}] is missing")
        if array.ndim == 1:
            _require(name in facts.get("better", ()), f"facts.better[{name}] is missing")
            values, least_error = facts["better"][name]
            count = runs if name.startswith("last_") and runs > 1 else min(len(array), 1)
            numbers = [least_error, *(value for value in values if value is not None)]
            is_sound = len(values) >= count and all(map(math.isfinite, numbers))
            _require(is_sound, f"facts.better[{name}] does not have a finite number for each run")


# The results of `study` and `sweep`.


class _SweepInputs(TypedDict):
    function: str
    params: dict[str, list[object]]


class _StudyInputs(TypedDict):
    force: NotRequired[list[str]]
    equations: NotRequired[list[str]]
    params: dict[str, str]
    scheme: list[dict[str, object]]
    eps: list[float]
    dt: list[str]
    span: tuple[float, float]
    norm: Literal["max", "rms", "mean"]
    digits: int | None
    samples: int | None


class _StudyFacts(TypedDict):
    table: list[str]
    parameters: list[str]
    sets: dict[str, str]
    measured: str
    units: NotRequired[dict[str, str]]


_STUDY_NUMBERS = ("eps", "dt", "error", "relative_error", "order", "predicted_error", "seconds", "peak", "steps")


def check_study(arrays: Columns, inputs: Any, facts: Any) -> None:
    is_sweep = "function" in inputs and "norm" not in inputs
    require_type(inputs, _SweepInputs if is_sweep else _StudyInputs, "inputs")
    require_type(facts, _StudyFacts, "facts")
    _require("status" in facts["table"], "facts.table has no status")
    _require(bool(facts["parameters"]), "facts.parameters is empty")
    numbers = ["seconds"] if is_sweep else _STUDY_NUMBERS
    named = [*facts["table"], *facts["parameters"], *facts["sets"], *facts["sets"].values(), facts["measured"]]
    cases = _axes(arrays, "status", 1)
    _require(cases > (0,), "it has no rows")
    _require_shapes(arrays, dict.fromkeys([*arrays, *named, *numbers, "reason"], cases))
    _require_floats(arrays, numbers)
    for name, array in arrays.items():
        kinds = "U" if name in ("status", "reason") else "Ubif"  # NumPy's codes for text, Booleans and numbers
        _require(array.dtype.kind in kinds, f"the array {name} holds values of the wrong kind")
