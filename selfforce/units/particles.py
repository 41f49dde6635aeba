"""Charged bodies, with CODATA constants."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from selfforce.types import Quantity
from selfforce.units.carriers import gated
from selfforce.units.quantities import in_si
from symbolic import constants
from symbolic.errors import InputError
from symbolic.formulas.tokens import excerpt
from symbolic.formulas.values import to_float
from symbolic.turns import methods_in_turn

# For each name, this has the sign of the charge and CODATA's name for the body of that mass.
_NAMED_PARTICLES = {
    "electron": (-1, "electron"),
    "positron": (1, "electron"),
    "muon": (-1, "muon"),
    "proton": (1, "proton"),
}


def codata(name: str) -> float:
    from scipy.constants import value

    return float(value(name))


def _with_elementary_charge(text: str) -> str | float:
    """Read a charge such as "2/3 e", whose e would be Euler's number in a formula. Other text is left as it is."""
    if not re.search(r"(?<![A-Za-z_])e(?![\w^]|[-+]\d)", text):
        return text
    multiple = re.fullmatch(r"\s*([-+−]?)(.*?)[\s*]*e\s*", text)
    if not multiple:
        raise InputError(f'Write the charge {excerpt(text)} as a number and then e, such as "2/3 e".')
    sign, count = multiple.groups()
    return to_float(sign + (count or "1"), "The charge") * codata("elementary charge")


def _charge_and_mass(name: str) -> tuple[float, float]:
    if name not in _NAMED_PARTICLES:
        raise InputError(
            f"Unknown particle {excerpt(name)}. Use {', '.join(_NAMED_PARTICLES)}, or give charge and mass."
        )
    sign, body = _NAMED_PARTICLES[name]
    return sign * codata("elementary charge"), codata(f"{body} mass")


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

    @gated()
    def __init__(
        self, name: str | None = None, *, charge: Quantity | None = None, mass: Quantity | None = None
    ) -> None:
        by_name = name is not None and charge is None and mass is None
        by_values = name is None and charge is not None and mass is not None
        if not (by_name or by_values):
            raise InputError("Give a particle's name, or else both its charge and its mass.")
        if name is not None:
            name = str(name).strip().lower()
            charge, mass = _charge_and_mass(name)
        elif isinstance(charge, str):
            charge = _with_elementary_charge(charge)
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "charge", to_float(in_si(charge, "C", "The charge"), "The charge"))
        object.__setattr__(self, "mass", to_float(in_si(mass, "kg", "The mass"), "The mass"))
        if self.mass <= 0:
            raise InputError(f"The mass must be positive, not {self.mass:g} kg.")
        if by_values:
            self._require_in_range()

    def _require_in_range(self) -> None:
        scales = {
            "time scale theta": constants.theta,
            "ratio of charge to mass": constants.q / constants.m,
            "rest energy": constants.m * constants.c**2,
        }
        for what, scale in scales.items():
            value = evaluate(scale, self)
            if math.isinf(value):
                raise InputError(
                    f"With a charge of {self.charge:g} C and a mass of {self.mass:g} kg, the {what} is "
                    f"{value.evalf(3)} in SI, which is beyond the range of float64. Check their units, or give eps."
                )

    @property
    def theta(self) -> float:
        """The time scale of radiation reaction, in seconds. It is eps when time is measured in seconds."""
        return float(evaluate(constants.theta, self))


@lru_cache(maxsize=64)
def evaluate(expression: sp.Expr, particle: Particle) -> sp.Expr:
    """Put the particle's charge and mass, and the constants of nature, into an expression."""
    values = {
        constants.q: particle.charge,
        constants.m: particle.mass,
        constants.c: codata("speed of light in vacuum"),
        constants.epsilon_0: codata("vacuum electric permittivity"),
        constants.hbar: codata("reduced Planck constant"),
    }
    return expression.subs(values)


def chosen_particle(particle: Particle | str | None, eps: object) -> Particle | None:
    """A run has either a particle or an eps. Give the particle, which may have been named."""
    if particle is None:
        if eps is None:
            raise InputError("Give either eps or a particle.")
        return None
    if eps is not None:
        raise InputError("Give either eps or a particle, not both.")
    return particle if isinstance(particle, Particle) else Particle(particle)
