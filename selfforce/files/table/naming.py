"""The argument `columns`, by which the user says what a file holds, and what a refusal proposes for it."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from selfforce.files.table.directions import direction
from selfforce.files.table.headings import COORDINATE_NAME, Heading, is_unit, parse_heading, spelt
from symbolic.errors import InputError

ColumnNames = str | Sequence[str | None]
"""A heading for each column, or None for one that is left out. Text has them between commas."""

_LEFT_OUT = ("", "-", "none")
_PLAIN_NAME = re.compile(r"[\w .|@=#*-]+")  # Any other is likely to be a piece of a title.
_UNCERTAINTY = re.compile(r"(?:^|[_ ])(?:err(?:or)?|sigma|std)$", re.IGNORECASE)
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
    """The sentence that shows `columns` for a file with these headings."""
    proposed = _completed(headings, usual)
    names = [spelt(heading) if heading.name else None for heading in proposed]
    in_python = ", ".join(json.dumps(name, ensure_ascii=False) if name else "None" for name in names)
    as_flag = json.dumps(",".join(name or "-" for name in names), ensure_ascii=False)
    sentence = f"To say what the file holds, give columns=[{in_python}] (--columns {as_flag})"
    if any(heading.name and not heading.unit for heading in proposed):
        sentence += ', with a unit for each, as in "z (mm)"'
    if any(new.name not in ("", old.name) for new, old in zip(proposed, headings, strict=True)):
        sentence += ". Check the names, which are guessed"
    return sentence + "."


def _is_uncertainty(name: str, names: Collection[str]) -> bool:
    """Whether a column seems to hold the errors of another, as `err` does, or `dBy` beside `By`."""
    return bool(_UNCERTAINTY.search(name)) or (name.startswith("d") and len(name) > 1 and name[1:] in names)


def _completed(headings: Sequence[Heading], usual: dict[int, str]) -> list[Heading]:
    """Put the `usual` names in place of those that are missing, and for the axes if no column is named as one."""
    names = {heading.name for heading in headings}
    used = [
        i
        for i, heading in enumerate(headings)
        if heading.numeric and not heading.spare and not _is_uncertainty(heading.name, names)
    ]
    guesses = dict(zip(used, usual.get(len(used), usual[max(usual)]).split(), strict=False))
    has_axis = any(COORDINATE_NAME.fullmatch(headings[i].name) for i in used)
    completed = [Heading()] * len(headings)
    for i in used:
        heading = headings[i]
        guess = guesses.get(i, "")
        may_be_axis = COORDINATE_NAME.fullmatch(guess) and not has_axis and not direction(heading.name)
        if may_be_axis:
            completed[i] = replace(heading, name="t" if heading.is_time else guess)
        elif _PLAIN_NAME.fullmatch(heading.name) and not (len(heading.name) > 1 and is_unit(heading.name)):
            completed[i] = heading
        else:
            completed[i] = replace(heading, name=guess)
    return completed
