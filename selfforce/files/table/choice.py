"""Choosing columns by their headings. Columns are counted from 0 here, and from 1 by the user."""

import re
from collections.abc import Sequence

from selfforce.files.table.headings import (
    COMPONENT_NAME,
    COORDINATE_NAME,
    COORDINATES,
    FORCE_NAME,
    TIME_NAME,
    TIME_UNIT,
    Heading,
    column_list,
    parse_heading,
)
from selfforce.files.table.messages import LayoutError, TableError, quoted


def choose_forces(headings: Sequence[Heading], wanted: Sequence[str | int] | None, notes: list[str]) -> list[int]:
    """Find the columns that are asked for as forces, or else those that are named as forces. There may be none."""
    if wanted is None:
        if whole := _named(headings, FORCE_NAME):
            return [_only(headings, whole, "the force", "--force-column")]
        return _named(headings, COMPONENT_NAME)
    forces = [_asked_for(headings, force, "--force-column", notes) for force in wanted]
    if not forces:
        raise choice_refusal(headings, "no force is chosen", "--force-column")
    if len(set(forces)) < len(forces):
        raise choice_refusal(headings, "the same column is chosen twice", "--force-column")
    return forces


def choose_time(
    headings: Sequence[Heading], wanted: str | int | None, forces: list[int], notes: list[str]
) -> int | None:
    """Find the column that is asked for or named as the time, or else the first column if it can be the time."""
    named = _named(headings, TIME_NAME)
    # Beside another candidate, a capital T is a temperature.
    named = [i for i in named if headings[i].name != "T"] or named
    if wanted is not None:
        time = _asked_for(headings, wanted, "--time-column", notes)
    elif named:
        time = _only(headings, named, "the time", "--time-column")
    else:
        outside_margin = [i for i, heading in enumerate(headings) if heading.numeric or not heading.spare]
        if len(outside_margin) < 2:
            return None
        time = outside_margin[0]
        if time in forces or headings[time].spare:
            return None
    if time in forces:
        raise choice_refusal(headings, "the same column is chosen twice", "--time-column and --force-column")
    return time if headings[time].numeric or wanted is not None else None


def choose_axes(headings: Sequence[Heading], has_radius: bool) -> dict[str, int]:
    """Find the column of each coordinate of a map. They are given in the order t, r, x, y, z.

    Beside x or y, or without `has_radius`, an r or a rho is a value, such as a resistance or a density.
    """
    matches = {i: COORDINATE_NAME.fullmatch(heading.name) for i, heading in enumerate(headings)}
    letters = {
        i: match["axis"][0].lower()
        for i, match in matches.items()
        if match and not _is_temperature(headings[i], is_last=i == len(headings) - 1)
    }
    columns: dict[str, int] = {}
    for i, axis in letters.items():
        if axis == "r" and (not has_radius or {"x", "y"} & {*letters.values()}):
            continue
        if axis in columns:
            raise LayoutError(f"{column_list(headings, [columns[axis], i])} may each be {axis}. Rename one.")
        columns[axis] = i
    if not columns:
        if not any(heading.text for heading in headings):
            raise LayoutError("no heading was found, so no column is named t, x, y, z or r.")
        raise LayoutError(f"none of {column_list(headings)} is named t, x, y, z or r.")
    return dict(sorted(columns.items(), key=lambda item: COORDINATES.index(item[0])))


def choice_refusal(headings: Sequence[Heading], cause: str, flag: str) -> TableError:
    return TableError(f"{cause}.\nChoose with {flag} among {column_list(headings)}.")


def _is_temperature(heading: Heading, is_last: bool) -> bool:
    """A capital T is a temperature if its unit is not one of time, or if it has none and comes last."""
    if heading.name != "T":
        return False
    return not TIME_UNIT.fullmatch(heading.unit) if heading.unit else is_last


def _named(headings: Sequence[Heading], pattern: re.Pattern[str]) -> list[int]:
    return [i for i, heading in enumerate(headings) if pattern.fullmatch(heading.name)]


def _only(headings: Sequence[Heading], matches: list[int], what: str, flag: str) -> int:
    if len(matches) != 1:
        count = "more than one" if matches else "no"
        raise choice_refusal(headings, f"{count} column matches {what}", flag)
    return matches[0]


def _asked_for(headings: Sequence[Heading], wanted: str | int, flag: str, notes: list[str]) -> int:
    """Find a column by name or by place. `name=2` and `place=2` say which, where channels are headed by numbers."""
    key = str(wanted).strip()
    number = re.fullmatch(r"(?:(name|place)=)?(-?[0-9]{1,9})", key)
    if not number:
        return _only(headings, _matching(headings, key), quoted(key), flag)
    how, digits = number.groups()
    by_name = _matching(headings, digits) if how != "place" else []
    by_place = [int(digits) - 1] if how != "name" and 1 <= int(digits) <= len(headings) else []
    if by_name and by_place and by_name != by_place:
        both = (
            f"{digits} is both the name of column {by_name[0] + 1} and the place of {column_list(headings, by_place)}"
        )
        if isinstance(wanted, str):
            raise TableError(f"{both}.\nGive {flag} name={digits} or {flag} place={digits}.")
        notes.append(f'{both}. It was taken as the place; "name={digits}" chooses the other.')
    return _only(headings, by_place or by_name, quoted(key), flag)


def _matching(headings: Sequence[Heading], key: str) -> list[int]:
    """Find the columns with this name in its own letter case, or else in any case, or else with this whole heading."""
    asked = parse_heading(key)
    # A unit keeps its case, because mN is not MN.
    any_case = [
        i
        for i, heading in enumerate(headings)
        if heading.name.casefold() == asked.name.casefold() and asked.unit in (None, heading.unit)
    ]
    same_case = [i for i in any_case if headings[i].name == asked.name]
    whole = [i for i, heading in enumerate(headings) if heading.text.casefold() == key.casefold()]
    return same_case or any_case or whole
