"""What the results of `evolve` and `track` share: how they were stepped, and how wrong they are."""

import math
from dataclasses import dataclass
from decimal import ROUND_UP, Context, Decimal

from selfforce.results.base import Result

DIGITS = 13  # of a value in a summary


def with_error(value: float, better: float, least: float) -> str:
    """`value` to the digits that a `better` one confirms, and the error of what is shown, or at `least` this."""
    if not (error := max(abs(value - better), least)):
        return f"{value:.{DIGITS}g}"
    place = math.ceil(math.log10(2 * error))
    shown = Decimal(value).quantize(Decimal(1).scaleb(place), context=Context(prec=40))
    bound = Context(prec=1, rounding=ROUND_UP).plus(max(abs(shown - Decimal(better)), Decimal(least)))
    return f"{shown:g} ± {float(bound):.0e}" if shown else f"0 ± {float(bound):.0e}"


@dataclass(frozen=True, eq=False, repr=False)
class Stepped(Result):
    @property
    def method(self) -> str:
        """The one that made this result: "causal" or "dirac"."""
        return str(self.inputs.get("method", "causal"))

    @property
    def steps(self) -> int:
        """For many particles, of all together."""
        return int(self._facts["steps"])

    @property
    def errors(self) -> dict[str, float] | None:
        """With `check`, each column's largest error over its peak. That of `t` is the error in the time of a stop."""
        return dict(self._facts["errors"]) if "errors" in self._facts else None

    @property
    def error_estimate(self) -> float | None:
        """The worst of `errors`."""
        return max(self.errors.values()) if self.errors else None

    def _stepping(self) -> dict[str, str]:
        control = f"dt = {self.inputs['dt']:g}" if self.inputs["dt"] else f"rtol = {self.inputs['rtol']:g}"
        rows = {"method": f"{self.method}, {self.inputs['scheme']}, {control}, {self.steps:,} steps"}
        if errors := self.errors:
            worst = max(errors, key=errors.__getitem__)
            rows["error"] = f"{errors[worst]:.1e} of the peak of {worst}, which is the worst column"
        return rows

    def _value(self, name: str, row: int = -1, digits: int = DIGITS) -> str:
        """Of the last row, or for many particles of one's last row."""
        value = float(self[name][row])
        if "better" not in self._facts or not math.isfinite(value):
            return f"{value:.{digits}g}{self._unit(name)}"
        better, least = self._facts["better"][name]
        if better[row] is None:
            return f"{value:.{digits}g}{self._unit(name)}, not confirmed"
        return with_error(value, better[row], least) + self._unit(name)

    def _last_values(self) -> dict[str, str]:
        return {f"last {name}": self._value(name) for name in self if len(self["t"])}
