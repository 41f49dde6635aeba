"""Making and saving figures."""

import sys
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from selfforce.files.atomic import PathLike, check_output, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from numeric.backend.arrays import Array

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
FIGURE_SIZE = (6.4, 4.0)  # inches

_for_a_file = ContextVar("for_a_file", default=False)


def axes(ax: "Axes | None" = None) -> "Axes":
    """Return `ax`, or else new axes.

    New axes belong to pyplot only where pyplot is in use, so that `plt.show()` and Jupyter find them.
    """
    if ax is not None:
        return ax
    if not _for_a_file.get() and ("matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules):
        from matplotlib import pyplot

        return pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()
    from matplotlib.figure import Figure

    return Figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()


def panels(count: int, ax: "Axes | None") -> "list[Axes]":
    """So many new axes, one above another; or `ax` alone, if that is given."""
    if ax is not None or count == 1:
        return [axes(ax)]
    first = axes()
    figure: Any = first.figure
    first.remove()
    figure.set_figheight(FIGURE_SIZE[1] * (1 + count) / 2)
    return list(figure.subplots(count))


def draw_lines(ax: "Axes", times: "Array", columns: "Mapping[str, Array]", time_label: str) -> None:
    """Draw each column against time: a line for each component, and for each part of a complex one."""
    for name, values in columns.items():
        for label, line in _real_lines(name, values).items():
            ax.plot(times, line, label=plain(label))
    ax.set_xlabel(time_label)
    ax.legend()


def _real_lines(name: str, values: "Array") -> "dict[str, Array]":
    if values.ndim > 1:
        lines: dict[str, Array] = {}
        for number, component in enumerate(values.T, 1):
            lines |= _real_lines(f"{name}, component {number}", component)
        return lines
    return {f"re {name}": values.real, f"im {name}": values.imag} if values.dtype.kind == "c" else {name: values}


def save_figure(figure: Any, path: PathLike) -> None:
    target = check_output(path, FIGURE_SUFFIXES)
    with replacing(target) as file:
        figure.savefig(file, format=target.suffix[1:].lower(), dpi=200)


def save_plot(plot: Callable[[], "Axes"], path: PathLike) -> None:
    """Draw and save a figure without telling pyplot, so that its current figure stays and no window opens."""
    token = _for_a_file.set(True)
    try:
        save_figure(plot().figure, path)
    finally:
        _for_a_file.reset(token)


def plain(text: str) -> str:
    """Escape a user's text, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")
