"""First stages from single scenarios, from the mean scenario, and from progressive hedging (Watson and Woodruff, 2011).

Unlike a rounding, each of them is feasible for at least one scenario, whichever way the first stage acts on those.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.milp_search import best_point
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.search.heuristics.rounding import roundings

#: So many scenarios are hedged, for so many rounds. Each is searched for so many nodes, to this gap.
SAMPLE, ROUNDS, MOST_NODES, ROUGH_GAP = 8, 6, 50, 2e-3
#: The first proximal weight, as a share of each variable's cost. It doubles every round.
FIRST_WEIGHT = 0.1
#: Once there is a point, no more than so many first stages are completed.
MOST_COMPLETED = 4


def hedged_first_stages(problem: Problem, partition: Partition, workers: Workers) -> Iterator[Vector]:
    """Over the columns that are in no block. No coupling row may hold another."""
    columns, count = np.flatnonzero(partition.column_block < 0), partition.block_count
    stage, width = problem.part(partition.coupling_rows, columns), len(columns)
    rows, own = partition.rows_by_block(), partition.columns_by_block()
    scenarios = []
    for block in np.unique(np.linspace(0, count - 1, SAMPLE).astype(int)).tolist():
        scenario = problem.part(np.append(partition.coupling_rows, rows[block]), np.append(columns, own[block]))
        scenarios.append(replace(scenario, cost=np.append(stage.cost, count * scenario.cost[width:])))

    def searched(scenario: Problem, prices: Vector) -> Vector:
        priced = replace(scenario, cost=scenario.cost + np.pad(prices, (0, scenario.column_count - width)))
        point = best_point(priced, workers.backend, node_limit=MOST_NODES, rel_gap=ROUGH_GAP)
        return np.full(width, np.nan) if point is None else point[:width]

    def solved(some: list[Problem], prices: Vector) -> Vector:
        with workers.clock.charge("heuristics"):
            found = workers.in_parallel([partial(searched, *each) for each in zip(some, prices, strict=True)])
        workers.clock.check()
        return np.array(found)

    if (mean := _mean_scenario(scenarios)) is not None:
        yield from (each for each in solved([mean], np.zeros((1, width))) if np.isfinite(each).all())
    lower, upper = stage.integer_bounds
    # For a binary the proximal term is linear. The other integers get only the multipliers.
    is_binary, sizes = stage.integer & (upper - lower == 1), np.abs(stage.cost)
    weights = FIRST_WEIGHT * np.maximum(sizes, 0.1 * sizes.mean() or 1.0) * (stage.integer & np.isfinite(upper - lower))
    multipliers, pull = np.zeros((len(scenarios), width)), np.zeros(width)
    for number in range(ROUNDS):
        if not np.isfinite(values := solved(scenarios, multipliers + pull)).all():
            return
        agreed = values.mean(axis=0)
        for wanted in (agreed, values.max(axis=0)):
            yield from islice(roundings(stage, wanted, workers.backend), 1)
        if np.ptp(values[:, stage.integer], axis=0).max(initial=0.0) < 0.5:
            return
        yield from np.unique(values, axis=0) if number in (0, ROUNDS - 1) else ()
        multipliers += weights * (values - agreed)
        pull = weights * np.where(is_binary, lower + 0.5 - agreed, 0.0)
        weights = 2 * weights


def _mean_scenario(scenarios: list[Problem]) -> Problem | None:
    """If they differ only in their numbers."""
    first = scenarios[0]
    if any(each.matrix.shape != first.matrix.shape or (each.integer != first.integer).any() for each in scenarios):
        return None
    matrix = sparse.csr_array(sum((each.matrix for each in scenarios[1:]), first.matrix) / len(scenarios))
    if matrix.nnz > 1.5 * max(each.matrix.nnz for each in scenarios):
        return None
    matrix.eliminate_zeros()
    names = "cost", "row_lower", "row_upper", "lower", "upper"
    means = {name: np.mean([getattr(each, name) for each in scenarios], axis=0) for name in names}
    return replace(first, matrix=matrix, **means)


def hedged_points(problem: Problem, partition: Partition, workers: Workers, gap: float) -> Iterator[Vector]:
    """Ever better points. Only the first stage's binaries are fixed, and the backend searches the rest briefly."""
    columns, tried, best = np.flatnonzero(partition.column_block < 0), set[bytes](), np.inf
    is_binary = (problem.integer & (np.diff(problem.integer_bounds, axis=0)[0] == 1))[columns]
    for values in hedged_first_stages(problem, partition, workers) if is_binary.any() else ():
        if len(tried) >= MOST_COMPLETED and best < np.inf:
            return
        if (key := (design := np.round(values[is_binary]) + 0.0).tobytes()) not in tried:
            tried.add(key)
            with workers.clock.charge("heuristics"):
                rest = problem.with_bounds(columns[is_binary], design, design)
                point = best_point(rest, workers.backend, node_limit=MOST_NODES, rel_gap=gap, cutoff=best)
            if point is not None:
                best = rest.objective(point)
                yield point
