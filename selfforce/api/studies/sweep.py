"""`sweep`."""

import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from decimal import Decimal
from functools import partial
from itertools import product
from typing import Any

import cloudpickle
import mpmath
import numpy as np

from numeric.studies.case import OK, Row
from numeric.studies.custom import outcome
from numeric.studies.fingerprint import fingerprint
from numeric.studies.orders import successive_orders
from numeric.studies.running import Batch
from selfforce.api.studies.cases import choices, distinct, require_few
from selfforce.api.studies.execution import Execution
from selfforce.files.atomic import PathLike
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Arrays, Notes
from selfforce.results.study import Study
from selfforce.types import Count, DaskClient, Progress
from symbolic.errors import InputError

_OWN = ("seconds", "status", "reason")


@with_progress("Sweeping")
def sweep(
    function: Callable[..., object],
    grid: Mapping[str, object],
    *,
    workers: Count | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress = None,
) -> Study:
    """Call `function` with every combination of `grid`, which maps its arguments to one value or a list.

    It returns a number, which makes the column `value`, or a dict of numbers and text, which may set `status` and
    `reason`. An `error` that it returns for several `dt` gets the column `order`. An exception makes a row with the
    status "failed". The other arguments are those of `study`.

    >>> result = sf.sweep(lambda dt, power: {"error": dt**power}, {"power": [2, 4], "dt": [0.1, 0.01]})
    >>> [round(fit["order"], 6) for fit in result.orders("dt")]
    [2.0, 4.0]
    """
    execution = Execution(workers, executor, checkpoint, reporter(progress))
    _check_call(function, grid)
    axes = {name: choices(values, name) for name, values in grid.items()}
    require_few(*map(len, axes.values()))
    if execution.processes > 1 or not isinstance(executor, ThreadPoolExecutor | None):
        try:
            cloudpickle.dumps((function, axes))
        except Exception as error:
            raise InputError(f"The function cannot be sent to a worker ({error}). Make that inside it.") from None
    places = np.array(list(product(*(range(len(values)) for values in axes.values()))))
    labels = {name: _labels(values) for name, values in axes.items()}
    given = {name: labels[name][place] for name, place in zip(axes, places.T, strict=True)}
    inputs = {"function": _label(function), "params": {name: column.tolist() for name, column in labels.items()}}
    precision = mpmath.mp.prec

    def identities() -> Iterator[Any]:
        whole = fingerprint((function, precision))
        prints = [[(name, fingerprint(value)) for value in values] for name, values in axes.items()]
        yield from ((whole, sorted(case)) for case in product(*prints))

    def batches(rows: list[int]) -> Iterator[Batch]:
        for row in rows:
            arguments = {name: axes[name][k] for name, k in zip(axes, places[row], strict=True)}
            yield Batch({row: partial(outcome, function, arguments, precision)})

    result = execution.run(len(places), identities(), batches, partial(_assemble, given, inputs))
    if warned := [reason for reason in result["reason"].tolist() if "Warning: " in reason]:
        Notes().warn(f"{len(warned)} of {len(places)} cases gave warnings, which are in their reasons. {warned[0]}")
    return result


def _check_call(function: Any, grid: Any) -> None:
    if not callable(function):
        raise InputError("The first argument of sweep must be a function.")
    if not (isinstance(grid, Mapping) and grid and all(isinstance(name, str) for name in grid)):
        raise InputError('grid must map the names of the function\'s arguments to values: {"dt": [0.1, 0.05]}.')
    if taken := [name for name in grid if name in _OWN]:
        raise InputError(f"`{taken[0]}` is a column of every study; give the parameter another name.")
    try:
        inspect.signature(function).bind(**grid)
    except TypeError as error:
        raise InputError(f"The function cannot be called with {', '.join(grid)}: {error}.") from None
    except ValueError:  # a built-in function need not tell its signature
        pass


def _label(value: Any) -> str:
    name = getattr(value, "name", None) or getattr(value, "__name__", None)
    return name if isinstance(name, str) else str(value)


def _labels(values: list[Any]) -> Any:
    if all(isinstance(value, numbers.Real | Decimal | np.bool_) for value in values):
        column = np.array(values)
        return column if column.dtype.kind in "bi" else column.astype(float)
    return np.array(distinct(map(_label, values)))


def _column(cells: list[Any]) -> Any:
    if any(isinstance(cell, str) for cell in cells):
        return np.array(["" if cell is None else str(cell) for cell in cells])
    column = np.array(cells)
    return column if column.dtype.kind in "bi" else np.array(cells, float)


def _assemble(given: dict[str, Any], inputs: dict[str, Any], rows: list[Row]) -> Study:
    outputs = list(dict.fromkeys(name for row in rows for name in row if name not in _OWN))
    arrays = given | {name: _column([row.get(name) for row in rows]) for name in outputs}
    last = {name: _column([row.get(name) for row in rows]) for name in _OWN}
    numeric = [name for name in arrays if arrays[name].dtype.kind != "U"]
    if "dt" in given and "error" in outputs and {"dt", "error"} <= set(numeric) and "order" not in arrays:
        fixed = [column for name, column in given.items() if name != "dt"]
        arrays["order"] = successive_orders(fixed, given["dt"], arrays["error"], last["status"] == OK)
    measured = next(name for name in ["error", *outputs, "seconds"] if name in {*numeric, "seconds"} - set(given))
    facts = {"table": [*arrays, *last], "parameters": list(given), "sets": {}, "measured": measured}
    return Study(Arrays(arrays | last), inputs, facts)
