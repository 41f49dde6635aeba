"""The time step and the first time, where a file states them above rows that have no times."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from selfforce.files.table.cells import SPACES, TableError, is_number, readings, shown, split
from selfforce.files.table.headings import TIME_UNIT, parse_heading

_STEP = r"dt|delta[ _]?[xt]|(?:(?:sampl(?:e|ing)|time|x)[ _]?)?(?:interval|inc(?:r|rement)?)|time[ _]?step"
_PERIOD = r"sampl(?:e|ing)[ _]?period"
_RATE = r"(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)"
_START = r"[xt][ _]?(?:0|zero|origin|start)|start[ _]?time|time[ _]?start"
# A bare "start" above the rows is a setting, but beside a row it is more likely that row's label.
CLOCK_KEY = re.compile(rf"{_STEP}|{_PERIOD}|{_RATE}|{_START}", re.IGNORECASE)
_KEY = re.compile(rf"(?P<step>{_STEP}|{_PERIOD})|(?P<rate>{_RATE})|(?P<start>start|{_START})", re.IGNORECASE)
_RATE_UNIT = re.compile(r"([kKMG]?)(?i:hz|(?:s|sa|samples)/s|sps)")
_PER_RATE = {"": "s", "k": "ms", "K": "ms", "M": "µs", "G": "ns"}
_POWERS = {"": 0, "m": 3, "u": 6, "µ": 6, "μ": 6, "n": 9, "p": 12, "f": 15, "a": 18}
_SECONDS = {prefix + name: 10.0**-n for prefix, n in _POWERS.items() for name in ("s", "sec", "secs")}
_SECONDS |= {"": 1.0, "second": 1.0, "seconds": 1.0, "min": 60.0, "h": 3600.0}
_AMOUNT = re.compile(r"([-+−]?[\d.,]+(?:[eE][-+]?\d+)?) ?([^\W\d][\w/]*)?")
_CURE = "Give --time-step and --time-start."


@dataclass(frozen=True)
class Clock:
    step: float
    start: float | None = None
    unit: str | None = None


def is_key(cell: str) -> bool:
    return bool(_KEY.fullmatch(parse_heading(cell).name))


def is_clock_setting(cells: list[str]) -> bool:
    return len(cells) > 1 and is_key(cells[0]) and bool(_AMOUNT.fullmatch(cells[1]))


def stated_clock(lines: Sequence[str], delimiter: str, decimal: str | None) -> Clock | None:
    """The clock that these lines state, each value after its name or beneath it. None if they state no step."""
    found: dict[str | None, list[tuple[float, str]]] = {"step": [], "rate": [], "start": []}
    for kind, number, unit in _settings([_cells(line, delimiter) for line in lines]):
        value = _value(number, decimal or ("" if "," in number or delimiter == ";" else "."))
        if kind == "rate":
            prefix = _RATE_UNIT.fullmatch(unit or "Hz")
            value, unit = 1 / value if value else 0.0, _PER_RATE[prefix[1]] if prefix else f"1/({unit})"
        found[kind].append((value, unit))
    if not (steps := found["step"] + found["rate"]):
        return None
    (step, unit), starts = _agreed(steps, "time step"), found["start"]
    if not 0 < step < math.inf:
        raise TableError(f"the time step is stated as {step:g}.\n{_CURE}")
    start, start_unit = _agreed(starts, "first time") if starts else (None, "")
    if start and (start_unit or not found["step"]):  # beside a rate, a bare time is in seconds
        if not unit or (factor := _factor(start_unit, unit)) is None:
            raise TableError(f"the first time is stated in another unit than the step.\n{_CURE}")
        start *= factor
    return Clock(step, start, unit or None)


def _factor(unit: str, other: str) -> float | None:
    """One of the unit in the other, if that is known."""
    if unit == other:
        return 1.0
    return float(f"{_SECONDS[unit] / _SECONDS[other]:.15g}") if {unit, other} <= _SECONDS.keys() else None


def _agreed(amounts: list[tuple[float, str]], what: str) -> tuple[float, str]:
    """The first of these values with its unit, if the others are the same."""
    (value, unit), *others = amounts
    for other, its in others:
        if not math.isclose(value, other * (_factor(its, unit) or math.nan), rel_tol=1e-6):
            raise TableError(f"the {what} is stated as {value:g}{unit} and as {other:g}{its}.\n{_CURE}")
    return value, unit


def _cells(line: str, delimiter: str) -> list[str]:
    mark = next((mark for mark in delimiter + "\t;," if mark != SPACES and mark in line), "\t")
    cells = split(line.lstrip("#% "), mark)
    return [part for cell in cells for part in re.split(r" *[:=] *| +(?=[-+.]?\d)", cell[:200], maxsplit=1)]


def _settings(rows: list[list[str]]) -> Iterator[tuple[str | None, str, str]]:
    """The kind, the number and the unit of each setting. One name may be followed by a value for each channel."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for i, heading in enumerate(map(parse_heading, row)):
            if not (key := _KEY.fullmatch(heading.name)):
                continue
            beside = row[i + 1 :]
            cells = beside if beside and _AMOUNT.fullmatch(beside[0]) else below[i : i + 1]
            for cell, after in zip(cells, [*cells[1:], ""], strict=False):
                if not ((amount := _AMOUNT.fullmatch(cell)) and is_number(amount[1])):
                    break
                apart = after if TIME_UNIT.fullmatch(after) or _RATE_UNIT.fullmatch(after) else ""
                yield key.lastgroup, amount[1], amount[2] or heading.unit or apart


def _value(number: str, mark: str) -> float:
    values = readings(number)
    if mark not in values and len(set(values.values())) > 1:
        raise TableError(f"the setting {shown(number)} may have a thousands separator or a decimal mark.\n{_CURE}")
    return values.get(mark, min(values.values()))
