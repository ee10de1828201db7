from itertools import count

import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp


def solve(change=lambda m: None, **arguments):
    """Three small blocks, of which `change` spoils the one called "b"."""

    def build(key):
        m = pyo.ConcreteModel()
        m.x, m.z = pyo.Var(bounds=(0, 4)), pyo.Var([1], bounds=(0, 9))
        m.need = pyo.Constraint(expr=m.x + m.z[1] >= 10)
        m.use = pyo.Expression(["oil"], rule=lambda m, _: m.x)
        m.cost = pyo.Objective(expr=m.x + m.z[1])
        if key == "b":
            change(m)
        return m

    usual = {"build": build, "keys": ["a", "b", "c"], "coupling": {"use": (None, {"oil": 9})}, "linking": ["z"]}
    return decomp.solve_blocks(**usual | arguments)


def as_constraint(m):
    m.del_component("use")
    m.use = pyo.Constraint(expr=m.x <= 9)


def with_gas(m):
    m.use.index_set().add("gas")
    m.use["gas"] = m.x


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.del_component("use"), "no component 'use'"),
        (lambda m: m.del_component("z"), "no component 'z'"),
        (as_constraint, "use is a ScalarConstraint: state the block's terms as an Expression"),
        (with_gas, r"no side for use\[gas\]"),
        (lambda m: m.cost.set_sense(pyo.maximize), "maximises"),
        (lambda m: m.z[1].setub(8), r"z\[1\] the bounds"),
        (lambda m: m.z[1].fix(8), r"z\[1\] the bounds"),
        (lambda m: 1 / 0, "build raised ZeroDivisionError"),
        (lambda m: setattr(m.x, "domain", pyo.Integers), "x is integer.*relax"),
        (lambda m: m.need.set_value(m.x**2 <= 3), r"need has the nonlinear term x\*\*2.*linearise"),
        (lambda m: m.use["oil"].set_value(pyo.exp(m.x)), r"use\[oil\] has the nonlinear term"),
        (lambda m: m.cost.set_value(-(m.x**2)), "not convex in x"),
    ],
)
def test_a_bad_block_is_named_with_the_cause(change, cause):
    with pytest.raises(decomp.InputError, match=cause) as caught:
        solve(change)
    assert "lock 'b'" in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"keys": []}, "no keys"),
        ({"keys": ["a", "b", "a"]}, "'a' is given twice"),
        ({"keys": [[1]]}, "not hashable"),
        ({"keys": 3}, "one key for each block"),
        ({"build": None}, "must be a function"),
        ({"build": lambda key: None}, "returned NoneType"),
        ({"build": lambda key: pyo.AbstractModel()}, "abstract"),
        ({"coupling": ["use"]}, "map each name to its sides"),
        ({"coupling": {"use": 9}}, "must be a pair"),
        ({"coupling": {"use": (None, float("nan"))}}, "give a finite number"),
        ({"linking": [pyo.Var()]}, "names of components"),
        ({"rel_gapp": 1}, "Did you mean 'rel_gap'"),
        ({"method": "bundle"}, "does not take the option 'method'"),
        ({"strategy": "direct"}, "no strategy 'direct'"),
        ({"tee": "yes"}, "not a valid tee"),
        ({"checkpoint": "no/such/folder/file"}, "cannot be written"),
        ({"change": lambda m: m.cost.set_value(m.x**2), "strategy": "resource"}, "use strategy='proximal'"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(decomp.InputError, match=cause):
        solve(**arguments)


@pytest.mark.parametrize("strategy", ["price", "resource", "proximal"])
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"change": lambda m: m.x.setlb(5)}, "In block 'b', the lower bound exceeds the upper bound of x."),
        ({"change": lambda m: m.add_component("more", pyo.Constraint(expr=m.x >= 5))}, "Block 'b' is infeasible"),
        ({"coupling": {"use": (None, 2)}}, "use[oil]"),
        ({"coupling": {"use": ({"oil": 0, "gas": 1}, None)}}, "satisfies use[gas]"),
    ],
)
def test_infeasibility_is_explained(arguments, words, strategy):
    result = solve(**arguments, strategy=strategy)
    assert result.status == "infeasible" and words in result.message and result.objective is None


def test_a_block_that_changes_between_builds_is_not_given_values():
    builds = count(1)
    result = solve(lambda m: m.cost.set_value(next(builds) * m.x))
    assert result.block("a").x.value == pytest.approx(1)
    with pytest.raises(decomp.InputError, match="'b' is not the model that was solved"):
        result.block("b")
    with pytest.raises(decomp.InputError, match="no block with the key 'd'"):
        result.block("d")
