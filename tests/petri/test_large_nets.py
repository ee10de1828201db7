"""The short cuts that large nets take: against SciPy's LP for each place, and by the LPs that they leave to HiGHS."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_decomp import petri
from pyomo_decomp.cli import petri as command
from pyomo_decomp.cli.main import main
from pyomo_decomp.petri import PetriNet, local, parts
from pyomo_decomp.petri.all_bounds import all_bounds
from pyomo_decomp.petri.program import Program
from tests.petri.nets import Game, random_net
from tests.petri.test_exploration import state_equation_maximum


def shuffled(tokens, rules):
    """Each rule lists a transition's inputs and outputs, by their positions in `tokens`."""
    random = np.random.default_rng(0)
    arcs = [(f"p{place}", f"t{at}") for at, (inputs, _) in enumerate(rules) for place in inputs]
    arcs += [(f"t{at}", f"p{place}") for at, (_, outputs) in enumerate(rules) for place in outputs]
    marking = {f"p{place}": tokens[place] for place in random.permutation(len(tokens))}
    return PetriNet.from_arcs(marking, [f"t{at}" for at in random.permutation(len(rules))], arcs)


def sparse_net(seed):
    """Mostly single inputs and outputs, and for every other seed no cycle."""
    random = np.random.default_rng(seed)
    size, rules = int(random.integers(4, 9)), []
    for _ in range(random.integers(3, 9)):
        cut = random.integers(1, size)
        sides = (range(cut), range(cut, size)) if seed % 2 else (range(size), range(size))
        rules.append([random.choice(side, random.choice([1, 1, 1, 2, 3])) for side in sides])
    return shuffled(random.choice([0, 0, 1, 1, 3], size), rules)


def side_by_side(nets):
    places, transitions = (
        [f"{at}{node}" for at, net in enumerate(nets) for node in getattr(net, kind)]
        for kind in ("places", "transitions")
    )
    pre, post = (sparse.block_diag([getattr(net, kind) for net in nets]) for kind in ("pre", "post"))
    capacities = {f"{at}{place}": most for at, net in enumerate(nets) for place, most in net.capacities.items()}
    return PetriNet(
        places, transitions, pre, post, np.concatenate([net.marking for net in nets]), capacities=capacities
    )


def is_implicit(net, row):
    """Colom and Silva's LP, over weights on the other places and a constant."""
    change, pre = net.incidence.toarray().T, net.pre.toarray().T
    pre = pre[pre[:, row] > 0]
    matrix = np.block([[change, np.zeros((len(change), 1))], [-pre, -np.ones((len(pre), 1))]])
    bounds = [(0, 0 if other == row else None) for other in range(len(net.places))] + [(-1e6, None)]
    best = linprog(np.append(net.marking, 1), matrix, np.append(change[:, row], -pre[:, row]), bounds=bounds)
    return best.success and best.fun < net.marking[row] + 1 - 1e-7


@pytest.fixture(params=["as it comes", "always nearby", "sampled rows"])
def nets(request, monkeypatch):
    monkeypatch.setattr(parts, "SMALL", 12)
    if request.param != "as it comes":
        monkeypatch.setattr(local, "_NONZEROS_PER_OPERATION", 0.001)
    if request.param == "sampled rows":
        monkeypatch.setattr(local, "_SAMPLE", 1)
    seeds = range(8 * request.param_index, 8 * request.param_index + 8)
    return [*map(sparse_net, seeds), side_by_side([random_net(seed, inhibitors=False) for seed in seeds[:6]])]


def test_all_bounds_are_those_of_the_state_equation(nets):
    for net in nets:
        game, bounds = Game(net), all_bounds(net, None, certified=True)
        expected = [state_equation_maximum(net, [row], None) for row in range(len(net.places))]
        assert [most for most, _ in bounds.values()] == expected
        assert [most for most, _ in all_bounds(net, None, certified=False).values()] == expected
        for place, (most, proof) in bounds.items():
            if most != np.inf:
                game.gains(proof)
                assert min(proof.weights.values()) > 0 and proof.weights[place] >= proof.scale
                assert most == game.value(proof, game.start) // proof.scale


def test_no_implicit_place_is_missed_or_invented(nets):
    for net in nets:
        free = [(row, place) for row, place in enumerate(net.places) if place not in net.capacities]
        assert list(petri.implicit_places(net)) == [place for row, place in free if is_implicit(net, row)]


def first_marked(size):
    return [1] + [0] * (size - 1)


SIZE = 450
EVERY = range(SIZE)
SHAPES = {
    "ring": (first_marked(SIZE), [([at], [(at + 1) % SIZE]) for at in EVERY], 1),
    "two-way ring": ([1] * SIZE, [([at], [(at + step) % SIZE]) for at in EVERY for step in (1, -1)], SIZE),
    "full chain": ([1] * SIZE, [([at - 1], [at]) for at in EVERY[1:]], SIZE),
    "fed chain": ([0] * SIZE, [([], [0]), *(([at - 1], [at]) for at in EVERY[1:])], np.inf),
    "star": ([1] * SIZE, [rule for at in EVERY[1:] for rule in (([0], [at]), ([at], [0]))], SIZE),
    "fork and join": (first_marked(SIZE), [([0], EVERY[1:]), (EVERY[1:], [0])], 1),
    "parallel cycles": ([1] * SIZE, [([at], [at - at % 3 + (at + 1) % 3]) for at in EVERY], 3),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_whole_net_is_not_solved_for_each_place(shape, monkeypatch):
    tokens, rules, highest = SHAPES[shape]
    net, solve, sizes = shuffled(tokens, rules), Program.solve, []

    def counted(program, query, **options):
        sizes.append(len(query.cost))
        return solve(program, query, **options)

    monkeypatch.setattr(Program, "solve", counted)
    assert max(most for most, _ in all_bounds(net, None, certified=False).values()) == highest
    assert petri.check_liveness(net).verdict == ("not live" if shape == "full chain" else "live")
    petri.implicit_places(net)
    assert sum(sizes) < (parts.SMALL // 4 if shape == "parallel cycles" else 20) * SIZE


def test_a_dead_transition_is_found_in_any_part():
    net = shuffled(*SHAPES["parallel cycles"][:2])
    starved = replace(net, marking={f"p{at}": 1 for at in EVERY[:-3]})
    assert petri.check_liveness(starved).transition in {f"t{at}" for at in EVERY[-3:]}


def test_json_gives_a_much_repeated_proof_once(tmp_path, monkeypatch, capsys):
    def certificates():
        assert main(["petri", str(tmp_path / "net.pnml"), "--only", "bounds", "--json"]) == 0
        return {place: each["certificate"] for place, each in json.loads(capsys.readouterr().out)["bounds"].items()}

    petri.write_pnml(shuffled([2, 0], [([0, 0], [1]), ([1], [0, 0])]), tmp_path / "net.pnml")
    in_full = certificates()
    monkeypatch.setattr(command, "_MOST_REPEATED_WEIGHTS", 0)
    short = certificates()
    assert in_full["p1"]["weights"] == {"p0": 1, "p1": 2} and short["p1"] == {"same_as": "p0", "scale": 2}
    assert short["p0"] == in_full["p0"]
