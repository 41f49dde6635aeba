"""The names and units of columns, and the choice among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from selfforce.files.table.cells import TableError, shown

TIME_UNIT = re.compile(r"(?i:[yzafpnuµμmk]?s(?:ecs?)?|[a-z]{0,5}seconds?|min(?:utes?)?|h|hours?|days?|years?|yr)")
FORCE_UNIT = re.compile(r"[yzafpnuµμmkMGT]?(?:N|dyn)|(?i:[a-z]{0,5}(?:newton|dyne)s?)")
TIME = re.compile(r"t|times?", re.IGNORECASE)
FORCE = re.compile(r"f|force", re.IGNORECASE)
_COMPONENT = re.compile(r"(?:f|force)[_ ]?(?:[xyz]|\d+)", re.IGNORECASE)
_BRACKETS = str.maketrans("（）［］【】<>／", "()[][][]/")
_WITH_UNIT = (
    re.compile(r"(.*?)[\s/_]*\[(.*)\]"),
    re.compile(r"(.*?)[\s/_]*\((.*)\)"),
    re.compile(r"(?!d\w+/dt)(.+?) ?(?:/| in |, )(.+)"),
)


@dataclass(frozen=True)
class Heading:
    """`text` is the heading as written. A `spare` column, unnamed and empty or an index, is never a default."""

    text: str = ""
    name: str = ""
    unit: str | None = None
    spare: bool = False


def parse_heading(text: str) -> Heading:
    """Part name from unit in `t (ns)`, `F [pN]`, `t/ns`, `t in ns` and `t_ns`."""
    # The t of F(t) is an argument, not a tonne.
    name = " ".join(re.sub(r"(?<=\w)\(t\)", "", text.translate(_BRACKETS)).split())
    if len(name) > 200:
        return Heading(text, name)
    for pattern in _WITH_UNIT:
        if match := pattern.fullmatch(name):
            return Heading(text, match[1], match[2].strip() or None)
    if match := re.fullmatch(r"(.+)[_ -](\w+)", name):
        is_time = TIME_UNIT.fullmatch(match[2]) and (TIME.fullmatch(match[1]) or len(match[2]) > 1)
        if is_time or FORCE_UNIT.fullmatch(match[2]):
            return Heading(text, match[1], match[2])
    return Heading(text, name)


def doubts(headings: Sequence[Heading]) -> list[str]:
    """Notes on headings whose unit may not be the one that was read."""
    notes = []
    capitals = all(heading.name.isupper() for heading in headings)
    for heading in headings:
        name = heading.name
        if capitals and re.fullmatch(r"[MPZY][NS]", heading.unit or ""):
            notes.append(f"{shown(heading.text)} is all in capitals. Check its unit: M is mega and P is peta.")
        if re.search(r"[(\[{*×^]|\b1e[-+]?\d|(?<![_\d])1000", name) or mentions_units(name):
            notes.append(f"{shown(heading.text)} seems to hold a unit or a factor that was not applied.")
    return notes


def mentions_units(text: str) -> bool:
    words = re.findall(r"[^\W_]{2,}", text)
    return any(re.fullmatch(r"[Uu]nits?|[fpnuµμm]s|[a-z]{4,5}seconds?", w) or FORCE_UNIT.fullmatch(w) for w in words)


def choose(
    headings: Sequence[Heading], time: str | int | None, forces: Sequence[str | int] | None, notes: list[str]
) -> list[int]:
    """The indices of the time column and then the force columns. Adds to `notes` what a default leaves out."""
    usable = [i for i, heading in enumerate(headings) if not heading.spare]

    def named(pattern: re.Pattern[str]) -> list[int]:
        return [i for i in usable if pattern.fullmatch(headings[i].name)]

    def refuse(cause: str, flag: str) -> TableError:
        return TableError(f"{cause}.\nChoose with {flag} among {_listed(headings, range(len(headings)))}.")

    def only(found: list[int], what: str, flag: str) -> int:
        if len(found) != 1:
            raise refuse(f"{'more than one' if found else 'no'} column matches {what}", flag)
        return found[0]

    if time is not None:
        first = only(_matching(headings, time), shown(str(time)), "--time-column")
    else:
        # Beside another candidate, a capital T is a temperature.
        times = [i for i in named(TIME) if headings[i].name != "T"] or named(TIME)
        first = only(times or usable[:1], "the time", "--time-column")
        if not times and (first in named(FORCE) + named(_COMPONENT) or headings[0].spare):
            raise refuse("no column is named t or time, and the first does not seem to hold times", "--time-column")
    if forces is not None:
        rest = [only(_matching(headings, force), shown(str(force)), "--force-column") for force in forces]
    else:
        usable = [i for i in usable if i != first]
        rest = [only(named(FORCE), "the force", "--force-column")] if named(FORCE) else named(_COMPONENT) or usable
        if unused := sorted(set(usable) - set(rest)):
            notes.append(f"Columns not used: {_listed(headings, unused)}.")
    if not rest:
        raise refuse("there is no column of forces beside the times", "--force-column")
    if len({first, *rest}) <= len(rest):
        raise refuse("the same column is chosen twice", "--time-column and --force-column")
    return [first, *rest]


def _matching(headings: Sequence[Heading], wanted: str | int) -> list[int]:
    key = str(wanted).strip()
    if re.fullmatch(r"-?[0-9]{1,9}", key):
        return [int(key) - 1] if 1 <= int(key) <= len(headings) else []
    asked = parse_heading(key)
    # A unit keeps its case, because mN is not MN.
    loose = [
        i
        for i, heading in enumerate(headings)
        if heading.name.casefold() == asked.name.casefold() and asked.unit in (None, heading.unit)
    ]
    exact = [i for i in loose if headings[i].name == asked.name]
    return exact or loose or [i for i, heading in enumerate(headings) if heading.text.casefold() == key.casefold()]


def _listed(headings: Sequence[Heading], indices: Sequence[int]) -> str:
    items = [f"{i + 1} ({shown(headings[i].text)})" if headings[i].text else str(i + 1) for i in indices[:12]]
    return ", ".join(items) + (", ..." if len(indices) > 12 else "")
