import itertools
import runpy
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from pyomo_decomp import petri
from tests.models import highs_optimum
from tests.petri.nets import Game, chain, mutex, random_net

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "petri_cell.py")


def test_the_example(capsys):
    runpy.run_path(EXAMPLE, run_name="__main__")
    # Ten firings. Gears wait 9 and 7 periods, the shaft 5, and the cases 3 and 1.
    assert f"costs {10 + 16 + 2 * 5 + 3 * 4}:" in capsys.readouterr().out


def test_subnets_are_the_blocks_and_shared_places_couple():
    structure = decomp.detect(runpy.run_path(EXAMPLE)["model"])
    assert len(structure.blocks) == 3 and not structure.linking_variables
    assert {constraint.index()[0] for constraint in structure.coupling_constraints} == {"robot"}


def test_a_line_of_cycles_is_cut_at_its_buffers():
    marking, transitions, arcs = {"buffer0": 5}, [], []
    for cell in range(4):
        for step in range(4):
            marking[f"p{cell}{step}"] = int(step == 0)
            transitions.append(f"t{cell}{step}")
            arcs += [(f"p{cell}{step}", f"t{cell}{step}"), (f"t{cell}{step}", f"p{cell}{(step + 1) % 4}")]
        marking[f"buffer{cell + 1}"] = 0
        arcs += [(f"buffer{cell}", f"t{cell}0"), (f"t{cell}3", f"buffer{cell + 1}")]
    structure = decomp.detect(petri.firing_plan(petri.PetriNet.from_arcs(marking, transitions, arcs), 3))
    assert {constraint.index()[0] for constraint in structure.coupling_constraints} == {"buffer1", "buffer2", "buffer3"}


@pytest.mark.parametrize("strategy", ["auto", "price", "resource", "mixed"])
def test_continuous_plans_decompose(strategy):
    net = runpy.run_path(EXAMPLE)["net"]
    subnets = {"first": net.transitions[:2], "rest": net.transitions[2:]}
    costs = {"gear unload": -3, "shaft unload": -2, "case unload": -5}
    model = petri.firing_plan(net, 6, costs=costs, integer=False, subnets=subnets)
    solver = pyo.SolverFactory("decomp")
    solver.solve(model, strategy=strategy)
    assert strategy in ("auto", solver.report.strategy)
    # The robot has time for three parts: two cases and a gear.
    assert pyo.value(model.cost) == pytest.approx(-13)
    assert highs_optimum(model) == pytest.approx(-13)


def steps(game, marking):
    """Every way to fire together from the tokens and room at hand, with the marking that follows."""
    net, pre, change = game.net, game.net.pre.toarray(), game.net.incidence.toarray()
    capacities = np.array([net.capacities.get(place, np.inf) for place in net.places])
    for counts in itertools.product(range(2), repeat=len(net.transitions)):
        if (pre @ counts <= marking).all() and (marking + change.clip(0) @ counts <= capacities).all():
            yield counts, tuple((marking + change @ counts).tolist())


@pytest.mark.parametrize("seed", range(24))
def test_integer_plans_are_cheapest_and_can_be_fired(seed):
    game, random = Game(net := random_net(seed, inhibitors=False)), np.random.default_rng(seed)
    costs, cheapest = random.integers(-3, 6, len(net.transitions)), {game.start: 0}
    for _ in range(3):
        earlier, cheapest = cheapest, {}
        for marking, spent in earlier.items():
            for counts, after in steps(game, marking):
                cheapest[after] = min(cheapest.get(after, np.inf), spent + costs @ counts + 2 * after[1])
    target = list(cheapest)[-1]
    model = petri.firing_plan(
        net, 3, costs=dict(zip(net.transitions, costs, strict=True)), holding_costs={"p1": 2}, target=target
    )
    model.fire.setub(1)
    pyo.SolverFactory("decomp").solve(model)
    assert pyo.value(model.cost) == pytest.approx(cheapest[target])
    marking = game.start
    for period in model.periods:
        counts = Counter({each: round(model.fire[each, period].value) for each in net.transitions})
        for transition in random.permutation(list(counts.elements())):
            marking = game.fire(marking, transition)
    assert marking == target


def test_a_horizon_too_short_is_infeasible():
    model = petri.firing_plan(chain(3, 1, 1, 1), 2, target={"p3": 1})
    results = pyo.SolverFactory("decomp").solve(model, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 10**9}, "the limit is"),
        ({"costs": {"enter": 1}}, "no transition with the id 'enter'"),
        ({"holding_costs": {"key": float("nan")}}, "finite"),
        ({"subnets": {1: ["enter a"]}}, "none for leave a"),
        ({"subnets": {1: ["enter a"], 2: ["enter a"]}}, "subnets 1 and 2"),
        ({"net": replace(mutex(), inhibitors=np.eye(5, 4))}, "inhibitor arc from 'idle a' to 'enter a'"),
    ],
)
def test_slips_are_named(options, message):
    with pytest.raises(decomp.InputError, match=message):
        petri.firing_plan(**{"net": mutex(), "horizon": 2} | options)
