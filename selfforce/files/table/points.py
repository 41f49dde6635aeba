"""The rectilinear grid that points in any order fill.

A printed coordinate is rounded, so one node of an axis may have several spellings, such as 0.333333 and 0.33333333.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from numeric.backend.arrays import Array
from selfforce.files.table.headings import Heading
from selfforce.files.table.messages import LayoutError, TableError

# These are round-off over the largest coordinate, from that of float64 to that of three printed digits. The least that
# fills the grid is used, so that nodes which really are close stay apart.
_PRINTING_ERRORS = (1e-15, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_UNREMARKABLE_ERROR = 1e-12  # Merging up to this gets no note.
_SPREAD_OVER_GAP = 0.02  # The spellings of one node differ by at most this share of the distance to the next.
_SPREAD_OF_LONE_NODE = 1e-5  # Where there is no next, they differ by at most this share of the largest coordinate.
_MOST_POINTS_NAMED = 3  # in a refusal


class Column(NamedTuple):
    heading: Heading
    values: Array


class Points(NamedTuple):
    """The coordinates by axis and the components of a map, each with one entry for each point."""

    coordinates: dict[str, Column]
    components: list[Column]
    notes: list[str]
    unit_remarks: tuple[str, ...]
    headings: list[Heading]  # of all that the file has


class _Spellings(NamedTuple):
    """The distinct values of one coordinate in ascending order, and which of them each point has."""

    values: Array
    of_point: NDArray[np.intp]


class _Nodes(NamedTuple):
    """The nodes of one axis, which of them each point is at, and the most by which the spellings of one differ."""

    values: Array
    of_point: NDArray[np.intp]
    spread: float


@dataclass(frozen=True)
class _TrialGrid:
    """The grid that the points give for one size of printing error, and how many it lacks or has again."""

    axes: dict[str, Array]
    # Each point's place in the flattened grid. Floats, because scattered points make a grid too large for integers.
    places: Array
    missing: int
    repeated: int
    spread: float


def arrange(coordinates: dict[str, Array], notes: list[str]) -> tuple[dict[str, Array], NDArray[np.intp]]:
    """Find the ascending axes, and the order of the points that runs through the grid with the last axis fastest."""
    spellings = {axis: _Spellings(*np.unique(values, return_inverse=True)) for axis, values in coordinates.items()}
    failed = []
    for printing_error in _PRINTING_ERRORS:
        grid = _trial_grid(spellings, printing_error)
        if not grid.missing and not grid.repeated:
            if printing_error > _UNREMARKABLE_ERROR:
                notes.append(f"Coordinates that differ by up to {grid.spread:.2g} were taken for the same.")
            return grid.axes, np.argsort(grid.places)
        failed.append(grid)
    raise _refusal(min(failed, key=lambda grid: grid.missing + grid.repeated))


def _trial_grid(spellings: dict[str, _Spellings], printing_error: float) -> _TrialGrid:
    largest = {axis: float(np.abs(spelt.values).max()) for axis, spelt in spellings.items()}
    # The axes of space share one scale, so that a z of 1e-17 beside an x of 1 counts as zero.
    length = max((size for axis, size in largest.items() if axis != "t"), default=0.0)
    axes = {}
    places = np.zeros(1)
    spread = 0.0
    for axis, spelt in spellings.items():
        nodes = _nodes(spelt, largest[axis] if axis == "t" else length, printing_error)
        axes[axis] = nodes.values
        places = places * len(nodes.values) + nodes.of_point
        spread = max(spread, nodes.spread)
    size = math.prod(map(len, axes.values()))
    filled = len(np.unique(places))
    return _TrialGrid(axes, places, missing=size - filled, repeated=len(places) - filled, spread=spread)


def _nodes(spellings: _Spellings, scale: float, printing_error: float) -> _Nodes:
    """Merge spellings that are within this error, or within a smaller one if the nodes would not stand well apart."""
    values = spellings.values
    for error in reversed([error for error in _PRINTING_ERRORS if error <= printing_error]):
        begins_node = np.r_[True, np.diff(values) > error * scale]
        first = np.flatnonzero(begins_node)
        last = np.r_[first[1:], len(values)] - 1
        spreads = values[last] - values[first]
        gaps = values[first[1:]] - values[last[:-1]]
        if (spreads <= _allowed_spreads(gaps, scale)).all():
            break
    node_of_spelling = np.cumsum(begins_node) - 1
    # The commonest spelling of each node stands for it. Sorted by node and then by count, it is the node's last.
    by_count = np.lexsort((np.bincount(spellings.of_point), node_of_spelling))
    return _Nodes(values[by_count[last]], node_of_spelling[spellings.of_point], spreads.max())


def _allowed_spreads(gaps: Array, scale: float) -> Array:
    if not len(gaps):
        return np.array([_SPREAD_OF_LONE_NODE * scale])
    nearest: Array = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    return _SPREAD_OVER_GAP * nearest


def _refusal(grid: _TrialGrid) -> TableError:
    filled, counts = np.unique(grid.places, return_counts=True)
    faults = []
    if grid.missing:
        # The whole grid may be huge, but its first few gaps are among this many places.
        first_places = np.arange(len(filled) + _MOST_POINTS_NAMED, dtype=np.float64)
        faults.append(f"lacks {_point_list(grid.axes, np.setdiff1d(first_places, filled), grid.missing)}")
    if grid.repeated:
        repeats = filled[counts > 1]
        faults.append(f"repeats {_point_list(grid.axes, repeats, len(repeats))}")
    size = " by ".join(str(len(nodes)) for nodes in grid.axes.values())
    # A few gaps are the file's fault. Repeats, or more gaps than points, suggest that the wrong columns are the axes.
    kind = LayoutError if grid.repeated or grid.missing > len(filled) else TableError
    return kind(
        f"the grid of {size} points {', and '.join(faults)}.\n"
        "Export a rectilinear grid with each point once, and name its coordinates among t, x, y, z and r."
    )


def _point_list(axes: dict[str, Array], places: Array, count: int) -> str:
    """Name the first few of `count` points, which are at these places in the flattened grid."""
    text = ", ".join(_point(axes, int(place)) for place in places[: min(count, _MOST_POINTS_NAMED)])
    if count > _MOST_POINTS_NAMED:
        text += f" and {count - _MOST_POINTS_NAMED:,} more"
    return text


def _point(axes: dict[str, Array], place: int) -> str:
    coordinates = []
    for axis, nodes in reversed(axes.items()):
        place, i = divmod(place, len(nodes))
        coordinates.append(f"{axis} = {nodes[i]:.12g}")
    return f"({', '.join(reversed(coordinates))})"
