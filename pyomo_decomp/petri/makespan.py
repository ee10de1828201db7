"""The quickest way for a timed net to reach a marking, as a time-indexed Pyomo model."""

import heapq
import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pyomo_decomp.backends.highs import Highs
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import InputError, SubsolverError
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.petri.behaviour import check_reachability
from pyomo_decomp.petri.exact import rows_of
from pyomo_decomp.petri.firing import Marking, rules_of
from pyomo_decomp.petri.ledger import Ledger
from pyomo_decomp.petri.net import Counts, PetriNet, column_of, time_span, tokens_of, whole
from pyomo_decomp.petri.performance import check_timed, timed_arcs
from pyomo_decomp.petri.plans import MOST_VARIABLES, add_target, check_plannable, terms_of
from pyomo_decomp.petri.search.question import DEFAULT_TIME_LIMIT, clock_for
from pyomo_decomp.report.messages import some_names


def makespan_plan(
    net: PetriNet,
    target: Marking,
    *,
    covering: bool = False,
    horizon: float | None = None,
    step: float | None = None,
    most_firings: int | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
) -> pyo.ConcreteModel:
    """Return a model that chooses the starts `fire[transition, instant]` to minimise `makespan`.

    Instant k is at time `k * step`. By default `step` is the largest that divides every duration; with another,
    durations are rounded up. `target` and `covering` describe the last marking, as in `check_reachability`. `horizon`
    is the latest time to finish. By default it is the length of a schedule that a search finds. `most_firings` limits
    the total firings of each transition. `time_limit` is for that search, and for the LPs that bound the firings.
    """
    final = tokens_of(net, target)
    check_plannable(net, 0, final)
    check_timed(net)
    unit, lengths = _grid(net, step)
    order = _firing_order(net, lengths)
    clock, limit = clock_for(time_limit), math.inf if most_firings is None else whole(most_firings, "most_firings")
    try:
        if horizon is None:
            last = _schedule_length(net, lengths, _witness(net, final, covering, clock), clock)
        else:
            last = math.floor(_fraction(time_span(horizon, "The horizon")) / unit)
        if (size := (last + 1) * (len(net.places) + len(net.transitions))) > MOST_VARIABLES:
            raise InputError(
                f"With steps of {float(unit):g}, the plan would have {size:,} variables, and the limit is "
                f"{MOST_VARIABLES:,}: give a longer step or a shorter horizon."
            )
        most = _most_firings(net, lengths, last, final, covering, limit, clock)
    except Halt:
        raise SubsolverError("The plan's horizon and bounds could not be computed within the time limit.") from None

    model = pyo.ConcreteModel("makespan plan")
    model.places, model.transitions = pyo.Set(initialize=net.places), pyo.Set(initialize=order)
    model.instants, model.step = pyo.RangeSet(0, last), pyo.Param(initialize=float(unit))
    model.steps = pyo.Param(model.transitions, initialize=lengths)
    model.fire = pyo.Var(model.transitions, model.instants, domain=pyo.NonNegativeIntegers, initialize=0)
    model.tokens = pyo.Var(model.places, model.instants, domain=pyo.NonNegativeReals)
    for transition, length in lengths.items():
        for instant in range(max(0, last + 1 - length), last + 1):
            model.fire[transition, instant].fix(0)
    _add_timed_firing_rule(model, net, lengths)
    add_target(model, dict(zip(net.places, final.tolist(), strict=True)), covering, last)
    _add_makespan(model, net, lengths, most, final)
    if most_firings is not None:
        model.most_firings = pyo.Constraint(model.transitions, rule=lambda _, each: sum(model.fire[each, :]) <= limit)
    return model


def firing_schedule(model: pyo.ConcreteModel) -> list[tuple[float, str, int]]:
    """Return the firings of a solved `makespan_plan` in order of time, as (start time, transition, number started)."""
    step, end = _fraction(pyo.value(model.step)), round(pyo.value(sum(model.running.values())))
    return [
        (float(instant * step), transition, count)
        for instant in range(end + 1)
        for transition in model.transitions
        if instant + model.steps[transition] <= end and (count := round(model.fire[transition, instant].value or 0))
    ]


def _fraction(number: float) -> Fraction:
    """Return the simple fraction that a float stands for, such as 1/10 for 0.1, or else the float's own value."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if math.isclose(simple, number, rel_tol=1e-14) else Fraction(number)


def _grid(net: PetriNet, step: float | None) -> tuple[Fraction, dict[str, int]]:
    """Return the time between instants, and each transition's duration in those steps."""
    durations = {transition: _fraction(net.durations.get(transition, 0)) for transition in net.transitions}
    if step is None:
        numerators, denominators = zip(*(each.as_integer_ratio() for each in durations.values()), strict=True)
        unit = Fraction(math.gcd(*numerators), math.lcm(*denominators))
    elif not (unit := _fraction(time_span(step, "The step"))):
        raise InputError("The step is 0; it must be positive.")
    return unit, {transition: math.ceil(duration / unit) for transition, duration in durations.items()}


def _firing_order(net: PetriNet, lengths: dict[str, int]) -> list[str]:
    """Return the transitions in an order in which their starts at one instant can be made.

    A cycle of transitions without duration is refused, since its firings could lend each other tokens from nowhere.
    """
    ledger, graph = Ledger(net), nx.DiGraph()
    for transition, taken, given in zip(net.transitions, rows_of(ledger.needs), rows_of(ledger.gives), strict=True):
        if not lengths[transition]:
            graph.add_node(transition)
            graph.add_edges_from((account, transition) for account, _ in taken)
            graph.add_edges_from((transition, account) for account, _ in given)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [node for node, _ in nx.find_cycle(graph) if isinstance(node, str)]
        raise InputError(
            f"Tokens or room can pass round the cycle of {some_names(cycle)} in no time, which a plan cannot put in "
            "order: give one of these transitions a duration."
        )
    instant = [node for node in nx.topological_sort(graph) if isinstance(node, str)]
    return instant + [transition for transition in net.transitions if lengths[transition]]


def _witness(net: PetriNet, final: Counts, covering: bool, clock: Clock) -> list[str]:
    finding = check_reachability(replace(net, omitted=()), final, covering=covering, time_limit=clock.remaining)
    if finding.verdict == "unreachable":
        raise InputError(f"No plan can reach the target: {finding.reason}")
    if finding.witness is None:
        raise SubsolverError(f"Give the plan a horizon. The search for one was {finding}")
    return finding.witness


def _schedule_length(net: PetriNet, lengths: dict[str, int], firings: list[str], clock: Clock) -> int:
    """Return the steps that a firing sequence takes if each firing starts once its tokens and a server are free."""
    held, change, start = timed_arcs(net)
    takes, gives = (rows_of(arcs.T.tocsr().astype(np.int64)) for arcs in (held, held + change))
    # Each resource has a heap of lots, with the instant at which they arrive and their size.
    lots, length = [[(0, int(amount))] for amount in start], 0
    for transition in firings:
        clock.check()
        column, begin = column_of(net, transition), 0
        for resource, wanted in takes[column]:
            while wanted > 0:
                arrival, amount = heapq.heappop(lots[resource])
                begin, wanted = max(begin, arrival), wanted - amount
            if wanted:
                heapq.heappush(lots[resource], (arrival, -wanted))
        for resource, amount in gives[column]:
            heapq.heappush(lots[resource], (begin + lengths[transition], amount))
        length = max(length, begin + lengths[transition])
    return length


def _most_firings(
    net: PetriNet, lengths: dict[str, int], last: int, final: Counts, covering: bool, limit: float, clock: Clock
) -> dict[str, float]:
    """Bound each transition's firings in any plan, by the state equation and the resources that firings hold."""
    held, change, start = timed_arcs(net)
    busy = held @ sparse.diags_array(np.array(list(lengths.values()), dtype=float))
    matrix = sparse.block_array([[change, None], [-busy, change]], format="csr")
    matrix.eliminate_zeros()
    lower, upper = np.append(-start, -last * start), np.full(2 * len(start), np.inf)
    lower[: len(final)] += final
    if not covering:
        upper[: len(final)] = lower[: len(final)]
    count, most = len(lengths), dict.fromkeys(lengths, 0.0)
    bounds = np.zeros(2 * count), np.repeat([limit, np.inf], count)
    bounds[1][rules_of(net).never_enabled(net.marking.tolist())] = 0
    highs = Highs(Problem.linear(np.zeros(2 * count), matrix, (lower, upper), bounds), clock, presolve=False)
    for column, transition in enumerate(lengths):
        highs.set_costs(np.arange(count), -1.0 * (np.arange(count) == column))
        if (status := highs.solve()) is Status.INFEASIBLE:
            break
        if status is Status.UNBOUNDED and not covering:
            raise InputError(
                f"Nothing limits how often {transition!r} can start: give it servers or an input place, or give the "
                "plan most_firings."
            )
        most[transition] = math.inf if status is Status.UNBOUNDED else math.floor(-highs.objective * (1 + 1e-9) + 1e-6)
    return most


def _add_timed_firing_rule(model: Any, net: PetriNet, lengths: dict[str, int]) -> None:
    """`tokens` are those left after the starts at an instant. A firing reserves its room at once, and frees it last."""
    taken, given = terms_of(net, net.pre), terms_of(net, net.post)
    added, removed = terms_of(net, net.incidence.maximum(0)), terms_of(net, (-net.incidence).maximum(0))
    start = dict(zip(net.places, net.marking.tolist(), strict=True))

    def starts(terms: list[tuple[str, int]], instant: int) -> Any:
        return sum(weight * model.fire[each, instant] for each, weight in terms)

    def ends(terms: list[tuple[str, int]], instant: int) -> Any:
        return sum(
            weight * model.fire[each, instant - lengths[each]] for each, weight in terms if lengths[each] <= instant
        )

    def balance(_: Any, place: str, instant: int) -> Any:
        before = model.tokens[place, instant - 1] if instant else start[place]
        return model.tokens[place, instant] == before + ends(given[place], instant) - starts(taken[place], instant)

    def capacity(_: Any, place: str, instant: int) -> Any:
        before = model.room[place, instant - 1] if instant else net.capacities[place] - start[place]
        return model.room[place, instant] == before + ends(removed[place], instant) - starts(added[place], instant)

    def servers(_: Any, transition: str, instant: int) -> Any:
        running = range(max(0, instant + 1 - lengths[transition]), instant + 1)
        return sum(model.fire[transition, begin] for begin in running) <= net.servers[transition]

    model.room = pyo.Var(list(net.capacities), model.instants, domain=pyo.NonNegativeReals)
    model.balance = pyo.Constraint(model.places, model.instants, rule=balance)
    model.capacity = pyo.Constraint(list(net.capacities), model.instants, rule=capacity)
    model.servers = pyo.Constraint([each for each in net.servers if lengths[each]], model.instants, rule=servers)


def _add_makespan(model: Any, net: PetriNet, lengths: dict[str, int], most: dict[str, float], final: Counts) -> None:
    """`running[k]` is 1 if the plan lasts until instant k or longer."""
    last, wanted = model.instants.last(), dict(zip(net.places, final.tolist(), strict=True))
    model.running = pyo.Var(range(1, last + 1), domain=pyo.Binary, initialize=1)

    def ending(_: Any, transition: str, instant: int) -> Any:
        at_once = min(most[transition], net.servers.get(transition, math.inf) if lengths[transition] else math.inf)
        if instant < lengths[transition] or at_once == math.inf:
            return pyo.Constraint.Skip
        return model.fire[transition, instant - lengths[transition]] <= at_once * model.running[instant]

    def arrival(_: Any, place: str, instant: int) -> Any:
        # This strengthens the LP relaxation. It also defines the end of a covering plan whose firings have no bound.
        return model.tokens[place, instant - 1] >= wanted[place] * (1 - model.running[instant])

    model.ending = pyo.Constraint(model.transitions, range(1, last + 1), rule=ending)
    model.arrival = pyo.Constraint([place for place in wanted if wanted[place]], range(1, last + 1), rule=arrival)
    model.order = pyo.Constraint(range(1, last), rule=lambda _, at: model.running[at] >= model.running[at + 1])
    model.makespan = pyo.Objective(expr=pyo.value(model.step) * sum(model.running.values()))
