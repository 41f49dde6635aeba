"""What a comment, a cell and a number are, one line at a time."""

import re
from collections.abc import Iterator

SPACES = " "
"""The delimiter that stands for any run of white space."""

# Spreadsheets write #N/A, #DIV/0! or ##### in place of a number, and such a row must not vanish as a comment.
_ERROR = (
    r'#(?:N/[ABD]\b|NV\b|[^\s#,;!?a-z]{2,12}[!?](?=[,;\t"|]|\s+[-+\d#]|\s*$)'
    r'|##++"?(?:[,;\t]"?#|[,;\t ]\s*+"?[-+]?\d[^a-df-z]{0,999}$))'
)
_COMMENT_LINE = re.compile(rf'\s*"?(?!{_ERROR})(?:#|% )')
# The space is required, or the 1.#INF of Windows programs would be read as 1.
_COMMENT_TAIL = re.compile(rf'"[^"]*"|(?<=\s)(?!{_ERROR})(#)')
_NUMBER = re.compile(r"[-+]?(?:\d++(?:\.\d*+|,\d++)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ \xa0\u2009\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_BLOCK = 1 << 18


class TableError(Exception):
    """A refusal that still lacks the file's name."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.place = place


def shown(text: str) -> str:
    """Text from the file, made fit for a one-line message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def blocks(text: str, start: int = 0, line: int = 1) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each with the number of its first. A list of all lines would take far more memory."""
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        block = text[start:end]
        yield line, block
        start, line = end, line + block.count("\n")


def uncommented(line: str) -> str:
    before, mark, _ = line.partition(" # ")
    if mark and "#" not in before and '"' not in before and "%" not in before:
        return before + " "
    if _COMMENT_LINE.match(line):
        return ""
    if "#" in line:
        for match in _COMMENT_TAIL.finditer(line):
            if match[1]:
                return line[: match.start()]
    return line


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0\f\v')


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without padding or quotes. Unpaired quotes stay, so such a cell is not a number."""
    if '"' not in line:
        cells = line.split(None if delimiter == SPACES else delimiter)
    elif delimiter == SPACES:
        cells = re.findall(r'"(?:[^"]|"")*+"(?!\S)|\S+', line)
    else:
        mark = re.escape(delimiter)
        cells = re.findall(rf'( *+"(?:[^"]|"")*+" *|[^{mark}]*){mark}', line + delimiter)
    return [_unquoted(cell.strip()) for cell in cells]


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] + cell[-1] in ('""', "''", "“”") else cell


def trimmed(cells: list[str]) -> list[str]:
    """The cells without the empty ones that trailing separators make."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def plain_minus(text: str) -> str:
    return text.replace("\u2212", "-").replace("\u2013", "-")


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    cell = plain_minus(cell)
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that makes it a number: 1,234 has two, and text has none."""
    cell = plain_minus(cell)
    values = {}
    if _NUMBER.fullmatch(cell):
        value = float(cell.replace(",", ".").lower().replace("d", "e"))
        values = {mark: value for mark, other in (".,", ",.") if other not in cell}
    if grouped := _GROUPED.fullmatch(cell):
        value = float(cell.replace(grouped[1], "").replace(",", "."))
        values |= {mark: value for mark in grouped[2] or ".," if mark != grouped[1]}
    return values
