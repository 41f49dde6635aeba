"""In which unit each column of some data was taken, and whether there is reason to doubt it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from selfforce.files.table.headings import has_capital_prefix
from selfforce.results.base import Notes

MOST_REMARKS_QUOTED = 2


class Provenance(NamedTuple):
    """What a table or a map keeps of the file that it came from."""

    is_of_file: bool = False
    axes_in_file: bool = False  # whether the file, and not the user, stated the units of the axes
    values_in_file: bool = False
    remarks: tuple[str, ...] = ()  # the file's words on units, in its headings and in text that was passed over
    axis_name: str = ""  # of a table's first column
    cure: str = ""  # a sentence on how to state its columns and their units


class Taken(NamedTuple):
    """One column. `assumed` is the unit of SI that it has if none is `stated`, or "" if any may fit."""

    label: str
    stated: str | None
    assumed: str


def unconverted_note(name: str, units: Iterable[str]) -> str:
    """The note on a table or a map that has units, in a run that has none."""
    return f"The units in {name} ({', '.join(units)}) are not converted, since no particle is given."


def units_taken(name: str, provenance: Provenance, axes: Sequence[Taken], values: Sequence[Taken], notes: Notes) -> str:
    """Give the line for the summary, and warn where SI is assumed although other units are in sight."""
    _warn_of_doubts(name, provenance, axes, values, notes)
    groups: dict[str, list[Taken]] = {}
    for columns, is_in_file in ((axes, provenance.axes_in_file), (values, provenance.values_in_file)):
        for column in columns:
            groups.setdefault(_in_unit(column, is_in_file), []).append(column)
    return "; ".join(f"{_labels(columns)} {unit}" for unit, columns in groups.items())


def _warn_of_doubts(
    name: str, provenance: Provenance, axes: Sequence[Taken], values: Sequence[Taken], notes: Notes
) -> None:
    space = [axis for axis in axes if axis.label != "t"]
    remarks = [*provenance.remarks, *_stated_for_only_some(space), *_stated_for_only_some(values)]
    if not remarks:
        return
    if assumed := [column for column in (*axes, *values) if not column.stated]:
        quotes = " and ".join(map(repr, list(dict.fromkeys(remarks))[:MOST_REMARKS_QUOTED]))
        notes.warn(
            f"{name} gives no unit for {_labels(assumed)}, so SI is assumed, although it says {quotes}. "
            + provenance.cure
        )
    large = [column for column in (*axes, *values) if has_capital_prefix(column.stated)]
    if large and provenance.values_in_file and all(map(str.isupper, remarks)):
        notes.warn(
            f"The headings of {name} are all in capitals, and in the {large[0].stated} of {large[0].label}, M is taken "
            f"for mega and P for peta. {provenance.cure}"
        )


def _stated_for_only_some(alike: Sequence[Taken]) -> list[str]:
    """The headings that have a unit, unless all of these columns do."""
    headings = [f"{column.label} ({column.stated})" for column in alike if column.stated]
    return headings if len(headings) < len(alike) else []


def _labels(columns: Iterable[Taken]) -> str:
    return ", ".join(dict.fromkeys(column.label for column in columns))


def _in_unit(column: Taken, is_in_file: bool) -> str:
    if column.stated:
        return f"in {column.stated} ({'as the file says' if is_in_file else 'as given'})"
    return f"in {column.assumed} (SI assumed)" if column.assumed else "in SI (assumed)"
