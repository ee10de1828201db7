"""Keep a spreadsheet from running a name in a CSV file as a formula."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(name: str) -> str:
    return f"'{name}" if _needs_guard(name) else name


def from_text(cell: str) -> str:
    """The name that `as_text` was given."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell


def _needs_guard(name: str) -> bool:
    # A name that already looks guarded is guarded again, so that it can be told apart when read.
    return name.lstrip("'").startswith(_FORMULA_STARTS)
