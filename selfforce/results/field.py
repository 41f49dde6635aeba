"""The result of `evolve` for fields."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from numeric.backend.arrays import Array
from selfforce.figures.style import panels
from selfforce.results.base import Column
from selfforce.results.summaries import SUMMARY_DIGITS
from selfforce.results.trajectory import Trajectory
from symbolic.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Field(Trajectory):
    """Like a `Trajectory`, with the grid `x`. `u`, `u_t`, `alpha_u` and so on have the shape (times, points)."""

    _kind = "field"

    x = Column()

    def _table(self) -> dict[str, Array]:
        """The table has a row for each time and point, with t, x, the physical state and the monitors."""
        state = []
        for name, order in self._facts["unknowns"].items():
            state += [name, *(f"{name}_{'t' * count}" for count in range(1, order))]
        places = {"t": np.repeat(self.t, len(self.x)), "x": np.tile(self.x, len(self.t))}
        return places | {name: self._arrays[name].ravel() for name in [*state, *self.inputs.get("monitor", ())]}

    def _dimensions(self, name: str) -> tuple[str, ...]:
        return ("x",) if name == "x" else (self._record.users_name("t"), "x", "component")[: self[name].ndim]

    def plot(self, *names: "str | Axes | None", ax: "Axes | None" = None) -> "Axes":
        """Draw these columns over space and time, or else the first field and the monitors. Gives the first panel.

        Of a complex one it is the modulus. Axes that are given take a single column.
        """
        chosen, ax = self._names_and_axes(names, ax)
        if ax is not None and len(chosen) > 1:
            raise InputError("One pair of axes shows one column of a field. Name one, or leave out ax.")
        if flat := [name for name in chosen if self[name].ndim < 2]:
            raise InputError(f"{flat[0]} is an axis of the picture. Name a field or a monitor.")
        first, *others = self._drawn
        chosen = chosen or [first, *(name for name in others if name in self._record.monitors)]
        stack = panels(len(chosen), ax)
        for panel, name in zip(stack, chosen, strict=False):
            self._draw(panel, name)
        return stack[0]

    def _draw(self, ax: "Axes", name: str) -> None:
        values = self[name]
        is_signed = values.ndim == 2 and values.dtype.kind != "c"
        if not is_signed:
            values = np.linalg.norm(np.atleast_3d(values), axis=-1)
        limit = float(np.nanmax(np.abs(values))) or 1.0
        colours, least = ("RdBu_r", -limit) if is_signed else ("viridis", 0)
        mesh = ax.pcolormesh(self.x, self.t, values, cmap=colours, vmin=least, vmax=limit, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=name if is_signed else f"|{name}|")
        ax.set(xlabel="$x$", ylabel=self._time_label)

    def _summary(self) -> dict[str, str]:
        rows = {"equations": self._equations()}
        for side in ("left", "right"):
            if side in self.inputs:
                rows[side] = "; ".join(self.inputs[side]) or "no condition"
        if "parity" in self.inputs:
            rows["left"] = "a centre: " + ", ".join(f"{name} is {word}" for name, word in self.inputs["parity"].items())
        rows["grid"] = f"{len(self.x):,} points"
        rows |= self._heading()
        for name in self._drawn:
            rows[f"last max |{name}|"] = f"{np.abs(self[name][-1]).max():.{SUMMARY_DIGITS}g}"
        return rows
