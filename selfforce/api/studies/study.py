"""`study`: the errors of schemes and of reduction of order, measured against the Dirac solution."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import is_dataclass
from functools import partial
from typing import overload

import numpy as np
import sympy as sp

from numeric.studies.case import NORMS, OK, Row
from numeric.studies.orders import TableColumn, successive_orders
from numeric.studies.running import Batch
from selfforce.api.call_shape import equations_first
from selfforce.api.studies import forces
from selfforce.api.studies.cases import Choices, Design, choices
from selfforce.api.studies.execution import Execution
from selfforce.files.atomic import PathLike
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Arrays
from selfforce.results.study import Study
from selfforce.types import (
    Count,
    DaskClient,
    Equations,
    ForceFormula,
    Numbers,
    Parameters,
    Progress,
    SchemeLike,
    Span,
    Values,
)
from selfforce.units.carriers import gated
from symbolic.equations.system import is_equation
from symbolic.errors import InputError

# The columns that are printed, where a study has them. The others are only in its arrays.
_TABLE = (
    "scheme",
    "eps",
    "dt",
    "error",
    "relative_error",
    "alpha_error",
    "order",
    "predicted_error",
    "seconds",
    "status",
)
_MEASURED = ("error", "relative_error", "predicted_error", "seconds", "peak", "steps")


@overload
def study(
    force: ForceFormula | Iterable[ForceFormula] | None = None,
    *,
    eps: Numbers | None = None,
    dt: Numbers | None = None,
    scheme: SchemeLike | Iterable[SchemeLike] | None = None,
    gamma: Numbers | None = None,
    span: Span | None = None,
    params: Parameters | None = None,
    equations: Equations | None = None,
    init: Values | None = None,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
    norm: str = "max",
    digits: Count | None = None,
    samples: Count | None = None,
    workers: Count | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress = None,
) -> Study: ...
@overload
def study(
    equations: Equations,
    /,
    init: Values | None = None,
    *,
    eps: Numbers | None = None,
    dt: Numbers | None = None,
    scheme: SchemeLike | Iterable[SchemeLike] | None = None,
    span: Span | None = None,
    params: Parameters | None = None,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
    norm: str = "max",
    digits: Count | None = None,
    samples: Count | None = None,
    workers: Count | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress = None,
) -> Study: ...
@equations_first
@with_progress("Studying")
@gated("init")
def study(
    force: ForceFormula | Iterable[ForceFormula] | None = None,
    *,
    eps: Numbers | None = None,
    dt: Numbers | None = None,
    scheme: SchemeLike | Iterable[SchemeLike] | None = None,
    gamma: Numbers | None = None,
    span: Span | None = None,
    params: Parameters | None = None,
    equations: Equations | None = None,
    init: Values | None = None,
    guess: Values | None = None,
    small: str | None = None,
    variable: str | None = None,
    norm: str = "max",
    digits: Count | None = None,
    samples: Count | None = None,
    workers: Count | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress = None,
) -> Study:
    """Measure errors against the Dirac solution, for every combination of force, scheme, eps and dt.

    force, eps, dt, scheme, gamma   one value or a list. A step may be a formula such as "10*eps". The schemes
                "reduced1", "reduced2", ... are reduction of order. Every scheme starts consistently. The default is
                "two-point", and the error is that of alpha.
    equations   in place of a force, as for `evolve`: `study(equations, init, ...)`, with `guess`, `small` and
                `variable`. The schemes are "gaussN" ("gauss2" by default) and "reducedN". The error is the largest in
                the state, at `samples` times (11 by default), and `alpha_error` is added.
    norm        "max", "rms" or "mean", over the lattice.
    digits      run in mpmath, with alpha right to so many digits. The error is then taken at `samples` evenly spaced
                points (21 by default), and for "max" also where it is expected to peak.
    workers     so many processes; or else an `executor` from concurrent.futures, or a Dask client.
    checkpoint  a file that keeps finished cases, so that the same call resumes.
    progress    as for `solve`.

    >>> result = sf.study("gaussian", eps=1e-3, dt=[1e-2, 5e-3, 1e-3])
    >>> f"{result['error'][1]:.3e}", f"{result['order'][1]:.2f}", result["status"].tolist()
    ('2.500e-06', '1.00', ['ok', 'ok', 'unstable'])
    """
    execution = Execution(workers, executor, checkpoint, reporter(progress))
    if not isinstance(norm, str) or norm not in NORMS:
        raise InputError(f"The norm must be one of {', '.join(NORMS)}.")
    given = Choices(eps, dt, scheme, gamma, span, norm, digits, samples)
    if equations is None and force is not None:
        force = choices(force, "force")
        if all(map(is_equation, force)):  # they were given as force=
            equations = force
            force = None
    if (force is None) == (equations is None):
        raise InputError("Give either a force or equations.")
    if equations is not None:
        from selfforce.api.equations.given import as_given
        from selfforce.api.studies.equations import design as design_for_equations

        design = design_for_equations(as_given(equations, init, None, params, guess, small, variable), given)
    elif init or guess or small or variable:
        raise InputError("init, guess, small and variable belong to equations.")
    else:
        design = forces.design(force, params, given)
    assemble = partial(_assemble, design)
    rows = execution.run(len(design.cases), map(_identity, design.cases), partial(_batches, design), assemble)
    return assemble(rows)


def _identity(case: tuple[object, object]) -> list[str]:
    """Write out all that a case depends on, for its key in a checkpoint."""
    identity = []
    for part in case:
        fields = vars(part) if is_dataclass(part) else {"entry": part}
        identity += [f"{name}={sp.srepr(value)}" for name, value in fields.items()]
    return identity


def _batches(design: Design, numbers: list[int]) -> Iterator[Batch]:
    """Group the cases of these row numbers by their setting, so that each reference is computed once."""
    by_setting: dict[object, dict[int, object]] = {}
    for number in numbers:
        setting, entry = design.cases[number]
        by_setting.setdefault(setting, {})[number] = entry
    for setting, entries in by_setting.items():
        yield Batch(
            cases={number: partial(design.measure, setting, entry) for number, entry in entries.items()},
            shared=partial(design.reference, setting, list(entries.values())),
        )


def _assemble(design: Design, rows: list[Row]) -> Study:
    arrays = _columns(design, rows)
    fixed = [name for name in ("force", "scheme", "eps") if name in arrays]
    usable = arrays["status"] == OK
    arrays["order"] = successive_orders([arrays[name] for name in fixed], arrays["dt"], arrays["error"], usable)

    table = [name for name in _TABLE if name in arrays]
    if len(design.inputs.get("force", ())) > 1:
        table.insert(0, "force")
    sets = {"dt": "dt_given"}
    if "gamma" in arrays:
        sets["gamma"] = "scheme"
    facts = {"table": table, "parameters": [*fixed, "dt_given"], "sets": sets, "measured": "error"}

    notes = list(design.notes)
    if design.inputs["norm"] != "max":
        notes.insert(0, f"Errors are in the {design.inputs['norm']} norm.")
    leading = {name: arrays[name] for name in ["force", *_TABLE, "reason"] if name in arrays}
    return Study(Arrays(leading | arrays), design.inputs, facts, tuple(notes))


def _columns(design: Design, rows: list[Row]) -> dict[str, TableColumn]:
    """Gather the columns that name the cases, and those that were measured. A case that failed has NaN there."""
    columns = {name: np.array([row[name] for row in design.rows]) for name in design.rows[0]}
    measured = [*_MEASURED, "alpha_error"] if "equations" in design.inputs else _MEASURED
    for name in [*measured, "status", "reason"]:
        columns[name] = np.array([row.get(name, np.nan) for row in rows])
    return columns
