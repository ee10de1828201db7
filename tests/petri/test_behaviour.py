"""Deadlock, reachability and liveness. Each method is run alone, against a brute-force exploration."""

import csv
import itertools
from collections import Counter
from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np
import pytest

from pyomo_decomp import DecompError, InputError, petri
from pyomo_decomp.core import clock
from pyomo_decomp.petri import behaviour, invariants, liveness
from pyomo_decomp.petri.firing import rules_of
from pyomo_decomp.petri.search import exploration, state_equation, walks
from tests.instances import FOLDER, needs_instances
from tests.petri.nets import Game, cell, chain, from_rules, mutex, random_net, synchronised_net

SEEDS = range(60)


def nothing(*_):
    yield 0.0


@cache
def explored():
    """Random nets with few markings, each with its graph and the fewest firings to each marking."""
    cases = []
    for game in (Game(build(seed)) for seed in SEEDS for build in (random_net, synchronised_net)):
        depths, is_complete = game.explore(400)
        if is_complete:
            cases.append((game, {marking: game.moves(marking) for marking in depths}, depths))
    return cases


def keep_only(method, monkeypatch):
    for other in {"explore", "solve_state_equation", "random_walks"} - {method}:
        monkeypatch.setattr(behaviour, other, nothing)
    monkeypatch.setattr(behaviour, "_separating_weights", lambda *_: None)
    monkeypatch.setattr(walks, "MOST_WALKS", 6)
    monkeypatch.setattr(state_equation, "MOST_NODES", 60)


def check_counts(method, verdicts, yes, no):
    assert verdicts[yes] > 20
    assert verdicts[no] > 20 or method == "random_walks"
    most_open = {"explore": 0, "solve_state_equation": 0.08, "random_walks": 1}[method]
    assert verdicts["inconclusive"] <= most_open * verdicts.total()


@pytest.mark.parametrize("method", ["explore", "solve_state_equation", "random_walks"])
def test_deadlock(method, monkeypatch):
    keep_only(method, monkeypatch)
    verdicts = Counter()
    for game, moves, depths in explored():
        finding, dead = petri.check_deadlock(game.net), [marking for marking in moves if not moves[marking]]
        verdicts[finding.verdict] += 1
        assert finding.verdict in ("inconclusive", "can deadlock" if dead else "deadlock-free")
        if finding.verdict == "can deadlock":
            assert game.replay(finding.witness) in dead
            assert method != "explore" or len(finding.witness) == min(map(depths.get, dead))
    check_counts(method, verdicts, "can deadlock", "deadlock-free")


@pytest.mark.parametrize("method", ["explore", "solve_state_equation", "random_walks"])
def test_reachability(method, monkeypatch):
    keep_only(method, monkeypatch)
    verdicts, random = Counter(), np.random.default_rng(0)
    for position, (game, moves, _) in enumerate(explored()):
        markings, covering = np.array(list(moves)), position % 3 == 0
        # Firings that need not be enabled give a solution of the state equation, which is harder to rule out.
        shifted = markings[-1] + game.net.incidence @ random.integers(0, 2, len(game.net.transitions))
        target = markings[-1] if position % 4 == 0 else shifted.clip(0)
        met = markings[(markings >= target if covering else markings == target).all(axis=1)].tolist()
        finding = petri.check_reachability(game.net, target, covering=covering)
        verdicts[finding.verdict] += 1
        assert finding.verdict in ("inconclusive", "reachable" if met else "unreachable")
        assert finding.verdict != "reachable" or list(game.replay(finding.witness)) in met
    check_counts(method, verdicts, "reachable", "unreachable")


@pytest.mark.parametrize("method", ["_explore", "_dependencies", "_probes", "_deadlocks"])
def test_liveness(method, monkeypatch):
    for other in {"_explore", "_dependencies", "_probes", "_deadlocks"} - {method}:
        monkeypatch.setattr(liveness._Component, other, nothing)
    monkeypatch.setattr(liveness, "starvation", nothing)
    monkeypatch.setattr(liveness, "_MOST_PROBES", 3)
    monkeypatch.setattr(state_equation, "MOST_NODES", 30)
    verdicts = Counter()
    for game, moves, _ in explored():
        graph = nx.DiGraph({marking: list(each.values()) for marking, each in moves.items()})
        firing = [{each for marking in end for each in moves[marking]} for end in nx.attracting_components(graph)]
        is_live = all(len(fired) == len(game.net.transitions) for fired in firing)
        finding = petri.check_liveness(game.net)
        verdicts[finding.verdict, bool(finding.witness)] += 1
        assert finding.verdict in ("inconclusive", "live" if is_live else "not live")
        if finding.verdict == "not live":
            end = game.replay(finding.witness)
            assert not any(finding.transition in moves[later] for later in {end, *nx.descendants(graph, end)})
    assert verdicts["not live", True] > 5
    assert method != "_explore" or not verdicts["inconclusive", False]
    assert verdicts["live", False] > 10 or method in ("_probes", "_deadlocks")


def test_the_cell_that_deadlocks():
    net = cell()
    assert petri.check_deadlock(net).witness == ["a1", "b1"]
    assert petri.check_liveness(net).verdict == "not live"
    assert petri.check_reachability(net, net.marking).witness == []
    stuck = petri.fire(net, ["a1", "b1"])
    assert petri.enabled(net) == ["a1", "b1"] and petri.enabled(net, stuck) == []
    assert petri.check_reachability(net, stuck).verdict == "reachable"
    with pytest.raises(InputError, match=r"'a1' is not enabled at firing 2: it needs at least 1 in 'lathe'"):
        petri.fire(net, ["a1", "a1"])


def test_enabled_and_fire_follow_the_firing_rule():
    for game, moves, _ in explored():
        for marking, successors in itertools.islice(moves.items(), 5):
            assert petri.enabled(game.net, marking) == list(successors)
            for transition, after in successors.items():
                assert tuple(petri.fire(game.net, transition, marking).values()) == after


def test_backward_rules_undo_exactly_the_possible_firings():
    for game, moves, _ in explored()[:40]:
        rules, capacities = (
            rules_of(game.net).backwards,
            [game.net.capacities.get(each, np.inf) for each in game.net.places],
        )
        for marking, column in itertools.product(itertools.islice(moves, 10), range(len(game.net.transitions))):
            before = np.array(marking) - game.net.incidence.toarray()[:, column]
            is_valid = (before >= 0).all() and (before <= capacities).all()
            assert rules.is_enabled(column, marking) == (
                is_valid and game.fire(before, game.net.transitions[column]) == marking
            )


def test_a_trap_proves_mutual_exclusion(monkeypatch):
    """Each process raises its flag only while the other's is down, so one of the flags stays down."""
    rules = {"in a": "off_a off_b > on_a off_b", "out a": "on_a > off_a"}
    net = from_rules({"off_a": 1, "off_b": 1}, rules | {"in b": "off_b off_a > on_b off_a", "out b": "on_b > off_b"})
    keep_only("solve_state_equation", monkeypatch)
    assert petri.check_reachability(net, {"on_a": 1, "on_b": 1}).verdict == "unreachable"


@pytest.mark.parametrize(
    ("net", "target"),
    [
        # Only a siphon shows that the pile cannot grow.
        (from_rules({"a": 1}, {"grow": "a > a other", "pump": "b > b pile", "drop": "other >"}), {"a": 1, "pile": 1}),
        # The sum of the two places stays even.
        (from_rules({}, {"both": "> a b", "two": "> a a", "less": "a a >", "undo": "a b >"}), {"a": 2, "b": 1}),
        # The inhibitor arc bounds the pile.
        (from_rules({}, {"add": "> pile", "x": "> y", "z": "y >"}, inhibitors=[("pile", "add", 5)]), {"pile": 6}),
    ],
)
def test_proofs_for_unbounded_nets(net, target, monkeypatch):
    keep_only("solve_state_equation", monkeypatch)
    assert petri.check_reachability(net, target).verdict == "unreachable"


def test_unbounded_nets_that_are_live_and_not():
    rules = {"make": "idle > busy", "put": "busy > idle buffer", "take": "buffer >", "scrap": "buffer >"}
    assert petri.check_liveness(from_rules({"idle": 1}, rules)).verdict == "live"
    rules = {"make": "> pile", "go": "a pile > b", "back": "b > a", "jam": "a > c", "mend": "c b > a b"}
    finding = petri.check_liveness(from_rules({"a": 2}, rules))
    assert finding.verdict == "not live" and "jam" in finding.witness


def test_long_witnesses():
    net = chain(2, 1, 1, 200_000)
    assert Counter(petri.check_deadlock(net).witness) == {"t0": 200_000, "t1": 200_000}


def test_a_witness_past_the_limit_is_not_built(monkeypatch):
    keep_only("solve_state_equation", monkeypatch)
    finding = petri.check_deadlock(chain(2, 1, 1, 10**12))
    assert finding.verdict == "inconclusive" and "2,000,000,000,000 firings" in finding.reason


def test_exploration_widens_its_counters_up_to_the_largest_marking(monkeypatch):
    keep_only("explore", monkeypatch)
    assert petri.check_deadlock(chain(2, 1, 3, 1)).witness == ["t0", "t1", "t1", "t1"]
    assert petri.check_reachability(chain(1, 1, 2**62, 1), {"p1": 2**62}).witness == ["t0"]
    assert petri.check_deadlock(chain(1, 1, 2**62, 3)).verdict == "inconclusive"


def test_exploration_stops_at_its_memory_limit(monkeypatch):
    keep_only("explore", monkeypatch)
    monkeypatch.setattr(behaviour, "explore", lambda question: exploration.explore(question, 10_000))
    assert "too many markings" in petri.check_deadlock(chain(1, 1, 1, 10**6)).reason


def test_every_search_stops_when_time_is_up(monkeypatch):
    """The clock advances by a tick whenever it is read. The deadlock is too deep for any search."""
    ticks = itertools.count()
    monkeypatch.setattr(clock, "perf_counter", lambda: 100.0 * next(ticks))
    monkeypatch.setattr(exploration, "_LOADING_EFFORT", np.inf)
    net = chain(3, 1, 1, 10**12)
    assert petri.check_deadlock(net, time_limit=50_000).verdict == "inconclusive"
    assert next(ticks) < 520
    for check in (
        petri.check_deadlock,
        petri.check_liveness,
        lambda net, **limit: petri.check_reachability(net, net.marking, **limit),
    ):
        assert "time limit" in check(mutex(), time_limit=0).reason
    with pytest.raises(InputError, match="time limit is -1"):
        petri.check_deadlock(net, time_limit=-1)


def test_a_net_without_its_guards_gets_only_negative_answers(tmp_path):
    petri.write_pnml(replace(mutex(), omitted=["guards"]), tmp_path / "net.pnml")
    with pytest.warns(UserWarning, match="without its guards"):
        net = petri.read_pnml(tmp_path / "net.pnml")
    for each in (net, petri.remove_implicit_places(net)[0], replace(cell(), omitted=["guards"])):
        for finding in (
            petri.check_deadlock(each),
            petri.check_liveness(each),
            petri.check_reachability(each, each.marking),
        ):
            assert finding.verdict == "inconclusive" and finding.witness is None and "guards" in finding.reason
    assert petri.check_reachability(net, {"key": 2}).verdict == "unreachable"
    finding = petri.check_liveness(replace(net, inhibitors=np.eye(5, 4)))
    assert finding.verdict == "not live" and finding.witness is None


def minimal_invariants(matrix, nodes):
    """The sets of rows whose only dependency has positive weights on all of them."""
    found = {}
    for rows in (rows for size in range(len(nodes)) for rows in itertools.combinations(range(len(nodes)), size + 1)):
        if np.linalg.matrix_rank(matrix[list(rows)]) == len(rows) - 1:
            weights = np.linalg.svd(matrix[list(rows)])[0][:, -1]
            if (weights * np.sign(weights[0]) > 1e-9).all():
                found[tuple(nodes[row] for row in rows)] = pytest.approx(weights / weights[0])
    return found


def test_invariants_are_the_minimal_ones():
    total = 0
    for net in (*map(random_net, range(40)), *map(synchronised_net, range(0, 24, 2))):
        change = net.incidence.toarray()
        for listed, matrix, nodes in (
            (petri.place_invariants(net), change, net.places),
            (petri.transition_invariants(net), change.T, net.transitions),
        ):
            weights = {tuple(each): np.array(list(each.values())) for each in listed}
            expected = minimal_invariants(matrix, nodes)
            assert len(listed) == len(expected) and all(np.gcd.reduce(each) == 1 for each in weights.values())
            assert all(each / each[0] == expected[rows] for rows, each in weights.items())
            total += len(listed)
    assert total > 50


def test_too_many_invariants_are_an_error(monkeypatch):
    net = from_rules({}, {f"t{at}": f"a{at} b{at} > a{(at + 1) % 9} b{(at + 1) % 9}" for at in range(9)})
    assert len(petri.place_invariants(net)) == 2**9
    with pytest.raises(DecompError, match="time limit"):
        petri.place_invariants(net, time_limit=0)
    monkeypatch.setattr(invariants, "MOST_WEIGHTS", 1000)
    with pytest.raises(DecompError, match="too many"):
        petri.place_invariants(net)


@needs_instances
def test_the_contests_verdicts():
    """The three questions that take more than a moment are left to `benchmarks/nets.py`."""
    with (FOLDER / "pnml" / "contest" / "verdicts.csv").open(encoding="utf-8") as table:
        for row in csv.DictReader(table):
            net = petri.read_pnml(FOLDER / "pnml" / "contest" / f"{row['net']}.pnml")
            finding = petri.check_deadlock(net, time_limit=None)
            assert finding.verdict == {"yes": "can deadlock", "no": "deadlock-free"}[row["can_deadlock"]]
            assert finding.witness is None or not Game(net).moves(Game(net).replay(finding.witness))
            if not row["net"].startswith(("Circadian", "Planning", "TCP")):
                assert (
                    petri.check_liveness(net, time_limit=None).verdict == {"yes": "live", "no": "not live"}[row["live"]]
                )
