"""The result of `derive`."""

from dataclasses import dataclass

from selfforce.files.atomic import PathLike, check_output, replacing
from selfforce.files.pdf import compile_pdf
from symbolic.documents.model import Document, runs
from symbolic.documents.render import to_latex, to_markdown
from symbolic.turns import methods_in_turn

SUFFIXES = (".tex", ".md", ".pdf")


@methods_in_turn
@dataclass(frozen=True, repr=False)
class Derivation:
    """A derivation, step by step. Jupyter shows it typeset. `notes` repeats what limits its results."""

    _document: Document
    notes: tuple[str, ...] = ()

    @property
    def latex(self) -> str:
        """A whole LaTeX document."""
        return to_latex(self._document)

    @property
    def markdown(self) -> str:
        """Markdown, with mathematics as GitHub reads it."""
        return to_markdown(self._document)

    def save(self, path: PathLike) -> None:
        """Write .tex, .md or .pdf. The last needs a TeX engine."""
        target = check_output(path, SUFFIXES)
        suffix = target.suffix.lower()
        source = self.markdown if suffix == ".md" else self.latex
        content = compile_pdf(source)[0] if suffix == ".pdf" else source.encode()
        with replacing(target) as file:
            file.write(content)

    def __str__(self) -> str:
        return self.markdown

    def __repr__(self) -> str:
        return f"<Derivation: {''.join(run for _, run in runs(self._document.title))}; see .markdown, .latex, .save>"

    def _repr_markdown_(self) -> str:
        return to_markdown(self._document, github=False)
