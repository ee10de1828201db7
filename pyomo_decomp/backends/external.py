"""Any solver that Pyomo can call, on a problem given as arrays."""

import logging
import math
from contextlib import suppress
from functools import cache
from importlib import import_module
from itertools import pairwise
from threading import Lock
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression
from scipy import sparse

from pyomo_decomp.backends.protocol import Answer
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.expressions import Node
from pyomo_decomp.core.problem import Problem, Vector

#: Tried in turn when the user names none.
NONLINEAR_SOLVERS = ("pounce", "ipopt")
#: For Ipopt and its kin. By default they relax the bounds, where a logarithm may not be defined.
_INTERIOR_OPTIONS = ({"tol": 1e-10, "bound_relax_factor": 0}, {"tol": 1e-8, "bound_relax_factor": 1e-10})
#: Pyomo's interfaces share temporary files and redirect the process's output.
_ONE_AT_A_TIME = Lock()


class ExternalSolver:
    def __init__(self, solver: Any) -> None:
        """`solver` is a name, or what `SolverFactory` made of one, with the user's own options."""
        self.name = solver if isinstance(solver, str) else str(getattr(solver, "name", type(solver).__name__))
        self._solver = _find(solver) if isinstance(solver, str) else solver
        if self._solver is None:
            raise InputError(f"The block_solver {solver!r} is not a Pyomo solver that is installed here.")
        is_interior = any(kind in self.name for kind in NONLINEAR_SOLVERS)
        own = getattr(self._solver, "options", {})
        self._attempts = [
            {name: setting for name, setting in options.items() if name not in own}
            for options in (_INTERIOR_OPTIONS if is_interior else ({},))
        ]

    @classmethod
    def for_nonlinear_terms(cls) -> "ExternalSolver":
        for name in NONLINEAR_SOLVERS:
            if _find(name) is not None:
                return cls(name)
        raise InputError(
            'The model is nonlinear, and no nonlinear solver is installed: run pip install "pyomo-decomp[nlp]", '
            "or name a solver as block_solver."
        )

    def solve(self, problem: Problem, clock: Clock) -> Answer | None:
        """`None` unless it reports an optimum. With integers, the answer's objective is the solver's bound."""
        with _ONE_AT_A_TIME:
            model = as_pyomo(problem, _inside(problem))
            for options in self._attempts:
                clock.check()
                limit = {} if math.isinf(clock.remaining) else {"timelimit": math.ceil(clock.remaining)}
                with LoggingIntercept(None, "pyomo", logging.CRITICAL), suppress(ApplicationError, RuntimeError):
                    results = self._solver.solve(model, options=options, load_solutions=False, **limit)
                    if pyo.check_optimal_termination(results):
                        model.solutions.load_from(results)
                        return _answer(problem, model, results)
        clock.check()
        return None


@cache
def _is_installed(name: str) -> bool:
    if "pounce" in name:
        with suppress(ImportError):
            import_module("pyomo_pounce")
    with LoggingIntercept(None, "pyomo", logging.CRITICAL):
        return bool(pyo.SolverFactory(name).available(exception_flag=False))


def _find(name: str) -> Any:
    return pyo.SolverFactory(name) if _is_installed(name) else None


def _inside(problem: Problem) -> Vector:
    """Off the bounds, where slopes may be infinite: at the user's values, or else where most functions are defined."""
    margin = np.minimum(1.0, (problem.upper - problem.lower) / 2)
    start = np.clip(1.0, problem.lower + margin, problem.upper - margin)
    if (curves := problem.curves) is not None:
        room = np.minimum(curves.hints - problem.lower[curves.columns], problem.upper[curves.columns] - curves.hints)
        start[curves.columns[room > 1e-3]] = curves.hints[room > 1e-3]
    return start


def as_pyomo(problem: Problem, start: Vector) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(problem.column_count))
    x = list(model.x.values())
    for variable, low, high, is_integer, first in zip(
        x, *(part.tolist() for part in (problem.lower, problem.upper, problem.integer, start)), strict=True
    ):
        variable.bounds, variable.domain = (low, high), pyo.Integers if is_integer else pyo.Reals
        variable.set_value(first, skip_validation=True)
    table = sparse.vstack([problem.matrix, sparse.csr_array(problem.cost[None])], format="csr")
    starts, columns, coefficients = table.indptr.tolist(), table.indices.tolist(), table.data.tolist()
    bodies = [
        [LinearExpression(linear_coefs=coefficients[first:last], linear_vars=[x[each] for each in columns[first:last]])]
        for first, last in pairwise(starts)
    ]
    if problem.hessian is not None:
        square = problem.hessian.tocoo()
        pairs = zip(square.row.tolist(), square.col.tolist(), square.data.tolist(), strict=True)
        bodies[-1] += [weight / 2 * x[left] * x[right] for left, right, weight in pairs]
    if (curves := problem.curves) is not None:
        for term, tree in enumerate(curves.trees):
            own = [x[column] for column in curves.columns[curves.starts[term] : curves.starts[term + 1]]]
            bodies[curves.rows[term]].append(float(curves.weights[term]) * _expression(tree, own))

    def row(_: Any, number: int) -> Any:
        low, high = float(problem.row_lower[number]), float(problem.row_upper[number])
        if (math.isinf(low) and math.isinf(high)) or (
            starts[number] == starts[number + 1] and len(bodies[number]) == 1
        ):
            return pyo.Constraint.Skip
        return sum(bodies[number]) == low if low == high else (low, sum(bodies[number]), high)

    model.c = pyo.Constraint(range(problem.row_count), rule=row)
    model.objective = pyo.Objective(expr=sum(bodies[-1]))
    if not problem.integer.any():
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _expression(node: Node, variables: list[Any]) -> Any:
    if node.kind == "variable":
        return variables[int(node.number)]
    parts = [_expression(argument, variables) for argument in node.arguments]
    if node.kind == "sum":
        return node.number + sum(weight * part for weight, part in zip(node.weights, parts, strict=True))
    if node.kind == "product":
        return parts[0] * parts[1]
    return parts[0] ** node.number if node.kind == "power" else getattr(pyo, node.kind)(parts[0])


def _answer(problem: Problem, model: Any, results: Any) -> Answer:
    point = np.clip([variable.value for variable in model.x.values()], problem.lower, problem.upper)
    duals = np.zeros(problem.row_count)
    if problem.integer.any():
        bound = results.problem.lower_bound
        return Answer(point, duals, problem.offset + bound if isinstance(bound, int | float) else -math.inf)
    for number, row in model.c.items():
        duals[number] = model.dual.get(row, 0.0)
    return Answer(point, duals, problem.objective(point))
