"""The seeded random models with the numbers that people really use. The oracle sees each in tame units.

python -m tests.hostile FIRST LAST    # a campaign over these seeds and all strategies
"""

import logging
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp as decomp
from tests import random_lps, random_milps
from tests.random_milps import DenseMILP

STRATEGIES = ("auto", "price", "resource", "mixed", "proximal", "direct")
TAME_M = 2000.0
#: Seconds, for a strategy and for the oracle. A seed that the oracle cannot solve in tame units is left out.
LIMIT = 10


@dataclass
class Hostile:
    #: In tame units, but with its big Ms, penalties and wide bounds.
    unscaled: DenseMILP
    row_factors: np.ndarray
    column_units: np.ndarray
    expected: float | str
    traits: list

    @property
    def strategies(self):
        return [each for each in STRATEGIES if each not in ("mixed", "proximal") or not self.unscaled.integer.any()]

    @property
    def scaled(self):
        lp, rows, units = self.unscaled.lp, self.row_factors, self.column_units
        sides = {"row_lower": lp.row_lower * rows, "row_upper": lp.row_upper * rows}
        bounds = {"lower": lp.lower / units, "upper": lp.upper / units}
        fixed = {column: value / units[column] for column, value in lp.fixed.items()}
        lp = replace(lp, cost=lp.cost * units, matrix=rows[:, None] * lp.matrix * units, fixed=fixed, **sides, **bounds)
        return DenseMILP(lp, self.unscaled.integer)


def hostile(seed):
    rng = np.random.default_rng([seed, 14])
    if seed % 2:
        problem = random_milps.random_milp(seed, rng.choice(["rows", "columns", "both", "copies", "binary"]))
    else:
        lp = random_lps.random_lp(seed, rng.choice(["rows", "columns", "both"]))
        problem = DenseMILP(lp, np.zeros(len(lp.cost), dtype=bool))
    traits = [trait for trait in ("big M", "penalty", "wide", "rows", "columns") if rng.random() < 0.5] or ["rows"]
    if not seed % 2 and rng.random() < 0.7:
        traits = [trait for trait in traits if trait != "big M"]
    sizes = np.abs(problem.lp.cost[problem.lp.cost != 0])
    if {"big M", "penalty"} & set(traits) and len(sizes):
        # An M or a penalty is huge beside the other numbers, which must be alike for that.
        cost = problem.lp.cost / sizes.max() * 5 if sizes.max() < 1e3 * sizes.min() else np.sign(problem.lp.cost)
        problem = DenseMILP(replace(problem.lp, cost=cost, constant=float(rng.choice([0, 2.5]))), problem.integer)

    tame = problem
    if "big M" in traits:
        switched = [_with_big_ms(problem, size, seed) for size in (TAME_M, 3 * TAME_M, 10.0 ** rng.integers(6, 10))]
        if _agree(*map(_oracle, switched[:2])):
            tame, problem = switched[0], switched[2]
        else:
            traits.remove("big M")
    expected = _oracle(tame)
    if "penalty" in traits:
        rows, penalty = np.flatnonzero(rng.random(len(tame.lp.matrix)) < 0.5), 10.0 ** rng.integers(6, 10)
        problem = _with_slacks(problem, rows, penalty)
        if expected == "infeasible":
            expected = _least_penalised(tame, rows, penalty)
    if "wide" in traits and expected != "unbounded":
        wide, lp = rng.choice([1e8, 1e9, 1e10]), problem.lp
        bounds = {"lower": np.maximum(lp.lower, -wide), "upper": np.minimum(lp.upper, wide)}
        problem = DenseMILP(replace(lp, **bounds), problem.integer)

    height, width = problem.lp.matrix.shape
    reach = rng.choice([3, 6, 8])
    units = 10.0 ** (_exponents(rng, width, reach) * ("columns" in traits) * ~problem.integer)
    factors = 10.0 ** (_exponents(rng, height, reach) * ("rows" in traits))
    # The solver refuses coefficients from 1e15 on.
    factors = np.minimum(factors, 1e14 / np.abs(problem.lp.matrix * units).max(axis=1, initial=1.0))
    return Hostile(problem, factors, units, expected, traits)


def _exponents(rng, count, reach):
    """All alike, as with one unit for the whole model; a few lines apart; or each its own."""
    own = rng.uniform(-reach, reach, count)
    return [np.full(count, own[0]), np.round(own) * (rng.random(count) < 0.3), own][rng.integers(3)]


def _oracle(problem):
    return random_milps.oracle(problem, LIMIT) if problem.integer.any() else random_lps.oracle(problem.lp)


def _agree(first, second):
    if isinstance(first, str) or isinstance(second, str):
        return first == second != "unbounded"
    return abs(first - second) <= 1e-7 * (1 + abs(first))


def _with_columns(problem, entries, cost, upper, marks, is_integer):
    lp, count = problem.lp, len(marks)
    lp = replace(
        lp,
        cost=np.append(lp.cost, lp.sign * np.broadcast_to(cost, count)),
        matrix=np.hstack([lp.matrix, entries]),
        lower=np.append(lp.lower, np.zeros(count)),
        upper=np.append(lp.upper, np.full(count, upper)),
        column_marks=[*lp.column_marks, *marks],
    )
    return DenseMILP(lp, np.append(problem.integer, np.full(count, is_integer)))


def _with_big_ms(problem, size, seed):
    """Rows `x <= cap + M z`, where `z` costs money, or `x <= cap + M (1 - z)`, where it earns some; and mirrored."""
    rng = np.random.default_rng([seed, 15])
    for column in rng.permutation(len(problem.integer))[: rng.integers(1, 5)]:
        lp, direction, is_complement = problem.lp, rng.choice([1.0, -1.0]), rng.random() < 0.5
        mark = decomp.COUPLING if lp.column_marks[column] is decomp.LINKING else lp.column_marks[column]
        near = lp.lower[column] if direction > 0 else -lp.upper[column]
        cap = (near if np.isfinite(near) else 0.0) + rng.integers(0, 2)
        lp = replace(
            lp,
            matrix=np.vstack([lp.matrix, direction * np.eye(len(lp.cost))[column]]),
            row_lower=np.append(lp.row_lower, -np.inf),
            row_upper=np.append(lp.row_upper, np.round(cap) + size * is_complement),
            row_marks=[*lp.row_marks, mark],
        )
        sign = 1.0 if is_complement else -1.0
        entries = sign * size * np.eye(len(lp.matrix))[:, -1:]
        problem = _with_columns(DenseMILP(lp, problem.integer), entries, -sign * rng.uniform(1, 9), 1.0, [mark], True)
    return problem


def _with_slacks(problem, rows, penalty):
    slacks, marks = np.eye(len(problem.lp.matrix))[:, rows], [problem.lp.row_marks[row] for row in rows]
    return _with_columns(problem, np.hstack([slacks, -slacks]), penalty, np.inf, 2 * marks, False)


def _least_penalised(problem, rows, penalty):
    """First the least slack, then the best objective with no more than that."""
    elastic = _with_slacks(problem, rows, 0.0)
    lp, is_slack = elastic.lp, (np.arange(len(elastic.integer)) >= len(problem.integer)) * 1.0
    # The penalty would magnify the oracle's tolerance on the rows, so they are in finer units here.
    fine = {name: 128 * getattr(lp, name) for name in ("matrix", "row_lower", "row_upper")}
    least = _oracle(DenseMILP(replace(lp, cost=is_slack, sign=1, constant=0.0, **fine), elastic.integer))
    if least == "infeasible":
        return least
    sides = {"row_lower": np.append(lp.row_lower, 0), "row_upper": np.append(lp.row_upper, least + 1e-5)}
    rest = _oracle(DenseMILP(replace(lp, matrix=np.vstack([lp.matrix, is_slack]), **sides), elastic.integer))
    return rest if isinstance(rest, str) else rest + lp.sign * penalty * least


def judge(case, strategy, iteration_limit=None, **options):
    """ "proven", "unproven", or what is wrong; and the report."""
    scaled, solver, expected = case.scaled, pyo.SolverFactory("decomp"), case.expected
    model, lp = random_milps.as_integer_model(scaled), scaled.lp
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = solver.solve(
            model, load_solutions=False, strategy=strategy, iteration_limit=iteration_limit, threads=1, **options
        )
    report = solver.report
    if report.status in ("infeasible", "unbounded", "optimal") and report.status != (
        expected if isinstance(expected, str) else "optimal"
    ):
        return f"wrongly {report.status}", report
    if len(results.solution):
        model.solutions.load_from(results)
        point = np.array([np.nan if each.value is None else each.value for each in model.x.values()])
        point = np.where(np.isnan(point), np.clip(0, lp.lower, lp.upper), point)
        if fault := _fault_of(case, scaled, point, report):
            return fault, report
        if not isinstance(expected, str) and _pays_for_its_slack(case, point):
            expected = lp.sign * min(lp.sign * expected, lp.sign * report.objective)
    if not isinstance(expected, str):
        gap = 1e-4 if scaled.integer.any() else 1e-6
        ordinary = np.abs(case.unscaled.lp.cost)
        ordinary = ordinary[ordinary < 1e6] if "penalty" in case.traits else ordinary
        # The oracle has tolerances too.
        noise = 1e-9 + (2e-6 if scaled.integer.any() else 1e-9) * (ordinary.sum() + abs(expected))
        if any(each.bound is not None and lp.sign * (each.bound - expected) > noise for each in report.history):
            return "wrong bound", report
        if report.objective is not None and lp.sign * (expected - report.objective) > noise + gap * abs(expected):
            return "too good", report
        if report.status == "optimal" and abs(report.objective - report.bound) > gap * abs(report.objective) + 1.01e-9:
            return "open gap", report
    return "proven" if report.status in ("optimal", "infeasible", "unbounded") else "unproven", report


def _pays_for_its_slack(case, point):
    """The oracle takes it that no slack is worth its penalty. A hair of one may be, if it makes a whole point fit."""
    lp, values = case.unscaled.lp, point * case.column_units
    activity, penalty = lp.matrix @ values, np.abs(lp.cost).max()
    unpaid = penalty * np.abs(activity - activity.clip(lp.row_lower, lp.row_upper)).sum()
    return (
        "penalty" in case.traits
        and penalty >= 1e6
        and unpaid <= 1e-5 * penalty * values[np.abs(lp.cost) == penalty].sum() > 0
    )


def _fault_of(case, scaled, point, report):
    lower, upper = random_lps.bounds_with_fixings(scaled.lp)
    if (point < lower).any() or (point > upper).any() or (point != np.round(point))[scaled.integer].any():
        return "out of bounds"
    terms = scaled.lp.cost * point
    if abs(terms.sum() + scaled.lp.constant - report.objective) > 1e-12 * (
        abs(scaled.lp.constant) + 1 + np.abs(terms).sum()
    ):
        return "objective of another point"
    # Scaling finds the tame units only within a factor.
    for lp, values, tolerance in ((scaled.lp, point, 1e-6), (case.unscaled.lp, point * case.column_units, 2e-5)):
        # Integers and fixed variables count as part of the side.
        whole = np.where(scaled.integer | np.isin(np.arange(len(values)), list(lp.fixed)), values, 0.0)
        put_in, rest = lp.matrix @ whole, lp.matrix @ (values - whole)
        nearest = np.clip(rest, lp.row_lower - put_in, lp.row_upper - put_in)
        rounding = np.abs(lp.matrix) @ (
            1e-11 * np.abs(values - whole) + np.where(scaled.integer, 1e-14, 1e-11) * np.abs(whole)
        )
        if (np.abs(rest - nearest) > tolerance * (1 + np.abs(nearest)) + rounding).any():
            return "broken row"
    return None


def campaign(seeds):
    tally = Counter()
    for seed in seeds:
        try:
            case = hostile(seed)
        except TimeoutError:
            tally["oracle", "gave up"] += 1
            continue
        for strategy in case.strategies:
            verdict, report = judge(case, strategy, time_limit=LIMIT)
            tally[strategy, verdict] += 1
            if verdict != "proven":
                figures = case.expected, report.objective, report.bound
                print(seed, strategy, verdict, case.traits, *figures, report.message[:110], flush=True)
    for (strategy, verdict), count in sorted(tally.items()):
        print(f"{strategy:9} {verdict:12} {count}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    campaign(range(*map(int, sys.argv[1:])))
