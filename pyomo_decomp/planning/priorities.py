"""The priority of a line of the order book."""

import math
from string import ascii_lowercase

_WORDS = {"urgent": 0, "high": 1, "medium": 2, "normal": 2, "low": 3}
_RANKS = _WORDS | {letter: rank for rank, letter in enumerate(ascii_lowercase, 1)}


def rank_of(priority: str | None) -> float:
    """Return the rank of a number, a letter or a word such as `high`. The lowest is served first, and no rank last."""
    try:
        number = float((priority or "").replace(",", "."))
    except ValueError:
        return _RANKS.get((priority or "").casefold(), math.inf)
    return number if math.isfinite(number) else math.inf
