"""One thread's memory for the stepping loop, and the Python functions that the loop calls back."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.evolve import rates, tables
from numeric.evolve.codegen import compile_program
from numeric.evolve.compiled import memory as m
from numeric.evolve.gridded import Evaluator, Grid
from numeric.evolve.program import Layout
from numeric.lambdify import to_numpy

LOST = 0.25  # the relative error of one fixed step at which the solution is no longer being followed
BUFFER = 2**18  # numbers of output between two returns to Python
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)


@dataclass(frozen=True)
class Plan:
    """Everything about a run but its initial states."""

    layout: Layout
    grid: Grid
    constants: dict[sp.Symbol, float]
    stops: Array  # the start, the break points and the end
    times: Array | None  # of the output; None for every step
    stages: int
    dt: float  # 0 for an adaptive run
    rtol: float
    atol: float
    slack: float  # the multiple of rtol that will do where the floor allows no better
    max_step: float  # gives way to the floor
    ceilings: Array  # do not
    method: str

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.layout, self.grid, self.constants)

    @property
    def width(self) -> int:
        """Of a row of output."""
        return 1 + self.layout.points * sum(unknown.order + 2 for unknown in self.layout.unknowns)


def _aligned(count: int) -> Array:
    memory = np.zeros((count + 1) * m.WIDTH)
    skip = -memory.ctypes.data % m.ROW_BYTES // 8
    return memory[skip : skip + count * m.WIDTH].reshape(count, m.WIDTH)


class Workspace:
    """`initial` has one state vector per member of the batch, as `compiled.step` describes it."""

    def __init__(self, plan: Plan, initial: Array) -> None:
        self.plan = plan
        self.failure: BaseException | None = None
        layout, program = plan.layout, plan.layout.program
        size, unknowns = layout.size, len(layout.unknowns)
        compiled = None if program.system.is_field else compile_program(program)
        scheme_tables = np.concatenate([tables.stages(count).rows for count in range(1, m.WIDTH + 1)])
        self.arrays: dict[str, Any] = {
            "tables": _aligned(len(scheme_tables)),
            "rows": _aligned(size + (len(compiled.constants) if compiled else 0)),
            "old": _aligned(size),
            "changes": _aligned(unknowns),
            "inverse": _aligned(unknowns**2 * m.WIDTH),
            **{
                name: np.zeros(2 * size)
                for name in ("curve", "now", "next", "side", "recent", "size", "peak", "stats", "slips", "debts")
            },
            "thresholds": rates.thresholds(),
            "floors": np.zeros(m.WIDTH + 1),
            "ceilings": np.array(plan.ceilings, float),
            "stops": np.array(plan.stops, float),
            "times": np.zeros(1) if plan.times is None else np.ascontiguousarray(plan.times, float),
            "initial": np.ascontiguousarray(initial, float),
            "outcomes": np.zeros((len(initial), len(m.OUTCOME))),
            "output": np.empty(BUFFER + plan.width),
            "groups": np.array(layout.groups, np.int64),
            "places": np.array([layout.first[unknown] + unknown.top for unknown in layout.unknowns], np.int64),
        }
        self.arrays["tables"][:] = scheme_tables
        rows = self.arrays["rows"]
        self.callbacks = {"sharpen": self._callback(self._sharpen), "invert": self._callback(self._invert)}
        addresses = {}
        for index, name in enumerate(("leading", "correction", "monitors")):
            if compiled:
                addresses[name] = compiled.functions[index].address
            else:
                self.callbacks[name] = self._callback(partial(self._evaluate, name))
        if compiled:
            values = [np.float64(plan.constants[symbol]) for symbol in program.constants]
            rows[size:] = np.array(to_numpy(program.constants, compiled.constants)(*values), float)[:, None]
        addresses |= {name: ctypes.cast(function, ctypes.c_void_p).value for name, function in self.callbacks.items()}
        addresses |= {name: array.ctypes.data for name, array in self.arrays.items()}
        settings = {
            "n_groups": len(layout.groups),
            "n_rows": size,
            "n_unknowns": unknowns,
            "n_gains": program.excess,
            "n_times": -1 if plan.times is None else len(plan.times),
            "n_segments": len(plan.stops) - 1,
            "members": len(initial),
            "capacity": BUFFER,
            "most_stages": plan.stages,
            "has_stop": program.stop is not None,
            "is_explicit": program.parts.is_explicit,
            "rtol": 1.0 if plan.dt else plan.rtol,
            "atol": plan.atol,
            "slack": LOST if plan.dt else plan.slack,
            "dt": plan.dt,
            "max_step": plan.max_step,
        }
        self.record = np.zeros(1, m.WORKSPACE)
        self.w = self.record[0]
        for name, value in (addresses | settings).items():
            self.w[name] = value
        self._known: dict[str, tuple[Array, Any]] = {}

    def _callback(self, function: Callable[[int], None]) -> Any:
        def guarded(argument: int) -> None:
            try:
                with np.errstate(all="ignore"):
                    function(argument)
            except BaseException as error:  # it cannot pass through compiled code; it is raised after the loop
                self.failure, self.w["budget"] = self.failure or error, 0

        return _CALLBACK(guarded)

    def _evaluate(self, name: str, _: int) -> None:
        getattr(self.plan.evaluator, name)(self.arrays["rows"])

    def _feedback(self) -> Array:
        """At the start of the step in hand."""
        layout = self.plan.layout
        state = next(self.arrays[name] for name in ("now", "next") if self.arrays[name].ctypes.data == self.w["now"])
        rows = state[: layout.size, None].copy()
        rows[m.TIME], rows[m.WHEN] = self.w["t"], self.arrays["rows"][m.WHEN, 0]
        for unknown, base, alpha in zip(layout.unknowns, layout.spare(m.BASE), layout.spare(m.ALPHA), strict=True):
            rows[base], rows[alpha] = rows[layout.rows(unknown, unknown.order)], 0
        return rates.feedback(self.plan.evaluator, rows)

    def _reuse(self, what: str, key: Array, slack: float, compute: Callable[[], Any]) -> Any:
        if what not in self._known or not (np.abs(self._known[what][0] - key) <= slack * np.abs(key)).all():
            self._known[what] = key, compute()
        return self._known[what][1]

    def _sharpen(self, _: int) -> None:
        """Replace the bound on the extra modes by their eigenvalues. A field keeps the bound."""
        if self.plan.layout.program.system.is_field or not np.isfinite(matrices := self._feedback()).all():
            return
        tau, floors = self._reuse("modes", matrices, 1e-3, lambda: rates.extra_modes(matrices))
        # A vanishing linearisation at one instant says nothing about the rest of the step.
        if tau > 0:
            self.w["tau"], self.arrays["floors"][:] = tau, floors * (1 + 1e-10)

    def _invert(self, stages: int) -> None:
        matrices, h = np.nan_to_num(self._feedback()), float(self.w["trying"])
        key = np.append(matrices, [h, stages])
        self.arrays["inverse"][:] = self._reuse("inverse", key, 1e-4, lambda: rates.newton_inverse(matrices, stages, h))
