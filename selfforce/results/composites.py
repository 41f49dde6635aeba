"""Vectors and complex columns. A result keeps their real parts, and a record of which belong together."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypedDict, TypeVar

import numpy as np

from numeric.backend.arrays import Array

Value = TypeVar("Value")


class CompositeColumn(TypedDict):
    parts: list[str]  # for each component its real part, and then any imaginary one
    size: int  # the number of components, or 0 for a scalar
    is_complex: bool


Composites = Mapping[str, CompositeColumn]


def owners(composites: Composites) -> dict[str, str]:
    """The column that each part belongs to."""
    return {part: name for name, column in composites.items() for part in column["parts"]}


def assembled(columns: Mapping[str, Any], composites: Composites) -> dict[str, Callable[[], Any]]:
    """For each column, a function that gives it. A composite stands in the place of its first part."""
    owner_of = owners(composites)
    names = dict.fromkeys(owner_of.get(name, name) for name in columns)
    return {
        name: partial(_joined, columns, composites[name]) if name in composites else partial(columns.__getitem__, name)
        for name in names
    }


def _joined(columns: Mapping[str, Any], composite: CompositeColumn) -> Any:
    entries: Sequence[Any] = [columns[part] for part in composite["parts"]]
    if composite["is_complex"]:
        entries = [real + 1j * imaginary for real, imaginary in zip(entries[::2], entries[1::2], strict=True)]
    return np.stack(entries, axis=-1) if composite["size"] else entries[0]


def shared_peaks(columns: Mapping[str, Array], composites: Composites) -> dict[str, float]:
    """The largest size of each column. The parts of a composite share theirs, since one may be only round-off."""
    owner_of = owners(composites)
    peaks: dict[str, float] = {}
    for name, values in columns.items():
        owner = owner_of.get(name, name)
        peaks[owner] = max(peaks.get(owner, 0.0), float(np.abs(values[np.isfinite(values)]).max(initial=0)))
    return {name: peaks[owner_of.get(name, name)] for name in columns}
