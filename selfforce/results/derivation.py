"""The result of `derive`."""

import base64
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from selfforce.figures.style import save_plot
from selfforce.files.atomic import PathLike, check_output, replacing
from selfforce.files.pdf import compile_pdf
from symbolic.documents.model import Document, Picture, runs
from symbolic.documents.render import to_latex, to_markdown
from symbolic.turns import methods_in_turn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".tex", ".md", ".pdf")
FIGURE = "figures/floor"


@methods_in_turn
@dataclass(frozen=True, repr=False)
class Derivation:
    """A derivation, step by step. Jupyter shows it typeset. `notes` repeats what limits its results."""

    _document: Document
    notes: tuple[str, ...] = ()
    _figure: "Callable[[], Axes] | None" = field(default=None, compare=False)

    @property
    def latex(self) -> str:
        """A whole LaTeX document."""
        return to_latex(self._document)

    @property
    def markdown(self) -> str:
        """Markdown, with mathematics as GitHub reads it."""
        return to_markdown(self._document)

    def save(self, path: PathLike) -> None:
        """Write .tex, .md or .pdf. The last needs a TeX engine. Beside the others a figure goes to NAME-floor."""
        target = check_output(path, SUFFIXES)
        suffix, document = target.suffix.lower(), self._document
        if suffix == ".pdf":
            with TemporaryDirectory() as folder:
                content = compile_pdf(self.latex, self._drawn(Path(folder) / "floor.pdf"))[0]
        else:
            name = re.sub(r"[^A-Za-z0-9-]", "-", target.stem) + "-floor"
            self._drawn(target.with_name(name + (".png" if suffix == ".md" else ".pdf")))
            blocks = (replace(block, path=name) if isinstance(block, Picture) else block for block in document.blocks)
            content = (to_markdown if suffix == ".md" else to_latex)(replace(document, blocks=tuple(blocks))).encode()
        with replacing(target) as file:
            file.write(content)

    def _drawn(self, path: Path) -> list[Path]:
        if self._figure:
            save_plot(self._figure, path)
        return [path] * bool(self._figure)

    def __str__(self) -> str:
        return self.markdown

    def __repr__(self) -> str:
        return f"<Derivation: {''.join(run for _, run in runs(self._document.title))}; see .markdown, .latex, .save>"

    def _repr_markdown_(self) -> str:
        with TemporaryDirectory() as folder:
            image = b"".join(path.read_bytes() for path in self._drawn(Path(folder) / "floor.png"))
        inline = f"(data:image/png;base64,{base64.b64encode(image).decode()})"
        return to_markdown(self._document, github=False).replace(f"({FIGURE}.png)", inline)
