"""What the results of `evolve` and `track` share: how they were stepped, and how wrong they are."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import ROUND_UP, Context, Decimal

from selfforce.results.base import Result

LISTED = 4  # stretches in a summary
DIGITS = 13  # of a value in a summary


def with_error(value: float, better: float, least: float) -> str:
    """`value` to the digits that a `better` one confirms, and the error of what is shown, or at `least` this."""
    if not (error := max(abs(value - better), least)):
        return f"{value:.{DIGITS}g}"
    place = math.ceil(math.log10(2 * error))
    shown = Decimal(value).quantize(Decimal(1).scaleb(place), context=Context(prec=40))
    bound = Context(prec=1, rounding=ROUND_UP).plus(max(abs(shown - Decimal(better)), Decimal(least)))
    return f"{shown:g} ± {float(bound):.0e}" if shown else f"0 ± {float(bound):.0e}"


def worst_column(errors: Mapping[str, float], monitors: Collection[str]) -> str:
    """A monitor may be a constraint, whose peak is itself an error."""
    return max((name for name in errors if name.removeprefix("last_") not in monitors), key=errors.__getitem__)


@dataclass(frozen=True, eq=False, repr=False)
class Stepped(Result):
    @property
    def method(self) -> str:
        """The one that made this result: "causal", "dirac", or for a run that changed between them "both"."""
        used = {method for own in self._stretches for *_, method in own}
        return used.pop() if len(used) == 1 else "both"

    @property
    def _stretches(self) -> list[list[tuple[float, float, str]]]:
        """For each member. Results of release 1.0 do not record them, and are causal throughout."""
        if "stretches" in self._facts:
            return [[(start, end, method) for start, end, method in own] for own in self._facts["stretches"]]
        ends = self["last_t"] if "last_t" in self.keys() else self["t"][-1:]
        return [[(self.inputs["span"][0], float(end), "causal")] for end in ends]

    def _own(self, name: str) -> str:
        """What the user calls a column."""
        return str(self.inputs.get("variable", "t")) if name == "t" else name

    @property
    def steps(self) -> int:
        """For many particles, of all together."""
        return int(self._facts["steps"])

    @property
    def errors(self) -> dict[str, float] | None:
        """With `check`, each column's largest error over its peak. That of `t` is the error in the time of a stop."""
        return {self._own(name): x for name, x in self._facts["errors"].items()} if "errors" in self._facts else None

    @property
    def error_estimate(self) -> float | None:
        """The worst of `errors`, apart from those of monitors."""
        return errors[worst_column(errors, self.inputs.get("monitor", ()))] if (errors := self.errors) else None

    def _stepping(self) -> dict[str, str]:
        control = f"dt = {self.inputs['dt']:g}" if self.inputs["dt"] else f"rtol = {self.inputs['rtol']:g}"
        scheme = f", {self.inputs['scheme']}" * (self.method == "causal" or self.inputs.get("method") == "dirac")
        rows = {"method": f"{self.method}{scheme}, {control}, {self.steps:,} steps"}
        if self.method == "both" and len(self._stretches) == 1:
            spans = [f"{start:.6g} to {end:.6g}" for start, end, method in self._stretches[0] if method == "dirac"]
            rows["dirac for t"] = ", ".join(spans[:LISTED]) + f", and {len(spans) - LISTED:,} more" * (
                len(spans) > LISTED
            )
        if errors := self.errors:
            worst = worst_column(errors, self.inputs.get("monitor", ()))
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
        return {f"last {self._own(name)}": self._value(name) for name in self._arrays if len(self["t"])}
