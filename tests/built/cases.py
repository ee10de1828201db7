"""Models given block by block, each with the whole model to compare with."""

from functools import cache

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp as decomp


def side(number):
    return float(number) if np.isfinite(number) else None


def in_blocks(lp):
    """The arguments of `solve_blocks` for a `DenseLP`. The last block has the master variables and the constant."""
    keys = [*dict.fromkeys(mark for mark in lp.column_marks if isinstance(mark, int)), "rest"]
    linking = [j for j, mark in enumerate(lp.column_marks) if mark is decomp.LINKING]
    shared = [i for i, mark in enumerate(lp.row_marks) if mark is decomp.COUPLING]

    def build(key):
        is_rest = key == "rest"
        own = [j for j, mark in enumerate(lp.column_marks) if mark == (decomp.COUPLING if is_rest else key)]
        m = pyo.ConcreteModel()
        m.x, m.z = (pyo.Var(js, bounds=lambda m, j: (side(lp.lower[j]), side(lp.upper[j]))) for js in (own, linking))
        variables = dict(m.x.items()) | dict(m.z.items())
        for j in lp.fixed.keys() & variables.keys():
            variables[j].fix(float(lp.fixed[j]))
        counted = own + linking if is_rest else own

        def total(numbers, columns):
            return sum(float(numbers[j]) * variables[j] for j in columns)

        m.body = pyo.Expression(
            [i for i, mark in enumerate(lp.row_marks) if mark == key], rule=lambda m, i: total(lp.matrix[i], variables)
        )
        m.c = pyo.Constraint(list(m.body), rule=lambda m, i: (side(lp.row_lower[i]), m.body[i], side(lp.row_upper[i])))
        m.shared = pyo.Expression(
            [i for i in shared if lp.matrix[i, counted].any()], rule=lambda m, i: total(lp.matrix[i], counted)
        )
        sense = pyo.minimize if lp.sign == 1 else pyo.maximize
        m.objective = pyo.Objective(expr=total(lp.cost, counted) + is_rest * lp.constant, sense=sense)
        return m

    sides = tuple({i: side(each[i]) for i in shared} for each in (lp.row_lower, lp.row_upper))
    return {"build": build, "keys": keys, "coupling": {"shared": sides}, "linking": ["z"]}


def plants(count, curvature=0.0):
    """Each makes three goods from two of four resources."""

    def build(key):
        rng = np.random.default_rng(key)
        m = pyo.ConcreteModel()
        m.make = pyo.Var(range(3), bounds=(0, 10))
        m.hours = pyo.Constraint(expr=np.dot(rng.uniform(1, 3, 3).tolist(), list(m.make.values())) <= 25)
        m.use = pyo.Expression(
            [key % 4, (key + 1) % 4], rule=lambda m, r: sum(float(rng.uniform(0.5, 2)) * x for x in m.make.values())
        )
        gains = (float(rng.uniform(2, 9)) * x - (curvature * x**2 if curvature else 0) for x in m.make.values())
        m.profit = pyo.Objective(expr=sum(gains) + 1, sense=pyo.maximize)
        return m

    return {"build": build, "keys": range(count), "coupling": {"use": (None, 3.0 * count)}}


def scenarios(count):
    """Two stocks are bought before demand is known."""

    def build(key):
        demand = np.random.default_rng(key).uniform(20, 80, 2).tolist()
        m = pyo.ConcreteModel()
        m.buy = pyo.Var(range(2), bounds=(0, 200))
        m.short = pyo.Var(range(2), bounds=(0, 40))
        m.serve = pyo.Constraint(range(2), rule=lambda m, i: m.buy[i] + 0.2 * m.buy[1 - i] + m.short[i] >= demand[i])
        m.cost = pyo.Objective(expr=(m.buy[0] + 1.3 * m.buy[1] + 4 * sum(m.short.values())) / count)
        return m

    return {"build": build, "keys": range(count), "linking": "buy"}


def whole_optimum(build, keys, coupling=None, linking=None):
    """By HiGHS, for at most one linking component."""
    m, blocks = pyo.ConcreteModel(), [build(key) for key in keys]
    m.ties, goals = pyo.ConstraintList(), [next(each.component_data_objects(pyo.Objective)) for each in blocks]
    for number, block in enumerate(blocks):
        m.add_component(f"block{number}", block)
        goals[number].deactivate()
        for index, variable in block.component(linking).items() if linking and number else ():
            m.ties.add(variable == blocks[0].component(linking)[index])
    for name, (lower, upper) in (coupling or {}).items():
        parts = [block.component(name) for block in blocks]
        for index in {index for part in parts for index in part}:
            most = upper[index] if isinstance(upper, dict) else upper
            m.ties.add((lower, sum(part[index] for part in parts if index in part), most))
    m.goal = pyo.Objective(expr=sum(goal.expr for goal in goals), sense=goals[0].sense)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    return pyo.value(m.goal)


#: By the strategy that suits it. Each has two blocks to a shard.
CASES = {"price": plants(16), "resource": scenarios(16), "proximal": plants(16, curvature=0.3)}


@cache
def optimum(case):
    return whole_optimum(**CASES[case])
