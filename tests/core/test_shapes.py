"""Proofs of convexity, against known answers and against midpoints."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import cosh, exp, log, sin, sqrt

from pyomo_decomp.core.expressions import FUNCTIONS, Node, Tape
from pyomo_decomp.core.shapes import is_proven_convex
from pyomo_decomp.plugin.trees import tree_of

POSITIVE, FREE = (0, np.inf), (-np.inf, np.inf)


def is_proven(term, bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    tree, variables = tree_of(term(*m.x.values()))
    return is_proven_convex(tree, 1.0, *(np.full(len(variables), float(side)) for side in bounds))


@pytest.mark.parametrize(
    ("term", "bounds"),
    [
        (lambda x, y, z: x * log(x), POSITIVE),
        (lambda x, y, z: x * log(x), FREE),
        (lambda x, y, z: (x + 1) * log(x + 1), POSITIVE),
        (lambda x, y, z: x * log(x / y), POSITIVE),
        (lambda x, y, z: (x + y + z) / (30 - x - y - z), (0, 10)),
        (lambda x, y, z: -x / (1 + x), POSITIVE),
        (lambda x, y, z: x * (1 + 0.15 * (x / 900) ** 4), POSITIVE),
        (lambda x, y, z: x * exp(x), (-2, np.inf)),
        (lambda x, y, z: (x - z) ** 2 / y, POSITIVE),
        (lambda x, y, z: -(x**0.2) * y**0.3 * z**0.5, POSITIVE),
        (lambda x, y, z: 1 / (x * y * z), POSITIVE),
        (lambda x, y, z: log(exp(x) + 2 * exp(y - z) + 1), FREE),
        (lambda x, y, z: sqrt((x - 1) ** 2 + (y - z) ** 2 + 0.01), FREE),
        (lambda x, y, z: (x / 1e6) ** 3 - 0.9 * (x / 1e6) ** 4, (0, 5e5)),
        (lambda x, y, z: x**4 - x**3 + x**2, (-10, 10)),
        (lambda x, y, z: x**x, POSITIVE),
        (lambda x, y, z: cosh(x - y) - sin(z), (0, 3)),
        (lambda x, y, z: -(x**3), (-np.inf, 0)),
    ],
)
def test_common_convex_terms_are_proven(term, bounds):
    assert is_proven(term, bounds)


@pytest.mark.parametrize(
    ("term", "bounds"),
    [
        (lambda x, y, z: (x / 1e6) ** 3 - 0.9 * (x / 1e6) ** 4, (0, 5.6e5)),
        (lambda x, y, z: -sqrt(x**2), FREE),
        (lambda x, y, z: 1 / x**2, (-1, 1)),
        (lambda x, y, z: -log(x**2), (-1, 1)),
        (lambda x, y, z: x / (30 - x), POSITIVE),
        (lambda x, y, z: -(x**0.5) * y**0.6, POSITIVE),
        (lambda x, y, z: x * exp(x), (-2.1, 5)),
        (lambda x, y, z: x * log(y), (1, 2)),
    ],
)
def test_nonconvex_terms_are_not(term, bounds):
    assert not is_proven(term, bounds)


def random_tree(rng, depth):
    if not depth or rng.random() < 0.15:
        return Node("variable", number=float(rng.integers(2)))
    kind = rng.choice(["sum", "sum", "product", "product", "power", "power", "exp", "log", rng.choice(list(FUNCTIONS))])
    count = {"sum": rng.integers(1, 3), "product": 2}.get(kind, 1)
    arguments = tuple(random_tree(rng, depth - 1) for _ in range(count))
    if kind == "sum":
        return Node(kind, arguments, float(rng.integers(-1, 3)), tuple(rng.choice([-2, -1, 0.5, 1, 1], count).tolist()))
    return Node(kind, arguments, float(rng.choice([-2, -1, -0.5, 0.5, 1.5, 2, 3, 4])) * (kind == "power"))


def check_random_terms(seeds):
    """Return how many proofs were checked: no midpoint lies above its chord, or outside the term's domain."""
    proofs = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        tree, lower = random_tree(rng, 3 + seed % 2), rng.choice([-3.0, -1.0, 0.0, 0.0, 0.5], 2)
        upper = lower + rng.choice([1.0, 3.0], 2)
        for sign in (sign for sign in (1.0, -1.0) if is_proven_convex(tree, sign, lower, upper)):
            tape, ends = Tape([tree] * 40, range(0, 80, 2)), rng.uniform(lower, upper, (2, 40, 2))
            left, right, middle = (sign * tape.evaluate(at.ravel())[0] for at in (*ends, ends.mean(axis=0)))
            known = np.isfinite(left) & np.isfinite(right)
            left, right, middle = left[known], right[known], middle[known]
            assert (middle <= (left + right) / 2 + 1e-9 * (1 + abs(left) + abs(right))).all(), (seed, sign, tree)
            proofs += known.any()
    return proofs


def test_no_proof_is_contradicted_by_a_midpoint():
    assert check_random_terms(range(300)) > 100
