"""Compile LaTeX with the engine that is installed."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

from symbolic.errors import InputError

ENGINES = ("pdflatex", "lualatex", "xelatex")
SECONDS = 120


def find_engine() -> str | None:
    return next(filter(None, map(shutil.which, ENGINES)), None)


def compile_pdf(source: str, figures: Iterable[Path] = ()) -> tuple[bytes, str]:
    """The PDF and the log. `source` finds each of `figures` in the folder figures/. One pass is enough for it."""
    engine = find_engine()
    if engine is None:
        raise InputError(
            f"A PDF needs a TeX engine, and none of {', '.join(ENGINES)} is installed. "
            "Install TeX Live, or use the .tex or .md form."
        )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "figures").mkdir()
        for figure in figures:
            shutil.copy(figure, folder / "figures")
        (folder / "main.tex").write_text(source, encoding="utf-8")
        command = [engine, "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "main.tex"]
        try:
            run = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=SECONDS)
        except subprocess.TimeoutExpired:
            raise InputError(f"{Path(engine).name} did not finish in {SECONDS} s. Use the .tex or .md form.") from None
        log = run.stdout.decode(errors="replace")
        if run.returncode or not (folder / "main.pdf").exists():
            reason = next((line[1:].strip() for line in log.splitlines() if line.startswith("!")), "no PDF was made")
            raise InputError(
                f"{Path(engine).name} failed ({reason}). It needs TeX Live's recommended LaTeX packages and lmodern; "
                "the .tex and .md forms need neither."
            )
        return (folder / "main.pdf").read_bytes(), log
