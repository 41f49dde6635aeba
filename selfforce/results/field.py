"""The result of `evolve` for fields."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from numeric.backend.arrays import Array
from selfforce.figures.style import axes
from selfforce.results.base import Column
from selfforce.results.stepped import SUMMARY_DIGITS
from selfforce.results.trajectory import Trajectory
from symbolic.equations.notation import with_subscript

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Field(Trajectory):
    """Like a `Trajectory`, with the grid `x`. `u`, `u_t`, `alpha_u` and so on have the shape (times, points)."""

    _kind = "field"

    x = Column()

    def _users_name(self, name: str) -> str:
        """The user's name for t also stands in the subscript of a derivative, such as u_t."""
        field, _, _ = name.rpartition("_")
        if field in self._facts["unknowns"] and name not in self._monitors:
            return with_subscript(name, super()._users_name("t"))
        return super()._users_name(name)

    def _table(self) -> dict[str, Array]:
        """The table has a row for each time and point, with t, x, the physical state and the monitors."""
        state = []
        for name, order in self._facts["unknowns"].items():
            state += [name, *(f"{name}_{'t' * count}" for count in range(1, order))]
        places = {"t": np.repeat(self.t, len(self.x)), "x": np.tile(self.x, len(self.t))}
        return places | {name: self[name].ravel() for name in [*state, *self._monitors]}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the first field over space and time."""
        ax = axes(ax)
        name = next(iter(self._facts["unknowns"]))
        peak = float(np.nanmax(np.abs(self[name])))
        limit = 1.0 if peak == 0 else peak
        mesh = ax.pcolormesh(self.x, self.t, self[name], cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=name)
        ax.set(xlabel="$x$", ylabel=self._time_label)
        return ax

    def _summary(self) -> dict[str, str]:
        rows = {"equations": self._equations()}
        for side in ("left", "right"):
            if side in self.inputs:
                rows[side] = "; ".join(self.inputs[side]) or "no condition"
        if "parity" in self.inputs:
            rows["left"] = "a centre: " + ", ".join(f"{name} is {word}" for name, word in self.inputs["parity"].items())
        rows["grid"] = f"{len(self.x):,} points"
        rows |= self._heading()
        for name in [*self._facts["unknowns"], *self._monitors]:
            rows[f"last max |{name}|"] = f"{np.abs(self[name][-1]).max():.{SUMMARY_DIGITS}g}"
        return rows
