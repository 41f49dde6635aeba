"""A document as LaTeX and as Markdown."""

import re

from symbolic.documents.characters import math_latex, text_latex
from symbolic.documents.model import Block, Document, Equation, Heading, Picture, Table, Text, runs

PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern,amsmath,amssymb,array,booktabs,longtable,graphicx,float}
\usepackage[font=small,labelfont=bf]{caption}
\usepackage[textwidth=460pt,vmargin=25mm]{geometry}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6\baselineskip}
\setlength{\emergencystretch}{6em}
\setlength{\tabcolsep}{4pt}
\setlength{\jot}{5pt}
\allowdisplaybreaks
\raggedbottom
"""
UNBROKEN_LINES = 8  # a longer display may run over a page


def to_latex(document: Document) -> str:
    source = PREAMBLE + "\\begin{document}\n"
    source += f"\\begin{{center}}\\LARGE {_latex_text(document.title)}\\end{{center}}\n"
    for block in document.blocks:
        text = _latex_block(block)
        continues = isinstance(block, Equation) or text[0].islower()  # the same sentence, so the same paragraph
        source += "\n" * (not continues) + text + "\n"
    return source + "\n\\end{document}\n"


def _latex_text(text: Text) -> str:
    def verbatim(run: str) -> str:
        letters = (r"\textquotesingle{}" if c == "'" else f"{c}{{}}" if c in "-," else text_latex(c) for c in run)
        return r"\texttt{" + (r"\hspace{0pt plus 0.2pt}" if len(run) > 16 else "").join(letters) + "}"

    forms = {"prose": text_latex, "math": lambda run: f"${math_latex(run)}$", "verbatim": verbatim}
    return "".join(forms[kind](run) for kind, run in runs(text))


def _latex_block(block: Block) -> str:
    match block:
        case Heading(title, level):
            return rf"\{'sub' * (level - 1)}section{{{_latex_text(title)}}}"
        case Equation(lines) if len(lines) > UNBROKEN_LINES:
            return _environment("align", math_latex(" \\notag \\\\\n".join(lines)))
        case Equation():
            return _environment("equation", _aligned(block))
        case Picture(path, caption):
            image = f"\\IfFileExists{{{path}.pdf}}{{\\includegraphics{{{path}.pdf}}}}{{(No figure file.)}}"
            body = f"\\centering\n{image}\n\\caption{{{_latex_text(caption)}}}"
            return _environment("figure", body, "[H]")
        case Table():
            return _latex_table(block)
        case _:
            return _latex_text(block)


def _latex_table(table: Table) -> str:
    head, *rows = (" & ".join(map(_latex_text, row)) + r" \\" for row in (table.header, *table.rows))
    if not table.widths:
        body = "\n".join([r"\toprule", head, r"\midrule", *rows, r"\bottomrule"])
        return _environment("center", _environment("tabular", body, "{" + r"r@{\quad}" * len(table.header) + "}"))
    columns = (rf">{{\raggedright\arraybackslash}}p{{\dimexpr {w}\linewidth-2\tabcolsep}}" for w in table.widths)
    body = "\n".join([r"\toprule", head, r"\midrule\endhead\bottomrule\endfoot", " \\addlinespace\n".join(rows)])
    return "{\\footnotesize\n" + _environment("longtable", body, "{" + "".join(columns) + "}") + "}"


def _environment(name: str, body: str, arguments: str = "") -> str:
    return f"\\begin{{{name}}}{arguments}\n{body}\n\\end{{{name}}}"


def _aligned(equation: Equation) -> str:
    body = math_latex(" \\\\\n".join(equation.lines))
    if len(equation.lines) == 1 and "&&" not in body:
        return body.replace("&", "", 1).strip()
    return _environment("aligned", body)


def to_markdown(document: Document, *, github: bool = True) -> str:
    """GitHub reads backslashes and underscores between bare dollar signs as Markdown, so it gets its fenced forms.

    Jupyter knows only the dollar signs.
    """

    def math(source: str) -> str:
        # GitHub refuses \operatorname, and a bar would end a table's cell.
        return math_latex(source).replace(r"\operatorname", r"\mathrm").replace("|", r"\vert ").strip()

    def code(run: str) -> str:
        fence = "`" * (1 + max(map(len, re.findall("`*", run))))
        return f"{fence} {run} {fence}" if "`" in run else f"`{run}`"

    def prose(text: Text) -> str:
        forms = {
            "prose": lambda run: re.sub(r"[\\`*_<>\[\]|]", r"\\\g<0>", run),
            "math": lambda run: f"$`{math(run)}`$" if github else f"${math(run)}$",
            "verbatim": code,
        }
        return "".join(forms[kind](run) for kind, run in runs(text))

    def rendered(block: Block) -> str:
        match block:
            case Heading(title, level):
                return f"{'#' * (level + 1)} {prose(title)}"
            case Equation():
                return f"```math\n{math(_aligned(block))}\n```" if github else f"$$\n{math(_aligned(block))}\n$$"
            case Picture(path, caption):
                return f"![{path.rpartition('/')[2]}]({path}.png)\n\n{prose(caption)}"
            case Table(header, rows):
                head, *body = ("| " + " | ".join(map(prose, row)) + " |" for row in (header, *rows))
                return "\n".join([head, "|---" * len(header) + "|", *body])
            case _:
                return prose(block)

    return "\n\n".join([f"# {prose(document.title)}", *map(rendered, document.blocks)]) + "\n"
