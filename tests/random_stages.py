"""Seeded two-stage and fixed-charge MILPs."""

import numpy as np
from scipy.linalg import block_diag

import pyomo_decomp as decomp
from tests.random_lps import DenseLP
from tests.random_milps import DenseMILP


def two_stage(seed, first, has_copies=False):
    """`first` is "binary", "general" or "mixed". Recourse may be integer, and may be incomplete."""
    rng = np.random.default_rng([seed, 19])
    count, shared, width, height = rng.integers(2, 6), rng.integers(2, 5), rng.integers(3, 7), rng.integers(2, 4)
    is_whole = np.arange(shared) > 0 if first == "mixed" else np.ones(shared, dtype=bool)
    most = np.full(shared, 1.0 if first == "binary" else 3.0)
    recourse = rng.random(width) < rng.choice([0.0, 0.7, 1.0, 1.0])
    # One first-stage variable to a row and one row to a column make the blocks fall apart into sites.
    is_by_site, is_fixed = rng.random(2) < 0.5
    owns, links, sides, costs = [], [], [], []
    for _ in range(count):
        if not links or not is_fixed:
            link = rng.integers(-1, 6, (height, shared)) * 1.0
            link = np.eye(height, shared) * (link + 6) if is_by_site else link
        own = rng.integers(0, 7, (height, width)) * (np.arange(width) % height == np.c_[:height] if is_by_site else 1)
        owns.append(np.vstack([own, -np.ones(width)]))
        links.append(np.vstack([-link, np.zeros(shared)]))
        sides.append(np.append(rng.integers(0, 9, height), -rng.integers(0, 4)))
        costs.append(rng.integers(-9, 4, width) / 2 + rng.random(width) * (seed % 2))
    budget, price = rng.integers(1, 4, shared) * 1.0, rng.integers(1, 9, shared) * count / 2
    limit, stages = 0.8 * budget @ most, count if has_copies else 1
    ties = np.kron(np.eye(stages - 1, stages) - np.eye(stages - 1, stages, 1), np.eye(shared))
    stage = np.vstack([np.kron(np.eye(stages), budget), ties])
    linked = block_diag(*links) if has_copies else np.vstack(links)
    sign, blocks = int(rng.choice([1, -1])), list(range(count))
    return DenseMILP(
        DenseLP(
            cost=sign * np.concatenate([np.tile(price / stages, stages), *costs]),
            matrix=np.block([[linked, block_diag(*owns)], [stage, np.zeros((len(stage), count * width))]]),
            row_lower=np.append(np.full(len(linked) + stages, -np.inf), np.zeros(len(ties))),
            row_upper=np.concatenate([*sides, np.full(stages, limit), np.zeros(len(ties))]),
            lower=np.zeros(stages * shared + count * width),
            upper=np.append(np.tile(most, stages), np.tile(rng.integers(1, 4, width), count)),
            row_marks=np.repeat(blocks, height + 1).tolist()
            + (blocks + [decomp.COUPLING] * len(ties) if has_copies else [decomp.COUPLING]),
            column_marks=(np.repeat(blocks, shared).tolist() if has_copies else [decomp.LINKING] * shared)
            + np.repeat(blocks, width).tolist(),
            fixed={},
            constant=float(rng.choice([0, -7.5])),
            sign=sign,
        ),
        np.append(np.tile(is_whole, stages), np.tile(recourse, count)),
    )


def fixed_charge(seed):
    """Location or network design: weak or strong, with or without shortages, a count of sites and a budget."""
    rng = np.random.default_rng([seed, 20])
    sites, items, is_network = rng.integers(4, 9), rng.integers(3, 7), seed % 3 == 2
    demand = rng.integers(1, 9, items) * 1.0
    if is_network:
        sites, nodes = 10, np.eye(4)
        arcs = np.array([nodes[one] - nodes[other] for one in range(4) for other in range(4) if one != other])
        serving = np.kron(rng.permutation(arcs)[:sites].T, np.eye(items))
        needs = (rng.choice(arcs, items).T * demand).ravel()
    else:
        serving, needs = np.tile(np.eye(items), sites), demand
    is_strong, has_shortage, has_count, has_budget, may_exceed = rng.random(5) < [0.6, 0.3, 0.3, 0.3, 0.3]
    capacity = np.ceil(rng.uniform(0.1, 0.9, sites) * demand.sum())
    own = np.vstack([np.ones(items), np.eye(items)][: 1 + is_strong])
    switches = block_diag(*(-np.append(each, demand)[: len(own), None] for each in capacity))
    rules = np.array([np.ones(sites), rng.integers(1, 5, sites)])[[has_count, has_budget]]
    slack = np.eye(len(needs))[:, : len(needs) * has_shortage]
    flows = block_diag(*[own] * sites)
    matrix = np.block(
        [
            [switches, flows, np.zeros((len(flows), slack.shape[1]))],
            [np.zeros((len(needs), sites)), serving, slack],
            [rules, np.zeros((len(rules), flows.shape[1] + slack.shape[1]))],
        ]
    )
    lower = np.concatenate([np.full(len(flows), -np.inf), needs, np.full(len(rules), -np.inf)])
    upper = np.concatenate([0 * flows[:, 0], needs + (np.inf if may_exceed else 0), 0.7 * rules.sum(axis=1)])
    flip, sign = rng.choice([1.0, -2.0], len(matrix)), int(rng.choice([1, -1]))
    cost = np.concatenate([rng.uniform(5, 40, sites), rng.uniform(-1, 6, sites * items), np.full(slack.shape[1], 12.0)])
    is_site, blocks = np.arange(len(cost)) < sites, np.arange(sites)
    lp = DenseLP(
        cost=sign * cost,
        matrix=matrix * flip[:, None],
        row_lower=np.minimum(lower * flip, upper * flip),
        row_upper=np.maximum(lower * flip, upper * flip),
        lower=np.zeros(len(cost)),
        upper=np.where(is_site, 1.0, np.inf),
        row_marks=np.repeat(blocks, len(own)).tolist() + [decomp.COUPLING] * (len(needs) + len(rules)),
        column_marks=blocks.tolist() + np.repeat(blocks, items).tolist() + [None] * slack.shape[1],
        fixed={},
        constant=float(rng.choice([0, 100])),
        sign=sign,
    )
    return DenseMILP(lp, is_site)


def network_scenarios(seed):
    """Flows on one network, with rows in any order, sign and scale. Edges may be two-way, free or modular."""
    rng = np.random.default_rng([seed, 21])
    size, count = rng.integers(4, 8), rng.integers(2, 6)
    is_undirected, has_free_arc, has_modules, has_pairs, has_budget = rng.random(5) < 0.3
    pairs = np.argwhere(np.triu(np.ones((size, size)), 1) if is_undirected else 1 - np.eye(size))
    pairs = pairs[rng.random(len(pairs)) < 0.85]
    width, arcs = len(pairs), np.vstack([pairs, pairs[:, ::-1]]) if is_undirected else pairs
    incidence = (np.eye(size)[arcs[:, 0]] - np.eye(size)[arcs[:, 1]]).T
    terminals, owns, links, lower, upper = rng.permutation(size)[: rng.integers(3, size + 1)], [], [], [], []
    for _ in range(count):
        supplies = np.zeros(size)
        supplies[terminals] = rng.integers(-9, 10, len(terminals))
        if has_pairs:
            supplies[terminals[1]] = -supplies[terminals[0]]
        supplies[terminals[-1]] -= supplies.sum()
        capacities = rng.integers(4, 20, len(arcs)) * rng.choice([1.0, 0.77])
        is_free = (np.arange(len(arcs)) == 0) & has_free_arc
        link = -np.eye(width)[np.arange(len(arcs)) % width] * (capacities * ~is_free)[:, None]
        order, factors = rng.permutation(size + len(arcs)), rng.choice([1.0, -1.0, 3.0], size + len(arcs))
        owns.append((np.vstack([incidence, np.eye(len(arcs))]) * factors[:, None])[order])
        links.append((np.vstack([np.zeros((size, width)), link]) * factors[:, None])[order])
        sides = np.array([np.append(supplies, -np.inf * capacities), np.append(supplies, capacities * is_free)])
        for ends, end in zip((lower, upper), np.sort(sides * factors, axis=0), strict=True):
            ends.append(end[order])
    flows, sign = count * len(arcs), int(rng.choice([1, -1]))
    budget = np.append(np.ones(width), np.zeros(flows))[None][: int(has_budget)]
    lp = DenseLP(
        cost=sign * np.append(rng.uniform(60, 100, width), rng.uniform(0, 4, flows) / count),
        matrix=np.vstack([np.hstack([np.vstack(links), block_diag(*owns)]), budget]),
        row_lower=np.concatenate([*lower, [-np.inf] * len(budget)]),
        row_upper=np.concatenate([*upper, [size] * len(budget)]),
        lower=np.zeros(width + flows),
        upper=np.append(np.full(width, 3.0 if has_modules else 1.0), np.full(flows, np.inf)),
        row_marks=np.repeat(np.arange(count), size + len(arcs)).tolist() + [decomp.COUPLING] * len(budget),
        column_marks=[decomp.LINKING] * width + np.repeat(np.arange(count), len(arcs)).tolist(),
        fixed={},
        constant=float(rng.choice([0, 100])),
        sign=sign,
    )
    return DenseMILP(lp, np.arange(width + flows) < width)
