"""What is asked of a run, and what is worked out for it before it starts."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal

import numpy as np

from numeric.backend.arrays import Array
from numeric.problem.diagnostics import Diagnostic
from numeric.problem.outcome import Method
from numeric.problem.problem import Problem
from numeric.space.grids import Grid

# By default, so that the rows are dense enough to plot. A step of the Dirac method has several.
STEPS_AT_LEAST = {"causal": 100, "dirac": 10}
# Of the causal method where the Dirac method can take over: fewer need so many steps that errors add up.
FEWEST_STAGES = 4


@dataclass(frozen=True)
class Request:
    """Times are the solver's, which are the mirror image of the user's for a span that runs backward."""

    span: tuple[float, float]
    rtol: float
    method: Literal["auto", "causal", "dirac"] = "auto"  # "auto" only where the Dirac method can take over
    times: Array | None = None  # of the rows; None for every step
    stages: int | None = None
    dt: float | None = None
    atol: float = 0.0
    max_step: float | None = None
    relaxation: float = 1.0  # the multiple of rtol that will do on the floor, for the causal method alone
    has_alpha: bool = True  # whether A and alpha are wanted in the rows, as well as the state
    scale: float | None = None  # the length of which the default steps are a part, if that is not the span's
    workers: int = 1  # threads, among which a batch is shared

    @property
    def length(self) -> float:
        return self.span[1] - self.span[0]

    def longest_step(self, method: Method) -> float:
        """In the causal method it gives way to the floor."""
        return max(self.dt or 0, self.max_step or (self.scale or self.length) / STEPS_AT_LEAST[method])


class Steps(Enum):
    """Those of the causal method: see `numeric/driver/causal_steps.py`."""

    COMPILED = auto()
    IMPLICIT = auto()
    EITHER = auto()


@dataclass(frozen=True)
class Plan:
    """A run that is ready to start."""

    problem: Problem  # for a field, on the grid that a stable step can carry
    request: Request
    initial: Array  # with the axes (member, slot)
    edges: Array  # the start, the break points and the end
    stages: int  # the most that the causal method may use
    ceilings: Array  # on its compiled step, by the number of stages; they do not give way
    output_grid: Grid  # the one that was asked for
    steps: Steps = Steps.COMPILED
    diagnostics: tuple[Diagnostic, ...] = ()  # what is known before the run

    @property
    def breaks(self) -> Array:
        return self.edges[1:-1]

    @property
    def has_nonlinear_kick(self) -> bool:
        """Whether the formulas may jump, and give a kick that the causal method misses."""
        formulation = self.problem.formulation
        is_piecewise = len(self.breaks) > 0 or bool(formulation.state_switches)
        return is_piecewise and formulation.has_nonlinear_gains

    @property
    def is_coarsened(self) -> bool:
        return self.problem.grid != self.output_grid

    @property
    def longest_implicit_step(self) -> float:
        """Rows at every step need many steps, and so does a Python function, which has no bounds between samples."""
        needs_many = self.request.times is None or self.problem.formulation.is_opaque
        return self.request.longest_step("causal" if needs_many else "dirac")

    def with_rows(self, times: Array, end: float) -> "Plan":
        """The same run with rows at these times, which goes no further than `end`."""
        start, _ = self.request.span
        request = replace(self.request, span=(start, end), times=times)
        return replace(self, request=request, edges=np.array([start, *self.breaks[self.breaks < end], end]))

    def by(self, method: Method) -> "Plan":
        return replace(self, request=replace(self.request, method=method))
