"""What a new plan inherits: the orders of the previous plan, the frozen periods, and the cost of a change."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import NamedTuple

from pyomo_decomp.core.errors import InputError


class Release(NamedTuple):
    """An order of the previous plan, in the user's names."""

    #: `make`, `buy` or `ship`.
    variable: str
    product: str
    site: str | None
    #: The shop, the supplier or the site that is shipped to.
    detail: str | None
    period: str


@dataclass(frozen=True)
class Baseline:
    #: The quantity of each order by scenario. A plan without scenarios has the one key `None`.
    orders: Mapping[str | None, Mapping[Release, float]] = field(default_factory=dict)
    #: The periods that the previous plan covers.
    periods: frozenset[str] = frozenset()
    #: The product, the release and the due period of each order.
    dates: tuple[tuple[str, str, str | None], ...] = ()
    frozen: int = 0
    change_cost: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.frozen, bool) or not isinstance(self.frozen, Integral) or self.frozen < 0:
            raise InputError(f"{self.frozen!r} is not valid for frozen: it must be a number of periods, 0 or more.")
        if self.change_cost is not None:
            if not isinstance(self.change_cost, Real) or not 0 <= self.change_cost < math.inf:
                raise InputError(f"{self.change_cost!r} is not a valid change_cost: it must be a number, 0 or more.")
            if not self.periods:
                raise InputError("A change_cost needs a previous plan to compare with.")
