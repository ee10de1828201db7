"""Nets worked by hand, and numbers that floats cannot hold."""

import gc
import math
import pickle
import weakref
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from pyomo_decomp import InputError, petri
from pyomo_decomp.petri import PetriNet, program
from tests.petri.nets import Game, chain, contents, mutex, random_net


def test_mutual_exclusion():
    net = mutex()
    assert petri.check_boundedness(net).verdict == "structurally bounded"
    assert petri.place_bound(net, ["busy a", "busy b"]) == 1
    assert petri.semiflow(net, "key") == {"busy a": 1, "busy b": 1, "key": 1}
    assert petri.check_reachability(net, {"busy a": 1, "busy b": 1}, covering=True).verdict == "unreachable"
    assert petri.check_liveness(net).verdict == "live"
    assert petri.check_liveness(replace(net, marking={"idle a": 1, "key": 1})).transition == "enter b"
    assert set(petri.implicit_places(net)) == {"idle a", "idle b"}
    with pytest.raises(TypeError, match="verdict"):
        bool(petri.check_liveness(net))


def test_a_place_is_bounded_in_a_net_that_is_not():
    net = PetriNet.from_arcs({"on": 1, "pile": 0}, ["make"], [("on", "make"), ("make", "on"), ("make", "pile", 3)])
    assert petri.check_boundedness(net).certificate.firings == {"make": 1}
    assert [petri.place_bound(net, "on"), petri.place_bound(net, "pile")] == [1, math.inf]
    assert petri.place_bound(net, "pile", firings=7) == 21
    assert petri.place_bound(replace(net, capacities={"pile": 10}), "pile") == 10
    assert petri.check_boundedness(replace(net, inhibitors=[[0], [5]])).verdict == "inconclusive"


def test_only_one_of_two_twin_places_is_removed():
    net = PetriNet.from_arcs({"a": 1, "b": 1}, ["t"], [("a", "t"), ("b", "t")])
    assert list(petri.implicit_places(net)) == ["a", "b"]
    assert petri.remove_implicit_places(net)[0].places == ("b",)


@pytest.mark.parametrize(
    ("length", "taken", "given", "tokens"),
    [(120, 1, 2, 1), (30, 7, 11, 10**9), (35, 3, 1, 3**35), (1, 1, 1, 2**63 - 1), (3, 1, 2**62, 2**53 + 1)],
)
def test_bounds_beyond_floats_are_exact(length, taken, given, tokens):
    net = chain(length, taken, given, tokens)
    assert petri.place_bound(net, f"p{length}") == tokens * given**length // taken**length
    finding = petri.check_boundedness(net)
    assert finding.verdict == "structurally bounded" and max(Game(net).gains(finding.certificate).values()) <= 0
    assert petri.check_liveness(net).verdict == "not live"


def test_a_gain_too_small_for_floats_is_not_called_bounded():
    arcs = [("a", "t", 10**12), ("t", "b", 10**12 + 1), ("b", "u"), ("u", "a")]
    net = PetriNet.from_arcs({"a": 10**12, "b": 0}, ["t", "u"], arcs)
    assert petri.check_boundedness(net).verdict == "not structurally bounded"
    assert petri.place_bound(net, "a") == math.inf


@pytest.mark.parametrize(("places", "transitions"), [([], []), (["p"], []), ([], ["t"]), (["p"], ["t"])])
def test_nets_without_arcs(places, transitions, tmp_path):
    net = PetriNet.from_arcs(dict.fromkeys(places, 2), transitions, [])
    assert petri.check_boundedness(net).verdict == "structurally bounded"
    assert petri.check_liveness(net).verdict == "live"
    assert petri.check_deadlock(net).verdict == ("deadlock-free" if transitions else "can deadlock")
    assert petri.check_reachability(net, {}).verdict == ("unreachable" if places else "reachable")
    assert [petri.place_bound(net, place) for place in places] == [2] * len(places)
    assert list(petri.remove_implicit_places(net)[1]) == places
    assert len(petri.firing_plan(net, 2).fire) == 2 * len(transitions)


def test_all_bounds_of_a_net_share_one_lp_that_goes_with_it(monkeypatch):
    built, real = [], program.Highs
    monkeypatch.setattr(program, "Highs", lambda *given, **options: built.append(1) or real(*given, **options))
    net = mutex()
    assert {petri.place_bound(net, place, firings) for place in net.places for firings in (None, 3)} == {1}
    assert len(built) == 1
    alive = weakref.ref(net)
    del net
    gc.collect()
    assert alive() is None


def test_networkx_and_pickle_keep_everything():
    for seed in range(16):
        net = replace(
            random_net(seed), names={"p0": "first"}, durations={"t0": 0.1}, servers={"t0": 2}, omitted=["guards"]
        )
        assert contents(PetriNet.from_networkx(net.to_networkx())) == contents(net)
        assert contents(pickle.loads(pickle.dumps(net))) == contents(net)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: petri.place_bound(mutex(), "kay"), "Did you mean 'key'"),
        (lambda: petri.place_bound(mutex(), []), "at least one place"),
        (lambda: petri.place_bound(mutex(), "key", firings=-1), "firings is -1"),
        (lambda: petri.check_reachability(mutex(), {"key": 0.5}), "marking of 'key' is 0.5"),
        (lambda: petri.check_reachability(mutex(), [1, 0]), "all 5 places"),
        (lambda: PetriNet(["p"], ["t"], [[1.5]], [[0]], [0]), "entry of pre is 1.5"),
        (lambda: PetriNet(["p"], ["t"], [[1]], np.ones((2, 1)), [0]), "post has the shape"),
        (lambda: PetriNet.from_arcs({"p": 0}, ["p"], []), "more than one node"),
        (lambda: PetriNet.from_arcs({"p": 3}, [], [], capacities={"p": 2}), "its capacity is 2"),
        (lambda: PetriNet.from_arcs({"p": 0}, ["t"], [], inhibitors=[("t", "p")]), "from a place to a transition"),
        (lambda: PetriNet.from_networkx(nx.DiGraph([(1, 2)])), "kind='place'"),
    ],
)
def test_slips_are_named(slip, message):
    with pytest.raises(InputError, match=message):
        slip()


def test_no_bound_is_proven_without_the_slow_exact_simplex(monkeypatch):
    random = np.random.default_rng(1)
    pre, post = (random.integers(1, most, (40, 80)) * (random.random((40, 80)) < 0.1) for most in (10, 12))
    pre[random.integers(40, size=80), range(80)] += 3
    net = PetriNet([f"p{row}" for row in range(40)], [f"t{each}" for each in range(80)], pre, post, [3] * 40)
    monkeypatch.delattr(program.Program, "_exact_optimum")
    assert math.inf in [petri.place_bound(net, place) for place in net.places]
