"""Tables of numbers and text, as CSV and as LaTeX. A user's text stays text in both."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from symbolic.documents.characters import text_latex

LONG = 40  # rows; a longer table breaks across pages
WIDE = 62  # characters; a wider table is set smaller, to fit the text width of an article

_HEADINGS = {
    "eps": r"$\varepsilon$",
    "dt": r"$\delta T$",
    "gamma": r"$\gamma$",
    "relative_error": "relative",
    "predicted_error": "predicted",
}
# The table goes into the user's own document, whose font encoding may have other glyphs in these places.
_ESCAPES = {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r'\texttt{"}'}


def records_csv(columns: Mapping[str, Any]) -> str:
    """Numbers round-trip. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in [columns, *rows])
    return text.getvalue()


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + re.sub(r"\r\n?", "\n", cell)


def booktabs(cells: Mapping[str, Sequence[str]], numeric: Iterable[str], comments: Iterable[str]) -> str:
    """`cells` are formatted already. Those in the `numeric` columns are set as mathematics."""
    numeric = set(numeric)
    body = [[(_number if name in numeric else _text)(cell) for cell in column] for name, column in cells.items()]
    long = len(body[0]) > LONG
    size = "scriptsize" if sum(max(map(len, column)) for column in cells.values()) > WIDE else "footnotesize"
    kind = "longtable" if long else "tabular"
    lines = [
        rf"% Needs \usepackage{{booktabs{',longtable' * long}}}.",
        *(f"% {_text(comment)}" for comment in comments),
        rf"\begingroup\{size}\setlength{{\tabcolsep}}{{3pt}}%",
        rf"\begin{{{kind}}}{{@{{}}{''.join('r' if name in numeric else 'l' for name in cells)}@{{}}}}",
        r"\toprule",
        " & ".join(_HEADINGS.get(name) or _text(name) for name in cells) + r" \\",
        r"\midrule" + r"\endhead" * long,
        *(" & ".join(row) + r" \\" for row in zip(*body, strict=True)),
        r"\bottomrule",
        rf"\end{{{kind}}}%",
        r"\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _number(cell: str) -> str:
    if cell == "-":
        return "--"
    mantissa, _, power = cell.replace("inf", r"\infty").partition("e")
    if not power:
        return f"${mantissa}$"
    return "$" + (mantissa + r"{\times}") * (mantissa != "1") + f"10^{{{int(power)}}}$"


def _text(cell: str) -> str:
    return "".join(_ESCAPES.get(mark) or text_latex(mark) for mark in " ".join(cell.split())).replace("--", "-{}-")
