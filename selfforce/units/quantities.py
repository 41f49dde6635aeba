"""Numbers with units, converted to SI by Pint."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import numpy as np

from numeric.backend.arrays import carries_unit, real_array
from selfforce.files.table.messages import COMPLEX_CURE
from symbolic.errors import InputError
from symbolic.formulas.parser import parse
from symbolic.formulas.tokens import excerpt

if TYPE_CHECKING:
    from pint import UnitRegistry
    from pint.facets.plain import PlainQuantity
    from pint.util import UnitsContainer

Unit = TypeVar("Unit")
Amount: TypeAlias = "PlainQuantity[Any]"  # a number or an array, with a unit of `registry()`

_NAMED_SI_UNITS = ("s", "m", "N", "V/m", "T")  # Any other is written as a product of base units.
_BASE_UNITS = {"[length]": "m", "[mass]": "kg", "[time]": "s", "[current]": "A"}
_GAUSS_PER_TESLA = 10_000

_LONGEST_QUANTITY = 200  # characters. Longer text is refused before it is parsed.
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
# Pint works out any arithmetic it is given, 9**9**9 included, so only a product of units with small powers reaches it.
_FACTOR = r"[^\W\d]+(?:(?:\^|\*\*)-?\d(?:\.\d)?|⁻?[¹²³⁴])?"
_UNIT = rf"(?:1?/\s*)?{_FACTOR}(?:(?:\s*[*/·]\s*|\s+){_FACTOR}){{0,7}}"
_QUANTITY = re.compile(rf"\s*({_NUMBER})?\s*({_UNIT})\s*")
_POINT_FOR_TIMES = re.compile(r"(?<=[^\W\d])\.(?=[^\W\d])(?!u\.)")  # as in V.s, but not in a.u.
_WHOLE_WORD = re.compile(
    r"\b(?i:tesla|gauss|oersted|volt|newton|met(?:er|re)|second|kilo|milli|micro|centi|nano)[A-Za-z]*"
)
_QUANTITY_IN_FORMULA = re.compile(rf"(?<![\w.^])((?![-+])(?>{_NUMBER}))\s*({_UNIT})(?![\w(])")


@cache
def registry() -> "UnitRegistry[Any]":
    import pint

    return pint.UnitRegistry()


def has_unit(value: object) -> bool:
    """Whether `value` is a quantity, or text such as "1 fs" rather than a formula such as "2 pi"; or has one in it."""
    if isinstance(value, list | tuple):
        return any(has_unit(item) for item in value if not isinstance(item, float))
    if not isinstance(value, str):
        return carries_unit(value)
    match = _match_quantity(value)
    if not (match and match[1]):
        return False
    try:
        return not parse(value).is_number
    except InputError:  # "5 min" and "3 sec" are not formulas
        return True


def _match_quantity(text: str) -> re.Match[str] | None:
    """The groups are the number, which may be missing, and the unit."""
    return _QUANTITY.fullmatch(text.replace("\N{MINUS SIGN}", "-"))


def quantity(value: object, what: str) -> Amount:
    """Read text with or without its number, or a quantity of Astropy or of any registry of Pint.

    Here and below, `what` names the value in a refusal.
    """
    if isinstance(value, str):
        return _from_text(value, what)
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return _amount(value.magnitude, f"{value.units:C}", what)
    return _from_astropy(value, what)


def _from_text(text: str, what: str) -> Amount:
    match = _match_quantity(_POINT_FOR_TIMES.sub("*", text)) if len(text) < _LONGEST_QUANTITY else None
    if match:
        number = float(match[1]) if match[1] else 1.0
        unit = re.sub(r"^/", "1/", match[2])
        # A whole word, such as Gauss or TESLA, is the same unit in any letter case.
        for spelling in (unit, _WHOLE_WORD.sub(lambda word: word[0].lower(), unit)):
            with suppress(Exception):  # Pint's parser raises errors of many kinds, some from Python's tokenizer.
                return registry().Quantity(number, spelling)
    raise InputError(f"{what}: {excerpt(text)} is not a number with a unit that Pint knows, such as `1.5 fs`.")


def _amount(magnitude: object, unit: str, what: str) -> Amount:
    numbers = real_array(magnitude, what, COMPLEX_CURE)
    with suppress(Exception):  # as in `_from_text`
        return registry().Quantity(numbers if numbers.ndim else float(numbers), unit)
    raise InputError(f"{what} is given in {excerpt(unit)}, which is not a unit that Pint knows.")


def _from_astropy(value: Any, what: str) -> Amount:
    if np.ma.is_masked(value):
        real_array(np.ma.masked, what)  # refuses it
    try:
        unit = value.unit.decompose()
        factors = [f"{base.name} ** {float(power)}" for base, power in zip(unit.bases, unit.powers, strict=True)]
        amount: Amount = _amount(value.value, " * ".join(factors), what) * float(_without_round_off(unit.scale))
        return amount
    except AttributeError:  # such as a magnitude or a column without values
        raise InputError(f"{what} is given in {value.unit}, which cannot be converted.") from None


def _without_round_off(factor: float) -> Fraction:
    """Fifteen digits take the round-off out of a factor such as 1e-9, so that "3 ns" is the same number as 3e-9."""
    return Fraction(f"{factor:.15g}")


def _powers(amount: Amount) -> dict[str, float]:
    """Give the power of each base dimension, as in {"[length]": 1, "[time]": -2}."""
    return cast(dict[str, float], dict(amount.dimensionality))


def _one_unit(amount: Amount) -> Amount:
    return registry().Quantity(1.0, amount.units)


def in_si(value: object, unit: str, what: str) -> Any:
    """Give the number of `unit`s in a value, an array or a list.

    Gaussian units are converted. What has no unit is SI already, and is returned as it is.
    """
    if not has_unit(value):
        return value
    if isinstance(value, list | tuple):
        return [in_si(item, unit, what) for item in value]
    amount = quantity(value, what)
    if np.ndim(amount.magnitude):
        return amount.magnitude * float(convert(_one_unit(amount), unit, what))
    return convert(amount, unit, what)


def require_particle(is_si: bool, what: str) -> None:
    if not is_si:
        raise InputError(f"{what} has a unit, and a run with eps has none. Give a particle, or plain numbers.")


def converter(body: object) -> Callable[[object, str, str], Any]:
    """Make a function like `in_si`, which refuses a unit in a run that has no particle."""

    def converted(value: object, unit: str, what: str) -> Any:
        if has_unit(value):
            require_particle(body is not None, what)
        return in_si(value, unit, what)

    return converted


def fits(value: object, unit: str) -> bool:
    """Whether a quantity, or the name of a unit, can be converted to this one."""
    try:
        convert(_one_unit(quantity(value, "")), unit, "")
    except InputError:
        return False
    return True


def scale(given: str, unit: str | None, what: str) -> float:
    """Give one of the `given` unit in another, or in whichever unit of SI fits."""
    if unit:
        return float(convert(quantity(given, what), unit, what))
    factor, _ = in_base_units(given, what)
    return float(factor)


def split_unit(value: object, stated: Unit, what: str) -> tuple[Any, Unit | str]:
    """Part plain numbers from the name of their unit: that of SI if they carry one, and else the one `stated`."""
    if not has_unit(value):
        return value, stated
    if stated:
        raise InputError(f"{what} carry a unit, so no other can be stated.")
    first = value
    while isinstance(first, list | tuple):
        first = next(filter(has_unit, first))
    amount = _one_unit(quantity(first, what))
    unit = next(filter(amount.is_compatible_with, _NAMED_SI_UNITS), None) or _si_unit(amount, what)
    return real_array(in_si(value, unit, what), what), unit


def convert(amount: Amount, unit: str, what: str) -> Fraction:
    """Give the number of `unit`s in one amount, as the exact product of its decimal digits and the factor."""
    import pint

    try:
        if _needs_gaussian_rules(amount, unit):
            factor = _gaussian_factor(amount, unit)
        else:
            factor = _plain_factor(amount, unit, what)
    except pint.PintError:
        raise InputError(f"{what} is given in {amount.units}, which cannot be converted to {unit}.") from None
    if not math.isfinite(amount.magnitude):
        raise InputError(f"{what} is outside the range of float64.")
    return Fraction(repr(float(amount.magnitude))) * _without_round_off(factor)


def _needs_gaussian_rules(amount: Amount, unit: str) -> bool:
    """Only electric and magnetic units have half powers. Pint's rules would also turn a resistivity into a time."""
    has_half_powers = any(power % 1 for power in _powers(amount).values())
    return has_half_powers and not amount.is_compatible_with(unit)


def _gaussian_factor(amount: Amount, unit: str) -> float:
    factor = _one_unit(amount).to(unit, "Gaussian").magnitude
    if unit == "T":  # Pint's tesla is 5e-10 off 10,000 gauss, by the measured value of mu_0.
        factor = _one_unit(amount).to("gauss").magnitude / _GAUSS_PER_TESLA
    return float(factor)


def _plain_factor(amount: Amount, unit: str, what: str) -> float:
    """Refuse a unit such as dBm or °C, whose zero is not that of `unit`."""
    factor = _one_unit(amount).to(unit).magnitude
    if registry().Quantity(0, amount.units).to(unit).magnitude:
        raise InputError(f"{what} is given in {amount.units}, which is no multiple of {unit or 1}. Convert it first.")
    return float(factor)


def restore_unit_case(
    units: Sequence[str | None], targets: Sequence[str], cure: str = "Give --time-unit and --force-unit."
) -> list[str | None]:
    """Restore the letter case of a header's units if one of them shows that it was lost, as NS does.

    Then no other can be trusted either, and one that could be two units, as MN could, is refused. Each unit must
    convert to its own among the `targets`.
    """
    pairs = list(zip(units, targets, strict=True))
    case_is_lost = any(unit and not fits(unit, target) and _spellings(unit, target) for unit, target in pairs)
    if not case_is_lost:
        return list(units)
    return [_restored(unit, target, cure) if unit else unit for unit, target in pairs]


def _spellings(unit: str, target: str) -> list[str]:
    """List the letter cases of a unit that convert to `target`, one for each size."""
    lower = unit.lower()
    cases = (lower, lower.capitalize(), lower.upper(), lower.capitalize().swapcase())
    by_size = {convert(quantity(case, ""), target, ""): case for case in cases if fits(case, target)}
    return list(by_size.values())


def _restored(unit: str, target: str, cure: str) -> str:
    spellings = _spellings(unit, target)
    if len(spellings) > 1:
        raise InputError(f"The unit {unit} may be {spellings[0]} or {spellings[1]}. {cure}")
    return spellings[0] if spellings else unit


def in_base_units(value: object, what: str) -> tuple[Fraction, "UnitsContainer"]:
    """Give one value in SI, whatever its dimension, and that dimension."""
    amount = None if isinstance(value, list | tuple) else quantity(value, what)
    if amount is None or np.ndim(amount.magnitude):
        raise InputError(f"{what} must be one quantity, not several.")
    unit = _si_unit(amount, what)
    return convert(amount, unit, what), registry().get_dimensionality(unit)


def _si_unit(amount: Amount, what: str) -> str:
    if re.search("revolution|turn|cycle", str(amount.units)):
        raise InputError(f"{what} counts turns, which may mean 1 or 2 pi each. Give it in Hz or rad/s.")
    powers = _powers(amount)
    if all(name in _BASE_UNITS and power == int(power) for name, power in powers.items()):
        return " * ".join(f"{_BASE_UNITS[name]}**{int(power)}" for name, power in powers.items())
    if amount.is_compatible_with("statC"):
        return "C"
    if amount.is_compatible_with("gauss"):
        # E and B share this dimension in Gaussian units; only the unit's name tells them apart.
        return "T" if re.search("gauss|oersted", str(amount.units)) else "V/m"
    raise InputError(f"{what} is given in {amount.units}, which has no meaning here; use SI.")


def with_names_for_quantities(text: str, known: Collection[str]) -> tuple[str, dict[str, str]]:
    """Put a name in place of each quantity in a formula, such as 5 cm, and give the quantities by those names.

    The `known` names of the formula are not taken for units.
    """
    quantities: dict[str, str] = {}

    def named(match: re.Match[str]) -> str:
        number, words = match.groups()
        unit = _leading_unit(words, known)
        if not unit:
            return match[0]
        name = f"quantity{len(known) + len(quantities)}"  # The known names have those of earlier formulas among them.
        quantities[name] = f"{number} {unit}"
        return f"{name} {words.removeprefix(unit)}"

    return _QUANTITY_IN_FORMULA.sub(named, text), quantities


def _leading_unit(text: str, known: Collection[str]) -> str | None:
    """Find the longest start of the text that is a unit and holds no known name."""
    for factor in reversed(list(re.finditer(_FACTOR, text))):
        unit = text[: factor.end()]
        first, *others = re.findall(r"[^\W\d]+", unit)
        # After another unit, as in MeV/c, the speed of light is part of the unit.
        if first in known or any(word in known and word != "c" for word in others):
            continue
        with suppress(InputError):
            quantity(unit, "")
            return unit
    return None
