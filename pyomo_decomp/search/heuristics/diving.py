"""Diving with limited discrepancy (Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa, 2019)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pyomo_decomp.core.integrality import INTEGRALITY
from pyomo_decomp.core.iterate import outcome_of
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.masters.column_master import MasterSolution
from pyomo_decomp.masters.restriction import Restriction
from pyomo_decomp.search.aggregation import Aggregate
from pyomo_decomp.search.context import Search, SolvedNode, fixed

#: A dive may take this many steps for each coupling row, with this many discrepancies, among so many other choices.
STEPS_A_ROW, DISCREPANCIES, ALTERNATIVES = 4, 2, 3


def dive(search: Search, node: SolvedNode) -> Iterator[str]:
    """Fix a column, generate more, and so on. After a dead end, try other choices."""
    aggregate, tree, rows = search.aggregate, search.tree, search.aggregate.coupling.row_count
    steps, start = (
        10 + STEPS_A_ROW * min(rows, int(aggregate.counts.sum())),
        replace(node.restriction, rules=(), cells={}),
    )
    pending = [
        (each, node.best.prices, min(rank, 1)) for rank, each in enumerate(_choices(search, start, node.solution))
    ]
    pending.reverse()
    while pending and steps > 0 and node.best.bound < tree.sure_cutoff:
        choice, prices, used = pending.pop()
        if used > DISCREPANCIES or not aggregate.propagate(choice):
            continue
        steps, objective = steps - 1, tree.objective
        cutoff = tree.sure_cutoff if node.depth else tree.worth_finding(node.best.bound)
        outcome = outcome_of(search.generation.relax(choice, prices[:rows], cutoff, _is_close))
        if outcome.solution is not None and not search.is_attained(choice, outcome.solution):
            choices = enumerate(_choices(search, choice, outcome.solution))
            pending += reversed([(each, outcome.best.prices, used + min(rank, 1)) for rank, each in choices])
        if tree.objective < objective:
            yield "dive"


def dive_for_first_point(search: Search, node: SolvedNode) -> Iterator[str]:
    return islice(dive(search, node), int(search.tree.point is None))


def _choices(search: Search, restriction: Restriction, solution: MasterSolution) -> list[Restriction]:
    values, is_integer = search.generation.master.point(solution), search.aggregate.problem.integer
    if len(shared := np.flatnonzero(search.is_shared & (restriction.lower < restriction.upper))):
        # Once the linking variables are fixed, the blocks fall apart.
        agreed = values[search.originals]
        ways = (np.round(agreed), np.ceil(agreed - INTEGRALITY)) if is_integer[shared].any() else (agreed,)
        return [fixed(restriction, shared, np.where(is_integer, way, agreed)[shared]) for way in ways]
    choices = list(_with_copies_taken(search, restriction, solution.weights))
    choices = choices or list(_with_blocks_fixed(search, restriction, solution.weights, values))
    if not choices and (fractions := search.fractions(values)).any():
        column = np.array([np.where(fractions > INTEGRALITY, fractions, 1.0).argmin()])
        nearest = np.round(values[column])
        choices = [fixed(restriction, column, way) for way in (nearest, nearest + np.sign(values[column] - nearest))]
    return choices


def _with_blocks_fixed(
    search: Search, restriction: Restriction, weights: Vector, values: Vector
) -> Iterator[Restriction]:
    """One fractional block takes its heaviest column's integers. If most blocks are decided, they stay so."""
    aggregate, pool = search.aggregate, search.pool
    is_open = pool.by_block(search.fractions(values) > INTEGRALITY) > 0
    if is_open.any() and (~is_open).sum() > 4 * aggregate.coupling.row_count:
        is_decided = np.append(~is_open, False)[aggregate.partition.column_block]
        variables = np.flatnonzero(is_decided & aggregate.problem.integer & ~aggregate.is_merged)
        restriction = fixed(restriction, variables, np.round(values[variables]))
    weights = np.where(is_open[pool.blocks] & ~pool.is_ray, weights, 0.0)
    for column in np.argsort(-weights, kind="stable")[:ALTERNATIVES]:
        if weights[column] > INTEGRALITY:
            span = aggregate.span(pool.blocks[column])
            own = np.flatnonzero(aggregate.problem.integer[span])
            yield fixed(restriction, span.start + own, pool.dense(np.array([column]), span)[0, own])


def _with_copies_taken(search: Search, restriction: Restriction, weights: Vector) -> Iterator[Restriction]:
    """Copies take the integer parts of their columns' weights; failing any, one takes the heaviest column."""
    options = []
    for block in np.flatnonzero((search.aggregate.counts > 1) & (restriction.counts > 0)).tolist():
        table, totals = search.patterns(weights, block)
        options += [(total, block, point) for total, point in zip(totals.tolist(), table, strict=True)]
    if all(abs(total - round(total)) <= INTEGRALITY for total, _, _ in options):
        return
    # An empty column is what is left over, and no choice.
    options = sorted((option for option in options if option[2].any()), key=lambda option: -option[0])
    wholes = [(block, point) for total, block, point in options for _ in range(int(total + INTEGRALITY))]
    for taken in ([wholes] if wholes else []) + [[option[1:]] for option in options[:ALTERNATIVES]]:
        counts = restriction.counts - np.bincount([block for block, _ in taken], minlength=len(restriction.counts))
        residual = Restriction(restriction.lower.copy(), restriction.upper.copy(), counts, (*restriction.taken, *taken))
        yield _with_proper_columns(search.aggregate, residual)


def _with_proper_columns(aggregate: Aggregate, restriction: Restriction) -> Restriction:
    """A copy makes no more than is still wanted, or fractions of its columns would promise too much."""
    lower, upper, _ = aggregate.sides(restriction)
    entries = aggregate.coupling.matrix.tocoo()
    side, other = np.where(
        entries.data > 0, [lower[entries.row], upper[entries.row]], [upper[entries.row], lower[entries.row]]
    )
    wanted = np.full(len(restriction.upper), -np.inf)
    np.maximum.at(wanted, entries.col, np.where(np.isinf(other), np.ceil(side / entries.data - INTEGRALITY), np.inf))
    is_capped = aggregate.is_merged & aggregate.problem.integer & (aggregate.problem.cost >= 0) & (wanted > -np.inf)
    restriction.upper[is_capped] = np.clip(wanted, restriction.lower, restriction.upper)[is_capped]
    return restriction


def _is_close(bound: float, value: float) -> bool:
    return value - bound <= 1e-6 * abs(value)
