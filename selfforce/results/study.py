"""The result of `study` and `sweep`."""

import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from numeric.studies.case import OK, ROUND_OFF
from numeric.studies.orders import fitted_order, series_rows
from selfforce.figures.style import FIGURE_SUFFIXES, plain
from selfforce.files.atomic import PathLike, check_output, replacing
from selfforce.files.records import booktabs, records_csv
from selfforce.results.base import TABLE_SUFFIXES, Result
from symbolic.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from selfforce.figures.study import Curve

STUDY_SUFFIXES = (*TABLE_SUFFIXES, ".tex")
_STYLES = {"order": "z.2f", "seconds": ".2g"}
_NORMS = {"max": "largest", "rms": "rms", "mean": "mean"}


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """One row for each case. `study["error"]` is a column, and `study.keys()` names them all.

    The status is "ok", "round-off", "unstable", "failed" or "not run", and `study["reason"]` says why.
    """

    # Facts: "table" lists the columns that are shown and "parameters" those that name a case. "sets" maps a column
    # to the parameter that sets it, where the two differ. "measured" is the column to fit and plot.
    _kind = "study"

    def columns(self) -> dict[str, NDArray[Any]]:
        """The table that is printed and written as CSV."""
        return {name: self[name] for name in self._facts["table"]}

    def records(self) -> list[dict[str, Any]]:
        """A dict for each case, with every column; `pandas.DataFrame` takes the list."""
        rows = zip(*(self[name].tolist() for name in self), strict=True)
        return [dict(zip(self, row, strict=True)) for row in rows]

    def orders(self, x: str = "dt", y: str | None = None) -> list[dict[str, Any]]:
        """The power of `x` that fits `y`, by default the error, for each choice of the other parameters.

        Only rows with the status "ok" count. `predicted_order` is the same fit to the truncation series.

        >>> result = sf.study("gaussian", eps=[1e-4, 1e-5], dt="10*eps", scheme="bdf1", span=(9.9, 10.1))
        >>> round(result.orders("eps")[0]["order"], 1)
        2.0
        """
        x, y = self._column(x), self._column(y or self._facts["measured"])
        fits = []
        for rows in self._series(x):
            used, order, predicted = self._fit(rows, x, y)
            others = {name: self[name][rows[0]].item() for name in self._others(x)}
            fits.append(others | {"order": order, "predicted_order": predicted, "points": len(used)})
        return fits

    def to_latex(self, columns: Sequence[str] | None = None) -> str:
        """The table for LaTeX's booktabs package. So as to fit a page it has no `seconds`, unless `columns` do."""
        shown = [name for name in self.columns() if name not in ("reason", "seconds")]
        names = [self._column(name, text=True) for name in columns or shown]
        return booktabs(self._cells(names), [name for name in names if self[name].dtype.kind in "fi"], self.notes)

    def save(self, path: PathLike) -> None:
        """Write the table as .csv or .tex, everything as .npz for `load`, or the plot as .png, .pdf or .svg."""
        check_output(path, STUDY_SUFFIXES + FIGURE_SUFFIXES)
        if Path(path).suffix.lower() != ".tex":
            return super().save(path)
        with replacing(path) as file:
            file.write(self.to_latex().encode())

    def plot(self, ax: "Axes | None" = None, *, x: str | None = None, y: str | None = None) -> "Axes":
        """Draw `y` against `x`, with the prediction dashed: x="dt" for convergence, "eps", or "seconds" for work.

        By default the error is drawn against the step, or against whichever parameter varies.
        """
        from selfforce.figures.study import draw_curves

        x, y = self._column(x or self._along(), text=True), self._column(y or self._facts["measured"])
        curves = [curve for rows in self._series(x) if (curve := self._curve(rows, x, y))]
        if not curves:
            raise InputError(f"There is nothing to plot: no case gave both {x} and {y}. See the status of each.")
        label = plain(y.replace("_", " "))
        if y in ("error", "relative_error") and "norm" in self.inputs:
            what = "the state" if "equations" in self.inputs else r"$\alpha$"
            label = f"{_NORMS[self.inputs['norm']]} error in {what}" + ", relative to its peak" * (y != "error")
        return draw_curves(curves, x, label, ax)

    def _column(self, name: str, *, text: bool = False) -> str:
        choices = [key for key in self if text or self[key].dtype.kind != "U"]
        if name not in choices:
            raise InputError(f"This study has no column{'' if text else ' of numbers'} `{name}`; it has {choices}.")
        return name

    def _parameter(self, name: str) -> str:
        return str(self._facts["sets"].get(name, name))

    def _varies(self, name: str) -> bool:
        return len(set(map(repr, self[self._parameter(name)].tolist()))) > 1

    def _along(self) -> str:
        """The column to plot against: the step if it varies, and otherwise numbers before text."""
        names: list[str] = [name for name in [*self._facts["sets"], *self._facts["parameters"]] if name != "dt_given"]
        distinct = {name: len(np.unique(self[name][self[name] == self[name]])) > 1 for name in names}
        return min(
            names,
            key=lambda n: (not (distinct[n] and self._varies(n)), self[n].dtype.kind == "U", n != "dt", n != "eps"),
        )

    def _others(self, x: str) -> list[str]:
        """The parameters that are fixed along a curve. A column such as `seconds` changes with the step."""
        parameters = self._facts["parameters"]
        moving = self._parameter(x if self._parameter(x) in parameters else self._along())
        return [name for name in parameters if name != moving]

    def _series(self, x: str) -> list[Any]:
        along = x if self._parameter(x) in self._facts["parameters"] else self._along()
        return series_rows([self[name] for name in self._others(x)], self[along])

    def _predicted(self, y: str) -> Any:
        if "predicted_error" not in self._arrays or y not in ("error", "relative_error"):
            return np.full(len(self[y]), np.nan)
        peak = np.where(self["peak"] > 0, self["peak"], np.nan) if y != "error" and "peak" in self._arrays else np.nan
        return self["predicted_error"] / (1 if y == "error" else peak)

    def _fit(self, rows: Any, x: str, y: str) -> tuple[Any, float, float]:
        sign = 1 if (self[x][rows] > 0).any() else -1  # eps may be negative
        used = rows[(self["status"][rows] == OK) & (sign * self[x][rows] > 0) & (self[y][rows] > 0)]
        cost = "steps" if x == "seconds" and "norm" in self.inputs else x  # the time should go as the steps
        return (
            used,
            fitted_order(sign * self[x][used], self[y][used]),
            fitted_order(sign * self[cost][used], self._predicted(y)[used]),
        )

    def _curve(self, rows: Any, x: str, y: str) -> "Curve | None":
        from selfforce.figures.study import Curve

        label = self._name(rows[0], self._others(x))
        rows = rows[np.isin(self["status"][rows], [OK, ROUND_OFF]) & np.isfinite(self[y][rows])]
        rows = rows[self[x][rows] == self[x][rows]]  # bdf2 has no gamma
        if not len(rows):
            return None
        predicted = self._predicted(y)[rows]
        if x in ("dt", "eps", "steps", "seconds") and self[x].dtype.kind != "U":
            used, order, expected = self._fit(rows, x, y)
            if x == "seconds":
                last = used[0] if len(used) else rows[0]
                predicted = self[y][last] * (self[x][rows] / self[x][last]) ** expected
                predicted[(self["status"][rows] != OK) | np.isnan(expected)] = np.nan
            elif np.isfinite(order):
                label += f"{': ' * bool(label)}slope {_slopes(order, expected)}"
        return Curve(label, self[x][rows], self[y][rows].astype(float), self["status"][rows] == OK, predicted)

    def _name(self, row: int, parameters: list[str]) -> str:
        """What tells this row's curve from the others."""
        parts = []
        for name in parameters:
            if self._varies(name) or name == "scheme":
                value = self[name][row].item()
                text = f"{value:.6g}" if isinstance(value, float) else str(value)
                parts.append(text if name in ("scheme", "force") else f"{name.replace('dt_given', 'dt')} = {text}")
        return ", ".join(parts)

    def _cells(self, names: Iterable[str]) -> dict[str, list[str]]:
        inputs = {*self._facts["parameters"], *self._facts["sets"]}
        return {name: _formatted(name, self[name], name in inputs) for name in names}

    def _explained(self) -> tuple[dict[str, list[str]], list[str]]:
        """The cells with a mark beside each status that has a reason, and the lines that go below them."""
        cells, reasons = self._cells(self.columns()), self["reason"].tolist()
        marks = {reason: f"[{k}]" for k, reason in enumerate(dict.fromkeys(filter(None, reasons)), 1)}
        cells["status"] = [f"{a} {marks.get(b, '')}".strip() for a, b in zip(cells["status"], reasons, strict=True)]
        cells.pop("reason", None)
        below = [f"{mark} {reason}" for reason, mark in marks.items()]
        if "norm" in self.inputs and self._varies("eps"):  # the column `order` is in dt alone
            for rows in self._series("eps"):
                _, order, expected = self._fit(rows, "eps", "error")
                name = self._name(rows[0], self._others("eps"))
                below += [f"Order in eps for {name}: {_slopes(order, expected)}"] * bool(np.isfinite(order))
        return cells, below

    def _csv(self) -> Iterator[str]:
        yield records_csv(self.columns())

    def _text(self) -> str:
        cells, below = self._explained()
        padded = []
        for name, column in cells.items():
            pad, width = str.ljust if self[name].dtype.kind == "U" else str.rjust, max(map(len, [name, *column]))
            padded.append([pad(cell, width) for cell in [name, *column]])
        return "\n".join([*("  ".join(row).rstrip() for row in zip(*padded, strict=True)), *below])

    def _repr_html_(self) -> str:
        cells, below = self._explained()
        rows = [("th", list(cells)), *(("td", row) for row in zip(*cells.values(), strict=True))]
        body = "".join(f"<tr>{''.join(f'<{k}>{html.escape(c)}</{k}>' for c in row)}</tr>" for k, row in rows)
        after = "".join(f"<p>{html.escape(line)}</p>" for line in [*below, *self.notes])
        return f'<div class="tex2jax_ignore"><table>{body}</table>{after}</div>'


def _slopes(order: float, expected: float) -> str:
    return f"{order:z.2f}" + f" (predicted {expected:z.2f})" * bool(np.isfinite(expected))


def _formatted(name: str, column: Any, is_input: bool) -> list[str]:
    values = column.tolist()
    if column.dtype.kind != "f":
        return [" ".join(str(value).split()) for value in values]
    style = _STYLES.get(name, ".3e" if "error" in name else ".6g")
    if is_input:  # as few digits as tell the cases apart
        distinct = len(set(map(repr, values)))
        style = next(f".{k}g" for k in range(6, 18) if len({f"{value:.{k}g}" for value in values}) == distinct)
    return ["-" if value != value else format(value, style) for value in values]
