"""The names and units of columns, and the choice among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from selfforce.files.table.cells import TableError, shown

TIME_UNIT = re.compile(r"(?i:[yzafpnuµμmk]?s(?:ecs?)?|[a-z]{0,5}seconds?|min(?:utes?)?|h|hours?|days?|years?|yr)")
FORCE_UNIT = re.compile(r"[yzafpnuµμmkMGT]?(?:N|dyn)|(?i:[a-z]{0,5}(?:newton|dyne)s?)")
# Many of these are also common names of columns, so they count only where a unit is expected.
ANY_UNIT = re.compile(
    r"[fpnuµμmckKMG]?(?:[mTGVAsN]|Gs|Oe)(?:/[cm]?m)?|(?i:[a-z]{0,5}(?:met(?:er|re)|tesla|gauss|volt)s?|in(?:ch)?|a\.u\.)"
)
COUNTER = re.compile(
    r"#|(?:(?:sample|point|row|scan|record|node|line)s?)?[ _]?(?:n[or]\.?|num(?:ber)?|index|idx|id|count(?:er)?|#)"
    r"|(?:sample|point|row|scan|record|node|line)s?|seq(?:uence)?",
    re.IGNORECASE,
)
TIME = re.compile(r"t|times?", re.IGNORECASE)
FORCE = re.compile(r"f|force", re.IGNORECASE)
_COMPONENT = re.compile(r"(?:f|force)[_ ]?(?:[xyz]|\d+)", re.IGNORECASE)
_PART = re.compile(r"^(?:re(?:al)?|im(?:ag(?:inary)?)?|abs|mag(?:nitude)?|amplitude) ?/ ?", re.IGNORECASE)
_BRACKETS = str.maketrans("（）［］【】<>／", "()[][][]/")
_WITH_UNIT = (
    re.compile(r"(.*?)[\s/_]*\[(.*)\]"),
    re.compile(r"(.*?)[\s/_]*\((.*)\)"),
    re.compile(r"(?!d\w+/dt)(.+?) ?(?:/| in |, )(.+)"),
)


@dataclass(frozen=True)
class Heading:
    """`text` is the heading as written. A `spare` column, unnamed and empty or an index, is never a default.

    One that is not `numeric` holds dates, times of day, notes or nothing.
    """

    text: str = ""
    name: str = ""
    unit: str | None = None
    spare: bool = False
    numeric: bool = True

    @property
    def is_time(self) -> bool:
        return bool(TIME.fullmatch(self.name) or TIME_UNIT.fullmatch(self.unit or ""))


def parse_heading(text: str) -> Heading:
    """Part name from unit in `t (ns)`, `F [pN]`, `t/ns`, `t in ns` and `t_ns`."""
    # The t of F(t) is an argument, not a tonne.
    name = " ".join(re.sub(r"(?<=\w)\(t\)", "", text.translate(_BRACKETS)).split())
    if len(name) > 200:
        return Heading(text, name)
    for pattern in _WITH_UNIT:
        if match := pattern.fullmatch(name):
            return Heading(text, match[1], _PART.sub("", match[2].strip()) or None)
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
        if capitals and re.fullmatch(r"[MPZY][NSMTV](?:/C?M)?", heading.unit or ""):
            notes.append(f"{shown(heading.text)} is all in capitals. Check its unit: M is mega and P is peta.")
        if re.search(r"[(\[{*×^]|\b1e[-+]?\d|(?<![_\d])1000", name) or mentions_units(name):
            notes.append(f"{shown(heading.text)} seems to hold a unit or a factor that was not applied.")
    return notes


def mentions_units(text: str) -> bool:
    words = re.findall(r"[^\W_]{2,}", text)
    return any(re.fullmatch(r"[Uu]nits?|[fpnuµμm]s|[a-z]{4,5}seconds?", w) or FORCE_UNIT.fullmatch(w) for w in words)


def choose_forces(headings: Sequence[Heading], wanted: Sequence[str | int] | None, notes: list[str]) -> list[int]:
    """The columns that are asked for, or else named, as forces. There may be none."""
    if wanted is None:
        whole = _named(headings, FORCE)
        return [_only(headings, whole, "the force", "--force-column")] if whole else _named(headings, _COMPONENT)
    forces = [_chosen(headings, force, "--force-column", notes) for force in wanted]
    if not forces or len(set(forces)) < len(forces):
        raise _refusal(
            headings, "the same column is chosen twice" if forces else "no force is chosen", "--force-column"
        )
    return forces


def choose_time(
    headings: Sequence[Heading], wanted: str | int | None, forces: list[int], notes: list[str]
) -> int | None:
    """The column that is asked for or named as the time, else the first if it can be."""
    # Beside another candidate, a capital T is a temperature.
    times = [i for i in _named(headings, TIME) if headings[i].name != "T"] or _named(headings, TIME)
    if wanted is not None:
        first = _chosen(headings, wanted, "--time-column", notes)
    elif times:
        first = _only(headings, times, "the time", "--time-column")
    else:
        first, *others = [i for i, heading in enumerate(headings) if heading.numeric or not heading.spare] or [0]
        if first in forces or headings[first].spare or not others:
            return None
    if first in forces:
        raise _refusal(headings, "the same column is chosen twice", "--time-column and --force-column")
    return first if headings[first].numeric or wanted is not None else None


def _named(headings: Sequence[Heading], pattern: re.Pattern[str]) -> list[int]:
    return [i for i, heading in enumerate(headings) if pattern.fullmatch(heading.name)]


def _refusal(headings: Sequence[Heading], cause: str, flag: str) -> TableError:
    return TableError(f"{cause}.\nChoose with {flag} among {listed(headings)}.")


def _only(headings: Sequence[Heading], found: list[int], what: str, flag: str) -> int:
    if len(found) != 1:
        raise _refusal(headings, f"{'more than one' if found else 'no'} column matches {what}", flag)
    return found[0]


def _chosen(headings: Sequence[Heading], wanted: str | int, flag: str, notes: list[str]) -> int:
    """A column by name or by place. `name=2` and `place=2` say which, where channels are headed by numbers."""
    key = str(wanted).strip()
    number = re.fullmatch(r"(?:(name|place)=)?(-?[0-9]{1,9})", key)
    if not number:
        return _only(headings, _matching(headings, key), shown(key), flag)
    how, digits = number.groups()
    named = _matching(headings, digits) if how != "place" else []
    placed = [int(digits) - 1] if how != "name" and 1 <= int(digits) <= len(headings) else []
    if named and placed and named != placed:
        both = f"{digits} is both the name of column {named[0] + 1} and the place of {listed(headings, placed)}"
        if isinstance(wanted, str):
            raise TableError(f"{both}.\nGive {flag} name={digits} or {flag} place={digits}.")
        notes.append(f'{both}. It was taken as the place; "name={digits}" chooses the other.')
    return _only(headings, placed or named, shown(key), flag)


def _matching(headings: Sequence[Heading], key: str) -> list[int]:
    asked = parse_heading(key)
    # A unit keeps its case, because mN is not MN.
    loose = [
        i
        for i, heading in enumerate(headings)
        if heading.name.casefold() == asked.name.casefold() and asked.unit in (None, heading.unit)
    ]
    exact = [i for i in loose if headings[i].name == asked.name]
    return exact or loose or [i for i, heading in enumerate(headings) if heading.text.casefold() == key.casefold()]


def listed(headings: Sequence[Heading], indices: Sequence[int] = ()) -> str:
    indices = indices or range(len(headings))
    items = [f"{i + 1} ({shown(headings[i].text)})" if headings[i].text else str(i + 1) for i in indices[:12]]
    return ", ".join(items) + (", ..." if len(indices) > 12 else "")
