"""A system of equations (`model`), and how one is read from text or SymPy (the other files)."""

from symbolic.equations.system.coefficients import as_written, require_small
from symbolic.equations.system.constraints import not_fixed
from symbolic.equations.system.model import (
    MAX_DERIVATIVE,
    Derivative,
    EndValue,
    System,
    Unknown,
    eps,
    jet,
    split_name,
    x,
)
from symbolic.equations.system.reading import canonical, read_formula, read_system
from symbolic.equations.system.unknowns import Parameters, entries_of, has_space_derivative, is_equation, scope_for

__all__ = [
    "MAX_DERIVATIVE",
    "Derivative",
    "EndValue",
    "Parameters",
    "System",
    "Unknown",
    "as_written",
    "canonical",
    "entries_of",
    "eps",
    "has_space_derivative",
    "is_equation",
    "jet",
    "not_fixed",
    "read_formula",
    "read_system",
    "require_small",
    "scope_for",
    "split_name",
    "x",
]
