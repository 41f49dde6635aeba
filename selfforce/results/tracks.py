"""The result of `track`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from numeric.backend.arrays import Array
from selfforce.figures.style import draw_lines, panels
from selfforce.results.run_record import Stretch
from selfforce.results.stepped import Stepped
from selfforce.results.summaries import stepping
from symbolic.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PATHS_DRAWN = 200  # more are slow to draw, and hide one another


@dataclass(frozen=True, eq=False, repr=False)
class Tracks(Stepped):
    """`t`, and by name x, y, z, ux, uy, uz, gamma and the energy `radiated`.

    For many particles these have the shape (times, particles), and are NaN after a particle's run has ended. Its last
    row is then in last_t, last_x, and so on.
    """

    _kind = "tracks"

    @property
    def status(self) -> str | list[str]:
        """One of "done", "stopped" by the stop condition, "failed" or "interrupted"; a list for many particles."""
        return self._record.statuses if self._record.is_batch else self._record.statuses[0]

    @property
    def message(self) -> str:
        """When and why runs ended early, a line for each."""
        messages = self._facts["messages"]
        lines = [f"Particle {index}: {text}" if self._record.is_batch else text for index, text in messages.items()]
        return "\n".join(lines) or "Ended at the end of the span."

    @property
    def stretches(self) -> list[Stretch] | list[list[Stretch]]:
        """The start, the end and the method of each stretch of the run; for many particles, such a list for each."""
        return self._record.stretches if self._record.is_batch else self._record.stretches[0]

    @property
    def chi(self) -> float:
        """The largest value of the quantum parameter. A dimensionless run is taken to be of unit charge."""
        return float(self._facts["chi"])

    def _dimensions(self, name: str) -> tuple[str, ...]:
        if name == "t":
            return ("t",)
        leading = ("t", "particle") if self._record.is_batch else ("t",)
        return (*(leading if self._record.has_rows(name) else ("particle",)), "component")[: self[name].ndim]

    def columns(self) -> dict[str, Array]:
        """For many particles, a row per particle and time, with the particle's number from 0 in front."""
        if not self._record.is_batch:
            return dict(self._arrays)
        reached = ~np.isnan(self["x"].T)
        particle: Any
        particle, row = np.nonzero(reached)
        values = {name: array.T[reached] for name, array in self._arrays.items() if array.ndim == 2}
        return {"particle": particle, "t": self.t[row]} | values

    def plot(self, *names: "str | Axes | None", ax: "Axes | None" = None) -> "Axes":
        """Draw these columns against time. By default, draw the paths, and in a second panel any monitors."""
        chosen, ax = self._names_and_axes(names, ax)
        monitors = list(self.inputs.get("monitor", ()))
        first, *others = panels(2 if monitors and not chosen else 1, ax)
        if chosen:
            self._draw_columns(first, chosen)
        else:
            self._draw_paths(first)
        for panel in others:
            self._draw_columns(panel, monitors)
        return first

    def _draw_columns(self, ax: "Axes", names: list[str]) -> None:
        if "t" in names or not all(map(self._record.has_rows, names)):
            raise InputError("Columns are drawn against t, so name neither t nor one of the last values.")
        if not self._record.is_batch:
            draw_lines(ax, self.t, {self._label(name, name): self[name] for name in names}, self._label("$t$", "t"))
            return
        composites = self._record.composites
        parts = [part for name in names for part in (composites[name]["parts"] if name in composites else [name])]
        for number, name in enumerate(parts):
            lines = ax.plot(self.t, self[name][:, :MOST_PATHS_DRAWN], color=f"C{number}", linewidth=0.8)
            lines[0].set_label(self._label(name, name))
        ax.set_xlabel(self._label("$t$", "t"))
        ax.legend()

    def _draw_paths(self, ax: "Axes") -> None:
        """In the plane in which they go furthest."""
        extents = {name: np.nanmax(self[name]) - np.nanmin(self[name]) for name in "xyz"}
        flattest = min(extents, key=extents.__getitem__)
        first, second = (name for name in "xyz" if name != flattest)
        paths = [self[name].reshape(len(self.t), -1)[:, :MOST_PATHS_DRAWN] for name in (first, second)]
        ax.plot(*paths, linewidth=0.8)
        ax.set(xlabel=self._label(f"${first}$", first), ylabel=self._label(f"${second}$", second))

    def _summary(self) -> dict[str, str]:
        statuses = self._record.statuses
        counts = ", ".join(f"{statuses.count(word):,} {word}" for word in sorted(set(statuses)))
        rows = {
            "model": str(self.inputs["model"]),
            "theta" if self.units else "eps": f"{self.inputs['eps']:.9g}{self._unit('t')}",
            **self._data_units(),
            **stepping(self._record),
            "status": counts if self._record.is_batch else f"{self.status}. {self.message}",
            "max chi": f"{self.chi:.3g}",
        }
        if not self._record.is_batch:
            return rows | self._last_values()
        extremes = (np.nanargmin(self["last_gamma"]), np.nanargmax(self["last_gamma"]))
        least, most = (self._last_value("last_gamma", int(particle), digits=9) for particle in extremes)
        return rows | {"last gamma": f"{least} to {most}"}
