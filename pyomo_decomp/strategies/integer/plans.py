"""The plans and rays that the blocks have sent, as flat arrays, since a tree search asks about them very often."""

import numpy as np
from scipy import sparse

from pyomo_decomp.core.problem import Indices, Mask, Vector
from pyomo_decomp.strategies.integer.aggregation import Aggregate, Rule


class Plans:
    def __init__(self, aggregate: Aggregate) -> None:
        self.blocks: Indices = np.empty(0, dtype=int)
        self.is_ray: Mask = np.empty(0, dtype=bool)
        self.costs: Vector = np.empty(0)
        #: For how many solves of the master each has had no weight.
        self.idle: Indices = np.empty(0, dtype=int)
        self._aggregate = aggregate
        self._block_of = aggregate.partition.column_block[: aggregate.masters.start]
        self._probe = np.random.default_rng(0).uniform(1, 2, len(self._block_of))
        self._keys: list[tuple[int, bool, float]] = []
        self._known: set[tuple[int, bool, float]] = set()
        #: The nonzero entries, plan after plan.
        self._owners, self._columns, self._values = np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0)

    def __len__(self) -> int:
        return len(self.blocks)

    def by_block(self, terms: Vector | Mask) -> Vector:
        return np.bincount(self._block_of, terms[: len(self._block_of)], len(self._aggregate.counts)).astype(
            float, copy=False
        )

    def add(self, vector: Vector, wanted: Mask, costs: Vector, is_ray: bool) -> Indices:
        """Keep the wanted blocks' parts of the vector, unless they are known. Return the blocks of those kept."""
        vector, blocks = vector[: len(self._block_of)], np.flatnonzero(wanted)
        marks = self.by_block(self._probe * vector)[blocks].tolist()
        keys = [(block, is_ray, mark) for block, mark in zip(blocks.tolist(), marks, strict=True)]
        keys = [key for key in keys if key not in self._known]
        blocks = np.array([key[0] for key in keys], dtype=int)
        if keys:
            self._keys += keys
            self._known.update(keys)
            place = np.full(len(wanted), -1)
            place[blocks] = len(self) + np.arange(len(blocks))
            columns = np.flatnonzero((vector != 0) & (place[self._block_of] >= 0))
            self._owners = np.concatenate([self._owners, place[self._block_of[columns]]])
            self._columns = np.concatenate([self._columns, columns])
            self._values = np.concatenate([self._values, vector[columns]])
            self.blocks = np.concatenate([self.blocks, blocks])
            self.is_ray = np.concatenate([self.is_ray, np.full(len(blocks), is_ray)])
            self.costs = np.concatenate([self.costs, costs[blocks]])
            self.idle = np.concatenate([self.idle, np.zeros(len(blocks), dtype=int)])
        return blocks

    def keep(self, kept: Mask) -> None:
        entries = kept[self._owners]
        self._owners = (np.cumsum(kept) - 1)[self._owners[entries]]
        self._columns, self._values = self._columns[entries], self._values[entries]
        self.blocks, self.is_ray = self.blocks[kept], self.is_ray[kept]
        self.costs, self.idle = self.costs[kept], self.idle[kept]
        self._keys = [self._keys[place] for place in np.flatnonzero(kept).tolist()]
        self._known = set(self._keys)

    def within(self, lower: Vector, upper: Vector) -> Mask:
        """The plans that keep to the bounds, and the rays that can go on for ever within them."""
        owners, columns, values = self._owners, self._columns, self._values
        low, high = lower[columns], upper[columns]
        breaks = (values < low - 1e-7) | (values > high + 1e-7)
        if self.is_ray.any():
            breaks = np.where(self.is_ray[owners], np.isfinite(np.where(values > 0, high, low)), breaks)
        is_needed = (lower > 1e-7) | (upper < -1e-7)
        has_all = np.bincount(owners, is_needed[columns], len(self)) == self.by_block(is_needed)[self.blocks]
        return (np.bincount(owners, breaks, len(self)) == 0) & (has_all | self.is_ray)

    def meeting(self, rule: Rule) -> Indices:
        lower, upper = np.full((2, self._aggregate.problem.column_count), [[-np.inf], [np.inf]])
        span = self._aggregate.span(rule.block)
        lower[span], upper[span] = rule.box
        return np.flatnonzero(self.within(lower, upper) & (self.blocks == rule.block))

    def mixed(self, weights: Vector) -> Vector:
        width = self._aggregate.problem.column_count
        return np.bincount(self._columns, self._values * weights[self._owners], width).astype(float)

    def spread(self, weights: Vector, values: Vector) -> Vector:
        """For each column of a single block: the weighted distance of the plans from their mix, `values`."""
        weights = np.where(self.is_ray, 0.0, weights)[self._owners]
        stored = np.bincount(self._columns, weights * np.abs(self._values - values[self._columns]), len(values))
        return stored + (1.0 - np.bincount(self._columns, weights, len(values))) * np.abs(values)

    def dense(self, chosen: Indices) -> Vector:
        """A row for each of these plans of one block, over that block's columns."""
        span = self._aggregate.span(self.blocks[chosen[0]])
        place, table = np.full(len(self), -1), np.zeros((len(chosen), span.stop - span.start))
        place[chosen] = np.arange(len(chosen))
        entries = np.flatnonzero(place[self._owners] >= 0)
        table[place[self._owners[entries]], self._columns[entries] - span.start] = self._values[entries]
        return table

    @property
    def matrix(self) -> sparse.csc_array:
        shape = self._aggregate.problem.column_count, len(self)
        return sparse.csc_array((self._values, (self._columns, self._owners)), shape=shape)
