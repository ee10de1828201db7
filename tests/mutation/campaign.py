"""The mutation campaign: each integer family, rewritten as modellers do, against HiGHS and the reference check.

    python -m tests.mutation.campaign --first 1000 --models 5000

It changes none of the solver's thresholds. A named method runs without the finish, and must end the solve itself.
To add a method, name it beside the families that it suits in `FAMILIES`.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp as decomp
from pyomo_decomp.core.certificate import violation
from pyomo_decomp.plugin.reading import read_pyomo
from tests.mutation import families
from tests.mutation.mutations import KEEPING_THE_OPTIMUM, binding_side_row
from tests.mutation.oracle import load_optimum
from tests.mutation.reference import checked_against

AUTO, PRICE, RESOURCE = {}, {"strategy": "price"}, {"strategy": "resource"}
LAGRANGIAN, SCHUR, BY_COPIES = ({"method": name} for name in ("lagrangian", "schur", "dual_decomposition"))
#: These methods give only bounds, so they may end without a verdict.
SUBGRADIENT, BUNDLE = (PRICE | {"method": name, "iteration_limit": 25} for name in ("subgradient", "bundle"))

#: For each family: how many mutants a seed makes of it, and the options that they are solved with in turn.
FAMILIES = {
    families.assignment: (8, [PRICE, PRICE, SUBGRADIENT, BUNDLE, AUTO]),
    families.two_resources: (4, [PRICE, PRICE, AUTO]),
    families.cutting_stock: (6, [PRICE, PRICE, PRICE, AUTO]),
    families.colouring: (6, [PRICE, PRICE, PRICE, AUTO]),
    families.lot_sizing: (8, [PRICE, PRICE, SUBGRADIENT, PRICE, AUTO]),
    families.roster: (6, [PRICE, PRICE, BUNDLE, AUTO]),
    families.unsplittable_flow: (6, [PRICE, PRICE, PRICE, AUTO]),
    families.vehicle_routing: (6, [PRICE | {"iteration_limit": 12}, AUTO, AUTO]),
    families.location: (10, [LAGRANGIAN, RESOURCE, LAGRANGIAN, PRICE, AUTO]),
    families.network_design: (8, [RESOURCE, RESOURCE, RESOURCE, AUTO]),
    families.server_location: (8, [RESOURCE, RESOURCE, BY_COPIES, AUTO]),
    families.unit_commitment: (4, [PRICE, AUTO]),
    families.expansion: (8, [SCHUR, RESOURCE, SCHUR, AUTO]),
}
#: These take seconds, so only every so many seeds make them.
SLOW_FAMILIES = {
    families.capacity_acquisition: (6, [RESOURCE | {"iteration_limit": 40}, AUTO]),
    families.large_server_location: (6, [{"method": "benders"}, AUTO]),
    families.long_assignment: (6, [PRICE | {"iteration_limit": 150}]),
}
SLOW_PERIOD = 10
GAP = 1e-6
#: A solve is stopped once it has priced this many blocks without a kernel. Its bounds so far are still checked.
MOST_SLOW_SOLVES = 200


@dataclass
class Tally:
    faults: list = field(default_factory=list)
    #: How the solves ended, which methods ran, and how often the reference check looked at each component.
    statuses: Counter = field(default_factory=Counter)
    methods: Counter = field(default_factory=Counter)
    checks: Counter = field(default_factory=Counter)
    seconds: Counter = field(default_factory=Counter)


def mutants(family, seed, count):
    """Yield each mutant with the names of its mutations, and whether it is feasible and so holds its optimum."""
    name = list(family.__name__.encode())
    base = family(np.random.default_rng([seed, *name]))
    is_feasible = load_optimum(base)
    for number in range(count):
        model, rng = base.clone(), np.random.default_rng([seed, number, *name])
        chosen = list(rng.choice(KEEPING_THE_OPTIMUM, rng.integers(1, 4), replace=False)) if is_feasible else []
        is_cut_off = is_feasible and family not in SLOW_FAMILIES and rng.random() < 0.2
        for mutate in [*chosen, *[binding_side_row] * is_cut_off]:
            mutate(model, rng)
        names = [each.__name__ for each in chosen] + ["binding_side_row"] * is_cut_off
        yield model, names, load_optimum(model) if is_cut_off else is_feasible
        if not is_feasible:
            return


def faults_of(model, is_feasible, options, tally):
    """Solve the model, and return what is wrong with the outcome, the earliest fault first."""
    solver, optimum = pyo.SolverFactory("decomp"), pyo.value(model.cost) if is_feasible else None
    options = {"rel_gap": GAP, "finish": False, "iteration_limit": 150, "load_solutions": False} | options
    with warnings.catch_warnings(), checked_against(model if is_feasible else None) as check:
        warnings.filterwarnings("ignore", "decomp is solving the model directly")
        try:
            results = solver.solve(model, callback=lambda _: check.slow_solves > MOST_SLOW_SOLVES, **options)
        except decomp.InputError as refusal:
            # A mutation may take a model out of a named method's scope, which the solver must then say.
            tally.statuses["refused"] += 1
            return [] if str(refusal).startswith(f"The method {options.get('method')} ") else [str(refusal)]
    report, faults, sign = solver.report, check.faults, int(model.cost.sense)
    tally.statuses[str(report.status)] += 1
    tally.methods[f"{report.strategy}/{report.method}"] += 1
    tally.checks += check.counts
    faults += [f"{each.name} {each.outcome}." for each in report.members if "failed" in each.outcome]
    allowed = ["optimal" if is_feasible else "infeasible", "iteration_limit", "time_limit", "interrupted"]
    if report.status not in allowed + ["unknown"] * (options.get("method") in ("subgradient", "bundle")):
        return [*faults, f"It ended as {report.status}: {report.message}"]
    if not is_feasible:
        return faults
    slack = 10 * GAP * (1 + abs(optimum))
    if any(record.bound is not None and sign * (record.bound - optimum) > slack for record in report.history):
        faults.append(f"A bound in the history is beyond the optimum {optimum}.")
    if report.objective is not None:
        results.solver.status = "ok"
        model.solutions.load_from(results)
        reading, excess = read_pyomo(model), sign * (pyo.value(model.cost) - optimum)
        if violation(reading.problem, reading.values()) > 1e-6:
            faults.append("The point is infeasible.")
        if excess < -slack or (report.status == "optimal" and excess > slack):
            faults.append(f"The objective is {pyo.value(model.cost)}, and the optimum {optimum}.")
    return faults


def run(family, seed, tally, time_limit=None):
    count, ways = (FAMILIES | SLOW_FAMILIES)[family]
    start = time.perf_counter()
    for number, (model, names, is_feasible) in enumerate(mutants(family, seed, count)):
        options = ways[(seed + number) % len(ways)] | {"time_limit": time_limit}
        if faults := faults_of(model, is_feasible, options, tally):
            tally.faults.append(f"{family.__name__}, seed {seed}, mutant {number} {names}, {options}: {faults[0]}")
            print(tally.faults[-1], flush=True)
    tally.seconds[family.__name__] += time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("families", nargs="*", help="by default, all")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--models", type=int, default=5000, help="how many mutants to solve")
    parser.add_argument("--limit", type=float, default=20, help="seconds for each solve, compilation included")
    args, tally = parser.parse_args(), Tally()
    seed = args.first
    while tally.statuses.total() < args.models:
        due = FAMILIES | SLOW_FAMILIES if seed % SLOW_PERIOD == 0 or args.families else FAMILIES
        for family in due:
            if not args.families or family.__name__ in args.families:
                run(family, seed, tally, args.limit)
        print(f"seed {seed}: {tally.statuses.total()} models, {len(tally.faults)} faults", flush=True)
        seed += 1
    for counts in (tally.statuses, tally.methods, tally.checks, tally.seconds):
        print(*(f"{count:9.0f}  {name}" for name, count in counts.most_common()), "", sep="\n")
    return bool(tally.faults)


if __name__ == "__main__":
    sys.exit(main())
