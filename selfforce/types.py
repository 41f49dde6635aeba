"""The types of the public functions' arguments.

Those of SymPy, mpmath and Pint are described by what they can do, so that checking needs none of these libraries.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, SupportsFloat, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symbolic.schemes.scheme import Scheme


class Symbolic(Protocol):
    """A SymPy expression, equation or inequality."""

    @property
    def free_symbols(self) -> object: ...

    def __hash__(self) -> int: ...


class WithUnit(Protocol):
    """A Pint quantity."""

    @property
    def magnitude(self) -> object: ...

    @property
    def units(self) -> object: ...


class AstropyQuantity(Protocol):
    """An Astropy quantity."""

    @property
    def value(self) -> object: ...

    @property
    def unit(self) -> object: ...


class DaskClient(Protocol):
    """A `distributed.Client`."""

    def get_executor(self) -> object: ...


class NodePyMethod(Protocol):
    """A Runge-Kutta or linear multistep method of NodePy."""

    def order(self) -> object: ...


Number: TypeAlias = str | SupportsFloat  # text is read exactly, and may be a formula such as "2 pi"
Quantity: TypeAlias = Number | WithUnit | AstropyQuantity  # a number that may have a unit, as "3 ns" does
Numbers: TypeAlias = Number | Iterable[Number]
Span: TypeAlias = Sequence[Quantity] | NDArray[np.floating]  # its start and its end
Formula: TypeAlias = str | Symbolic
Equations: TypeAlias = Formula | Iterable[Formula]
Components: TypeAlias = Iterable[object]  # the three of a vector, or a row of three for each particle
PathLike: TypeAlias = str | os.PathLike[str]
Parity: TypeAlias = str | Mapping[Any, str]  # "even" or "odd", for all unknowns or by name
Method: TypeAlias = Literal["auto", "causal", "dirac"]
Progress: TypeAlias = Callable[[float], object] | bool | None  # is told the fraction done; False for no bar
Count: TypeAlias = SupportsIndex  # a whole number, Python's or NumPy's
Vector: TypeAlias = Quantity | Iterable[Quantity]  # its one component, or all of them
# A list has an entry for each component. A type checker takes ["sin(t)", 0] for a list of objects.
ForceFormula: TypeAlias = Formula | Sequence[object]
ForceLike: TypeAlias = ForceFormula | Quantity | ArrayLike | Callable[[Any], object] | PathLike
SchemeLike: TypeAlias = PathLike | Scheme | NodePyMethod  # text is a name, unless it ends in .json
# Numbers or formulas by unknown. Anything narrower would refuse a variable that holds {"x": 1, "x'": "1/3"}.
Values: TypeAlias = Mapping[Any, object]
Parameters: TypeAlias = Values
