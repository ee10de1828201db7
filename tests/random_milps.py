"""Seeded block MILPs, and an oracle that shares no code with the package."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_decomp as decomp
from tests.random_lps import DenseLP, as_model, bounds_with_fixings, random_lp


@dataclass
class DenseMILP:
    lp: DenseLP
    integer: np.ndarray


def random_milp(seed, border):
    """`border` is as for `random_lp`, or "copies" for identical blocks, or "binary" for binary linking variables."""
    if border == "copies":
        return _identical_blocks(seed)
    lp, rng = random_lp(seed, "columns" if border == "binary" else border), np.random.default_rng([seed, 99])
    integer = rng.random(len(lp.cost)) < rng.choice([0.3, 0.6, 1.0])
    integer[rng.integers(len(integer))] = True
    is_linking = np.array([mark is decomp.LINKING for mark in lp.column_marks])
    if border == "binary":
        integer |= is_linking
    # Without bounds, no tree search need end on a model that has no whole point.
    middle = np.clip(0.0, lp.lower, lp.upper)
    lower = np.where(integer, np.floor(np.maximum(lp.lower, middle - 9)), lp.lower)
    upper = np.where(integer, np.ceil(np.minimum(lp.upper, middle + 9)), lp.upper)
    if border == "binary":
        lower[is_linking], upper[is_linking] = 0, 1
    inside = np.clip(rng.uniform(-3, 6, len(integer)), lower, upper)
    inside = np.where(integer, np.round(inside), inside)
    fixed = {column: inside[column] for column in lp.fixed}
    shift = lp.matrix @ inside - np.clip(lp.matrix @ inside, lp.row_lower, lp.row_upper)
    shift *= rng.random() < 0.85
    sizes = np.abs(lp.cost[lp.cost != 0])
    cost = lp.cost if not len(sizes) or sizes.max() < 1e5 * sizes.min() else rng.integers(-5, 6, len(integer)) * 1.0
    sides = {"row_lower": lp.row_lower + shift, "row_upper": lp.row_upper + shift}
    return DenseMILP(replace(lp, cost=cost, lower=lower, upper=upper, fixed=fixed, **sides), integer)


def _identical_blocks(seed):
    rng = np.random.default_rng([seed, 7])
    shared, owns, usages, costs, uppers, sides, integers = rng.integers(2, 6), [], [], [], [], [], []
    for _ in range(rng.integers(1, 3)):
        width, height = rng.integers(2, 6), rng.integers(1, 3)
        own, usage = rng.integers(1, 8, (height, width)), rng.integers(-1, 4, (shared, width))
        kind = own, usage, rng.integers(-3, 9, width), rng.integers(1, 4, width), rng.integers(6, 16, height)
        integer = (rng.random(width) < 0.85) | (np.arange(width) == 0)
        for _ in range(rng.integers(2, 5)):
            for parts, part in zip((owns, usages, costs, uppers, sides, integers), (*kind, integer), strict=True):
                parts.append(part)
    usage, upper, inner = np.hstack(usages), np.concatenate(uppers) * 1.0, np.concatenate(sides)
    wanted = usage @ (rng.random(len(upper)) < 0.3) + rng.integers(0, 2, shared)
    sign = int(rng.choice([1, -1]))
    lp = DenseLP(
        cost=sign * np.concatenate(costs) * 1.0,
        matrix=np.vstack([block_diag(*owns), usage]) * 1.0,
        row_lower=np.append(np.full(len(inner), -np.inf), wanted),
        row_upper=np.append(inner, np.where(rng.random(shared) < 0.4, wanted, np.inf)),
        lower=0 * upper,
        upper=upper,
        row_marks=[block for block, own in enumerate(owns) for _ in own] + [decomp.COUPLING] * shared,
        column_marks=[block for block, own in enumerate(owns) for _ in own.T],
        fixed={},
        constant=float(rng.choice([0, 2.5])),
        sign=sign,
    )
    return DenseMILP(lp, np.concatenate(integers))


def as_integer_model(problem):
    model = as_model(problem.lp)
    for column in np.flatnonzero(problem.integer).tolist():
        model.x[column].domain = pyo.Integers
    return model


def oracle(problem, limit=np.inf):
    """ "infeasible", "unbounded" or the optimum, from SciPy's own build of HiGHS on the whole model."""
    lp = problem.lp
    rows, bounds = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper), Bounds(*bounds_with_fixings(lp))
    unit = np.abs(lp.cost).max() / 8 or 1.0

    is_whole = ~lp.matrix[:, ~problem.integer].any(axis=1)

    def least(cost, integer, presolve=True, **finer):
        options = {"mip_rel_gap": 0, "presolve": presolve, "time_limit": limit, **finer}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unrecognized options")
            found = milp(cost, constraints=rows, bounds=bounds, integrality=integer, options=options)
        if found.status == 1:
            raise TimeoutError
        if found.status == 0 and integer is not None and not finer:
            # Among the many values of a row of integers, one may miss an equation by less than the tolerance.
            # And an integer that is a hair from whole lets a fixed variable's small value through a big-M row.
            activity = lp.matrix @ np.where(problem.integer, np.round(found.x), found.x)
            if (np.abs(activity - activity.clip(lp.row_lower, lp.row_upper)) > np.where(is_whole, 1e-9, 1e-5)).any():
                return least(cost, integer, presolve, mip_feasibility_tolerance=1e-9)
        return found

    # Each way of solving is now and then wrong by itself, so the better answer counts.
    if all(least(0 * lp.cost, problem.integer, presolve).status == 2 for presolve in (True, False)):
        return "infeasible"
    if least(lp.sign * lp.cost / unit, None, presolve=False).status == 3:
        return "unbounded"
    found = [least(lp.sign * lp.cost / unit, problem.integer, presolve) for presolve in (True, False)]
    if not any(each.status == 0 for each in found):
        raise TimeoutError("the oracle contradicts itself on whether there is a point")
    return lp.sign * min(each.fun for each in found if each.status == 0) * unit + lp.constant


def assert_solves(problem, **options):
    """Status and optimum agree with the oracle, the plan is feasible and whole, and the history is never wrong."""
    lp, model, expected, solver = problem.lp, as_integer_model(problem), oracle(problem), pyo.SolverFactory("decomp")
    results = solver.solve(model, load_solutions=False, iteration_limit=20_000, rel_gap=1e-6, **options)
    report = solver.report
    if isinstance(expected, str):
        assert str(results.solver.termination_condition) == expected, (expected, str(report))
        return report
    assert pyo.check_optimal_termination(results), (expected, str(report))
    model.solutions.load_from(results)
    point = np.array([variable.value for variable in model.x.values()])
    slack = 2e-6 * (abs(expected) + np.abs(lp.cost).sum())
    assert pyo.value(model.objective) == pytest.approx(expected, abs=slack), (expected, str(report))
    assert point[problem.integer] == pytest.approx(np.round(point[problem.integer]), abs=1e-6)
    for values, low, high in ((lp.matrix @ point, lp.row_lower, lp.row_upper), (point, *bounds_with_fixings(lp))):
        nearest = np.clip(values, low, high)
        assert (np.abs(values - nearest) <= 1e-6 * (1 + np.abs(nearest))).all()
    for record in report.history:
        assert record.bound is None or lp.sign * (record.bound - expected) <= slack
        assert record.objective is None or lp.sign * (record.objective - expected) >= -slack
    return report
