"""`study`."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import is_dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from numeric.studies.case import NORMS, OK, Row
from numeric.studies.orders import successive_orders
from numeric.studies.running import Batch
from selfforce.api.arguments import listed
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
from symbolic.equations.system import is_equation
from symbolic.errors import InputError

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


@with_progress("Studying")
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
    equations   in place of a force: as for `evolve`, with `init`, `guess`, `small` and `variable`. The schemes are
                "gaussN" ("gauss2" by default) and "reducedN". The error is the largest in the state, at `samples`
                times (11 by default), and `alpha_error` is added.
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
    if equations is None and force is not None and all(map(is_equation, force := choices(force, "force"))):
        force, equations = None, force
    if (force is None) == (equations is None):
        raise InputError("Give either a force or equations.")
    if equations is not None:
        from selfforce.api.equations.given import Given, own_names
        from selfforce.api.studies.equations import design as of_equations

        listing = listed(equations)
        names = own_names(small, variable, listing, params)
        design = of_equations(Given(listing, init, None, params, guess, names), given)
    elif init or guess or small or variable:
        raise InputError("init, guess, small and variable belong to equations.")
    else:
        design = forces.design(force, params, given)
    identities = map(_identity, design.cases)
    return execution.run(len(design.cases), identities, partial(_batches, design), partial(_assemble, design))


def _identity(case: tuple[Any, Any]) -> list[str]:
    parts = (vars(part) if is_dataclass(part) else {"entry": part} for part in case)
    return [f"{name}={sp.srepr(value)}" for part in parts for name, value in part.items()]


def _batches(design: Design, rows: list[int]) -> Iterator[Batch]:
    sharing: dict[object, dict[int, object]] = {}
    for row in rows:
        sharing.setdefault(design.cases[row][0], {})[row] = design.cases[row][1]
    for setting, members in sharing.items():
        calls: dict[int, Any] = {row: partial(design.measure, setting, member) for row, member in members.items()}
        yield Batch(calls, partial(design.reference, setting, list(members.values())))


def _assemble(design: Design, rows: list[Row]) -> Study:
    inputs, arrays = design.inputs, {name: np.array([row[name] for row in design.rows]) for name in design.rows[0]}
    measured = [*_MEASURED, *["alpha_error"] * ("equations" in inputs)]
    arrays |= {name: np.array([row.get(name, np.nan) for row in rows]) for name in measured}
    arrays |= {name: np.array([row[name] for row in rows]) for name in ("status", "reason")}
    fixed = [name for name in ("force", "scheme", "eps") if name in arrays]
    arrays["order"] = successive_orders(
        [arrays[x] for x in fixed], arrays["dt"], arrays["error"], arrays["status"] == OK
    )
    facts = {
        "table": ["force"] * (len(inputs.get("force", ())) > 1) + [name for name in _TABLE if name in arrays],
        "parameters": [*fixed, "dt_given"],
        "sets": {"dt": "dt_given"} | ({"gamma": "scheme"} if "gamma" in arrays else {}),
        "measured": "error",
    }
    notes = [f"Errors are in the {inputs['norm']} norm."] * (inputs["norm"] != "max") + design.notes
    ordered = {name: arrays[name] for name in ["force", *_TABLE, "reason"] if name in arrays} | arrays
    return Study(Arrays(ordered), inputs, facts, tuple(notes))
