"""The result of `solve`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from numeric.backend.arrays import Array
from selfforce.figures.style import axes, draw_lines
from selfforce.results.base import Column, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The arguments of `solve` that add columns.
_COMPARE = "compare=True"
_MOTION = "position= or velocity="


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """The response to a prescribed force. Arrays have one row per time, and for a vector one column per component.

    `alpha` is the self-force per unit mass, A − F. The ledger is  work = Δkinetic + Δschott + radiated.
    """

    _kind = "solution"

    t = Column()
    force = Column()
    acceleration = Column()
    alpha = Column()
    alpha_dirac = Column(_COMPARE)
    alpha_reduced = Column(_COMPARE)
    position = Column(_MOTION)
    velocity = Column(_MOTION)
    work = Column(_MOTION)
    kinetic = Column(_MOTION)
    schott = Column(_MOTION)
    radiated = Column(_MOTION)

    @property
    def dt(self) -> float:
        """The step that was taken."""
        return float(self._facts["dt"])

    @property
    def steps(self) -> int:
        return int(self._facts["steps"])

    @property
    def error_estimate(self) -> float | None:
        """The largest error in alpha over its peak, at most 1. None for an unstable run, or an array with eps."""
        return self._facts["error_estimate"]  # type: ignore[no-any-return]

    @property
    def ok(self) -> bool:
        """False if an `rtol` was given and not reached, or the run was interrupted."""
        return bool(self._facts["ok"])

    def columns(self) -> dict[str, Array]:
        """The table that is written as CSV. The components of a vector are numbered from 1."""
        columns: dict[str, Array] = {}
        for name, array in self._arrays.items():
            if array.ndim == 1:
                columns[name] = array
            else:
                columns |= {f"{name}_{number}": component for number, component in enumerate(array.T, 1)}
        return columns

    def plot(self, *names: "str | Axes | None", ax: "Axes | None" = None) -> "Axes":
        """Draw these columns against time, or else alpha."""
        chosen, ax = self._names_and_axes(names, ax)
        ax = axes(ax)
        if chosen:
            draw_lines(ax, self.t, {self._label(name, name): self[name] for name in chosen}, self._label("$t$", "t"))
            return ax
        styles = {"alpha": ("-", "scheme"), "alpha_dirac": ("--", "Dirac"), "alpha_reduced": (":", "reduced")}
        for name, (style, label) in styles.items():
            if name not in self._arrays:
                continue
            if self.alpha.ndim == 1:
                ax.plot(self.t, self[name], style, label=label)
            else:
                for number, component in enumerate(self[name].T, 1):
                    ax.plot(self.t, component, style, label=f"{label}, component {number}")
        ax.set(xlabel=self._label("$t$", "t"), ylabel=self._label(r"self-force per unit mass $\alpha$", "alpha"))
        if len(ax.lines) > 1:
            ax.legend()
        return ax

    def _summary(self) -> dict[str, str]:
        magnitudes = np.nan_to_num(np.abs(self.alpha), nan=np.inf, posinf=np.inf)  # a run may have overflowed
        size = magnitudes.reshape(len(self.t), -1).max(axis=1)
        seconds = self._unit("t")
        rows = {
            "force": str(self.inputs["force"]),
            **self._data_units(),
            "scheme": str(self.inputs["scheme"]["name"]),
            "theta" if self.units else "eps": f"{self.inputs['eps']:.9g}{seconds}",
            "dt": f"{self.dt:.9g}{seconds} ({self.steps:,} steps)",
            "t": f"{self.t[0]:.9g} to {self.t[-1]:.9g}{seconds} ({len(self.t):,} rows)",
            "max |alpha|": f"{size.max():.6g}{self._unit('alpha')} at t = {self.t[size.argmax()]:.6g}{seconds}",
        }
        if self.alpha.ndim > 1:
            rows["force"] += f" ({self.alpha.shape[1]} components)"
        if self.error_estimate is not None:
            rows["estimated error"] = f"{self.error_estimate:.2g} of the peak of alpha"
        if "limited_by" in self._facts:
            rows["estimated error"] += f", set by {self._facts['limited_by']}"
        if "alpha_dirac" in self._arrays:
            for name in ("alpha", "alpha_reduced"):
                difference = np.abs(self[name] - self.alpha_dirac).max()
                rows[f"max |{name} - alpha_dirac|"] = f"{difference:.6g}{self._unit(name)}"
        if "work" in self._arrays:
            for name in ("work", "kinetic", "schott", "radiated"):
                change = float(self[name][-1]) - float(self[name][0])  # NumPy would warn of one that has overflowed
                rows[f"change in {name}"] = f"{change:.9g}{self._unit(name)}"
        return rows
