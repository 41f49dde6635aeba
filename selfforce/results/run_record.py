"""What is kept of a run of `evolve` or `track`. A result shows it to the user, and other runs start from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from numeric.backend.arrays import Array
from selfforce.results.composites import Composites, assemblers, owners
from symbolic.equations.notation import with_subscript

if TYPE_CHECKING:
    from numeric.problem.plan import Plan

Stretch = tuple[float, float, str]  # the start and the end of a part of a run, and the method that made it


@dataclass(frozen=True)
class RunRecord:
    """Its columns are real, with t for the variable. The user gets them assembled, and under the user's own names."""

    arrays: Mapping[str, Array]
    inputs: Mapping[str, Any]
    facts: Mapping[str, Any]
    notes: tuple[str, ...]
    events: Mapping[str, Mapping[str, Array]]  # the columns of each
    plan: "Plan | None"  # None after it has been saved or pickled

    @property
    def is_of_track(self) -> bool:
        return "model" in self.inputs

    @property
    def is_field(self) -> bool:
        return "domain" in self.inputs

    @property
    def is_batch(self) -> bool:
        """Whether it is of many particles."""
        return self.is_of_track and "last_t" in self.arrays

    @property
    def direction(self) -> int:
        start, end = self.inputs["span"]
        return -1 if end < start else 1

    @property
    def statuses(self) -> list[str]:
        """That of each particle."""
        return list(self.facts["status"]) if self.is_of_track else [self.facts["status"]]

    @property
    def composites(self) -> Composites:
        return cast(Composites, self.facts.get("composites", {}))

    @property
    def monitors(self) -> list[str]:
        """Their kept columns, and the vectors and complex ones that those are parts of."""
        parts = list(self.inputs.get("monitor", ()))
        owner_of = owners(self.composites)
        return list(dict.fromkeys([*parts, *(owner_of[part] for part in parts if part in owner_of)]))

    @property
    def stretches(self) -> list[list[Stretch]]:
        """Those of each particle. Results of release 1.0 do not record them, and are causal throughout."""
        if "stretches" in self.facts:
            return [[(start, end, method) for start, end, method in run] for run in self.facts["stretches"]]
        return [[(self.inputs["span"][0], float(end), "causal")] for end in self.last_times]

    @property
    def method(self) -> str:
        used = {method for run in self.stretches for _, _, method in run}
        return used.pop() if len(used) == 1 else "both"

    @property
    def last_times(self) -> Array:
        """That of the last row, for each particle."""
        return self.arrays["last_t"] if self.is_batch else self.arrays["t"][-1:]

    @property
    def ends(self) -> Array:
        """The time that each particle reached. With rows at given times, that may be beyond the last row."""
        return np.array([run[-1][1] for run in self.stretches])

    def has_rows(self, name: str) -> bool:
        """Whether a column has a row for each time."""
        if self.is_field:
            return name != "x"
        return not (self.is_batch and name.startswith("last_"))

    def users_name(self, name: str) -> str:
        """What the user calls a column. In a field, the variable's name also stands in subscripts, such as u_t."""
        variable = str(self.inputs.get("variable", "t"))
        stem, _, _ = name.rpartition("_")
        is_derivative = self.is_field and (stem in self.facts["unknowns"] or stem in self.composites)
        if is_derivative and name not in self.monitors:
            return with_subscript(name, variable)
        return variable if name == "t" else name

    def for_user(self, columns: Mapping[str, Array]) -> dict[str, Callable[[], Array]]:
        """For each column as the user knows it, a function that makes it of these kept ones."""
        return {self.users_name(name): make for name, make in assemblers(columns, self.composites).items()}

    @property
    def errors(self) -> dict[str, float] | None:
        """By the user's columns. That of a vector or of a complex one is the largest among its parts."""
        if "errors" not in self.facts:
            return None
        owner_of = owners(self.composites)
        errors: dict[str, float] = {}
        for part, error in self.facts["errors"].items():
            name = self.users_name(owner_of.get(part, part))
            errors[name] = max(errors.get(name, 0.0), error)
        return errors
