"""One run of `solve`: the recurrence, its error estimate and its output rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from numeric.arrays import MAX_BYTES, Array, Progress
from numeric.prescribed.lattice import Lattice
from numeric.prescribed.march import Block, advance, blocks, require_finite
from numeric.prescribed.rule import make_rule
from numeric.prescribed.sources import Source
from symbolic.errors import InputError
from symbolic.schemes.order import order
from symbolic.schemes.recurrence import slope_weights
from symbolic.schemes.scheme import Multistep


@dataclass(frozen=True)
class Problem:
    source: Source
    scheme: Multistep
    eps: Fraction
    alpha0: Array | None = None
    motion: tuple[Array, Array] | None = None  # position and velocity at the start


@dataclass
class Watch:
    """The peaks of a run, and its error estimate: the largest residual of alpha = eps (F + alpha)'.

    The error e obeys e − eps e' = residual, so it is no larger. The derivative is of higher order than the scheme's.
    Unlike comparing two steps, this also works at the floor on the step, and sees errors that do not vanish with dt.
    """

    ignore: Sequence[tuple[float, float]] = ()  # stretches of time, in order
    force: float = 0.0
    alpha: float = 0.0
    residual: float = 0.0

    @property
    def error(self) -> float:
        """Relative to the peak of alpha."""
        return self.residual / self.alpha if self.alpha else 0.0 if not self.residual else np.inf

    def see(self, block: Block, lattice: Lattice, ratio: float, half: int) -> None:
        force, alpha = block.columns["force"], block.columns["alpha"]
        self.force = max(self.force, float(np.abs(force).max()))
        if alpha.shape[1] <= 2 * half:
            self.alpha, self.residual = float(np.abs(alpha).max()), np.inf
            return
        weights, kept = _slope(half), np.ones(alpha.shape[1], bool)
        if self.ignore:
            edges = np.sort(np.transpose(self.ignore), axis=1)
            times = lattice.times(block.offset, block.offset + len(kept))
            kept = np.searchsorted(edges[0], times, side="right") == np.searchsorted(edges[1], times)
        for forces, alphas in zip(force, alpha, strict=True):
            slope = np.correlate(np.diff(forces) + np.diff(alphas), weights)
            residual = np.abs(alphas[half:-half] - ratio * slope)
            self.residual = float(np.max(residual, where=kept[half:-half], initial=self.residual))
            self.alpha = float(np.max(np.abs(alphas), where=kept, initial=self.alpha))


@cache
def _slope(half: int) -> Array:
    """The weights of first differences, so that a constant has no slope even in round-off."""
    return -np.cumsum(slope_weights(half)[:-1]).astype(float)


def half_width(scheme: Multistep) -> int:
    return order(scheme) // 2 + 2


class _Sampler:
    """Rows at evenly spaced times, by interpolation through the lattice points up to each."""

    def __init__(self, lattice: Lattice, end: Fraction, count: int, rows: dict[str, int], degree: int) -> None:
        spacing = (end - lattice.start) / (count - 1)
        self.times = Lattice(lattice.start, spacing, count - 1).times()
        place = np.arange(count) * float(spacing / lattice.dt)
        place = np.where(np.abs(place - np.rint(place)) <= 1e-13 * place, np.rint(place), place)
        self.degree = min(degree, lattice.steps)
        self.last = np.clip(np.ceil(place), self.degree, lattice.steps).astype(np.int64)
        self.place = place - (self.last - self.degree)
        self.columns = {name: np.zeros((size, count)) for name, size in rows.items()}

    def see(self, block: Block) -> None:
        stop = block.offset + block.columns["alpha"].shape[1]
        part = slice(*np.searchsorted(self.last, [block.offset + block.fresh, stop]))
        points = range(self.degree + 1)
        for i in points:
            weight = np.prod([(self.place[part] - j) / (i - j) for j in points if j != i], axis=0)
            index = self.last[part] - self.degree + i - block.offset
            for name, column in block.columns.items():
                self.columns[name][:, part] += np.where(weight == 0, 0, weight * column[:, index])


def run(
    problem: Problem,
    lattice: Lattice,
    samples: tuple[Fraction, int] | None = None,
    watch: Watch | None = None,
    progress: Progress | None = None,
) -> dict[str, Array]:
    """Columns with one row per component. With `samples`, which is (end of the span, count), they include "t"."""
    ratio = float(problem.eps / lattice.dt)
    rule, source = make_rule(problem.scheme, ratio), problem.source
    if lattice.steps < max(rule.start_points - 1, rule.steps):
        raise InputError(
            f"The span holds {lattice.steps} steps of {float(lattice.dt):g}, and {problem.scheme.name} needs at least "
            f"{max(rule.start_points - 1, rule.steps)}. Take a smaller step or a longer span."
        )
    rows = dict.fromkeys(["force", "alpha"], source.components)
    if problem.motion:
        from numeric.prescribed.motion import integrate_motion, stored_energies

        rows |= dict.fromkeys(["velocity", "position"], source.components) | {"work": 1, "radiated": 1}
    count = samples[1] if samples else lattice.steps + 1
    if (size := 8 * count * (2 * sum(rows.values()))) > MAX_BYTES:
        raise InputError(
            f"{count:,} rows need {size / 2**30:.3g} GiB; the limit is {MAX_BYTES // 2**30} GiB. "
            "Keep fewer with --samples."
        )
    degree = min(order(problem.scheme) + 1, lattice.steps)
    sampler = _Sampler(lattice, *samples, rows, degree) if samples else None
    columns = sampler.columns if sampler else {name: np.empty((size, count)) for name, size in rows.items()}
    with np.errstate(all="ignore"):  # an unstable run, where it is allowed, overflows
        for block in blocks(lattice, rows, None if sampler else columns):
            advance(block, rule, source, lattice, problem.alpha0)
            if problem.motion:
                integrate_motion(block, degree, float(problem.eps), float(lattice.dt), *problem.motion)
            if watch:
                watch.see(block, lattice, ratio, half_width(problem.scheme))
            if sampler:
                sampler.see(block)
            if progress:
                progress((block.offset + block.columns["alpha"].shape[1]) / (lattice.steps + 1))
        if sampler:
            columns["t"] = sampler.times
            if (force := source.at(sampler.times)) is not None:
                require_finite(force, sampler.times)
                columns["force"] = force
        return columns | stored_energies(float(problem.eps), columns) if problem.motion else columns
