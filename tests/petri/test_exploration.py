"""Every claim about seeded random nets, against the token game and against SciPy's solve of the state equation."""

import itertools
import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_decomp import petri
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.petri import behaviour
from pyomo_decomp.petri.exact import Fractions
from pyomo_decomp.petri.program import Program
from pyomo_decomp.petri.search.question import result_of
from pyomo_decomp.petri.starvation import starvation
from tests.petri.nets import Game, random_net


@pytest.fixture(params=["rounding", "exact basis", "exact simplex"])
def games(request, monkeypatch):
    """Each way to an exact answer, forced by taking away the quicker ones."""

    def refuse(*_):
        raise SubsolverError

    if request.param == "exact basis":
        monkeypatch.setattr(Fractions, "near", lambda _: None)
    if request.param == "exact simplex":
        monkeypatch.setattr(Program, "_load", refuse)
    return [Game(random_net(seed)) for seed in range(75 if request.param == "rounding" else 36)]


def state_equation_maximum(net, rows, firings):
    change, limited = net.incidence.toarray(), [net.places.index(place) for place in net.capacities]
    matrix = [*-change, *change[limited]]
    sides = [*net.marking, *(np.array(list(net.capacities.values())) - net.marking[limited])]
    if firings is not None:
        matrix, sides = [*matrix, np.ones(change.shape[1])], [*sides, firings]
    result = linprog(-change[rows].sum(axis=0), matrix, sides, options={"presolve": False})
    assert result.status in (0, 3)
    return math.inf if result.status else math.floor(net.marking[rows].sum() - result.fun + 1e-7)


def test_bounds_are_sound_tight_and_certified(games):
    for game in games:
        net, depths = game.net, game.explore()[0]
        for rows, firings in (([0], None), ([1], 2), ([1], None), ([0, 1], None), ([0, 1], 0), ([0], 5)):
            places = [net.places[row] for row in rows]
            bound, proof = petri.place_bound(net, places, firings), petri.bound_certificate(net, places, firings)
            reached = [marking for marking, depth in depths.items() if firings is None or depth <= firings]
            assert bound >= max(sum(marking[row] for row in rows) for marking in reached)
            assert bound == state_equation_maximum(net, rows, firings)
            assert (proof is None) == (bound == math.inf)
            if proof is not None:
                game.gains(proof)
                assert min(proof.weights.values()) > 0
                assert min(proof.weights[place] for place in places) >= proof.scale
                assert firings is not None or proof.growth == 0
                assert bound == (game.value(proof, game.start) + proof.growth * (firings or 0)) // proof.scale


def test_boundedness(games):
    verdicts = Counter()
    for game in games:
        net, finding = game.net, petri.check_boundedness(game.net)
        verdicts[finding.verdict] += 1
        if finding.verdict == "structurally bounded":
            assert max(game.gains(finding.certificate).values()) <= 0
            assert all(finding.certificate.weights[place] > 0 for place in net.places)
            assert game.explore(50_000)[1]
        elif finding.verdict == "not structurally bounded":
            start = marking = tuple(0 if place in net.capacities else 10**4 for place in net.places)
            for transition in Counter(finding.certificate.firings).elements():
                marking = game.fire(marking, transition)
            assert marking != start and all(np.array(marking) >= start)
        else:
            assert net.capacities or net.inhibitors.nnz
    assert len(verdicts) == 3


def test_semiflows(games):
    found = 0
    for game in games:
        net, weights = game.net, petri.semiflow(game.net, "p1")
        lower = [(int(place == "p1"), None) for place in net.places]
        best = linprog(net.marking, A_eq=net.incidence.T.toarray(), b_eq=np.zeros(len(net.transitions)), bounds=lower)
        assert (weights is not None) == best.success
        if weights is not None:
            found += 1
            assert min(weights.values()) > 0
            (total,) = {game.value(petri.Certificate(weights), marking) for marking in game.explore()[0]}
            assert total / weights["p1"] == pytest.approx(best.fun)
    assert found > 5


def test_certificates_against_liveness(games):
    seen = Counter()
    for game in games:
        finding, (markings, complete) = result_of(starvation(game.net, Clock()), Clock()), game.explore()
        if finding is None:
            seen["inconclusive"] += 1
            continue
        assert finding.verdict == "not live" and all(weight > 0 for weight in finding.certificate.weights.values())
        gain = game.gains(finding.certificate)[finding.transition]
        if "never" in finding.reason:
            seen["dead"] += 1
            assert all(game.fire(marking, finding.transition) is None for marking in markings)
            for marking in itertools.product(range(4), repeat=len(game.start)):
                if game.fire(marking, finding.transition) is not None and marking[0] <= game.net.capacities.get(
                    "p0", 3
                ):
                    assert game.value(finding.certificate, marking) > game.value(finding.certificate, game.start)
        else:
            seen["draining"] += 1
            assert gain < 0
        if complete:
            graph = nx.DiGraph({marking: list(game.moves(marking).values()) for marking in markings})
            for ending in nx.attracting_components(graph):
                assert all(game.fire(marking, finding.transition) is None for marking in ending)
    assert len(seen) == 3


@pytest.mark.parametrize("covering", [False, True])
def test_certificates_against_reachability(games, covering, monkeypatch):
    monkeypatch.setattr(behaviour, "_answer", lambda *_: None)
    refuted, random = 0, np.random.default_rng(0)
    for game in games:
        markings = list(game.explore()[0])
        assert petri.check_reachability(game.net, markings[-1], covering=covering).verdict == "inconclusive"
        for target in random.integers(0, 4, (2, len(game.start))).tolist():
            finding = petri.check_reachability(game.net, target, covering=covering)
            if finding.verdict != "inconclusive":
                refuted += 1
                proof = finding.certificate
                assert not (np.array(markings) >= target if covering else np.array(markings) == target).all(1).any()
                assert max(game.gains(proof).values()) <= 0
                assert not covering or min(proof.weights.values()) > 0
                if target[0] <= game.net.capacities.get("p0", 3):
                    assert game.value(proof, target) > game.value(proof, game.start)
    assert refuted > 10


def test_implicit_places_never_decide(games):
    found = 0
    for game in games:
        net, markings = game.net, game.explore()[0]
        for place, proof in petri.implicit_places(net).items():
            found += 1
            row = net.places.index(place)
            assert max(game.gains(proof).values()) <= 0
            assert [each for each, weight in proof.weights.items() if weight < 0] == [place]
            for pre, _, _ in game.rules.values():
                short = [*pre[:row], pre[row] - 1, *pre[row + 1 :]]
                assert not pre[row] or game.value(proof, short) > game.value(proof, game.start)
            for marking in markings:
                assert game.moves((*marking[:row], 99, *marking[row + 1 :])).keys() == game.moves(marking).keys()
    assert found > 10


def test_removing_implicit_places_keeps_the_firing_sequences(games):
    removals = 0
    for game in games:
        reduced, removed = petri.remove_implicit_places(game.net)
        removals += len(removed)
        smaller, rows = Game(reduced), [game.net.places.index(place) for place in reduced.places]
        assert sorted([*reduced.places, *removed]) == list(game.net.places)
        assert smaller.start == tuple(game.start[row] for row in rows)
        for marking in game.explore()[0]:
            expected = {each: tuple(after[row] for row in rows) for each, after in game.moves(marking).items()}
            assert smaller.moves(tuple(marking[row] for row in rows)) == expected
    assert removals > 10
