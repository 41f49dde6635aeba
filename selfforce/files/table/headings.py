"""The name and the unit in the heading of a column, for traces and maps alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from selfforce.files.table.messages import quoted

TIME_UNIT = re.compile(r"(?i:[yzafpnuµμmk]?s(?:ecs?)?|[a-z]{0,5}seconds?|min(?:utes?)?|h|hours?|days?|years?|yr)")
FORCE_UNIT = re.compile(r"[yzafpnuµμmkMGT]?(?:N|dyn)|(?i:[a-z]{0,5}(?:newton|dyne)s?)")
# Many of these are also common names of columns, so they count only where a unit is expected.
ANY_UNIT = re.compile(
    r"[fpnuµμmckKMG]?(?:[mTGVAsN]|Gs|Oe)(?:/[cm]?m)?|[MC]M"
    r"|(?i:[a-z]{0,5}(?:met(?:er|re)|tesla|gauss|volt)s?|microns?|in(?:ch(?:es)?)?|a\.u\.)"
)

TIME_NAME = re.compile(r"t|times?", re.IGNORECASE)
FORCE_NAME = re.compile(r"f|force", re.IGNORECASE)
COMPONENT_NAME = re.compile(r"(?:f|force)[_ ]?(?:[xyz]|\d+)", re.IGNORECASE)
COUNTER_NAME = re.compile(
    r"#|(?:(?:sample|point|row|scan|record|node|line)s?)?[ _]?(?:n[or]\.?|num(?:ber)?|index|idx|id|count(?:er)?|#)"
    r"|(?:sample|point|row|scan|record|node|line)s?|seq(?:uence)?",
    re.IGNORECASE,
)
COORDINATES = ("t", "r", "x", "y", "z")
COORDINATE_NAME = re.compile(
    r"(?P<axis>[xyzr]|t(?:ime)?|rho|radius)(?:[_ -]?(?:coord(?:inate)?|pos(?:ition)?))?", re.IGNORECASE
)

_NAME_AND_UNIT = (
    re.compile(r"(.*?)[\s/_]*\[(.*)\]"),
    re.compile(r"(.*?)[\s/_]*\((.*)\)"),
    re.compile(r"(?!d\w+/d[txyzr])(.+?) ?(?:/| in |, )(.+)"),
)
_PLAIN_BRACKETS = str.maketrans("（）［］【】<>／", "()[][][]/")
# The t of F(t) is an argument, not a tonne.
_TIME_ARGUMENT = re.compile(r"(?<=\w)\(t\)")
# This is the "Re /" of `F [Re / N]`.
_COMPLEX_PART = re.compile(r"^(?:re(?:al)?|im(?:ag(?:inary)?)?|abs|mag(?:nitude)?|amplitude) ?/ ?", re.IGNORECASE)
_NAME_AND_SUFFIX = re.compile(r"(.+?)[_ -]([^\W_]+(?:/[cm]?m)?)")
# A single letter after a name may be a subscript, as in F_s, F_G or Channel A. It is a unit only after these names.
_NAMES_FOR_LETTER = {
    "s": TIME_NAME,
    "h": TIME_NAME,
    "m": re.compile(rf"{COORDINATE_NAME.pattern}|s|pos|.*(?:position|distance|length)", re.IGNORECASE),
    "A": re.compile("i|current", re.IGNORECASE),
    "N": re.compile(".*"),
} | dict.fromkeys("TGV", re.compile(r"(?!f[xyz]?$|force|ch).*", re.IGNORECASE))
# In prose, these can hardly be anything but units. A single letter counts only where a unit is expected.
_UNIT_IN_PROSE = re.compile(
    r"(?<![^\W\d_])(?:"
    r"[fpnuµμm]s|[nuµμmck]m|[MC]M|[nuµμmk]T|[mkK]G|k?Gs|k?Oe|[mkKMG]V|V/[cm]?m|[yzafpnuµμmkMGT]N"
    r"|(?i:units?|[a-z]{4,5}seconds?|[a-z]{0,5}(?:met(?:er|re)|tesla|gauss|volt|newton|dyne?)s?(?<!parameter)"
    r"(?<!parameters)|microns?|inch(?:es)?|mils|oersteds?|cgs)"
    r")(?![^\W\d_])"
    r"|[(\[](?:[mTGVNs]|in)[)\]]|(?:\bin |\d ?)[mTGVN]\b|[/:=] ?G\b"
)
# These are a bracket, a factor, and a unit other than SI's that ends a name but was not parted from it.
_HIDDEN_UNIT = re.compile(
    r"[(\[{*×^]|(?<!\d)1e[-+]?\d|(?<![_\d])1000"
    r"|(?:(?<![A-Z])G|[mµμ]T|[cm]m|(?i:gauss|tesla|[_ ](?:mt|ut|kg|oe|mils?)))$"
)
_GAUSS = re.compile(r"[mk]?Gs")  # as many gaussmeters write it; to Pint, Gs is a gigasecond
_UNIT_WITH_CAPITAL_PREFIX = re.compile(r"[MPZY][NSMTV](?:/C?M)?")

_LONGEST_HEADING = 200  # characters. Longer text is not searched for a unit, since the patterns backtrack.
_WORDS_AROUND_UNIT = 30  # characters that are quoted on each side of a unit in prose
_MOST_LISTED = 12  # columns that one message names


@dataclass(frozen=True)
class Heading:
    """What stands above one column. `text` is the heading as written.

    A `spare` column is unnamed, and is empty or an index, so it is never chosen by default. A column that is not
    `numeric` holds dates, times of day, remarks or nothing.
    """

    text: str = ""
    name: str = ""
    unit: str | None = None
    spare: bool = False
    numeric: bool = True

    @property
    def is_time(self) -> bool:
        return bool(TIME_NAME.fullmatch(self.name) or TIME_UNIT.fullmatch(self.unit or ""))

    @property
    def is_named_time_or_force(self) -> bool:
        return bool(TIME_NAME.fullmatch(self.name) or FORCE_NAME.fullmatch(self.name))

    @property
    def is_named_counter(self) -> bool:
        return bool(COUNTER_NAME.fullmatch(self.name))


def parse_heading(text: str) -> Heading:
    """Part name from unit in `z (mm)`, `z [mm]`, `z/mm`, `z in mm`, `z_mm` and `z mm`.

    What follows an @, as in `Bz (T) @ I=2`, stays in the name.
    """
    tidy = _TIME_ARGUMENT.sub("", text.translate(_PLAIN_BRACKETS))
    tidy = " ".join(tidy.split())
    if len(tidy) > _LONGEST_HEADING:
        return Heading(text, tidy)
    quantity, at, condition = tidy.partition("@")
    name, unit = _name_and_unit(quantity.rstrip())
    if at:
        name, unit = (f"{name} @{condition}", unit) if unit else _name_and_unit(tidy)
    if unit and _GAUSS.fullmatch(unit) and not TIME_NAME.fullmatch(name):
        unit = unit.removesuffix("s")
    return Heading(text, name, unit)


def _name_and_unit(text: str) -> tuple[str, str | None]:
    suffixed = _NAME_AND_SUFFIX.fullmatch(text)
    if suffixed and not re.search(r"(?: in|,|/)$", suffixed[1]) and _is_unit_suffix(*suffixed.groups()):
        return suffixed[1], suffixed[2]
    for pattern in _NAME_AND_UNIT:
        if match := pattern.fullmatch(text):
            unit = _COMPLEX_PART.sub("", match[2].strip())
            return match[1], unit or None
    return text, None


def _is_unit_suffix(name: str, suffix: str) -> bool:
    if len(suffix) == 1:
        names = _NAMES_FOR_LETTER.get(suffix.lower() if suffix in "SH" else suffix)
        return bool(names and names.fullmatch(name))
    if suffix.lower() == "in":  # as in F_in
        return bool(_NAMES_FOR_LETTER["m"].fullmatch(name))
    return is_unit(suffix)


def is_unit(text: str) -> bool:
    return is_time_or_force_unit(text) or bool(ANY_UNIT.fullmatch(text))


def is_time_or_force_unit(text: str) -> bool:
    return bool(TIME_UNIT.fullmatch(text) or FORCE_UNIT.fullmatch(text))


def mentions_units(text: str) -> bool:
    return bool(_UNIT_IN_PROSE.search(text))


def words_on_units(text: str) -> str:
    """Cut a text down to the words around its first mention of a unit. There are none if it has no such mention."""
    text = " ".join(text.split())
    match = _UNIT_IN_PROSE.search(text)
    if not match:
        return ""
    start = max(match.start() - _WORDS_AROUND_UNIT, 0)
    end = match.end() + _WORDS_AROUND_UNIT
    return ("..." if start else "") + text[start:end].strip() + ("..." if end < len(text) else "")


def hides_unit(heading: Heading) -> bool:
    """Whether a name still seems to hold a unit or a factor, as `Bz*1000`, `zmm` and `F_G` do."""
    return bool(_HIDDEN_UNIT.search(heading.name)) or mentions_units(heading.name)


def spelt(heading: Heading) -> str:
    """Write a heading as `columns` takes it."""
    return f"{heading.name} ({heading.unit})" if heading.unit else heading.name


def has_capital_prefix(unit: str | None) -> bool:
    """Whether it would be another unit in lower case, as MT would."""
    return bool(_UNIT_WITH_CAPITAL_PREFIX.fullmatch(unit or ""))


def notes_on_units(headings: Sequence[Heading]) -> list[str]:
    """Point out the headings whose unit may not be the one that was read."""
    notes = []
    all_capitals = all(heading.name.isupper() for heading in headings)
    for heading in headings:
        if all_capitals and has_capital_prefix(heading.unit):
            notes.append(f"{quoted(heading.text)} is all in capitals. Check its unit: M is mega and P is peta.")
        if hides_unit(heading):
            notes.append(f"{quoted(heading.text)} seems to hold a unit or a factor that was not applied.")
    return notes


def notes_on_unused(headings: Sequence[Heading], unused: Sequence[int]) -> list[str]:
    return [f"Columns not used: {column_list(headings, unused)}."] if unused else []


def column_list(headings: Sequence[Heading], indices: Sequence[int] | None = None) -> str:
    """Name these columns, or all, for a message: "1 ('t'), 2 ('F')"."""
    if indices is None:
        indices = range(len(headings))
    items = [f"{i + 1} ({quoted(headings[i].text)})" if headings[i].text else str(i + 1) for i in indices]
    if len(items) > _MOST_LISTED:
        items = [*items[:_MOST_LISTED], "..."]
    return ", ".join(items)
