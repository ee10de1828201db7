"""The long-run speed of a timed net, by linear programming: cycle time, throughput bounds and the bottleneck.

A firing takes its tokens when it starts and gives its output when it ends. By Little's law, a transition with
throughput `x` and duration `d` keeps `x * d` firings in progress on average. Their tokens must fit in a solution of the
state equation.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.backends.highs import Highs
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import InputError, SubsolverError
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.petri.firing import rules_of
from pyomo_decomp.petri.ledger import Ledger
from pyomo_decomp.petri.net import PetriNet, column_of, time_span
from pyomo_decomp.petri.search.question import DEFAULT_TIME_LIMIT, clock_for
from pyomo_decomp.report.messages import some_names

#: A dual value this much smaller than the largest is rounding error.
_NOISE = 1e-9
#: The LP's tolerances are absolute, so it is solved again in smaller units of time if its optimum is below this.
_LEAST_SCALED_TIME = 1e-2


@dataclass(frozen=True)
class CycleTime:
    """The least time for one cycle of a net in the long run, and the bottleneck that sets it."""

    #: No schedule takes less on average. It is `math.inf` if the cycle cannot be repeated for ever.
    time: float
    #: Whether some schedule attains `time`, which is known for event graphs.
    is_exact: bool
    #: The places whose tokens limit the speed, and those whose free room does.
    places: list[str] = field(default_factory=list)
    capacities: list[str] = field(default_factory=list)
    #: The transitions whose firings hold those tokens or are limited by their servers, the longest share first.
    transitions: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if self.time == math.inf:
            return "infinite: the cycle cannot be repeated for ever."
        text = f"{'' if self.is_exact else 'at least '}{self.time:.10g}"
        if not self.transitions:
            return f"{text}: no place or server limits the speed."
        holders = [*self.places, *(f"the room in {place}" for place in self.capacities)]
        return (
            f"{text}: the bottleneck is {some_names(holders) or 'the servers'}, held by {some_names(self.transitions)}."
        )


def cycle_time(
    net: PetriNet, mix: Mapping[str, float] | None = None, *, time_limit: float | None = DEFAULT_TIME_LIMIT
) -> CycleTime:
    """Return the least average time of a cycle, in which each transition fires at least as often as `mix` says.

    By default every transition fires at least once in a cycle. For an event graph, the result is the maximum cycle
    ratio. For other nets it is a lower bound. A `DecompError` is raised after `time_limit` seconds.
    """
    least = np.ones(len(net.transitions)) if mix is None else np.zeros(len(net.transitions))
    for transition, count in (mix or {}).items():
        least[column_of(net, transition)] = time_span(count, f"The number of firings of {transition!r} in the mix")
    if not least.any():
        raise InputError("The mix has no firings: give at least one transition a positive number.")
    return _SteadyState(net, clock_for(time_limit)).cycle_time(least)


def throughput_bounds(net: PetriNet, *, time_limit: float | None = DEFAULT_TIME_LIMIT) -> dict[str, float]:
    """Return for each transition the most firings per unit of time in the long run, or `math.inf` if none is found.

    Each bound holds on its own, and all are attained in an event graph. `time_limit` acts as in `cycle_time`.
    """
    steady, bounds = _SteadyState(net, clock_for(time_limit)), dict[int, float]()
    groups = _equal_throughputs(net)
    for column, group in enumerate(groups):
        if group not in bounds:
            time = steady.cycle_time(np.bincount([column], minlength=len(groups)).astype(float)).time
            bounds[group] = 1 / time if time else math.inf
    return {transition: bounds[group] for transition, group in zip(net.transitions, groups, strict=True)}


def check_timed(net: PetriNet) -> None:
    if not net.durations:
        raise InputError(
            "No transition has a duration: give the net durations, or use --durations on the command line."
        )


def timed_arcs(net: PetriNet) -> tuple[sparse.csr_array, sparse.csr_array, Vector]:
    """Return what each firing holds while it lasts and what it adds in all, by resource, and the initial amounts.

    The resources are the ledger's accounts, followed by the servers of the transitions in `net.servers`.
    """
    ledger, served = Ledger(net), [column_of(net, transition) for transition in net.servers]
    servers = sparse.eye_array(len(net.transitions), format="csr")[served]
    held = sparse.vstack([ledger.needs.T, servers], format="csr", dtype=float)
    change = sparse.vstack([-ledger.losses.T, sparse.csr_array(servers.shape)], format="csr", dtype=float)
    return held, change, np.append(ledger.start, list(net.servers.values())).astype(float)


class _SteadyState:
    """Minimise `time` with `change @ firings >= 0` and `held @ (durations * firings) <= time * start + change @ shift`.

    `firings` are those of one cycle. `shift / time` are the firings that lead from the start to the average marking.
    """

    def __init__(self, net: PetriNet, clock: Clock) -> None:
        check_timed(net)
        self._net, self._clock = net, clock
        self._held, self._change, self._start = timed_arcs(net)
        self._durations = np.array([net.durations.get(transition, 0.0) for transition in net.transitions])
        self._is_exact = Ledger(net).is_event_graph and not net.inhibitors.nnz and not net.omitted
        rules = rules_of(net)
        # With durations, an inhibiting place is empty while its tokens are held, so inhibitor arcs rule nothing out.
        untimed = rules_of(replace(net, inhibitors=None)) if net.inhibitors.nnz else rules
        self._most = np.full(len(net.transitions), np.inf)
        self._most[untimed.never_enabled(rules.start)] = 0
        self._solvers: dict[int, Highs] = {}

    def cycle_time(self, least: Vector) -> CycleTime:
        if (least > self._most).any():
            return CycleTime(math.inf, is_exact=True)
        try:
            return self._solve(least / least.max(), float(least.max()))
        except Halt:
            raise SubsolverError("The cycle time could not be computed within the time limit.") from None

    def _solve(self, least: Vector, repeats: float) -> CycleTime:
        count, exponent = len(least), math.frexp(self._durations.max())[1]
        lowest = math.frexp(min(self._net.durations.values()) / max(1.0, self._start.max(initial=0)))[1]
        while True:
            highs = self._solver(exponent)
            highs.set_bounds(np.arange(count), least, self._most)
            if highs.solve(distrust=(Status.UNBOUNDED,)) is Status.INFEASIBLE:
                return CycleTime(math.inf, is_exact=True)
            answer = highs.answer()
            if answer.objective >= _LEAST_SCALED_TIME or exponent <= lowest:
                break
            exponent -= 10
        weights = answer.duals[len(self._start) :]
        shares = (self._held.T @ weights) * self._durations * answer.point[:count]
        if answer.objective <= 0 or shares.max() <= 0:
            return CycleTime(0.0, self._is_exact)
        net, critical = self._net, np.flatnonzero(weights > _NOISE * weights.max()).tolist()
        limited = dict(enumerate(net.capacities, len(net.places)))
        holders = [at for at in np.argsort(-shares, kind="stable").tolist() if shares[at] > _NOISE * shares.max()]
        return CycleTime(
            repeats * math.ldexp(answer.objective, exponent),
            self._is_exact,
            places=[net.places[row] for row in critical if row < len(net.places)],
            capacities=[limited[row] for row in critical if row in limited],
            transitions=[net.transitions[column] for column in holders],
        )

    def _solver(self, exponent: int) -> Highs:
        """Return the warm LP whose unit of time is 2 to this power. Its columns are `firings`, `shift` and `time`."""
        if exponent not in self._solvers:
            busy = self._held @ sparse.diags_array(np.ldexp(self._durations, -exponent))
            start = sparse.csr_array(self._start.reshape(-1, 1))
            matrix = sparse.block_array([[self._change, None, None], [-busy, self._change, start]], format="csr")
            matrix.eliminate_zeros()
            rows, columns = matrix.shape
            cost, upper = np.append(np.zeros(columns - 1), 1), np.concatenate([self._most, self._most, [np.inf]])
            problem = Problem.linear(cost, matrix, (np.zeros(rows), np.full(rows, np.inf)), (np.zeros(columns), upper))
            self._solvers[exponent] = Highs(problem, self._clock, primal_tolerance=1e-9, dual_tolerance=1e-9)
        return self._solvers[exponent]


def _equal_throughputs(net: PetriNet) -> list[int]:
    """Number the transitions, with one number for those on a cycle in which none can outpace its only supplier."""
    rules, edges = rules_of(net), []
    gains = [dict(changes) for changes in rules.changes]
    for place in range(len(net.places)):
        if len(suppliers := rules.helpers[2 * place]) == 1:
            given = gains[suppliers[0]][place]
            edges += [(suppliers[0], taker) for taker in rules.helpers[2 * place + 1] if -gains[taker][place] >= given]
    ends = np.array(edges, dtype=np.int64).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(edges)), tuple(ends)), shape=(len(gains), len(gains)))
    return list(connected_components(graph, connection="strong")[1].tolist())
