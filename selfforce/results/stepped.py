"""What the results of `evolve` and `track` share: how they were stepped, and how wrong they are."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields
from decimal import ROUND_UP, Context, Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from numeric.backend.arrays import Array
from selfforce.results.base import Arrays, Result
from selfforce.results.composites import Composites, assembled, owners
from selfforce.types import Numbers

if TYPE_CHECKING:
    from numeric.problem.plan import Plan

MOST_STRETCHES_SHOWN = 4  # in a summary
SUMMARY_DIGITS = 13  # of a value whose error is not known

Stretch = tuple[float, float, str]  # the start and the end of a part of a run, and the method that made it


def event_key(number: int, column: str = "") -> str:
    """The name in a saved file of a column of an event. No other array has a space in its name."""
    return f"event {number} {column}"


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
    """The result of one run, or of one for each of many particles.

    It keeps real columns, with t for the variable. The user gets them assembled, and under the user's own names.
    """

    _events: Mapping[str, Arrays] = field(default_factory=dict)  # the columns of each, as they are kept
    _plan: "Plan | None" = None  # of the run, which is neither saved nor pickled

    def __getstate__(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"_plan": None}

    def __getitem__(self, name: str) -> Array:
        if name in self._public:
            return self._public[name]
        kept = name if name in self._arrays else next((k for k in self._arrays if self._users_name(k) == name), None)
        return self._public[name] if kept is None else self._arrays[kept]

    def keys(self) -> list[str]:
        return list(self._public)

    def __iter__(self) -> Iterator[str]:
        return iter(self._public)

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Stepped) and super().__eq__(other)):
            return False
        ours, theirs = self._saved_arrays(), other._saved_arrays()
        return ours.keys() == theirs.keys() and all(np.array_equal(ours[name], theirs[name], True) for name in ours)

    @cached_property
    def _public(self) -> Arrays:
        return Arrays(self._for_user(self._arrays))

    def _for_user(self, columns: Mapping[str, Array]) -> dict[str, Callable[[], Array]]:
        return {self._users_name(name): make for name, make in assembled(columns, self._composites).items()}

    @property
    def _composites(self) -> Composites:
        return cast(Composites, self._facts.get("composites", {}))

    @property
    def events(self) -> dict[str, dict[str, Array]]:
        """For each event, the columns at the times at which its condition became true.

        For many particles, the column `particle` has the number of the one that each row is for.
        """
        return {
            event: {name: make() for name, make in self._for_user(columns).items()}
            for event, columns in self._events.items()
        }

    def at(self, t: Numbers) -> dict[str, Array]:
        """The columns at one time in the run, or at several in any order, as accurate as the rows.

        The run keeps no steps, so this repeats it as far as the last of them. Ask for all the times in one call.
        """
        from selfforce.api.equations.repeating import rows_at

        return {name: make() for name, make in self._for_user(rows_at(self, t)).items()}

    @property
    def _has_many(self) -> bool:
        """Whether it is of many particles."""
        return "last_t" in self._arrays and "model" in self.inputs

    def _has_rows(self, name: str) -> bool:
        """Whether a kept array has a row for each time."""
        return not (self._has_many and name.startswith("last_"))

    @property
    def _state_columns(self) -> list[str]:
        """Those that a repeat of the run must reproduce."""
        raise NotImplementedError

    @property
    def _reached(self) -> float:
        """The last time of the run, or of the particle that got furthest."""
        start = self.inputs["span"][0]
        return max((run[-1][1] for run in self._stretches), key=lambda time: abs(time - start))

    @property
    def _call(self) -> dict[str, Any]:
        """The arguments that repeat the run. Releases up to 1.1 recorded them only as they were understood."""
        call = dict(self.inputs)
        given = dict(call.pop("call", {}))
        recorded = {name: call.pop(name, None) for name in ("method", "dt", "rtol", "atol", "max_step", "scheme")}
        wanted = ("method", "dt", "scheme") if recorded["dt"] else ("method", "rtol", "atol")
        stepping = given.pop("stepping", {name: recorded[name] for name in wanted if recorded[name]})
        return {**call, **given, **stepping}

    @property
    def _format_version(self) -> int:
        return 2 if self._events or self._composites else 1

    def _saved_arrays(self) -> Mapping[str, Array]:
        arrays = dict(self._arrays)
        for number, columns in enumerate(self._events.values()):
            arrays |= {event_key(number, name): values for name, values in columns.items()}
        return arrays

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
        ends = self["last_t"] if self._has_many else self["t"][-1:]
        return [[(self.inputs["span"][0], float(end), "causal")] for end in ends]

    @property
    def _monitors(self) -> Collection[str]:
        """Their kept columns, and the vectors and complex ones that those are parts of."""
        parts = list(self.inputs.get("monitor", ()))
        owner_of = owners(self._composites)
        return list(dict.fromkeys([*parts, *(owner_of[part] for part in parts if part in owner_of)]))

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
        owner_of = owners(self._composites)
        errors: dict[str, float] = {}
        for part, error in self._facts["errors"].items():
            name = self._users_name(owner_of.get(part, part))
            errors[name] = max(errors.get(name, 0.0), error)
        return errors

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
        for name, columns in self._events.items():
            count = len(columns["t"])
            rows[f"event {name}"] = "once" if count == 1 else f"{count:,} times"
            if count and "event_errors" in self._facts:
                rows[f"event {name}"] += f", with an error in time of up to {self._facts['event_errors'][name]:.0e}"
        return rows

    def _last_value(self, name: str, index: int = -1, digits: int = SUMMARY_DIGITS) -> str:
        """Write a column's last value with its unit, and with its error if the run was checked.

        For many particles the column is one such as last_x, and `index` picks the particle.
        """
        value = float(self._arrays[name][index])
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
