"""Recognise a table's or a column's name that was probably meant as a known one."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

#: A unit after a name, as in `lead_time_(weeks)`, `setup_cost_eur` or `min_lot_size`.
_UNIT = re.compile(r"_?[(\[].*|_(in_)?(days|weeks|periods|hours|h|units|pcs|qty|size|eur|usd|gbp|%|pct|[$€£¥])$")


def misspelling_of(word: str, known: Iterable[str]) -> str | None:
    """Return the known name that `word` is nearly, or that it is but for a unit or the order of its letters."""
    names, bare = sorted(known), _UNIT.sub("", word)
    same = [name for name in names if sorted(name) == sorted(bare)]
    return next(iter(same or get_close_matches(word, names, n=1, cutoff=0.8)), None)
