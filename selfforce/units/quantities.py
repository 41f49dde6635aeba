"""Numbers with units, converted to SI by Pint."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from symbolic.errors import InputError
from symbolic.formulas.parser import parse
from symbolic.formulas.tokens import excerpt

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
# Pint works out any arithmetic it is given, 9**9**9 included, so only a product of units with small powers reaches it.
_FACTOR = r"[^\W\d]+(?:(?:\^|\*\*)-?\d(?:\.\d)?|⁻?[¹²³⁴])?"
_UNIT = rf"(?:1?/\s*)?{_FACTOR}(?:(?:\s*[*/·]\s*|\s+){_FACTOR}){{0,7}}"
_QUANTITY = re.compile(rf"\s*({_NUMBER})?\s*({_UNIT})\s*")


@cache
def registry() -> Any:
    import pint

    return pint.UnitRegistry()


def has_unit(value: Any) -> bool:
    """Whether `value` is a Pint quantity, or text such as "1 fs" rather than a number or a formula such as "2 pi"."""
    if not isinstance(value, str):
        return hasattr(value, "units") and hasattr(value, "magnitude")
    match = _QUANTITY.fullmatch(value.replace("−", "-"))
    if not (match and match[1]):
        return False
    try:
        return not parse(value).is_number
    except InputError:  # "5 min" and "3 sec" are not formulas
        return True


def quantity(value: Any, what: str) -> Any:
    """A Pint quantity from text, with or without its number, or from a quantity of any registry."""
    text = value if isinstance(value, str) else f"{value.magnitude} {value.units:C}"
    match = _QUANTITY.fullmatch(text.replace("−", "-")) if len(text) < 200 else None
    if match:
        unit = re.sub(r"^/", "1/", match[2])
        try:
            return registry().Quantity(float(match[1] or 1), unit)
        except Exception:  # Pint's parser raises errors of many kinds, some from Python's tokenizer
            pass
    raise InputError(f"{what}: {excerpt(text)} is not a number with a unit that Pint knows, such as `1.5 fs`.")


def to_si(value: Any, unit: str, what: str) -> Any:
    """The number of `unit`s in `value`. Gaussian units are converted; a value without a unit is SI already."""
    return convert(quantity(value, what), unit, what) if has_unit(value) else value


def convert(amount: Any, unit: str, what: str) -> Fraction:
    import pint

    try:
        # Only electric and magnetic units have half powers. Pint would also turn a resistivity into a time.
        gaussian = any(power % 1 for power in amount.dimensionality.values()) and not amount.is_compatible_with(unit)
        factor = (1 * amount.units).to(unit, *["Gaussian"] * gaussian)
    except pint.PintError:
        raise InputError(f"{what} is given in {amount.units}, which cannot be converted to {unit}.") from None
    if not math.isfinite(amount.magnitude):
        raise InputError(f"{what} is outside the range of float64.")
    # Fifteen digits take the round-off out of a factor such as 1e-9, so that "3 ns" is the same number as 3e-9.
    return Fraction(repr(amount.magnitude)) * Fraction(f"{factor.magnitude:.15g}")


def respelt(units: Sequence[str | None], targets: Sequence[str]) -> list[str | None]:
    """The units of a header, with their letter case restored if one of them shows that it was lost, as NS does.

    Then no other can be trusted either, and one that could be two units, as MN could, is refused.
    """

    def fits(unit: str, target: str) -> bool:
        try:
            return bool(quantity(unit, "").is_compatible_with(target))
        except InputError:
            return False

    def spellings(unit: str, target: str) -> dict[Fraction, str]:
        lower = unit.lower()
        cases = (lower, lower.capitalize(), lower.upper(), lower.capitalize().swapcase())
        return {convert(quantity(case, ""), target, ""): case for case in cases if fits(case, target)}

    def restored(unit: str, target: str) -> str:
        first, *others = list(spellings(unit, target).values()) or [unit]
        if others:
            raise InputError(f"The unit {unit} may be {first} or {others[0]}. Give --time-unit and --force-unit.")
        return first

    pairs = list(zip(units, targets, strict=True))
    if any(unit and not fits(unit, target) and spellings(unit, target) for unit, target in pairs):
        return [unit and restored(unit, target) for unit, target in pairs]
    return list(units)


def in_base_units(value: Any, what: str) -> tuple[Fraction, Any]:
    """The value in SI, whatever its dimension, and that dimension."""
    amount = quantity(value, what)
    if re.search("revolution|turn|cycle", str(amount.units)):
        raise InputError(f"{what} counts turns, which may mean 1 or 2 pi each. Give it in Hz or rad/s.")
    powers = amount.dimensionality
    base = {"[length]": "m", "[mass]": "kg", "[time]": "s", "[current]": "A"}
    if any(name not in base or power != int(power) for name, power in powers.items()):
        if amount.is_compatible_with("statC"):
            return convert(amount, "C", what), registry().get_dimensionality("C")
        if amount.is_compatible_with("gauss"):
            # E and B share this dimension in Gaussian units; only the unit's name tells them apart.
            unit = "T" if re.search("gauss|oersted", str(amount.units)) else "V/m"
            return convert(amount, unit, what), registry().get_dimensionality(unit)
        raise InputError(f"{what} is given in {amount.units}, which has no meaning here; use SI.")
    unit = " * ".join(f"{base[name]}**{power}" for name, power in powers.items()) or "dimensionless"
    return convert(amount, unit, what), powers
