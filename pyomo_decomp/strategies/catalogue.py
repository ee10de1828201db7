"""The strategies and their methods."""

from collections.abc import Callable

from pyomo_decomp.blocks.threaded import Workers
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.strategies.driver import Iterates
from pyomo_decomp.strategies.mixed import methods as mixed
from pyomo_decomp.strategies.price import methods as price
from pyomo_decomp.strategies.resource import methods as resource

Method = Callable[[Problem, Partition, Workers, Settings], Iterates]

#: A strategy's first method is its default.
METHODS: dict[str, dict[str, Method]] = {
    "price": {
        "active_set": price.active_set,
        "dantzig_wolfe": price.dantzig_wolfe,
        "subgradient": price.subgradient,
        "composite": price.composite,
        "bundle": price.bundle,
    },
    "resource": {"benders": resource.benders, "subgradient": resource.subgradient, "primal_dual": resource.primal_dual},
    "mixed": {"fixed_point": mixed.fixed_point},
}
STRATEGIES = ("auto", *METHODS, "direct")


def default_method(strategy: str) -> str:
    return next(iter(METHODS[strategy]))


def strategy_of(method: str) -> str:
    return next(strategy for strategy, methods in METHODS.items() if method in methods)
