"""What the results of `evolve` and `track` share: how they were stepped, and how wrong they are."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import ROUND_UP, Context, Decimal

from selfforce.results.base import Result

MOST_STRETCHES_SHOWN = 4  # in a summary
SUMMARY_DIGITS = 13  # of a value whose error is not known

Stretch = tuple[float, float, str]  # the start and the end of a part of a run, and the method that made it


def with_error(value: float, better: float, least: float) -> str:
    """Write `value` to the digits that a `better` one confirms, followed by the error of what is written.

    The error is rounded up, and is never given as less than `least`.
    """
    error = max(abs(value - better), least)
    if error == 0:
        return f"{value:.{SUMMARY_DIGITS}g}"
    last_place = Decimal(1).scaleb(math.ceil(math.log10(2 * error)))  # the error is at most half of this
    shown = Decimal(value).quantize(last_place, context=Context(prec=40))
    error_of_shown = max(abs(shown - Decimal(better)), Decimal(least))
    bound = float(Context(prec=1, rounding=ROUND_UP).plus(error_of_shown))
    return f"{shown:g} ± {bound:.0e}" if shown else f"0 ± {bound:.0e}"


def worst_column(errors: Mapping[str, float], monitors: Collection[str]) -> str:
    """Name the column with the largest error.

    Monitors do not count, since one may be a constraint, whose peak is itself an error.
    """
    return max((name for name in errors if name.removeprefix("last_") not in monitors), key=errors.__getitem__)


@dataclass(frozen=True, eq=False, repr=False)
class Stepped(Result):
    """The result of one run, or of one for each of many particles."""

    @property
    def method(self) -> str:
        """The method that made this result: "causal", "dirac", or for a run that changed between them "both"."""
        used = {method for run in self._stretches for _, _, method in run}
        return used.pop() if len(used) == 1 else "both"

    @property
    def _stretches(self) -> list[list[Stretch]]:
        """The stretches of each run. Results of release 1.0 do not record them, and are causal throughout."""
        if "stretches" in self._facts:
            return [[(start, end, method) for start, end, method in run] for run in self._facts["stretches"]]
        ends = self["last_t"] if "last_t" in self.keys() else self["t"][-1:]
        return [[(self.inputs["span"][0], float(end), "causal")] for end in ends]

    @property
    def _monitors(self) -> Collection[str]:
        return list(self.inputs.get("monitor", ()))

    def _users_name(self, name: str) -> str:
        """What the user calls a column. The arrays are kept under the name t, whatever the variable is called."""
        return str(self.inputs.get("variable", "t")) if name == "t" else name

    @property
    def steps(self) -> int:
        """The number of steps taken. For many particles it is that of all together."""
        return int(self._facts["steps"])

    @property
    def errors(self) -> dict[str, float] | None:
        """With `check`, each column's largest error over its peak. That of `t` is the error in the time of a stop."""
        if "errors" not in self._facts:
            return None
        return {self._users_name(name): error for name, error in self._facts["errors"].items()}

    @property
    def error_estimate(self) -> float | None:
        """The worst of `errors`, apart from those of monitors."""
        errors = self.errors
        return errors[worst_column(errors, self._monitors)] if errors else None

    def _stepping(self) -> dict[str, str]:
        """The rows of a summary that say how the run was stepped, and with what error."""
        parts = [self.method]
        if self.method == "causal" or self.inputs.get("method") == "dirac":  # one scheme served the whole run
            parts.append(self.inputs["scheme"])
        parts.append(f"dt = {self.inputs['dt']:g}" if self.inputs["dt"] else f"rtol = {self.inputs['rtol']:g}")
        parts.append(f"{self.steps:,} steps")
        rows = {"method": ", ".join(map(str, parts))}
        if self.method == "both" and len(self._stretches) == 1:
            rows["dirac for t"] = _dirac_spans(self._stretches[0])
        if errors := self.errors:
            worst = worst_column(errors, self._monitors)
            rows["error"] = f"{errors[worst]:.1e} of the peak of {worst}, which is the worst column"
        if "data_errors" in self._facts:
            errors = self._facts["data_errors"]
            rows["error"] += ", from the integration"
            rows["error of the data"] = ", ".join(
                f"{error:.0e} of the peak of {name}" for name, error in errors.items()
            )
        return rows

    def _last_value(self, name: str, index: int = -1, digits: int = SUMMARY_DIGITS) -> str:
        """Write a column's last value with its unit, and with its error if the run was checked.

        For many particles the column is one such as last_x, and `index` picks the particle.
        """
        value = float(self[name][index])
        unchecked = f"{value:.{digits}g}{self._unit(name)}"
        if "better" not in self._facts or not math.isfinite(value):
            return unchecked
        better, least_error = self._facts["better"][name]
        if better[index] is None:
            return f"{unchecked}, not confirmed"
        return with_error(value, better[index], least_error) + self._unit(name)

    def _last_values(self) -> dict[str, str]:
        if len(self["t"]) == 0:
            return {}
        return {f"last {self._users_name(name)}": self._last_value(name) for name in self._arrays}


def _dirac_spans(stretches: list[Stretch]) -> str:
    spans = [f"{start:.6g} to {end:.6g}" for start, end, method in stretches if method == "dirac"]
    text = ", ".join(spans[:MOST_STRETCHES_SHOWN])
    if len(spans) > MOST_STRETCHES_SHOWN:
        text += f", and {len(spans) - MOST_STRETCHES_SHOWN:,} more"
    return text
