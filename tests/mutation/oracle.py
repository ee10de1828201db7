"""The optimum that the campaign compares with."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_decomp.plugin.reading import read_pyomo


def load_optimum(model):
    """Solve the full model with SciPy's build of HiGHS, load the point, and return whether there is one."""
    reading = read_pyomo(model)
    problem = reading.problem
    if getattr(model, "holds_optimum", False):
        return True
    rows = LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper)
    bounds = Bounds(problem.lower, problem.upper)
    found = milp(problem.cost, constraints=rows, bounds=bounds, integrality=problem.integer, options={"mip_rel_gap": 0})
    assert found.status in (0, 2), found.message
    if found.status == 2:
        return False
    # Solving again with the integers fixed takes away what their tolerance lent to the continuous variables.
    whole = np.round(found.x[problem.integer])
    fixed = problem.with_bounds(problem.integer, whole, whole)
    point = milp(problem.cost, constraints=rows, bounds=Bounds(fixed.lower, fixed.upper)).x
    point = (found.x if point is None else point).clip(fixed.lower, fixed.upper)
    for variable, value in zip(reading.variables, point.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return True
