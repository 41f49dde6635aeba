"""The result of `study` and `sweep`."""

import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from numeric.backend.arrays import Array, Mask
from numeric.studies.case import OK, ROUND_OFF
from numeric.studies.orders import RowNumbers, TableColumn, fitted_order, is_text, series_rows
from selfforce.figures.style import FIGURE_SUFFIXES, plain
from selfforce.files.atomic import PathLike, check_output, replacing
from selfforce.files.records import booktabs, records_csv
from selfforce.results.base import TABLE_SUFFIXES, Result
from symbolic.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from selfforce.figures.study import Curve

STUDY_SUFFIXES = (*TABLE_SUFFIXES, ".tex")
_FORMATS = {"order": "z.2f", "seconds": ".2g"}
_NORM_WORDS = {"max": "largest", "rms": "rms", "mean": "mean"}
_PREDICTED = ("error", "relative_error")  # the columns for which the truncation series gives a value
_POWER_LAWS = ("dt", "eps", "steps", "seconds")  # the columns of which an error is expected to be a power
_TYPESET = {"dt": r"$\delta T$", "eps": r"$\varepsilon$"}

Cells = dict[str, list[str]]  # a table as text, by column


class _Fit(NamedTuple):
    """A power law through some rows. An order is NaN where there is none."""

    rows: RowNumbers
    order: float
    predicted_order: float

    def __str__(self) -> str:
        if np.isfinite(self.predicted_order):
            return f"{self.order:z.2f} (predicted {self.predicted_order:z.2f})"
        return f"{self.order:z.2f}"


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """One row for each case. `study["error"]` is a column, and `study.keys()` names them all.

    The status is "ok", "round-off", "unstable", "failed" or "not run", and `study["reason"]` says why.
    """

    # A study has these facts:
    #   "table"       the columns that are shown
    #   "parameters"  the columns that name a case
    #   "sets"        for a column that is set by a parameter of another name, that parameter. dt is set by dt_given,
    #                 which may be a formula in eps.
    #   "measured"    the column that is fitted and plotted by default
    _kind = "study"

    def columns(self) -> dict[str, TableColumn]:
        """The table that is printed and written as CSV."""
        return {name: self[name] for name in self._facts["table"]}

    def _dimensions(self, name: str) -> tuple[str, ...]:
        return ("case",)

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
        x = self._checked(x)
        y = self._checked(y or self._facts["measured"])
        records = []
        for rows in self._series(x):
            fit = self._fit(rows, x, y)
            fixed = {name: self[name][rows[0]].item() for name in self._fixed_parameters(x)}
            records.append(
                fixed | {"order": fit.order, "predicted_order": fit.predicted_order, "points": len(fit.rows)}
            )
        return records

    def to_latex(self, columns: Sequence[str] | None = None) -> str:
        """The table for LaTeX's booktabs package. So as to fit a page it has no `seconds`, unless `columns` do."""
        shown = [name for name in self.columns() if name not in ("reason", "seconds")]
        names = [self._checked(name, allow_text=True) for name in columns or shown]
        numeric = [name for name in names if self[name].dtype.kind in "fi"]
        return booktabs(self._cells(names), numeric, self.notes)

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

        x = self._checked(x or self._default_x(), allow_text=True)
        y = self._checked(y or self._facts["measured"])
        curves = [self._curve(rows, x, y) for rows in self._series(x)]
        drawable = [curve for curve in curves if curve is not None]
        if not drawable:
            raise InputError(f"There is nothing to plot: no case gave both {x} and {y}. See the status of each.")
        return draw_curves(drawable, x, self._y_label(y), ax, log_x=x in _POWER_LAWS, log_y="error" in y)

    @property
    def _is_sweep(self) -> bool:
        """A sweep has the user's own columns, where `study` has known ones and a norm."""
        return "norm" not in self.inputs

    def _checked(self, name: str, *, allow_text: bool = False) -> str:
        """Return the name of a column that the user asked for, or refuse it."""
        choices = [key for key in self if allow_text or not is_text(self[key])]
        if name not in choices:
            what = "column" if allow_text else "column of numbers"
            raise InputError(f"This study has no {what} `{name}`; it has {choices}.")
        return name

    # A series is the rows in which one parameter changes, and the others are fixed.

    def _parameter(self, name: str) -> str:
        """The parameter that sets a column, which is most often the column itself."""
        return str(self._facts["sets"].get(name, name))

    def _varies(self, name: str) -> bool:
        return _count_distinct(self[self._parameter(name)]) > 1

    def _default_x(self) -> str:
        """Choose a parameter that varies. Numbers come before text, and among them dt and then eps come first."""

        def rank(name: str) -> tuple[bool, ...]:
            column = self[name]
            varies = self._varies(name) and len(np.unique(column[_is_known(column)])) > 1
            return varies, not is_text(column), name == "dt", name == "eps"

        names: list[str] = [*self._facts["sets"], *self._facts["parameters"]]
        return max((name for name in names if name != "dt_given"), key=rank)

    def _moving(self, x: str) -> str:
        """The column that moves along a series in `x`. A measured `x`, such as `seconds`, follows the default one."""
        return x if self._parameter(x) in self._facts["parameters"] else self._default_x()

    def _fixed_parameters(self, x: str) -> list[str]:
        moving = self._parameter(self._moving(x))
        return [name for name in self._facts["parameters"] if name != moving]

    def _series(self, x: str) -> list[RowNumbers]:
        return series_rows([self[name] for name in self._fixed_parameters(x)], self[self._moving(x)])

    def _series_name(self, rows: RowNumbers, x: str, *, typeset: bool = False) -> str:
        """Say what tells this series from the others. With `typeset`, the text is for matplotlib."""
        parts = []
        for name in self._fixed_parameters(x):
            if not (self._varies(name) or name == "scheme"):
                continue
            value = self[name][rows[0]].item()
            text = f"{value:.6g}" if isinstance(value, float) else str(value)
            symbol = "dt" if name == "dt_given" else name
            if typeset:
                text = plain(text)
                symbol = _TYPESET.get(symbol, plain(symbol))
            parts.append(text if name in ("scheme", "force") else f"{symbol} = {text}")
        return ", ".join(parts)

    # Fits and curves.

    def _predicted(self, y: str) -> Array:
        """What the truncation series gives for the column `y`, or NaN."""
        if y == "error" and "predicted_error" in self._arrays:
            return self["predicted_error"]
        if y == "relative_error" and "predicted_error" in self._arrays and "peak" in self._arrays:
            return self["predicted_error"] / np.where(self["peak"] > 0, self["peak"], np.nan)
        return np.full(len(self[y]), np.nan)

    def _fit(self, rows: RowNumbers, x: str, y: str) -> _Fit:
        sign = 1 if (self[x][rows] > 0).any() else -1  # eps may be negative
        used = rows[(self["status"][rows] == OK) & (sign * self[x][rows] > 0) & (self[y][rows] > 0)]
        predictor = "steps" if x == "seconds" and not self._is_sweep else x  # the time should go as the steps
        return _Fit(
            used,
            order=fitted_order(sign * self[x][used], self[y][used]),
            predicted_order=fitted_order(sign * self[predictor][used], self._predicted(y)[used]),
        )

    def _curve(self, series: RowNumbers, x: str, y: str) -> "Curve | None":
        from selfforce.figures.study import Curve

        has_value = np.isin(self["status"], [OK, ROUND_OFF]) & np.isfinite(self[y]) & _is_known(self[x])
        rows = series[has_value[series]]
        if len(rows) == 0:
            return None
        label = self._series_name(series, x, typeset=True)
        predicted = self._predicted(y)[rows]
        if x in _POWER_LAWS and not is_text(self[x]):
            fit = self._fit(rows, x, y)
            if x == "seconds":
                predicted = self._predicted_against_time(rows, y, fit)
            elif np.isfinite(fit.order):
                label = f"{label}: slope {fit}" if label else f"slope {fit}"
        return Curve(label, self[x][rows], self[y][rows].astype(float), self["status"][rows] == OK, predicted)

    def _predicted_against_time(self, rows: RowNumbers, y: str, fit: _Fit) -> Array:
        """Only the slope is predicted, so the line is laid through the first row of the fit."""
        if len(fit.rows) == 0 or np.isnan(fit.predicted_order):
            return np.full(len(rows), np.nan)
        anchor = fit.rows[0]
        line = self[y][anchor] * (self["seconds"][rows] / self["seconds"][anchor]) ** fit.predicted_order
        return np.where(self["status"][rows] == OK, line, np.nan)

    def _y_label(self, y: str) -> str:
        if self._is_sweep or y not in _PREDICTED:
            return plain(y.replace("_", " "))
        what = "the state" if "equations" in self.inputs else r"$\alpha$"
        label = f"{_NORM_WORDS[self.inputs['norm']]} error in {what}"
        return label if y == "error" else f"{label}, relative to its peak"

    # The table as text.

    def _cells(self, names: Iterable[str]) -> Cells:
        inputs = {*self._facts["parameters"], *self._facts["sets"]}
        return {name: _formatted(name, self[name], is_input=name in inputs) for name in names}

    def _with_footnotes(self) -> tuple[Cells, list[str]]:
        """The cells with a mark beside each status that has a reason, and the lines that go below them."""
        reasons = self["reason"].tolist()
        marks = {reason: f"[{number}]" for number, reason in enumerate(dict.fromkeys(filter(None, reasons)), 1)}
        cells = self._cells(name for name in self.columns() if name != "reason")
        statuses = zip(cells["status"], reasons, strict=True)
        cells["status"] = [f"{status} {marks.get(reason, '')}".strip() for status, reason in statuses]
        return cells, [*(f"{mark} {reason}" for reason, mark in marks.items()), *self._orders_in_eps()]

    def _orders_in_eps(self) -> Iterator[str]:
        """These go below the table, whose column `order` is in dt alone."""
        if self._is_sweep or not self._varies("eps"):
            return
        for rows in self._series("eps"):
            fit = self._fit(rows, "eps", "error")
            if np.isfinite(fit.order):
                yield f"Order in eps for {self._series_name(rows, 'eps')}: {fit}"

    def _csv(self) -> Iterator[str]:
        yield records_csv(self.columns())

    def _text(self) -> str:
        cells, footnotes = self._with_footnotes()
        padded = []
        for name, column in cells.items():
            texts = [name, *column]
            width = max(map(len, texts))
            pad = str.ljust if is_text(self[name]) else str.rjust
            padded.append([pad(text, width) for text in texts])
        lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        return "\n".join([*lines, *footnotes])

    def _repr_html_(self) -> str:
        cells, footnotes = self._with_footnotes()
        body = "".join(_html_row("td", row) for row in zip(*cells.values(), strict=True))
        below = "".join(f"<p>{html.escape(line)}</p>" for line in [*footnotes, *self.notes])
        return f'<div class="tex2jax_ignore"><table>{_html_row("th", cells)}{body}</table>{below}</div>'


def _html_row(tag: str, texts: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"


def _is_known(column: TableColumn) -> Mask:
    """Mark the cells that are not NaN, as the gamma of a scheme that has none is."""
    return np.ones(len(column), bool) if is_text(column) else ~np.isnan(column)


def _count_distinct(column: TableColumn) -> int:
    return len(set(map(repr, column.tolist())))  # as text, NaN equals itself


def _formatted(name: str, column: TableColumn, *, is_input: bool) -> list[str]:
    if column.dtype.kind != "f":
        return [" ".join(str(value).split()) for value in column.tolist()]
    if is_input:
        style = _distinguishing_format(column)
    elif "error" in name:
        style = ".3e"
    else:
        style = _FORMATS.get(name, ".6g")
    return ["-" if np.isnan(value) else format(value, style) for value in column.tolist()]


def _distinguishing_format(column: TableColumn) -> str:
    """Find the fewest digits, from 6 on, that tell the values apart. 17 digits always do."""
    distinct = _count_distinct(column)
    styles = (f".{digits}g" for digits in range(6, 18))
    return next(style for style in styles if len({format(value, style) for value in column.tolist()}) == distinct)
