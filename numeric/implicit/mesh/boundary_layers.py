"""Graded steps for the layers in which an extra mode dies away, beside a break or an end of the window.

Error control would find these layers too, but only by halving a step a hundred times.
"""

import math
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array, Complex, Mask
from numeric.implicit.boundary.boundary_conditions import LEFT, RIGHT, Boundary
from numeric.implicit.collocation.discretisation import FLOAT_E_FOLDS, Discretisation
from numeric.implicit.collocation.extra_modes import modes_of
from numeric.implicit.collocation.window import Window
from numeric.implicit.mesh.subdivision import UNDIVIDED, subdivided
from numeric.linear.modes import Modes

# The first step of a layer spans so many radians of its mode, and each one after it this much of the e-folds so far
# besides. With sixteen stages that keeps the error at round-off.
FIRST_LAYER_RADIANS = 5.0
LAYER_GROWTH = 0.7
MOST_RADIANS_PER_STAGE = 1.0  # over a longer step the mode would die away more slowly than it should
LAST_PART_STRETCH = 1.3  # the last part of a step may be this much too long, rather than leave a sliver


class _Grading(NamedTuple):
    """How the layer of one mode is cut up. All but `growth` are times."""

    first: float  # the length of a step at the layer's source
    growth: float  # of the length, with the distance from there
    longest: float
    thickness: float  # the distance in which the mode dies away under the tolerance
    extent: float  # the distance up to which steps are graded

    def length_at(self, distance: float) -> float:
        longest = self.longest / 2 if distance > self.thickness else self.longest
        return min(self.first + self.growth * distance, longest)


def _shares(gradings: list[_Grading], distance: float, length: float) -> Array:
    """Of a step of this length, which starts at this distance from the source.

    Only the modes that have not died away count, so that no steps are spent between two scales that are far apart.
    """
    cuts = [0.0]
    while alive := [grading for grading in gradings if distance + cuts[-1] < grading.extent]:
        part = min(grading.length_at(distance + cuts[-1]) for grading in alive)
        if LAST_PART_STRETCH * part > length - cuts[-1]:
            break
        cuts.append(cuts[-1] + part)
    return np.diff([*cuts, length]) / length if len(cuts) > 1 else UNDIVIDED


def with_boundary_layers(discrete: Discretisation, window: Window) -> Window:
    """Growing modes get short steps before each break and the end. Decaying ones, after each break and the start."""
    modes = modes_of(discrete, window)
    parents = np.arange(len(window))  # the step of `modes` that each step lies in
    for boundary in (RIGHT, LEFT):
        rates = np.where(boundary.entering(modes), modes.rates[:, boundary.end], np.nan)[parents]
        if np.isnan(rates).all():
            continue
        is_source = _layer_sources(discrete, window, boundary, rates)
        if not is_source.any():
            continue
        shares = _layer_shares(discrete, window, boundary, rates, is_source)
        counts = [len(parts) for parts in shares]
        if sum(counts) > len(window):
            window = subdivided(discrete, window, shares)
            parents = parents.repeat(counts)
    return window


def _layer_sources(discrete: Discretisation, window: Window, boundary: Boundary, rates: Complex) -> Mask:
    """The steps at which a layer starts, for the modes that die away from this boundary's side."""
    is_source = np.zeros(len(window), bool)
    is_source[window.breaks if boundary is RIGHT else window.breaks + 1] = True
    if boundary.is_open(discrete, window):  # that layer need not be resolved, if only it dies away as it should
        radians = window.h * np.fmax.reduce(np.abs(rates), axis=1)
        outermost = radians[:: -boundary.outward][:3]
        is_source[boundary.step] |= (outermost > MOST_RADIANS_PER_STAGE * discrete.basis.stages).any()
    return is_source


def _layer_shares(
    discrete: Discretisation, window: Window, boundary: Boundary, rates: Complex, is_source: Mask
) -> list[Array]:
    """The shares into which each step is to be cut."""
    inward = -boundary.outward
    is_outside = window.start >= discrete.span[1] if boundary is RIGHT else window.end <= discrete.span[0]
    gradings = _gradings(discrete, window.h, rates, is_outside)
    lengths = window.h.tolist()
    shares = [UNDIVIDED] * len(window)
    distance = math.inf  # from the last source
    for step in range(len(window))[::inward]:
        if is_source[step]:
            distance = 0.0
        shares[step] = _shares(gradings[step], distance, lengths[step])[::inward]
        distance += lengths[step]
    return shares


def _gradings(discrete: Discretisation, h: Array, rates: Complex, is_outside: Mask) -> list[list[_Grading]]:
    """For each step and each of its modes. Where there is no mode, or it only oscillates, all is NaN."""
    rates = np.where(Modes(rates).oscillating, np.nan, rates)
    decay = np.abs(rates.real)
    size = np.abs(rates)
    first = FIRST_LAYER_RADIANS / size
    growth = LAYER_GROWTH * decay / size
    longest = max(MOST_RADIANS_PER_STAGE * discrete.basis.stages, FIRST_LAYER_RADIANS) / size
    thickness = discrete.e_folds / decay
    # Outside the span the solution may be far larger than within. There the modes must die away truly throughout.
    is_felt = h[:, None] * discrete.e_folds < FLOAT_E_FOLDS * thickness
    extent = np.where(is_outside[:, None] & is_felt, FLOAT_E_FOLDS / discrete.e_folds * thickness, thickness)
    by_step = np.stack([first, growth, longest, thickness, extent], axis=-1).tolist()
    return [[_Grading(*values) for values in by_mode] for by_mode in by_step]
