"""What all pictures share: the `plot` extra, the style, names as plain text, and saving."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.report.extras import import_extra

if TYPE_CHECKING:
    from pyomo_decomp.report.figure import Picture

Target = str | os.PathLike[str] | None

BLUE, ORANGE, GREEN, PURPLE, INK, GREY = "#1f5fa6", "#d9730d", "#1b8a6b", "#9a4fa3", "#222222", "#666666"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#c9a400", "#c43c4e", "#3fa9d6", "#8c6139", "#e58fc0", GREY)
_FORMATS = (".png", ".svg", ".pdf")
_STYLE = {
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "legend.frameon": False,
}


def import_matplotlib() -> Any:
    return import_extra("matplotlib", "plot", "Drawing")


@contextmanager
def canvas(width: float, height: float, path: Target, creator: str | None = None) -> Iterator["Picture"]:
    """Give a figure of so many inches to draw on. If there is a path, it is saved with `creator` in its metadata."""
    if path is not None and Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a chart's name must end in {', '.join(_FORMATS)}.")
    with import_matplotlib().rc_context(_STYLE):
        from matplotlib.text import Text

        from pyomo_decomp.report.figure import Picture

        figure = Picture(figsize=(width, height), layout="constrained")
        yield figure
        # Dollar signs in names start no formula. The numbers of a log axis are formulas, and are not written yet.
        for text in figure.findobj(Text):
            if "$" in text.get_text():
                text.set_parse_math(False)
        if path is not None:
            try:
                figure.savefig(path, dpi=120, metadata={"Creator": creator} if creator else None)
            except OSError as error:
                raise InputError(f"{path}: cannot be written ({error.strerror}).") from None


def say_instead(axes: Any, sentence: str) -> None:
    """For a picture with nothing to draw."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, sentence, ha="center", va="center", color=GREY, wrap=True, transform=axes.transAxes)


def shortened(name: str, length: int) -> str:
    """On one line, and cut in the middle, since names that begin alike differ in their last index."""
    if len(name) > length:
        tail = length // 3
        name = f"{name[: length - tail - 1]}…{name[-tail:]}"
    return "".join(letter if letter.isprintable() else " " for letter in name)
