"""Cycle times against an enumeration of the cycles, and makespans against a search over timed states."""

import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_decomp import DecompError, InputError, petri
from tests.petri.nets import Game, cell, chain, from_rules, random_net


def event_graph(seed):
    """Some are not strongly connected, have an empty cycle, or have durations of very different sizes."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 8))
    edges = [(at, (at + 1) % count) for at in range(count - (seed % 3 == 0))]
    edges += random.integers(count, size=(count, 2)).tolist()
    tokens = random.choice([0, 1, 1, 2, 5], len(edges)) * (10**9 if seed % 11 == 0 else 1)
    times = random.random(count) * 10.0 ** (random.integers(-3, 4, count) if seed % 2 else random.integers(-9, 9))
    times[1:] *= random.random(count - 1) < 0.8
    arcs = [arc for at, (tail, head) in enumerate(edges) for arc in ((f"t{tail}", f"p{at}"), (f"p{at}", f"t{head}"))]
    marking, durations = (
        {f"p{at}": each for at, each in enumerate(tokens)},
        {f"t{at}": each for at, each in enumerate(times)},
    )
    return petri.PetriNet.from_arcs(marking, durations, arcs, durations=durations)


def cycle_ratio(net, nodes):
    tokens = sum(count for place, count in zip(net.places, net.marking.tolist(), strict=True) if place in nodes)
    return sum(net.durations.get(node, 0) for node in nodes) / tokens if tokens else math.inf


def test_cycle_time_is_the_maximum_cycle_ratio():
    for seed in range(120):
        net = event_graph(seed)
        graph = nx.DiGraph(net.to_networkx())
        ratios = {cycle: cycle_ratio(net, cycle) for cycle in map(tuple, nx.simple_cycles(graph))}
        is_live = math.inf not in ratios.values()
        assert petri.check_liveness(net).verdict == ("live" if is_live else "not live")
        assert ("event graph" in petri.check_deadlock(net, time_limit=0).reason) == is_live
        found = petri.cycle_time(net)
        assert found.is_exact and found.time == pytest.approx(max(ratios.values(), default=0), rel=1e-9, abs=0)
        if 0 < found.time < math.inf:
            assert cycle_ratio(net, found.places + found.transitions) == pytest.approx(found.time, rel=1e-9, abs=0)
        for transition, most in petri.throughput_bounds(net).items():
            upstream = {transition, *nx.ancestors(graph, transition)}
            slowest = max((ratio for cycle, ratio in ratios.items() if cycle[0] in upstream), default=0)
            assert most == pytest.approx(1 / slowest if slowest else math.inf, rel=1e-9, abs=0)


def test_shared_machines_bound_a_mix():
    net = replace(cell(), durations={"a1": 2, "a2": 3, "a3": 1, "b1": 1.5, "b2": 1})
    # A machine is held from the start of the firing that takes it to the end of the one that returns it.
    lathe, mill = np.array([2 + 3, 1]), np.array([3 + 1, 1.5 + 1])
    for mix, bottleneck in (((1, 1), "mill"), ((4, 1), "lathe")):
        found = petri.cycle_time(net, dict(zip(("a3", "b3"), mix, strict=True)))
        assert found.time == pytest.approx(max(lathe @ mix, mill @ mix))
        assert bottleneck in found.places and not found.is_exact
    assert petri.throughput_bounds(net)["b3"] == pytest.approx(1 / 2.5)


def test_servers_and_capacities_are_bottlenecks():
    net = from_rules({}, {"make": "> buffer", "use": "buffer >"}, durations={"make": 2, "use": 4})
    assert petri.cycle_time(net).time == 0
    assert petri.cycle_time(replace(net, servers={"use": 2})) == petri.CycleTime(2, True, transitions=["use"])
    found = petri.cycle_time(replace(net, capacities={"buffer": 2}))
    assert (found.time, found.capacities, found.transitions) == (3, ["buffer"], ["use", "make"])
    assert petri.cycle_time(replace(chain(2, 1, 1, 5), durations={"t0": 1})).time == math.inf
    with pytest.raises(DecompError, match="time limit"):
        petri.cycle_time(net, time_limit=0)


class TimedGame:
    """A state is the tokens, and the firings in progress with the time that each has left."""

    def __init__(self, net):
        self.net, self.pre, self.post = net, net.pre.toarray().T, net.post.toarray().T
        self.start = tuple(net.marking.tolist()), ()

    def begin(self, state, column):
        tokens, running = np.array(state[0]), state[1]
        name, busy = self.net.transitions[column], [each for each, _ in running]
        # A firing in progress occupies the room of the more of what it took and what it will give.
        occupied = tokens + sum(np.maximum(self.pre, self.post)[each] for each in busy)
        occupied = occupied + (self.post - self.pre)[column].clip(0)
        if (tokens < self.pre[column]).any() or busy.count(column) >= self.net.servers.get(name, math.inf):
            return None
        if any(occupied[self.net.places.index(place)] > most for place, most in self.net.capacities.items()):
            return None
        return self.wait((tokens - self.pre[column], (*running, (column, self.net.durations.get(name, 0)))), 0)

    def wait(self, state, time):
        tokens = np.array(state[0]) + sum(self.post[each] for each, left in state[1] if left <= time)
        return tuple(tokens.tolist()), tuple(sorted((each, left - time) for each, left in state[1] if left > time))

    def earliest(self, horizon):
        """The first time at which each marking can stand with no firing in progress, unless the states are too many."""
        times, states = {}, [self.start]
        for time in range(horizon + 1):
            seen = set(states)
            for state in states:
                after = {self.begin(state, column) for column in range(len(self.pre))} - seen - {None}
                seen |= after
                states += sorted(after)
                if len(states) > 150:
                    return {}
            times = {tokens: time for tokens, running in states if not running} | times
            states = sorted({self.wait(state, 1) for state in states})
        return times


def test_makespans_are_least_and_their_schedules_can_be_run():
    solved = 0
    for seed in itertools.count():
        random, net = np.random.default_rng(seed), random_net(seed, inhibitors=False)
        durations = dict(zip(net.transitions, random.integers(1, 4, 9).tolist(), strict=False))
        game = TimedGame(net := replace(net, durations=durations, servers={"t0": 1} if seed % 2 else None))
        if len(times := game.earliest(6)) < 4:
            continue
        target, covering = max(times, key=times.get), solved % 3 == 0
        model = petri.makespan_plan(net, target, covering=covering, horizon=7 if seed % 4 == 0 else None)
        pyo.SolverFactory("decomp").solve(model)
        met = {
            tokens: time
            for tokens, time in times.items()
            if tokens == target or (covering and (np.array(tokens) >= target).all())
        }
        assert pyo.value(model.makespan) == pytest.approx(min(met.values()))
        state, now = game.start, 0
        for start, transition, count in petri.firing_schedule(model):
            state, now = game.wait(state, start - now), start
            for _ in range(count):
                state = game.begin(state, net.transitions.index(transition))
        tokens, running = game.wait(state, min(met.values()) - now)
        assert tokens in met and not running
        if (solved := solved + 1) == 15:
            break


def test_instant_transitions_and_fractional_durations():
    rules = {"release": "ready > done machine", "work": "busy > ready", "seize": "raw machine > busy"}
    net = from_rules({"raw": 3, "machine": 2}, rules, durations={"work": 0.3})
    model = petri.makespan_plan(net, {"done": 3, "machine": 2})
    pyo.SolverFactory("decomp").solve(model)
    assert pyo.value(model.makespan) == pytest.approx(0.6)
    Game(net).replay([each for _, each, count in petri.firing_schedule(model) for _ in range(count)])
    model = petri.makespan_plan(net, {"done": 3, "machine": 2}, step=0.25)
    pyo.SolverFactory("decomp").solve(model)
    assert pyo.value(model.makespan) == pytest.approx(1)


@pytest.mark.parametrize("options", [{"covering": True}, {"most_firings": 9}])
def test_a_source_without_limit(options):
    rules = {"buy": "> raw", "scrap": "raw >", "work": "raw > done"}
    net = from_rules({}, rules, durations={"buy": 2, "work": 3}, servers={"work": 2})
    model = petri.makespan_plan(net, {"done": 3}, horizon=12, **options)
    pyo.SolverFactory("decomp").solve(model)
    assert pyo.value(model.makespan) == pytest.approx(2 + 3 + 3)
    assert Game(net).replay([each for _, each, count in petri.firing_schedule(model) for _ in range(count)])[1] >= 3


SOURCE = from_rules({}, {"make": "> pile"}, durations={"make": 1})
OPEN = from_rules({}, {"make": "> pile", "scrap": "pile >"}, durations={"make": 1})
SPINNING = from_rules({"a": 1}, {"there": "a > b", "back": "b > a", "out": "b > c"}, durations={"out": 1})


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: petri.cycle_time(cell()), "No transition has a duration"),
        (lambda: petri.cycle_time(SOURCE, {"make": 0}), "mix has no firings"),
        (lambda: replace(SOURCE, durations={"make": -1}), "duration of 'make' is -1"),
        (lambda: replace(SOURCE, durations={"mak": 1}), "Did you mean 'make'"),
        (lambda: replace(SOURCE, servers={"make": 0}), "servers of 'make' is 0"),
        (lambda: petri.makespan_plan(OPEN, {"pile": 1}, horizon=5), "Nothing limits how often 'make'"),
        (lambda: petri.makespan_plan(SOURCE, {"pile": 1}, horizon=1e9), "longer step"),
        (lambda: petri.makespan_plan(SOURCE, {"pile": 1}, step=0), "step is 0"),
        (lambda: petri.makespan_plan(SPINNING, {"c": 1}), "in no time"),
        (lambda: petri.makespan_plan(replace(cell(), durations=dict.fromkeys(cell().transitions, 1)), {}), "No plan"),
    ],
)
def test_slips_are_named(slip, message):
    with pytest.raises(InputError, match=message):
        slip()
