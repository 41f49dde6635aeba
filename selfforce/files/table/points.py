"""The rectilinear grid that points in any order fill."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from selfforce.files.table.cells import TableError

# Round-off over the largest coordinate, from that of float64 to that of three printed digits. The least that fills the
# grid is used, so that nodes which really are close stay apart.
_ROUND_OFF = (1e-15, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_UNREMARKABLE = 1e-12
_TIGHT = 0.02  # the spellings of one node differ by at most this share of the distance to the next
_LONE = 1e-5  # and by this share of the largest coordinate, where there is no next
_SHOWN = 3


@dataclass(frozen=True)
class _Attempt:
    axes: dict[str, NDArray[np.float64]]
    # Each point's place in the flattened grid. Floats, because scattered points make a grid too large for integers.
    places: NDArray[np.float64]
    missing: int
    repeated: int
    spread: float


def arrange(
    coordinates: dict[str, NDArray[np.float64]], notes: list[str]
) -> tuple[dict[str, NDArray[np.float64]], NDArray[np.intp]]:
    """The ascending axes, and the order of the points that runs through the grid with the last axis fastest."""
    distinct = {axis: np.unique(values, return_inverse=True) for axis, values in coordinates.items()}
    attempts = []
    for round_off in _ROUND_OFF:
        attempts.append(attempt := _attempt(distinct, round_off))
        if not attempt.missing and not attempt.repeated:
            if round_off > _UNREMARKABLE:
                notes.append(f"Coordinates that differ by up to {attempt.spread:.2g} were taken for the same.")
            return attempt.axes, np.argsort(attempt.places)
    raise _refusal(min(attempts, key=lambda attempt: attempt.missing + attempt.repeated))


def _attempt(distinct: dict[str, tuple[NDArray[np.float64], NDArray[np.intp]]], round_off: float) -> _Attempt:
    largest = {axis: float(np.abs(values).max()) for axis, (values, _) in distinct.items()}
    length = max((size for axis, size in largest.items() if axis != "t"), default=0.0)
    axes, places, spread = {}, np.zeros(1), 0.0
    for axis, (values, inverse) in distinct.items():
        scale = largest[axis] if axis == "t" else length
        for share in (share for share in _ROUND_OFF[::-1] if share <= round_off):
            node = np.r_[0, np.cumsum(np.diff(values) > share * scale)]
            first = np.flatnonzero(np.diff(node, prepend=-1))
            last = np.r_[first[1:], len(values)] - 1
            widths, gaps = values[last] - values[first], values[first[1:]] - values[last[:-1]]
            room = _TIGHT * np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf]) if len(gaps) else _LONE * scale
            if (widths <= room).all():
                break
        # The commonest spelling of each node stands for it.
        axes[axis] = values[np.lexsort((np.bincount(inverse), node))[last]]
        places, spread = places * len(first) + node[inverse], max(spread, widths.max())
    filled = len(np.unique(places))
    return _Attempt(axes, places, math.prod(map(len, axes.values())) - filled, len(places) - filled, spread)


def _refusal(attempt: _Attempt) -> TableError:
    def point(place: float) -> str:
        rest, parts = int(place), []
        for axis, nodes in reversed(attempt.axes.items()):
            rest, i = divmod(rest, len(nodes))
            parts.append(f"{axis} = {nodes[i]:.12g}")
        return f"({', '.join(parts[::-1])})"

    def points(places: NDArray[np.float64], count: int) -> str:
        shown = ", ".join(map(point, places[: min(count, _SHOWN)]))
        return shown + (f" and {count - _SHOWN:,} more" if count > _SHOWN else "")

    filled, counts = np.unique(attempt.places, return_counts=True)
    faults = []
    if attempt.missing:
        absent = np.setdiff1d(np.arange(len(filled) + _SHOWN, dtype=np.float64), filled)
        faults.append(f"lacks {points(absent, attempt.missing)}")
    if attempt.repeated:
        faults.append(f"repeats {points(filled[counts > 1], int((counts > 1).sum()))}")
    size = " by ".join(str(len(nodes)) for nodes in attempt.axes.values())
    return TableError(
        f"the grid of {size} points {', and '.join(faults)}.\n"
        "Export a rectilinear grid with each point once, and name its coordinates among t, x, y and z."
    )
