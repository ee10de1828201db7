"""The cheapest way to fire a net over a horizon, as a Pyomo model whose blocks are subnets."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.petri.net import Counts, PetriNet, arcs_of, column_of, row_of, tokens_of, whole
from pyomo_decomp.petri.subnets import given_subnets, natural_subnets, subnets_of_places
from pyomo_decomp.structure.annotations import write_annotations

MOST_VARIABLES = 10_000_000
#: Solvers compute in floats, which hold every integer up to here.
_LARGEST_EXACT = 2**53


def firing_plan(
    net: PetriNet,
    horizon: int,
    *,
    costs: Mapping[str, float] | None = None,
    holding_costs: Mapping[str, float] | None = None,
    target: Mapping[str, int] | Sequence[int] | Counts | None = None,
    covering: bool = False,
    integer: bool = True,
    subnets: Mapping[Hashable, Iterable[str]] | None = None,
) -> pyo.ConcreteModel:
    """A model that chooses `fire[transition, period]` and `tokens[place, period]` to minimise `cost`.

    A period's firings use only the tokens and room that it starts with, so they can happen in any order. A firing
    costs 1, or with `costs` what is listed there. `holding_costs` are for each token at the end of each period.
    `target` and `covering` describe the last marking, as in `check_reachability`. `subnets` maps each block's key to
    its transitions, and is detected if absent.
    """
    horizon = whole(horizon, "The horizon", least=1)
    final = None if target is None else tokens_of(net, target)
    check_plannable(net, horizon, final)
    firing_costs = dict.fromkeys(net.transitions, 1.0) if costs is None else _checked_costs(net, costs, column_of)
    token_costs = _checked_costs(net, holding_costs or {}, row_of)
    owners = natural_subnets(net) if subnets is None else given_subnets(net, subnets)

    model = pyo.ConcreteModel("firing plan")
    model.places, model.transitions = pyo.Set(initialize=net.places), pyo.Set(initialize=net.transitions)
    model.periods = pyo.RangeSet(horizon)
    domain = pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals
    model.fire = pyo.Var(model.transitions, model.periods, domain=domain, initialize=0)
    model.tokens = pyo.Var(model.places, range(horizon + 1), domain=pyo.NonNegativeReals)
    for place, tokens in zip(net.places, net.marking.tolist(), strict=True):
        model.tokens[place, 0].fix(tokens)
    _add_firing_rule(model, net)
    if final is not None:
        add_target(model, dict(zip(net.places, final.tolist(), strict=True)), covering, horizon)
    spent = (cost * model.fire[each, period] for each, cost in firing_costs.items() for period in model.periods)
    held = (cost * model.tokens[each, period] for each, cost in token_costs.items() for period in model.periods)
    model.cost = pyo.Objective(expr=sum(spent) + sum(held))
    # A net that is all one piece is left to the solver's own detection, which may split it by period.
    if subnets is not None or len(set(owners)) > 1:
        _annotate(model, dict(zip(net.transitions, owners, strict=True)) | subnets_of_places(net, owners))
    return model


def check_plannable(net: PetriNet, horizon: int, final: Counts | None) -> None:
    if net.inhibitors.nnz:
        place, transition = next((source, target) for source, target, _, inhibits in arcs_of(net) if inhibits)
        raise InputError(
            f"A firing plan cannot honour the inhibitor arc from {place!r} to {transition!r}: "
            "replace it with a place that holds the free room."
        )
    if (size := horizon * (len(net.places) + len(net.transitions))) > MOST_VARIABLES:
        raise InputError(f"The plan would have {size:,} variables, and the limit is {MOST_VARIABLES:,}.")
    numbers = net.marking, net.pre.data, net.post.data, net.marking if final is None else final
    if max(each.max(initial=0) for each in numbers) > _LARGEST_EXACT:
        raise InputError("A marking or a weight is above 2^53, which a solver would round: use larger units.")


def _checked_costs(net: PetriNet, costs: Mapping[str, float], find: Callable[[PetriNet, str], int]) -> dict[str, float]:
    for node, cost in costs.items():
        find(net, node)
        if not isinstance(cost, Real) or not math.isfinite(cost):
            raise InputError(f"The cost of {node!r} is {cost!r}; it must be a finite number.")
    return {node: float(cost) for node, cost in costs.items() if cost}


def _add_firing_rule(model: Any, net: PetriNet) -> None:
    change, taken, added = (terms_of(net, matrix) for matrix in (net.incidence, net.pre, net.incidence.maximum(0)))

    def flow(terms: list[tuple[str, int]], period: int) -> Any:
        return sum(weight * model.fire[transition, period] for transition, weight in terms)

    def balance(_: Any, place: str, period: int) -> Any:
        return model.tokens[place, period] == model.tokens[place, period - 1] + flow(change[place], period)

    def enabling(_: Any, place: str, period: int) -> Any:
        return flow(taken[place], period) <= model.tokens[place, period - 1]

    def capacity(_: Any, place: str, period: int) -> Any:
        return model.tokens[place, period - 1] + flow(added[place], period) <= net.capacities[place]

    model.balance = pyo.Constraint(model.places, model.periods, rule=balance)
    model.enabling = pyo.Constraint([place for place in net.places if taken[place]], model.periods, rule=enabling)
    model.capacity = pyo.Constraint([place for place in net.capacities if added[place]], model.periods, rule=capacity)


def terms_of(net: PetriNet, matrix: sparse.csr_array) -> dict[str, list[tuple[str, int]]]:
    terms: dict[str, list[tuple[str, int]]] = {place: [] for place in net.places}
    entries = matrix.tocoo()
    for at in np.flatnonzero(entries.data):
        terms[net.places[entries.row[at]]].append((net.transitions[entries.col[at]], int(entries.data[at])))
    return terms


def add_target(model: Any, wanted: dict[str, int], covering: bool, end: int) -> None:
    def target(_: Any, place: str) -> Any:
        last = model.tokens[place, end]
        return last >= wanted[place] if covering else last == wanted[place]

    model.target = pyo.Constraint([place for place, tokens in wanted.items() if tokens or not covering], rule=target)


def _annotate(model: Any, subnet_of: dict[str, Hashable]) -> None:
    """Every variable and constraint is indexed first by its place or transition."""
    entries = (
        (component, subnet_of[index if isinstance(index, str) else index[0]])
        for family in model.component_objects((pyo.Var, pyo.Constraint))
        for index, component in family.items()
    )
    write_annotations(model, entries)
