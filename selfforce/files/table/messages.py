"""What the reader tells the user: refusals, and notes on the parts of a file that hold no numbers."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

_LONGEST_QUOTE = 40  # characters, so that a message stays on one line
_MOST_OF_A_KIND = 3

COMPLEX_CURE = (
    "Give the real and the imaginary part as real numbers of their own, and write the field from the two, as in "
    '"Re(z) cos(w t) - Im(z) sin(w t)" for a factor exp(iwt).'
)


class TableError(Exception):
    """A refusal that still lacks the file's name. `place` is such as "line 3"."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.place = place


class LayoutError(TableError):
    """A refusal that `columns` may cure, since it is unclear where the rows are or what the columns hold."""


class NoteKind(Enum):
    HEADER_IN_COMMENT = auto()
    HEADER_GUESSED = auto()
    LINES_PASSED_OVER = auto()
    TEXT_AMONG_ROWS = auto()
    UNITS_NOT_APPLIED = auto()
    MARGIN_NOT_APPLIED = auto()
    ENTRIES_IGNORED = auto()


@dataclass(frozen=True)
class Note:
    """How some text of a file was treated. `texts` are the file's own words, and `line` is where the last of them is.

    A later stage may put that text to use after all, and withdraws the note. So notes are worded only at the end.
    """

    kind: NoteKind
    texts: tuple[str, ...]
    line: int | None = None

    def worded(self) -> str:
        last = quoted(self.texts[-1])
        count = "1 line" if len(self.texts) == 1 else f"{len(self.texts)} lines"
        match self.kind:
            case NoteKind.HEADER_IN_COMMENT:
                return f"The column names come from the comment on line {self.line}."
            case NoteKind.HEADER_GUESSED:
                return f"Line {self.line} was taken for the column names: {last}."
            case NoteKind.LINES_PASSED_OVER:
                return f"Passed over {count} above the data, ending at line {self.line}: {last}."
            case NoteKind.TEXT_AMONG_ROWS:
                return f"Passed over {count} of text among or under the rows, ending at line {self.line}: {last}."
            case NoteKind.UNITS_NOT_APPLIED:
                where = f"Line {self.line}" if self.line else "An entry"
                return f"{where} mentions units, which were not applied: {last}."
            case NoteKind.MARGIN_NOT_APPLIED:
                return f"The notes to the left of the data were not applied, such as {last}."
            case NoteKind.ENTRIES_IGNORED:
                return f"Entries that are not numbers were ignored: {', '.join(map(quoted, self.texts))}."


def worded(notes: Iterable[Note]) -> list[str]:
    """A long preamble may mention units in every line, so only the first few notes of each kind are told."""
    told = Counter[NoteKind]()
    texts = []
    for note in notes:
        told[note.kind] += 1
        if told[note.kind] <= _MOST_OF_A_KIND:
            texts.append(note.worded())
    return texts


def quoted(text: str) -> str:
    """Quote text from the file, cut short if it is long."""
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - len("...")] + "..."
    return repr(text)
