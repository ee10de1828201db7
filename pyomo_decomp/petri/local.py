"""Many queries of one large LP, each answered from the few rows near it where that is enough."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.petri.exact import CONSTANT, Form, OutOfWorkError, Tableau, rows_of
from pyomo_decomp.petri.net import Counts
from pyomo_decomp.petri.program import Program

#: An operation on fractions takes about as long as HiGHS spends on so many nonzeros in a warm solve.
_NONZEROS_PER_OPERATION = 20
#: A guess tries so many columns for each row.
_SAMPLE = 4


@dataclass(frozen=True)
class LocalQuery:
    """A `Query` by its nonzeros. An optional row is enforced if it has a `floor`."""

    lower: dict[int, int] = field(default_factory=dict)
    floor: dict[int, int] = field(default_factory=dict)
    #: Only a solution that costs less is of use.
    cutoff: float = math.inf


@dataclass(frozen=True)
class Weights:
    """The nonzeros of a solution, over one denominator."""

    numerators: dict[int, int]
    denominator: int


class LocalProgram:
    """Row generation in exact arithmetic, for as long as it is cheaper than a `Program`, which answers the rest."""

    def __init__(
        self, matrix: sparse.sparray, cost: Counts, optional_rows: range = range(0), clock: Clock | None = None
    ) -> None:
        self._matrix, self._cost, self._optional = sparse.csr_array(matrix, dtype=np.int64), cost, optional_rows
        self._whole, self._clock = Program(self._matrix, reused=True, clock=clock), clock
        #: To be edited between queries.
        self.usable = np.ones(len(cost), dtype=bool)

    def guess(self, query: LocalQuery) -> Weights | None:
        """Any solution below the cutoff, if one with few nonzeros is easy to find. `None` proves nothing."""
        with suppress(OutOfWorkError):
            return self._solve_nearby(query, is_guess=True)
        return None

    def solve(self, query: LocalQuery, *, insist: bool) -> Weights | None:
        """As `Program.solve`."""
        with suppress(OutOfWorkError):
            return self._solve_nearby(query, is_guess=False)
        whole = self._whole.query()
        whole.cost, whole.usable = self._cost, self.usable
        whole.enforced[self._optional.start : self._optional.stop] = False
        whole.enforced[list(query.floor)] = True
        whole.floor[list(query.floor)] = list(query.floor.values())
        whole.lower[list(query.lower)] = list(query.lower.values())
        # To insist is also not to trust a float with the cutoff.
        found = self._whole.solve(whole, insist=insist, cutoff=math.inf if insist else query.cutoff - 1e-9)
        if found is None:
            return None
        used = np.flatnonzero(found.numerators)
        weights = Weights(dict(zip(used.tolist(), found.numerators[used].tolist(), strict=True)), found.denominator)
        return weights if self.cost_of(weights) < query.cutoff else None

    def cost_of(self, weights: Weights) -> Fraction:
        total = sum(self._costs[column] * weight for column, weight in weights.numerators.items())
        return Fraction(total, weights.denominator)

    def _solve_nearby(self, query: LocalQuery, is_guess: bool) -> Weights | None:
        """Leaving rows out relaxes the LP, and a column with no positive entry in the others may as well stay put.

        A guess tries few columns and charges for each, so that it does not follow free ones far.
        """
        weights, rows, columns = Weights(query.lower, 1), set[int](), set[int]()
        work = self._matrix.nnz // _NONZEROS_PER_OPERATION
        while self.cost_of(weights) < query.cutoff:
            work -= (sum(len(self._columns[column]) for column in weights.numerators) + len(query.floor)) // 8
            if work < 0:
                raise OutOfWorkError
            if not (broken := self._broken_rows(query, weights)):
                return weights
            for row in broken:
                # From the end, since places are removed from the start.
                tried = self._raisers[row][-_SAMPLE:] if is_guess else self._raisers[row]
                columns.update(column for column in tried if self.usable[column])
            rows.update(broken)
            work -= len(columns) + sum(min(len(self._rows[row]), len(columns)) for row in rows)
            if work < 0:
                raise OutOfWorkError
            tableau = Tableau(self._forms(query, rows, columns, surcharge=int(is_guess)), work, self._clock)
            if (rises := tableau.minimum(sum(self._matrix.shape))) is None:
                return None
            work, weights = tableau.work_left, _raised(query.lower, {each: rises.get(each, 0) for each in columns})
        return None

    def _broken_rows(self, query: LocalQuery, weights: Weights) -> list[int]:
        surplus = defaultdict(int, {row: -floor * weights.denominator for row, floor in query.floor.items()})
        optional = [row for row in query.floor if row in self._optional]
        for column, weight in weights.numerators.items():
            for row, entry in self._columns[column]:
                surplus[row] += entry * weight
        for row in optional:
            entries = self._rows[row]
            surplus[row] += sum(
                entries[each] * weights.numerators[each] for each in _shared(entries, weights.numerators)
            )
        return [row for row, amount in surplus.items() if amount < 0]

    def _forms(self, query: LocalQuery, rows: set[int], columns: set[int], surcharge: int) -> dict[int, Form]:
        """By how much each row exceeds its floor as the columns rise above their lower bounds, then their cost."""
        costs = {column: Fraction(cost) for column in columns if (cost := self._costs[column] + surcharge)}
        forms = {sum(self._matrix.shape): costs}
        for row in rows:
            entries = self._rows[row]
            form = {column: Fraction(entries[column]) for column in _shared(entries, columns)}
            activity = sum(entries.get(column, 0) * lower for column, lower in query.lower.items())
            if surplus := activity - query.floor.get(row, 0):
                form[CONSTANT] = Fraction(surplus)
            forms[len(self._costs) + row] = form
        return forms

    @cached_property
    def _costs(self) -> list[int]:
        return list(self._cost.tolist())

    @cached_property
    def _rows(self) -> list[dict[int, int]]:
        return [dict(row) for row in rows_of(self._matrix)]

    @cached_property
    def _raisers(self) -> list[list[int]]:
        return [[column for column, entry in row.items() if entry > 0] for row in self._rows]

    @cached_property
    def _columns(self) -> list[list[tuple[int, int]]]:
        """Without the optional rows."""
        columns = rows_of(self._matrix.T.tocsr())
        return [[(row, entry) for row, entry in column if row not in self._optional] for column in columns]


def _shared(entries: dict[int, int], columns: dict[int, int] | set[int]) -> list[int]:
    fewer, more = (entries, columns) if len(entries) < len(columns) else (columns, entries)
    return [column for column in fewer if column in more]


def _raised(lower: dict[int, int], rises: dict[int, Fraction | int]) -> Weights:
    values = {column: lower.get(column, 0) + rises.get(column, 0) for column in sorted({*lower, *rises})}
    denominator = math.lcm(*(value.denominator for value in values.values()))
    return Weights({column: int(value * denominator) for column, value in values.items() if value}, denominator)
