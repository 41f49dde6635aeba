"""Vectors and complex columns. A result keeps their real parts, and a record of which belong together."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypedDict

import numpy as np

from numeric.backend.arrays import Array


class CompositeColumn(TypedDict):
    parts: list[str]  # for each component its real part, and then any imaginary one
    size: int  # the number of components, or 0 for a scalar
    is_complex: bool


Composites = Mapping[str, CompositeColumn]
ToComplex = Callable[[Any, Any], Any]  # from the real and the imaginary parts


def owners(composites: Composites) -> dict[str, str]:
    """The column that each part belongs to."""
    return {part: name for name, column in composites.items() for part in column["parts"]}


def _complex(real: Array, imaginary: Array) -> Any:
    return real + 1j * imaginary


def assembled(columns: Mapping[str, Any], composites: Composites, to_complex: ToComplex = _complex) -> dict[str, Any]:
    """The columns with each composite in the place of its first part."""
    return {name: make() for name, make in assemblers(columns, composites, to_complex).items()}


def assemblers(
    columns: Mapping[str, Any], composites: Composites, to_complex: ToComplex = _complex
) -> dict[str, Callable[[], Any]]:
    """For each of those, a function that makes it."""

    def column(name: str) -> Any:
        if name not in composites:
            return columns[name]
        entries = [columns[part] for part in composites[name]["parts"]]
        if composites[name]["is_complex"]:
            entries = list(map(to_complex, entries[::2], entries[1::2]))
        return np.stack(entries, axis=-1) if composites[name]["size"] else entries[0]

    owner_of = owners(composites)
    names = [owner_of.get(part, part) for part in columns]
    return {name: partial(column, name) for name in names}


def shared_peaks(columns: Mapping[str, Array], composites: Composites) -> dict[str, float]:
    """The largest size of each column. The parts of a composite share theirs, since one may be only round-off."""
    owner_of = owners(composites)
    peaks: dict[str, float] = {}
    for name, values in columns.items():
        owner = owner_of.get(name, name)
        peaks[owner] = max(peaks.get(owner, 0.0), float(np.abs(values[np.isfinite(values)]).max(initial=0)))
    return {name: peaks[owner_of.get(name, name)] for name in columns}
