"""Seeded convex block QPs. An optimum is checked by weak duality, in dense code that shares none with the package."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, linprog, minimize

from tests.random_lps import as_model, bounds_with_fixings, oracle, random_lp


def random_qp(seed, border="rows"):
    """An LP and the Hessian of its minimised form: diagonal, within blocks, or across them, and often singular."""
    lp, rng = random_lp(seed, border), np.random.default_rng([seed, 7])
    size, marks = len(lp.cost), lp.column_marks
    lp = replace(lp, cost=lp.cost / (np.abs(lp.cost).max() or 1.0) * rng.choice([0.05, 5, 500]), constant=1.5)
    kind = rng.choice(["diagonal", "blocks", "across"])
    hessian = np.diag(rng.uniform(0.1, 3, size) * (rng.random(size) < rng.choice([0.3, 1.0])))
    for _ in range(0 if kind == "diagonal" else rng.integers(1, 5)):
        home = marks[rng.integers(size)]
        is_in = np.array([mark == home for mark in marks]) if kind == "blocks" else rng.random(size) < 0.25
        factor = rng.integers(-2, 3, size) * is_in
        hessian += np.outer(factor, factor)
    return lp, hessian


def verdict(lp, hessian):
    if oracle(replace(lp, cost=0 * lp.cost)) == "infeasible":
        return "infeasible"
    lower, upper = bounds_with_fixings(lp)
    rows = np.vstack([lp.matrix[np.isfinite(lp.row_upper)], -lp.matrix[np.isfinite(lp.row_lower)]])
    cone = list(zip(-1.0 * np.isinf(lower), 1.0 * np.isinf(upper), strict=True))
    ray = linprog(lp.sign * lp.cost, rows, np.zeros(len(rows)), hessian, np.zeros(len(hessian)), bounds=cone)
    return "unbounded" if ray.fun < -1e-7 * np.abs(lp.cost).max() else "optimal"


def assert_solves_qp(lp, hessian, **options):
    model, solver, expected = as_model(lp), pyo.SolverFactory("decomp"), verdict(lp, hessian)
    squares = sum(float(hessian[i, j]) / 2 * model.x[i] * model.x[j] for i, j in np.argwhere(hessian).tolist())
    model.objective.expr += lp.sign * squares
    results = solver.solve(model, load_solutions=False, iteration_limit=5000, **options)
    report = solver.report
    assert report.status == expected, report
    if expected != "optimal":
        return report
    model.solutions.load_from(results)
    point, value = np.array([each.value for each in model.x.values()]), pyo.value(model.objective)
    duals = np.array([model.dual[row] for row in model.c.values()])
    gradient = lp.cost + lp.sign * hessian @ point
    reduced, scale = gradient - duals @ lp.matrix, 1 + np.abs(gradient).max()
    unfixed = [j for j in model.x if j not in lp.fixed]
    assert [model.rc[model.x[j]] for j in unfixed] == pytest.approx(reduced[unfixed], abs=1e-7 * scale)

    lower, upper = bounds_with_fixings(lp)
    for values, low, high in ((lp.matrix @ point, lp.row_lower, lp.row_upper), (point, lower, upper)):
        nearest = np.clip(values, low, high)
        assert (np.abs(values - nearest) <= 1e-6 * (1 + np.abs(nearest))).all()
    best = optimum(lp, hessian)
    slack = 1.1e-6 * abs(best) + 1e-7 * (1 + np.abs(gradient) @ np.abs(point))
    assert value == pytest.approx(best, abs=slack)
    assert dual_value(lp, hessian, duals, point) == pytest.approx(best, abs=10 * slack)
    for record in report.history:
        assert record.bound is None or lp.sign * (record.bound - best) <= slack / 10
    return report


def optimum(lp, hessian):
    """By PIQP's dense solver on the whole model, which the package never calls."""
    lower, upper = bounds_with_fixings(lp)
    return (
        lp.sign * _minimum(hessian, lp.sign * lp.cost, lp.matrix, lp.row_lower, lp.row_upper, lower, upper)
        + lp.constant
    )


def dual_value(lp, hessian, duals, near):
    """The Lagrangian's minimum over the bounds, close to the point, where rounding cannot pass for a ray."""
    lower, upper = bounds_with_fixings(lp)
    sides = np.where(lp.sign * duals > 0, lp.row_lower, lp.row_upper)[duals != 0]
    box = np.maximum(lower, near - 1), np.minimum(upper, near + 1)
    cost = lp.sign * (lp.cost - duals @ lp.matrix)
    least = minimize(
        lambda x: (cost @ x + x @ hessian @ x / 2, cost + hessian @ x),
        np.clip(near, *box),
        jac=True,
        bounds=Bounds(*box),
        options={"ftol": 1e-15, "gtol": 1e-12},
    ).fun
    return lp.sign * least + duals[duals != 0] @ sides + lp.constant


def _minimum(hessian, cost, matrix, row_lower, row_upper, lower, upper):
    import piqp

    equal = row_lower == row_upper
    arrays = hessian, cost, matrix[equal], row_lower[equal], matrix[~equal], row_lower[~equal], row_upper[~equal]
    for accuracy in (1e-9, 1e-8, 1e-7):
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = accuracy
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = accuracy / 100
        solver.setup(*map(np.asfortranarray, arrays), lower, upper)
        if solver.solve() == piqp.PIQP_SOLVED:
            return solver.result.info.primal_obj
    raise AssertionError("the oracle failed")
