"""`study`."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from numeric.studies.accuracy import accuracy, shared_reference
from numeric.studies.case import NORMS, OK, Contestant, Row, Setting
from numeric.studies.orders import successive_orders
from numeric.studies.running import Batch
from selfforce.api import arguments
from selfforce.api.arguments import NO_SPAN
from selfforce.api.prescribed.reference import MAX_DIGITS
from selfforce.api.studies import cases
from selfforce.api.studies.execution import Execution
from selfforce.api.studies.sweep import sweep
from selfforce.files.atomic import PathLike
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Arrays
from selfforce.results.study import Study
from selfforce.types import Count, DaskClient, ForceFormula, Numbers, Parameters, Progress, SchemeLike, Span
from symbolic import symbols
from symbolic.errors import InputError
from symbolic.forces.force import default_span
from symbolic.formulas.values import whole_number
from symbolic.schemes.scheme import Multistep

__all__ = ["study", "sweep"]

DEFAULT_SAMPLES = 21
_TABLE = ("scheme", "eps", "dt", "error", "relative_error", "order", "predicted_error", "seconds", "status")
_MEASURED = ("error", "relative_error", "predicted_error", "seconds", "peak", "steps")

Case = tuple[Setting, Contestant]


@with_progress("Studying")
def study(
    force: ForceFormula | Iterable[ForceFormula],
    *,
    eps: Numbers,
    dt: Numbers,
    scheme: SchemeLike | Iterable[SchemeLike] = "two-point",
    gamma: Numbers | None = None,
    span: Span | None = None,
    params: Parameters | None = None,
    norm: str = "max",
    digits: Count | None = None,
    samples: Count | None = None,
    workers: Count | None = None,
    executor: Executor | DaskClient | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress = None,
) -> Study:
    """Measure the error in alpha against the Dirac solution, for every combination of force, scheme, eps and dt.

    force, eps, dt, scheme, gamma   one value or a list. A step may be a formula such as "10*eps". The schemes
                "reduced1", "reduced2", ... are reduction of order. Every scheme starts consistently.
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
    if digits is not None:
        digits = whole_number(digits, "digits", 1, MAX_DIGITS)
        samples = whole_number(DEFAULT_SAMPLES if samples is None else samples, "samples", 2, 100_000)
    elif samples is not None:
        raise InputError("samples belongs to digits; a study in float64 measures every point of the lattice.")
    forces, schemes = cases.forces(force, params), cases.contestants(scheme, gamma)
    sizes = list(dict.fromkeys(arguments.positive(value, "eps") for value in cases.choices(eps, "eps")))
    steps = cases.steps(dt, sizes)
    cases.require_few(len(forces), len(schemes), len(sizes), len(steps))
    spans = [default_span(formula) if span is None else span for formula in forces.values()]
    if any(own is None for own in spans):
        raise InputError(NO_SPAN)
    start, end = arguments.interval(spans[0])

    work: list[Case] = []
    named = []
    for label, name, (place, small), step in product(forces, schemes, enumerate(sizes), steps):
        formula = forces[label].single.xreplace({symbols.eps: sp.Rational(small)})
        setting = Setting(formula, small, steps[step][place], start, end, norm, digits, samples)
        work.append((setting, schemes[name][0]))
        named.append((label, name, schemes[name][1], float(small), float(setting.dt), step))
    names = ("force", "scheme", "gamma", "eps", "dt", "dt_given")
    given = {name: np.array(column) for name, column in zip(names, zip(*named, strict=True), strict=True)}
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
        "norm": norm,
        "digits": digits,
        "samples": samples,
    }
    return execution.run(len(work), map(_identity, work), partial(_batches, work), partial(_assemble, given, inputs))


def _identity(case: Case) -> list[str]:
    return [f"{name}={sp.srepr(value)}" for part in case for name, value in vars(part).items()]


def _batches(work: list[Case], rows: list[int]) -> Iterator[Batch]:
    sharing: dict[Setting, dict[int, Contestant]] = {}
    for row in rows:
        sharing.setdefault(work[row][0], {})[row] = work[row][1]
    for setting, members in sharing.items():
        calls: dict[int, Any] = {row: partial(accuracy, setting, member) for row, member in members.items()}
        yield Batch(calls, partial(shared_reference, setting, list(members.values())))


def _assemble(given: dict[str, Any], inputs: dict[str, Any], rows: list[Row]) -> Study:
    arrays = given | {name: np.array([row.get(name, np.nan) for row in rows]) for name in _MEASURED}
    arrays |= {name: np.array([row[name] for row in rows]) for name in ("status", "reason")}
    fixed = [given[name] for name in ("force", "scheme", "eps")]
    arrays["order"] = successive_orders(fixed, given["dt"], arrays["error"], arrays["status"] == OK)
    facts = {
        "table": ["force"] * (len(inputs["force"]) > 1) + list(_TABLE),
        "parameters": ["force", "scheme", "eps", "dt_given"],
        "sets": {"dt": "dt_given", "gamma": "scheme"},
        "measured": "error",
    }
    notes = [f"Errors are in the {inputs['norm']} norm."] * (inputs["norm"] != "max")
    if inputs["digits"]:
        notes.append(
            f"With digits, errors are taken at {inputs['samples']} evenly spaced points of the lattice"
            + (", and where they are expected to peak." if inputs["norm"] == "max" else " alone.")
        )
    ordered = {name: arrays[name] for name in ["force", *_TABLE, "reason"]} | arrays
    return Study(Arrays(ordered), inputs, facts, tuple(notes))
