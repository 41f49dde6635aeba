"""Checks on the arguments that several public functions share."""

import os
import sys
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import sympy as sp

from numeric.backend.arrays import MAX_BYTES
from symbolic.errors import InputError
from symbolic.formulas.values import fraction as fraction
from symbolic.formulas.values import positive as positive
from symbolic.formulas.values import to_float, whole_number
from symbolic.schemes.families import named_scheme
from symbolic.schemes.scheme import Gauss, Multistep, RungeKutta, Scheme, free_parameters

NO_SPAN = "Give the span of time: --span T0 T1 (in Python, span=(t0, t1))."


def pair(value: Any, what: str) -> tuple[Any, Any]:
    """Unpack the two ends of a span or a domain. `what` names the argument in a refusal."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"{what} must be two numbers, its start and its end.")
    return value[0], value[1]


def interval(value: object, what: str = "span") -> tuple[Fraction, Fraction]:
    """Read two ends exactly. The second must be after the first, in float64 too."""
    start, end = (fraction(item, what) for item in pair(value, what))
    if not float(start) < float(end):
        raise InputError(
            f"The {what} from {float(start):g} to {float(end):g} is empty; its end must be after its start."
        )
    if not sys.float_info.min <= float(end) - float(start) <= sys.float_info.max:
        raise InputError(
            f"The length of the {what} from {float(start):g} to {float(end):g} is outside the range of float64, which "
            "is 2.2e-308 to 1.8e308. Rescale it."
        )
    return start, end


def tolerance(dt: object, rtol: object) -> float | None:
    """Read `rtol`, which cannot go with a fixed step."""
    if dt is not None and rtol is not None:
        raise InputError("Give a step (dt) or a tolerance (rtol), not both.")
    if rtol is None:
        return None
    if not 0 < fraction(rtol, "rtol") < 1:
        raise InputError(f"rtol must be between 0 and 1, not {rtol}.")
    return to_float(rtol, "rtol")


def sample_count(samples: object) -> int | None:
    """Read a number of rows. At least one column of that many float64 must fit in a result."""
    return None if samples is None else whole_number(samples, "samples", 2, MAX_BYTES // 8)


def listed(value: Any) -> list[Any]:
    """Make a list of one value, or of several. Text, a mapping and an array of no dimensions are each one value."""
    is_single = (
        isinstance(value, str | Mapping | sp.Equality)
        or getattr(value, "ndim", None) == 0
        or not hasattr(value, "__iter__")
    )
    return [value] if is_single else list(value)


def is_scheme_name(scheme: object) -> bool:
    """Text is the name of a scheme, unless it is the path of a scheme file."""
    return isinstance(scheme, str) and not scheme.lower().endswith(".json")


def any_scheme(scheme: Any, gamma: object = None) -> Scheme:
    """Read a scheme from its name, from a file, or from an object of ours or of NodePy."""
    if is_scheme_name(scheme):
        return named_scheme(scheme, gamma)
    if isinstance(scheme, str | os.PathLike):
        from selfforce.files.scheme import read_scheme

        scheme = read_scheme(scheme)
    chosen = scheme if isinstance(scheme, Multistep | RungeKutta | Gauss) else _from_nodepy(scheme)
    if gamma is not None:
        raise InputError("gamma belongs to the named scheme two-point.")
    return chosen


def _from_nodepy(method: Any) -> Multistep | RungeKutta:
    """Convert a method of NodePy, which is known by its attributes so that NodePy need not be installed."""
    name = " ".join(str(getattr(method, "name", None) or type(method).__name__).split())
    if any(hasattr(method, attribute) for attribute in ("Ahat", "At", "gamma")):
        raise InputError(f"{name} is a two-step, downwind or additive method. Give one tableau, or one rho and sigma.")
    if hasattr(method, "A") and hasattr(method, "b"):
        return RungeKutta(method.A, method.b, name)
    if all(getattr(getattr(method, side, None), "ndim", None) == 1 for side in ("alpha", "beta")):
        return Multistep(method.alpha[::-1], method.beta[::-1], name)  # NodePy lists the oldest point first
    raise InputError(
        "A scheme is a name, the path of a .json file, a Multistep, a RungeKutta, or such a method from NodePy."
    )


def multistep_scheme(scheme: object, gamma: object = None) -> Multistep:
    """Read a scheme as `any_scheme` does, and refuse one that `solve` cannot run."""
    chosen = any_scheme(scheme, gamma)
    if not isinstance(chosen, Multistep):
        raise InputError(
            f"A prescribed force needs a multistep scheme, such as two-point or bdf4, and {chosen.name} is not one. "
            "The gauss schemes belong to evolve."
        )
    if parameters := free_parameters(chosen):
        raise InputError(f"The scheme needs a value for its parameter {parameters[0]}.")
    return chosen


def scheme_record(scheme: Multistep) -> dict[str, object]:
    """The scheme as a scheme file would hold it."""
    return {
        "name": scheme.name,
        "rho": list(map(_coefficient_text, scheme.rho)),
        "sigma": list(map(_coefficient_text, scheme.sigma)),
    }


def _coefficient_text(value: sp.Expr) -> str:
    return f"{value.p}/{value.q}".removesuffix("/1") if value.is_Rational else str(value)
