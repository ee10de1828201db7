"""An interior point method's optimum is full of orders for a thousandth of a unit. A vertex next to it has none."""

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.crossover import basic_optima
from pyomo_decomp.core import certificate
from pyomo_decomp.core.problem import Problem, Vector

#: A value in this range is the sign of such an optimum.
CRUMBS = 1e-9, 1e-3


def has_crumbs(point: Vector) -> bool:
    return bool(((CRUMBS[0] < point) & (point < CRUMBS[1])).any())


def vertex_near(problem: Problem, point: Vector, duals: Vector, backend: Backend) -> Vector | None:
    """Return a vertex that costs no more than the point, or `None`."""
    cost = problem.objective(point)
    for answer in basic_optima(problem, point, duals, backend):
        vertex = certificate.within_bounds(problem, answer.point)
        if problem.objective(vertex) <= cost + 1e-9 * abs(cost) and certificate.is_feasible(problem, vertex):
            return vertex
    return None
