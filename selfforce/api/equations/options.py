"""Read the options that `evolve` and `track` share: the span, the method, the step and the rows."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array, real_array
from numeric.driver.planning import require_rows_fit
from numeric.implicit import STAGES
from numeric.implicit.lines import DIRAC_STAGES as FIELD_STAGES
from numeric.prescribed.lattice import Lattice
from numeric.problem.plan import Plan, Request
from numeric.problem.problem import Problem
from selfforce.api import arguments
from selfforce.api.arguments import NO_SPAN
from selfforce.types import Count, Method, Number, Numbers, Quantity, Span
from symbolic.errors import InputError
from symbolic.schemes.scheme import Gauss

METHODS = ("auto", "causal", "dirac")
STEPPING = ("method", "dt", "rtol", "atol", "max_step", "scheme")
DEFAULT_RTOL = 1e-10
FALLBACK_RTOL = 1e-6  # how far the default gives way in the causal method, with a warning, where the floor demands it
LEAST_RTOL = 1e-15
SHORTEST_STEP = 1e-4  # of the physical time scale, that a scheme of low order may need in the Dirac method
DEFAULT_SAMPLES = 101  # where a row for every step would be too much: for a field, or for many particles

Interval = tuple[Fraction, Fraction]


class TimeSpan(NamedTuple):
    """As the solvers count it, which for a span that runs backward is the mirror image."""

    direction: int
    start: Fraction
    end: Fraction | None  # None for one that goes on until the stop


@dataclass(frozen=True)
class Options:
    """How a run is to be stepped, and which rows it keeps. Times are plain numbers, not yet checked."""

    method: Method = "auto"
    dt: Quantity | None = None
    rtol: Number | None = None
    atol: Number | None = None
    max_step: Quantity | None = None
    scheme: str | None = None
    samples: Count | None = None
    t: Numbers | None = None
    is_batch: bool = False
    has_alpha: bool = True
    workers: int = 1

    @property
    def has_default_rows(self) -> bool:
        return self.samples is None and self.t is None

    @property
    def rows_follow_motion(self) -> bool:
        """The default for many particles."""
        return self.has_default_rows and self.is_batch

    @property
    def times(self) -> Array:
        """Those of `t`, if it is given."""
        return np.empty(0) if self.t is None else np.atleast_1d(real_array(self.t, "The times t"))

    @property
    def as_text(self) -> dict[str, str]:
        """Those that say how to step, for the record of a call."""
        given = {name: getattr(self, name) for name in STEPPING}
        return {name: str(value) for name, value in given.items() if value is not None}


def read_span(span: Span | None, times: Array | None = None, origin: float = 0.0) -> TimeSpan:
    """Without a span, a run goes from the `origin` to the last of the `times`."""
    if span is None:
        if times is None or times.ndim != 1 or not times.size or times[-1] == origin:
            raise InputError(NO_SPAN)
        span = origin, float(times[-1])
    first, last = arguments.pair(span, "span")
    start = arguments.fraction(first, "span")
    if sign := _sign_of_infinity(last):
        return TimeSpan(sign, sign * start, None)
    end = arguments.fraction(last, "span")
    direction = -1 if end < start else 1
    return TimeSpan(direction, *arguments.interval([direction * start, direction * end]))


def _sign_of_infinity(time: object) -> int:
    """0 for anything that is not infinite."""
    infinity = re.fullmatch(r"([-+−]?)(?:inf|infinity|oo|∞)", str(time).strip().lower())
    if not infinity:
        return 0
    return 1 if infinity[1] in ("", "+") else -1


def read_request(problem: Problem, span: Interval, options: Options) -> Request:
    _require_method(problem, options.method)
    tolerance = _tolerance(options.dt, options.rtol)
    is_fixed = options.dt is not None
    if is_fixed:
        _require_fixed_step(span, options)
    stages = None if options.scheme is None else _stages(options.scheme)
    if stages and options.method == "dirac" and not is_fixed:
        _require_enough_stages(stages, tolerance or DEFAULT_RTOL)
    return Request(
        span=(float(span[0]), float(span[1])),
        rtol=tolerance or DEFAULT_RTOL,
        method=_method(problem, options),
        times=_row_times(problem, span, options),
        stages=stages,
        dt=_positive(options.dt, "dt"),
        atol=_positive(options.atol, "atol", or_zero=True) or 0.0,
        max_step=_positive(options.max_step, "max_step"),
        relaxation=1.0 if tolerance else FALLBACK_RTOL / DEFAULT_RTOL,
        has_alpha=options.has_alpha,
        workers=options.workers,
    )


def _require_fixed_step(span: Interval, options: Options) -> None:
    if options.atol is not None or options.max_step is not None:
        raise InputError("atol and max_step belong to an adaptive run, not to one with a fixed dt.")
    Lattice.within(*span, arguments.positive(options.dt, "dt"))  # refuses a step too small to count or to add


def _method(problem: Problem, options: Options) -> Method:
    """A step or a scheme of the user's own leaves "auto" nothing to choose, and nor does a Python function."""
    is_causal_only = options.dt is not None or options.scheme is not None or problem.formulation.is_opaque
    return "causal" if options.method == "auto" and is_causal_only else options.method


def _require_method(problem: Problem, method: str) -> None:
    if method not in METHODS:
        raise InputError(f"The method must be one of {', '.join(METHODS)}.")
    if method == "dirac" and problem.formulation.is_opaque:
        raise InputError("The Dirac method needs derivatives, which a Python function lacks. Give a table or a map.")


def _tolerance(dt: Quantity | None, rtol: Number | None) -> float | None:
    tolerance = arguments.tolerance(dt, rtol)
    if tolerance is not None and tolerance < LEAST_RTOL:
        raise InputError(f"rtol = {tolerance:g} is beyond float64; the least is {LEAST_RTOL:g}.")
    return tolerance


def _positive(value: object, what: str, or_zero: bool = False) -> float | None:
    return None if value is None else float(arguments.positive(value, what, or_zero=or_zero))


def _stages(name: str) -> int:
    scheme = arguments.any_scheme(name)
    if not isinstance(scheme, Gauss):
        raise InputError(f"{scheme.name} would damp the motion along with the runaway. Use one of gauss1 to gauss8.")
    return scheme.stages


def _require_enough_stages(stages: int, rtol: float) -> None:
    least = SHORTEST_STEP**stages
    if rtol < least:
        raise InputError(
            f"The Dirac method keeps every row to rtol, for which gauss{stages} would need very many steps. Give dt, "
            f"more stages, or an rtol of {least:g} or more."
        )


def _row_times(problem: Problem, span: Interval, options: Options) -> Array | None:
    start, end = span
    count = arguments.sample_count(options.samples)
    if count is not None and options.t is not None:
        raise InputError("Give samples or the times t, not both.")
    if options.has_default_rows and (options.is_batch or problem.system.is_field):
        count = DEFAULT_SAMPLES
    if count is not None:
        require_rows_fit(problem.members * count, problem.row_layout.width)  # before any time or memory is spent
        return Lattice(start, (end - start) / (count - 1), count - 1).times()
    if options.t is None:
        return None
    times = problem.direction * options.times
    ascends = times.ndim == 1 and times.size and (np.diff(times) > 0).all()
    if not (ascends and float(start) <= times[0] <= times[-1] <= float(end)):
        raise InputError("The times t must lie within the span, and ascend as it does (or descend).")
    return times


def options_record(plan: Plan, is_implicit: bool = False) -> dict[str, object]:
    """For a result's `inputs`."""
    request = plan.request
    if request.method == "dirac":
        stages = request.stages or (FIELD_STAGES if plan.problem.system.is_field else STAGES)
        longest = request.longest_step("dirac")
    else:
        stages = plan.stages
        longest = plan.longest_implicit_step if is_implicit else request.longest_step("causal")
    return {
        "span": [plan.problem.direction * time + 0.0 for time in request.span],
        "method": request.method,
        "scheme": f"gauss{stages}",
        "dt": request.dt,
        "rtol": None if request.dt else request.rtol,
        "atol": request.atol,
        "max_step": None if request.dt else longest,
    }
