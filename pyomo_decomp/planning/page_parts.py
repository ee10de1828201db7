"""The frame and the tables that the planner's pages share. Names are the page's own text, so they cannot be markup."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.ownership import GENERATOR
from pyomo_decomp.planning.results import Rows, amount
from pyomo_decomp.report.markup import Content, as_html, note, table, tag

#: A page is for reading, so its listings stop at this many rows. The result tables have everything.
MOST_ROWS = 100
#: The browser is to run nothing and fetch nothing.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def write_document(title: str, sections: Mapping[str, Sequence[Element]], path: Path) -> None:
    """Write one HTML file that needs no other, with a link to each section at its top."""
    sheets = (files("pyomo_decomp.report.page") / "style.css", files(__package__) / "page.css")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content=GENERATOR),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", *(sheet.read_text(encoding="utf-8") for sheet in sheets)),
    )
    anchors = {heading: heading.lower().replace(" ", "-") for heading in sections}
    body = tag(
        "body",
        tag("h1", title),
        tag("nav", *(part for heading in sections for part in (tag("a", heading, href=f"#{anchors[heading]}"), " "))),
        *(tag("section", tag("h2", heading), *parts, id=anchors[heading]) for heading, parts in sections.items()),
    )
    try:
        path.write_text(f"<!DOCTYPE html>\n{as_html(tag('html', head, body, lang='en'))}\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: the page cannot be written there ({error.strerror}).") from None


def listing(rows: Rows, if_empty: str, most: int = MOST_ROWS) -> list[Element]:
    """Return a table of the first rows, without the columns that are empty throughout."""
    if not rows:
        return [tag("p", if_empty)]
    filled = {column: [row[column] for row in rows if row[column] is not None] for column in rows[0]}
    columns = {column: isinstance(cells[0], int | float) for column, cells in filled.items() if cells}
    kinds = {column.replace("_", " "): "number" if is_number else "text" for column, is_number in columns.items()}
    cells = ([cell(row[column]) for column in columns] for row in rows[:most])
    return [table(kinds, cells), *omitted(min(most, len(rows)), len(rows), "rows")]


def cell(content: Any) -> Content:
    if content is None or isinstance(content, Element):
        return "" if content is None else content
    return tag("bdi", content) if isinstance(content, str) else amount(content)


def omitted(shown: int, count: int, what: str) -> list[Element]:
    return [note(f"These are {shown:,} of {count:,} {what}. The result tables have them all.")] * (shown < count)


def period_grid(corner: Sequence[str], periods: Sequence[str], rows: Sequence[Element]) -> Element:
    """Return a table with the headings `corner` and then a column for each period. It scrolls sideways."""
    head = tag("tr", *(tag("th", heading, scope="col") for heading in (*corner, *periods)))
    return tag("div", tag("table", tag("thead", head), tag("tbody", *rows)), class_="wide by-period")
