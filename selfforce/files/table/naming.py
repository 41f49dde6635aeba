"""The argument `columns`, by which the user says what a file holds, and what a refusal proposes for it."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace

from selfforce.files.table.headings import COORDINATE_NAME, Heading, parse_heading, spelt
from symbolic.errors import InputError

ColumnNames = str | Sequence[str | None]
"""A heading for each column, or None for one that is left out. Text has them between commas."""

_LEFT_OUT = ("", "-", "none")
_PLAIN_NAME = re.compile(r"[\w .|@=#*-]+")  # Any other is likely to be a piece of a title.
# What a file with so many columns most often holds. Any further columns are left out.
USUAL_TRACES = {1: "F", 2: "t F", 3: "t Fx Fy", 4: "t Fx Fy Fz"}
USUAL_MAPS = {1: "z", 2: "z B", 3: "x z B", 4: "z Bx By Bz", 5: "x z Bx By Bz", 6: "x y z Bx By Bz"}


def named_headings(columns: ColumnNames | None) -> list[Heading] | None:
    if columns is None:
        return None
    names = columns.split(",") if isinstance(columns, str) else columns
    if not (isinstance(names, Sequence) and all(isinstance(name, str | None) for name in names)):
        raise InputError('columns has a heading for each column of the file, as in ["z (mm)", None, "By (mT)"].')
    headings = [_heading(name) for name in names]
    used = [heading.name for heading in headings if not heading.spare]
    if not used:
        raise InputError("columns leaves out every column. Name those that are to be read.")
    if repeated := [name for name in used if used.count(name) > 1]:
        raise InputError(f"columns has the name {repeated[0]} twice. Rename one, or put None for it.")
    return headings


def _heading(name: str | None) -> Heading:
    if name is None or name.strip().lower() in _LEFT_OUT:
        return Heading(spare=True, numeric=False)
    return parse_heading(name.strip())


def proposal(headings: Sequence[Heading], usual: dict[int, str]) -> str:
    """The sentence that shows `columns` for a file with these headings. The `usual` names fill in for missing ones."""
    used = [i for i, heading in enumerate(headings) if heading.numeric and not heading.spare]
    guesses = usual.get(len(used), usual[max(usual)]).split()
    names_axis = any(COORDINATE_NAME.fullmatch(headings[i].name) for i in used)
    names: list[str | None] = [None] * len(headings)
    for place, i in enumerate(used):
        heading = headings[i]
        guess = guesses[place] if place < len(guesses) else ""
        is_axis = bool(COORDINATE_NAME.fullmatch(guess))
        if not _PLAIN_NAME.fullmatch(heading.name) or (is_axis and not names_axis):
            heading = replace(heading, name="t" if is_axis and heading.is_time else guess)
        if heading.name:
            names[i] = spelt(heading)
    in_python = ", ".join(json.dumps(name, ensure_ascii=False) if name else "None" for name in names)
    as_flag = json.dumps(",".join(name or "-" for name in names), ensure_ascii=False)
    return (
        f"To say what the file holds, give columns=[{in_python}] (--columns {as_flag}), "
        'once you have checked those names and put in each unit, as in "z (mm)".'
    )
