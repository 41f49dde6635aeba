"""What every table of numbers can do: show itself, compare, and be saved."""

import html
import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from numeric.backend.arrays import Array
from selfforce.figures.style import FIGURE_SUFFIXES, save_plot
from selfforce.files.archive import write_archive
from selfforce.files.atomic import PathLike, check_output, replacing
from selfforce.files.csv import csv_text
from selfforce.results import frames
from selfforce.version import __version__
from symbolic.errors import AccuracyWarning, InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TABLE_SUFFIXES = (".csv", ".npz")
PYTHON_FUNCTION_NOTE = (
    "A Python function is known only where it is called, so a feature between those points would be missed."
)


class Arrays(Mapping[str, Array]):
    """Read-only arrays by name. One that is given as a function is made when it is first asked for."""

    def __init__(self, entries: Mapping[str, Array | Callable[[], Array]]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> Array:
        if name not in self._entries:
            raise KeyError(f"{name!r} is not in this result, which has {', '.join(self._entries)}")
        entry = self._entries[name]
        array = entry() if callable(entry) else entry
        self._entries[name] = array
        array.flags.writeable = False
        return array

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __reduce__(self) -> tuple[Any, ...]:
        return Arrays, (dict(self),)


class Column:
    """An array of a result, as an attribute. `needs` is the argument without which the result does not have it."""

    def __init__(self, needs: str = "") -> None:
        self.needs = needs

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: "Result", owner: type | None = None) -> Array:
        if result is None or self.name not in result._arrays:
            raise AttributeError(f"This result has no {self.name}; that needs {self.needs}.")
        return result[self.name]


class Notes(list[str]):
    """What the user should be told. Those that bear on accuracy are Python warnings too."""

    def warn(self, text: str) -> None:
        self.append(text)
        warnings.warn(text, AccuracyWarning, stacklevel=_users_frame())


class QuietNotes(Notes):
    """For work that is done again, of which the user has been told already."""

    def warn(self, text: str) -> None:
        self.append(text)


def aligned(rows: Mapping[str, str]) -> str:
    return "\n".join(f"{label:<{max(map(len, rows))}}  {text}" for label, text in rows.items())


def _users_frame() -> int:
    """The level of the stack at which a warning points to the user's own line."""
    frame = inspect.currentframe()
    level = 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("selfforce.", "symbolic.")):
        frame = frame.f_back
        level += 1
    return level


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Named arrays, the inputs that made them, and notes on how far to trust them. `result[name]` is one array."""

    _arrays: Mapping[str, Array]
    inputs: Mapping[str, Any]
    _facts: Mapping[str, Any]  # what the run found out, as JSON values
    notes: tuple[str, ...] = ()
    version: str = __version__

    _kind: ClassVar[str]  # names the class in saved files

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def keys(self) -> list[str]:
        return list(self._arrays)

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each array. It is empty for a dimensionless run."""
        return dict(self._facts.get("units", {}))

    def columns(self) -> dict[str, Array]:
        """The table that is written as CSV, which `pandas.DataFrame` also takes."""
        return dict(self._arrays)

    def to_pandas(self) -> Any:
        """The table of `columns`, with the units and the notes in its `attrs`."""
        columns = self.columns()
        return frames.data_frame(columns, self._units_of(columns), self.notes)

    def to_xarray(self) -> Any:
        """Every array on its named dimensions, each with its unit in the attribute `units`."""
        dimensions = {name: self._dimensions(name) for name in self}
        return frames.dataset({name: self[name] for name in self}, dimensions, self._units_of(self), self.notes)

    def _units_of(self, names: Iterable[str]) -> dict[str, str]:
        return {name: self._unit(name).strip() for name in names if self._unit(name)}

    def _dimensions(self, name: str) -> tuple[str, ...]:
        """Those of an array, for xarray."""
        return ("t", "component")[: self[name].ndim]

    @property
    def _format_version(self) -> int:
        """The oldest that can hold this result, so that as many releases as possible open it."""
        return 1

    def _saved_arrays(self) -> Mapping[str, Array]:
        return self._arrays

    def save(self, path: PathLike) -> None:
        """Write the table as .csv, everything as .npz for `load`, or the plot as .png, .pdf or .svg."""
        target = check_output(path, TABLE_SUFFIXES + FIGURE_SUFFIXES)
        if target.suffix.lower() == ".npz":
            record = {"kind": self._kind, "inputs": dict(self.inputs), "facts": dict(self._facts), "notes": self.notes}
            write_archive(target, self._saved_arrays(), record | {"version": self.version}, self._format_version)
        elif target.suffix.lower() == ".csv":
            with replacing(target) as file:
                file.writelines(text.encode() for text in self._csv())
        else:
            save_plot(self.plot, target)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        raise NotImplementedError

    def _names_and_axes(self, given: tuple[object, ...], ax: "Axes | None") -> tuple[list[str], "Axes | None"]:
        """Part the arguments of `plot`, among which the axes may also stand by place."""
        names = [name for name in given if isinstance(name, str)]
        others = [other for other in (*given, ax) if other is not None and not isinstance(other, str)]
        if len(others) > 1 or not all(hasattr(other, "plot") for other in others):
            raise InputError('plot takes the names of columns, as in plot("x", "energy"), and one pair of axes as ax.')
        for name in names:
            try:
                self[name]
            except KeyError as error:
                raise InputError(f"{error.args[0]}.") from None
        return names, cast("Axes", others[0]) if others else None

    def _csv(self) -> Iterator[str]:
        return csv_text(self.columns())

    def _summary(self) -> dict[str, str]:
        raise NotImplementedError

    def _beside_notes(self) -> dict[str, str]:
        """The summary without what the notes say, such as why a run failed. They are always shown with it."""
        rows = self._summary()
        for note in self.notes:
            rows = {label: value.removesuffix(f". {note}") for label, value in rows.items()}
        return rows

    def _unit(self, name: str) -> str:
        """With a space before it. A component or a last value has that of its column."""
        column = name.removeprefix("last_") if name in self._arrays else re.sub(r"_\d+$", "", name)
        return f" {self.units[column]}" if column in self.units else ""

    def _data_units(self) -> dict[str, str]:
        """The rows of a summary that say in which units each table and map was taken."""
        return {f"units of {name}": text for name, text in self._facts.get("data_units", {}).items()}

    def _label(self, text: str, name: str) -> str:
        return f"{text} ({self.units[name]})" if name in self.units else text

    def _text(self) -> str:
        return aligned(self._beside_notes())

    def __repr__(self) -> str:
        return "\n".join([type(self).__name__, self._text(), *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        rows = [*self._beside_notes().items(), *(("note", note) for note in self.notes)]
        cell = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
        body = "".join(cell.format(html.escape(label), html.escape(value)) for label, value in rows)
        return f'<table class="tex2jax_ignore"><caption>{type(self).__name__}</caption>{body}</table>'

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, type(self))
            and (self.inputs, self._facts, self.notes) == (other.inputs, other._facts, other.notes)
            and self.keys() == other.keys()
            and all(np.array_equal(self[name], other[name], equal_nan=self[name].dtype.kind in "fc") for name in self)
        )
