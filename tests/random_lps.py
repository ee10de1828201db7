"""Seeded block LPs with every awkward feature, and an oracle that shares no code with the package."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_decomp as decomp


@dataclass
class DenseLP:
    cost: np.ndarray
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_marks: list
    column_marks: list
    fixed: dict
    constant: float
    sign: int  # 1 minimises, -1 maximises


def random_lp(seed, border="rows"):
    """`border` is "rows", "columns" or "both". Most of these are feasible, and most of those bounded."""
    rng = np.random.default_rng([seed, len(border)])
    column_marks, row_marks = [], []
    for block in range(rng.integers(2, 7)):
        column_marks += [block] * rng.integers(1, 6)
        row_marks += [block] * rng.integers(0 if border == "rows" else 1, 5)
    if border != "columns":
        row_marks += [decomp.COUPLING] * rng.integers(1, 5)
        column_marks += [decomp.COUPLING] * rng.integers(0, 3)
    if border != "rows":
        column_marks += [decomp.LINKING] * rng.integers(1, 4)
        row_marks += ["linking only"] * rng.integers(0, 2)
    allowed = np.array(
        [[row in (decomp.COUPLING, column) or column is decomp.LINKING for column in column_marks] for row in row_marks]
    )
    return _filled(
        rng, allowed, [decomp.COUPLING if mark == "linking only" else mark for mark in row_marks], column_marks
    )


def random_tree(seed, children):
    """Each node's rows hold its own columns and some of its parent's, and maybe the root's. One child: a chain."""
    rng = np.random.default_rng([seed, children, 16])
    parents = [-1] + [(node - 1) // children for node in range(1, rng.integers(4, 14))]
    column_nodes, row_nodes = (
        np.repeat(np.arange(len(parents)), rng.integers(*n, len(parents))) for n in ((2, 5), (1, 4))
    )
    is_state = np.append(True, np.diff(column_nodes) > 0) | (rng.random(len(column_nodes)) < 0.2)
    allowed = (row_nodes[:, None] == column_nodes) | (is_state & (np.array(parents)[row_nodes, None] == column_nodes))
    allowed[:, 0] |= rng.random() < 0.3
    row_marks = row_nodes.tolist()
    if rng.random() < 0.2:
        allowed[-1], row_marks[-1] = rng.random(len(column_nodes)) < 0.4, decomp.COUPLING
    marks = [decomp.LINKING if state else int(node) for node, state in zip(column_nodes, is_state, strict=True)]
    return _filled(rng, allowed, row_marks, marks)


def _filled(rng, allowed, row_marks, column_marks):
    rows, columns = allowed.shape

    is_degenerate = rng.random() < 0.5

    def numbers(low, high, size):
        return rng.integers(low, high + 1, size).astype(float) if is_degenerate else rng.uniform(low, high, size)

    matrix = numbers(-3, 4, allowed.shape) * allowed * (rng.random(allowed.shape) < 0.75)
    inside = numbers(-3, 6, columns)
    openness = rng.choice([0.0, 0.3, 0.7])
    lower = np.where(rng.random(columns) < openness / 2, -np.inf, inside - numbers(0, 4, columns))
    upper = np.where(rng.random(columns) < openness, np.inf, inside + numbers(0, 4, columns))
    activity = matrix @ inside + (rng.random() < 0.25) * (rng.random(rows) < 0.3) * numbers(-25, 25, rows)
    kind = rng.choice(["<=", ">=", "==", "range"], rows)
    row_lower = np.where(kind == "<=", -np.inf, activity - (kind != "==") * numbers(0, 3, rows))
    row_upper = np.where(kind == ">=", np.inf, activity + (kind != "==") * numbers(0, 3, rows))

    cost = numbers(-5, 5, columns)
    if rng.random() < 0.7:
        # Costs from a dual solution bound the whole model, though often not its blocks alone.
        duals = np.clip(numbers(-3, 3, rows), np.where(kind == ">=", 0, -9), np.where(kind == "<=", 0, 9))
        cost = duals @ matrix + np.clip(cost, np.where(upper == np.inf, 0, -9), np.where(lower == -np.inf, 0, 9))
    scale = rng.choice(["plain", "tiny", "huge", "mixed"])
    cost *= {"plain": 1.0, "tiny": 2.0**-10, "huge": 2.0**24, "mixed": 10.0 ** rng.integers(-3, 8, columns)}[scale]
    fixed = {int(column): inside[column] for column in np.flatnonzero(rng.random(columns) < 0.08)}
    sign = int(rng.choice([1, -1]))
    constant = float(rng.choice([0, 1]) * rng.uniform(-5, 5) * np.abs(cost).mean())
    return DenseLP(
        sign * cost, matrix, row_lower, row_upper, lower, upper, row_marks, column_marks, fixed, constant, sign
    )


def as_model(lp, annotate=True):
    def side(number):
        return float(number) if np.isfinite(number) else None

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(lp.cost)), bounds=lambda m, j: (side(lp.lower[j]), side(lp.upper[j])))

    @m.Constraint(range(len(lp.matrix)))
    def c(m, i):
        body = sum(float(a) * m.x[j] for j, a in enumerate(lp.matrix[i]) if a) if lp.matrix[i].any() else 0 * m.x[0]
        low, high = side(lp.row_lower[i]), side(lp.row_upper[i])
        return body == low if low == high else (low, body, high)

    m.objective = pyo.Objective(
        expr=sum(float(a) * m.x[j] for j, a in enumerate(lp.cost)) + lp.constant,
        sense=pyo.minimize if lp.sign == 1 else pyo.maximize,
    )
    for j, number in lp.fixed.items():
        m.x[j].fix(float(number))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if annotate:
        m.decomp_block = pyo.Suffix()
        m.decomp_block.update(zip(m.c.values(), lp.row_marks, strict=True))
        m.decomp_block.update(zip(m.x.values(), lp.column_marks, strict=True))
    return m


def bounds_with_fixings(lp):
    lower, upper = lp.lower.copy(), lp.upper.copy()
    for j, number in lp.fixed.items():
        lower[j] = upper[j] = number
    return lower, upper


def oracle(lp):
    """ "infeasible", "unbounded" or the optimum, from SciPy's own build of HiGHS on the whole model."""
    lower, upper = bounds_with_fixings(lp)
    rows = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
    if milp(np.zeros(len(lower)), constraints=rows, bounds=Bounds(lower, upper)).status == 2:
        return "infeasible"
    # With huge costs, rounding alone can look like a ray.
    unit = 2.0 ** np.floor(np.log2(max(1.0, np.abs(lp.cost[lp.cost != 0]).min(initial=2.0**24))))
    for scale, presolve in ((unit, False), (unit, True), (1024 * unit, False)):
        found = milp(
            lp.sign * lp.cost / scale, constraints=rows, bounds=Bounds(lower, upper), options={"presolve": presolve}
        )
        if found.status in (0, 3):
            return lp.sign * found.fun * scale + lp.constant if found.status == 0 else "unbounded"
    raise AssertionError(f"the oracle failed: {found.message}")


def assert_solves(lp, annotate=True, **options):
    """Status and optimum agree with the oracle, the duals prove it, and the history is never wrong."""
    model, expected, solver = as_model(lp, annotate), oracle(lp), pyo.SolverFactory("decomp")
    results = solver.solve(model, load_solutions=False, iteration_limit=3000, **options)
    report = solver.report
    if isinstance(expected, str):
        assert str(results.solver.termination_condition) == expected, report
        assert expected == "infeasible" or all(record.bound is None for record in report.history)
        return report
    assert pyo.check_optimal_termination(results), report
    model.solutions.load_from(results)
    point = np.array([variable.value for variable in model.x.values()])
    noise = 1e-9 + 1e-10 * np.abs(lp.cost) @ (1 + np.abs(point))
    slack = 1.01e-6 * abs(expected) + noise
    assert pyo.value(model.objective) == pytest.approx(expected, abs=slack)
    assert report.objective == pytest.approx(pyo.value(model.objective), abs=noise)
    assert type(report.objective) is type(report.bound) is float
    lower, upper = bounds_with_fixings(lp)
    for values, low, high in ((lp.matrix @ point, lp.row_lower, lp.row_upper), (point, lower, upper)):
        nearest = np.clip(values, low, high)
        assert (np.abs(values - nearest) <= 1e-6 * (1 + np.abs(nearest))).all()

    duals = np.array([model.dual[row] for row in model.c.values()])
    reduced = lp.cost - duals @ lp.matrix
    zero = 1e-6 * min(1.0, np.abs(lp.cost).max()) + 1e-9 * max(np.abs(lp.cost).max(), np.abs(duals).max())
    unfixed = [j for j in model.x if j not in lp.fixed]
    assert [model.rc[model.x[j]] for j in unfixed] == pytest.approx(reduced[unfixed], abs=zero)
    dual_value = lp.constant
    for multipliers, values, low, high in (
        (duals, lp.matrix @ point, lp.row_lower, lp.row_upper),
        (reduced, point, lower, upper),
    ):
        leaned_on = np.where(lp.sign * multipliers > 0, low, high)
        assert np.abs(multipliers[np.isinf(leaned_on)]).max(initial=0.0) <= zero, (multipliers, zero)
        dual_value += multipliers @ np.where(np.isinf(leaned_on), values, leaned_on)
    assert dual_value == pytest.approx(expected, abs=slack)

    for record in report.history:
        assert record.bound is None or lp.sign * (record.bound - expected) <= noise + 1e-9 * abs(expected)
        assert record.objective is None or lp.sign * (record.objective - expected) >= -slack
    return report
