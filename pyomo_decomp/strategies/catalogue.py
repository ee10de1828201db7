"""The strategies and their methods."""

from collections.abc import Callable

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.iterate import Iterates
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.strategies import barrier, integer, investment
from pyomo_decomp.strategies.mixed import methods as mixed
from pyomo_decomp.strategies.price import methods as price
from pyomo_decomp.strategies.proximal import dc
from pyomo_decomp.strategies.proximal import methods as proximal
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
        "schur": barrier.schur,
    },
    "resource": {
        "benders": resource.benders,
        "nested_benders": resource.nested_benders,
        "subgradient": resource.subgradient,
        "primal_dual": resource.primal_dual,
        "schur": barrier.schur,
    },
    "mixed": {"fixed_point": mixed.fixed_point},
    "proximal": {
        "admm": proximal.admm,
        "projected": proximal.projected,
        "projected_dual": proximal.projected_dual,
        "projected_saddle": proximal.projected_saddle,
        "block_splitting": proximal.block_splitting,
        "block_descent": proximal.block_descent,
        "price_schedule": proximal.price_schedule,
        "dc": dc.descend,
    },
}
#: Those that take integer variables.
INTEGER_METHODS: dict[str, dict[str, Method]] = {
    "price": {
        "dantzig_wolfe": integer.branch_and_price,
        "subgradient": integer.subgradient,
        "bundle": integer.bundle,
        "lagrangian": integer.lagrangian,
    },
    "resource": {
        "benders": integer.branch_and_cut,
        "dual_decomposition": integer.dual_decomposition,
        "lagrangian": integer.lagrangian,
        "schur": investment.schur,
    },
}
STRATEGIES = ("auto", *METHODS, "direct")

_BY_SUBGRADIENTS = ("subgradient", "composite", "primal_dual", "fixed_point")
#: The options that only some methods read, and those methods. Such an option selects one of them, or is refused.
METHOD_OPTIONS: dict[str, tuple[str, ...]] = {
    "stabilization": ("dantzig_wolfe",),
    "regularization": ("benders", "nested_benders"),
    "step": _BY_SUBGRADIENTS,
    "direction": _BY_SUBGRADIENTS,
    "schedule": ("primal_dual",),
    "sweep": ("fixed_point", "block_descent"),
}
#: The methods that solve no block as a problem of its own, and so refuse `block_solver`.
WITHOUT_BLOCK_SOLVER = ("schur", "lagrangian")


def method_names(strategy: str = "auto") -> list[str]:
    """Return the methods of a strategy, for continuous and for integer models. Those of `auto` are all methods."""
    tables = (*METHODS.items(), *INTEGER_METHODS.items())
    return list(dict.fromkeys(name for owner, methods in tables if strategy in ("auto", owner) for name in methods))


def default_method(strategy: str, problem: Problem) -> str:
    """Return the strategy's first method, unless that is `active_set` and the problem has nonlinear terms."""
    if strategy == "price" and problem.curves is not None:
        return "dantzig_wolfe"
    return next(iter(METHODS[strategy]))
