"""Charged bodies, with CODATA constants."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp

from selfforce.types import Quantity
from selfforce.units.quantities import in_si
from symbolic import constants
from symbolic.errors import InputError
from symbolic.formulas.tokens import excerpt
from symbolic.formulas.values import to_float
from symbolic.turns import methods_in_turn

# Name: (sign of the charge, CODATA's name for the mass).
NAMED = {"electron": (-1, "electron"), "positron": (1, "electron"), "muon": (-1, "muon"), "proton": (1, "proton")}


def codata(name: str) -> float:
    from scipy.constants import value

    return float(value(name))


def _with_elementary_charge(text: str) -> str | float:
    """In a formula, e would be Euler's number."""
    if not re.search(r"(?<![A-Za-z_])e(?![\w^]|[-+]\d)", text):
        return text
    if not (multiple := re.fullmatch(r"\s*([-+−]?)(.*?)[\s*]*e\s*", text)):
        raise InputError(f'Write the charge {excerpt(text)} as a number and then e, such as "2/3 e".')
    return to_float(f"{multiple[1]}{multiple[2] or 1}", "The charge") * codata("elementary charge")


@methods_in_turn
@dataclass(frozen=True, init=False)
class Particle:
    """A body by name, or by charge and mass. These are SI unless they carry units, and are kept in SI.

    >>> f"{sf.Particle('electron').theta:.5e}"
    '6.26642e-24'
    >>> f"{sf.Particle(charge='77 C', mass='1.989e33 g').theta:.4e}"
    '6.6288e-43'
    """

    name: str | None
    charge: float
    mass: float

    def __init__(
        self, name: str | None = None, *, charge: Quantity | None = None, mass: Quantity | None = None
    ) -> None:
        if (charge is None, mass is None) != (name is not None,) * 2:
            raise InputError("Give a particle's name, or else both its charge and its mass.")
        if name is not None:
            name = str(name).strip().lower()
            if name not in NAMED:
                raise InputError(f"Unknown particle {excerpt(name)}. Use {', '.join(NAMED)}, or give charge and mass.")
            sign, body = NAMED[name]
            charge, mass = sign * codata("elementary charge"), codata(f"{body} mass")
        elif isinstance(charge, str):
            charge = _with_elementary_charge(charge)
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "charge", to_float(in_si(charge, "C", "The charge"), "The charge"))
        object.__setattr__(self, "mass", to_float(in_si(mass, "kg", "The mass"), "The mass"))
        if self.mass <= 0:
            raise InputError(f"The mass must be positive, not {self.mass:g} kg.")

    @property
    def theta(self) -> float:
        """The time scale of radiation reaction, in seconds. It is eps when time is measured in seconds."""
        return float(evaluate(constants.theta, self))


@lru_cache(maxsize=64)
def evaluate(expression: sp.Expr, particle: Particle) -> sp.Expr:
    values = {
        constants.q: particle.charge,
        constants.m: particle.mass,
        constants.c: codata("speed of light in vacuum"),
        constants.epsilon_0: codata("vacuum electric permittivity"),
        constants.hbar: codata("reduced Planck constant"),
    }
    return expression.subs(values)


def chosen_particle(particle: Any, eps: Any) -> Particle | None:
    if (particle is None) == (eps is None):
        raise InputError("Give either eps or a particle" + (", not both." if particle is not None else "."))
    return particle if particle is None or isinstance(particle, Particle) else Particle(particle)
