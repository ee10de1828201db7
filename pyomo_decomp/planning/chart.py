"""Load against capacity, one panel a machine."""

import math
import textwrap
import unicodedata
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

from pyomo_decomp.planning.network import name_in
from pyomo_decomp.planning.ownership import GENERATOR
from pyomo_decomp.planning.results import Rows
from pyomo_decomp.report.canvas import INK, ORANGE, canvas, import_matplotlib

MOST_PANELS = 24
MOST_TICKS = 12
_FREE, _FULL, _LINE = "#8fb4d6", ORANGE, INK


def by_machine(loads: Rows, most: int) -> tuple[dict[str, Rows], int]:
    """The rows of the `most` busiest machines, and the number of all machines."""
    machines = defaultdict(list)
    for row in loads:
        machines[name_in(row, "machine")].append(row)
    busiest = set(sorted(machines, key=lambda name: -utilisation(machines[name]))[:most])
    return {name: rows for name, rows in machines.items() if name in busiest}, len(machines)


def draw_loads(loads: Rows, path: Path, is_least_bad: bool) -> None:
    shown, count = by_machine(loads, MOST_PANELS)
    across = min(4, math.ceil(math.sqrt(len(shown))))
    down = math.ceil(len(shown) / across)
    choice = f": the {len(shown)} busiest of {count:,} machines" if len(shown) < count else ""
    periods = [row["period"] for row in next(iter(shown.values()))]
    matplotlib = import_matplotlib()
    families, illegible = _fonts_for([*shown, *periods])
    style: dict[str, Any] = {"font.family": families}
    if illegible and path.suffix.lower() == ".svg":
        # Whoever opens the file may have the font.
        style, illegible = style | {"svg.fonttype": "none"}, set()
    elif illegible:
        warnings.warn(
            f"{path}: no installed font has the letters of {min(illegible)!r}, so the chart gives such a name's number "
            "in its table. The HTML page shows the names. To have them here, install a font such as Noto Sans "
            f"and delete matplotlib's font list in {matplotlib.get_cachedir()}.",
            stacklevel=2,
        )
    numbers = {name: at for at, name in enumerate(dict.fromkeys(name_in(row, "machine") for row in loads), 1)}
    titles = {name: _wrapped(f"machine no. {numbers[name]}" if name in illegible else name, 36) for name in shown}
    labels = [_wrapped(f"no. {at}" if name in illegible else name, 20) for at, name in enumerate(periods, 1)]
    height = 2.3 + 0.17 * max(title.count("\n") for title in titles.values()) + 0.03 * max(map(len, labels))

    with matplotlib.rc_context(style), canvas(max(6.0, 3.6 * across), height * down + 0.9, path, GENERATOR) as figure:
        for place, (name, rows) in enumerate(shown.items(), 1):
            _draw_machine(figure.add_subplot(down, across, place), titles[name], labels, rows)
        warning = "INFEASIBLE: this is the least-bad plan\n" * is_least_bad
        figure.suptitle(f"{warning}Load against capacity{choice}", fontsize=13)
        figure.supylabel("hours", fontsize=10)
        _add_legend(figure)


def _fonts_for(names: list[str]) -> tuple[list[str], set[str]]:
    """Return the font families in which matplotlib is to look for each letter, and the names that none can draw."""
    from matplotlib import font_manager, rcParams
    from matplotlib.textpath import text_to_path

    def lacks_letters(name: str, families: list[str]) -> bool:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            text_to_path.get_text_width_height_descent(name, font_manager.FontProperties(family=families), ismath=False)
        return any("missing from" in str(warning.message) for warning in caught)

    families = list(rcParams["font.family"])
    if illegible := {name for name in names if not name.isascii() and lacks_letters(name, families)}:
        fonts = font_manager.fontManager.ttflist
        installed = {
            font.name for font in fonts if (font.weight, font.style, font.stretch) == (400, "normal", "normal")
        }
        # The Last Resort font draws a box for every letter, and the cm fonts draw mathematical signs.
        families += sorted(name for name in installed if not name.startswith(("Last Resort", "cm", "STIXNon")))
    return families, {name for name in illegible if lacks_letters(name, families)}


def _wrapped(name: str, width: int) -> str:
    """Letters of East Asian scripts are twice as wide."""
    is_wide = any(unicodedata.east_asian_width(letter) in "WF" for letter in name)
    return textwrap.fill(name, width // 2 if is_wide else width)


def _add_legend(figure: Any) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    keys = [
        Patch(color=_FREE, label="load"),
        Patch(color=_FULL, label="load at or above capacity"),
        Line2D([], [], color=_LINE, label="capacity"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)


def _draw_machine(axes: Any, title: str, periods: list[str], rows: Rows) -> None:
    places = range(len(rows))
    colours = [_FULL if row["load"] >= (1 - 1e-6) * row["capacity"] else _FREE for row in rows]
    axes.bar(places, [row["load"] for row in rows], color=colours)
    edges = [place - 0.5 for place in range(len(rows) + 1)]
    axes.stairs([row["capacity"] for row in rows], edges, baseline=None, color=_LINE, linewidth=1.5)
    ticks = places[:: math.ceil(len(rows) / MOST_TICKS)]
    labels = [periods[place] for place in ticks]
    is_crowded = len(labels) * (1 + max(map(len, labels))) > 40
    axes.set_xticks(ticks, labels, **({"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}))
    axes.set_ylim(0, 1.08 * max(max(row["load"], row["capacity"]) for row in rows) or 1)
    gap = " " if len(title) < 14 else "\n"
    axes.set_title(f"{title}{gap}({utilisation(rows):.0%} used)")


def utilisation(rows: Rows) -> float:
    """The share of the capacity that is used; of the load itself for a machine that runs on overtime alone."""
    load, capacity = (sum(row[column] for row in rows) for column in ("load", "capacity"))
    return load / (capacity or load or 1)
