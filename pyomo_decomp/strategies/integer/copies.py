"""Branching for identical blocks, which must not tell one copy from another: on how many have plans in a box."""

import math
from dataclasses import replace

import numpy as np

from pyomo_decomp.core.problem import Mask, Vector
from pyomo_decomp.strategies.integer.aggregation import Aggregate, Box, Plan, Restriction, Rule
from pyomo_decomp.strategies.integer.plans import Plans
from pyomo_decomp.strategies.integer.wholeness import WHOLE, fractions_of


def patterns(aggregate: Aggregate, plans: Plans, weights: Vector, block: int) -> tuple[Vector, Vector]:
    """The block's plans in use and their weights, with those averaged that differ only in continuous columns."""
    used = np.flatnonzero((plans.blocks == block) & (weights > 1e-9))
    table = plans.dense(used)
    is_integer = aggregate.problem.integer[aggregate.span(block)]
    _, first, pattern = np.unique(table * is_integer + 0.0, True, True, axis=0)
    shares = (pattern.ravel() == np.arange(len(first))[:, None]) * weights[used]
    totals = shares.sum(axis=1)
    return np.where(is_integer, table[first], shares @ table / totals[:, None]), totals


def dealt_out(aggregate: Aggregate, plans: Plans, weights: Vector, restriction: Restriction) -> list[Plan] | None:
    """A plan for every copy, if the weights are whole numbers."""
    dealt = list(restriction.taken)
    for block in np.flatnonzero((aggregate.counts > 1) & (restriction.counts > 0)).tolist():
        table, totals = patterns(aggregate, plans, weights, block)
        if fractions_of(totals).max() > WHOLE:
            return None
        dealt += [(block, plan) for plan in np.repeat(table, np.round(totals).astype(int), axis=0)]
    return dealt


def split_copies(aggregate: Aggregate, plans: Plans, weights: Vector, restriction: Restriction) -> list[Restriction]:
    """Two restrictions that each exclude the mix; none if its weights are whole.

    On a set partitioning problem the box names two items, which is Ryan and Foster's rule.
    """
    for block in np.flatnonzero(aggregate.counts > 1).tolist():
        table, totals = patterns(aggregate, plans, weights, block)
        if fractions_of(totals).max() <= WHOLE:
            continue
        is_integer, endless = aggregate.problem.integer[aggregate.span(block)], np.full(table.shape[1], np.inf)
        cells = list(restriction.cells.get(block, [(-endless, endless)]))
        while True:
            inside = np.array([((low <= table) & (table <= high)).all(axis=1) for low, high in cells])
            counts = inside @ totals
            if fractions_of(counts).max() > WHOLE / 2:
                place = int(fractions_of(counts).argmax())
                fewer = Rule(block, cells[place], math.floor(counts[place]), is_least=False)
                more = Rule(block, cells[place], math.ceil(counts[place]), is_least=True)
                all_cells = restriction.cells | {block: tuple(cells)}
                return [
                    replace(restriction, rules=(*restriction.rules, rule), cells=all_cells) for rule in (more, fewer)
                ]
            cuts = [_best_cut(table[own], totals[own], is_integer) for own in inside]
            place = max(range(len(cells)), key=lambda each: cuts[each][0])
            cells[place : place + 1] = _halves(cells[place], *cuts[place][1:])
    return []


def _best_cut(table: Vector, totals: Vector, is_integer: Mask) -> tuple[float, int, float]:
    """A score, a column and a least value of it that parts the plans: into fractional counts, if any does."""
    is_loose = fractions_of(totals) > WHOLE
    if not is_loose.any() or len(totals) < 2:
        return -1.0, 0, 0.0
    candidates = np.argwhere((table > table.min(axis=0)) & is_integer)
    columns, values = candidates[:, 1], table[tuple(candidates.T)]
    above = table[:, columns] >= values
    scores = fractions_of(totals @ above)
    if scores.max() <= WHOLE:
        # No cut is fractional yet, so set apart a few of the fractional plans.
        loose = is_loose @ above.astype(float)
        scores = WHOLE / 2 * np.where((loose > 0) & (loose < is_loose.sum()), 1 / np.maximum(loose, 1), 0.0)
    best = int(scores.argmax())
    return float(scores[best]), int(columns[best]), float(values[best])


def _halves(box: Box, column: int, least: float) -> list[Box]:
    raised, lowered = box[0].copy(), box[1].copy()
    raised[column], lowered[column] = least, least - 1
    return [(raised, box[1]), (box[0], lowered)]
