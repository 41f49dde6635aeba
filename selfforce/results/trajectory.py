"""The result of `evolve`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from numeric.backend.arrays import Array
from selfforce.figures.style import axes, draw_lines, plain
from selfforce.results.composites import owners
from selfforce.results.run_record import Stretch
from selfforce.results.stepped import Stepped
from selfforce.results.summaries import stepping

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Stepped):
    """`t`, and by name each unknown, its derivatives up to the physical order, and `alpha_` and its name.

    alpha is that highest derivative minus the value it would have at eps = 0 in the same state.
    """

    _kind = "trajectory"

    @property
    def status(self) -> str:
        """One of "done", "stopped" by the stop condition, "failed" or "interrupted"."""
        return str(self._facts["status"])

    @property
    def message(self) -> str:
        """When and why the run ended. If that was early, the last row is at that time."""
        return str(self._facts["message"])

    @property
    def stretches(self) -> list[Stretch]:
        """The start, the end and the method of each stretch of the run."""
        return self._record.stretches[0]

    def plot(self, *names: "str | Axes | None", ax: "Axes | None" = None) -> "Axes":
        """Draw these columns against time, or else the unknowns and the monitors."""
        chosen, ax = self._names_and_axes(names, ax)
        ax = axes(ax)
        draw_lines(ax, self.t, {name: self[name] for name in chosen or self._drawn}, self._time_label)
        return ax

    @property
    def _drawn(self) -> list[str]:
        """By default."""
        owner_of = owners(self._record.composites)
        kept = [*self._facts["unknowns"], *self.inputs.get("monitor", ())]
        return list(dict.fromkeys(owner_of.get(name, name) for name in kept))

    def _dimensions(self, name: str) -> tuple[str, ...]:
        time = self._record.users_name("t")
        if self[name].ndim == 1:
            return (time,)
        sizes = {column["size"] for column in self._record.composites.values()} - {0}
        return time, "component" if len(sizes) == 1 else f"component_of_{self[name].shape[1]}"

    def columns(self) -> dict[str, Array]:
        """The table that is written as CSV, which `pandas.DataFrame` also takes."""
        return {self._record.users_name(name): values for name, values in self._table().items()}

    def _table(self) -> dict[str, Array]:
        """The columns under the names by which they are kept."""
        return dict(self._arrays)

    @property
    def _time_label(self) -> str:
        variable = self._record.users_name("t")
        return "$t$" if variable == "t" else plain(variable)

    def _equations(self) -> str:
        """The equations as they were understood. Results of release 1.0 hold them only as they were given."""
        return "; ".join(self.inputs.get("understood", self.inputs["equations"]))

    def _heading(self) -> dict[str, str]:
        return {
            self.inputs.get("small", "eps"): f"{self.inputs['eps']:.9g}",
            **stepping(self._record),
            "status": f"{self.status}. {self.message}",
        }

    def _summary(self) -> dict[str, str]:
        return {"equations": self._equations()} | self._heading() | self._last_values()
