"""The types of the public functions' arguments.

Those of SymPy, mpmath and Pint are described by what they can do, so that checking needs none of these libraries.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import NDArray


class Symbolic(Protocol):
    """A SymPy expression, equation or inequality."""

    @property
    def free_symbols(self) -> object: ...


class WithUnit(Protocol):
    """A Pint quantity."""

    @property
    def magnitude(self) -> object: ...

    @property
    def units(self) -> object: ...


Number: TypeAlias = str | SupportsFloat  # text is read exactly, and may be a formula such as "2 pi"
Quantity: TypeAlias = Number | WithUnit  # and here it may have a unit, as "3 ns" does
Numbers: TypeAlias = Number | Iterable[Number]
Span: TypeAlias = Sequence[Quantity] | NDArray[np.floating]  # its start and its end
Formula: TypeAlias = str | Symbolic
Equations: TypeAlias = Formula | Iterable[Formula]
# By name, or by a SymPy function or derivative. Those of a field may be formulas in x, functions of it, or arrays.
InitialValues: TypeAlias = Mapping[Any, Formula | Numbers | Callable[[NDArray[np.float64]], object]]
Components: TypeAlias = Iterable[Formula | Quantity]  # the three of a field
Vectors: TypeAlias = (
    Iterable[Quantity] | Iterable[Iterable[Number]]
)  # three numbers, or a row of three for each particle
Parameters: TypeAlias = Mapping[str, Quantity]
PathLike: TypeAlias = str | os.PathLike[str]
Method: TypeAlias = Literal["auto", "causal", "dirac"]
Progress: TypeAlias = Callable[[float], object] | bool | None  # is told the fraction done; False for no bar
