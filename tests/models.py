"""Small models that several test files use."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn

import pyomo_decomp  # noqa: F401

PRICE_METHODS = [
    {"strategy": "price"},
    *({"method": "dantzig_wolfe", "stabilization": name} for name in ("smoothing", "box", "proximal", "none")),
]


def option_id(options):
    return "-".join(map(str, options.values()))


def solve(model, **options):
    """The report, after loading the solution if there is one."""
    solver = pyo.SolverFactory("decomp")
    results = solver.solve(model, load_solutions=False, **options)
    if len(results.solution) and solver.report.status != "unbounded":
        model.solutions.load_from(results)
    return solver.report


def highs_optimum(model):
    twin = model.clone()
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(twin))
    return pyo.value(next(twin.component_data_objects(pyo.Objective, active=True)))


def with_suffixes(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def annotate(model, *pairs):
    model.decomp_block = pyo.Suffix()
    for component, key in pairs:
        model.decomp_block[component] = key
    return model


def lasdon():
    """Its maximum is 110/3 at (25/3, 10/3, 10, 5), and the shared row's price is 1/3."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
    m.y = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
    m.shared = pyo.Constraint(expr=m.x[1] + 2 * m.x[2] + 2 * m.y[1] + m.y[2] <= 40)
    m.first = pyo.ConstraintList()
    m.first.add(m.x[1] + 3 * m.x[2] <= 30)
    m.first.add(2 * m.x[1] + m.x[2] <= 20)
    m.second = pyo.ConstraintList()
    m.second.add(m.y[1] <= 10)
    m.second.add(m.y[2] <= 10)
    m.second.add(m.y[1] + m.y[2] <= 15)
    m.profit = pyo.Objective(expr=m.x[1] + m.x[2] + 2 * m.y[1] + m.y[2], sense=pyo.maximize)
    return with_suffixes(m)


def two_blocks(cost=(1, 2), upper=10, sense=pyo.minimize):
    """Two variables, each alone in an annotated block. The caller adds the coupling row."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, upper))
    m.own = pyo.Constraint([0, 1], rule=lambda m, k: 2 * m.x[k] >= -1)
    m.objective = pyo.Objective(expr=cost[0] * m.x[0] + cost[1] * m.x[1], sense=sense)
    return annotate(with_suffixes(m), *((part[k], k) for k in (0, 1) for part in (m.x, m.own)))


def anonymous(model, seed=0):
    """The model with rows and columns shuffled and nameless, and a map from each new component's id to the old."""
    rng = np.random.default_rng(seed)
    variables = list(model.component_data_objects(pyo.Var))
    constraints = list(model.component_data_objects(pyo.Constraint))
    twin = pyo.ConcreteModel()
    twin.v, twin.r = pyo.VarList(), pyo.ConstraintList()
    new, origin = {}, {}
    for position in rng.permutation(len(variables)):
        old, variable = variables[position], twin.v.add()
        variable.domain, variable.bounds = old.domain, old.bounds
        new[id(old)], origin[id(variable)] = variable, old
    for position in rng.permutation(len(constraints)):
        origin[id(twin.r.add(replace_expressions(constraints[position].expr, new)))] = constraints[position]
    objective = next(model.component_data_objects(pyo.Objective))
    twin.o = pyo.Objective(expr=replace_expressions(objective.expr, new), sense=objective.sense)
    return twin, origin


def names(components):
    return sorted(map(str, components))


def contents(structure):
    """A structure by its names, whatever the order of its blocks."""
    blocks = sorted((names(block.variables), names(block.constraints)) for block in structure.blocks)
    return blocks, *map(
        names, (structure.coupling_constraints, structure.linking_variables, structure.master_variables)
    )


def assert_valid(structure, model):
    rows = [*structure.coupling_constraints, *(row for block in structure.blocks for row in block.constraints)]
    assert names(rows) == names(model.component_data_objects(pyo.Constraint, active=True))
    variables = [*structure.linking_variables, *structure.master_variables]
    variables += [variable for block in structure.blocks for variable in block.variables]
    assert len(set(map(id, variables))) == len(variables)
    for block in structure.blocks:
        allowed = set(map(id, block.variables + structure.linking_variables))
        for row in block.constraints:
            assert set(map(id, generate_standard_repn(row.body, quadratic=False).linear_vars)) <= allowed


def two_rows(alpha):
    """The thesis's example of two blocks that share two rows."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], domain=pyo.NonNegativeReals)
    m.y = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
    m.shared, m.own = pyo.ConstraintList(), pyo.ConstraintList()
    m.shared.add(m.x[1] + m.x[2] + 2 * m.x[3] + m.y[1] <= alpha)
    m.shared.add(3 * m.x[1] - m.x[3] + 2 * m.y[1] + 3 * m.y[2] <= 9)
    m.own.add(m.x[1] + m.x[2] + m.x[3] <= 3)
    m.own.add(2 * m.x[1] - m.x[2] + m.x[3] <= 2)
    m.own.add(m.y[1] + m.y[2] <= 2)
    m.cost = pyo.Objective(expr=-2 * m.x[1] - m.x[2] - m.x[3] - m.y[1] - m.y[2] / 2)
    return annotate(with_suffixes(m), (m.x, "x"), (m.y, "y"))
