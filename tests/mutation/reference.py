"""The reference-solution check, after SCIP's debug solution.

Given an optimal point of the model, it watches every bound, cut, fixing, pricing result and pruned node of a solve, and
records each one that shuts the point out while the point is still better than the cutoff. The checks are wrapped
around the solver's classes only inside `checked_against`, so an ordinary solve does not pay for them.

    with checked_against(model) as check:  # The model's variables hold the optimal point.
        solver.solve(model)
    assert not check.faults, check.faults[0]
"""

import math
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_decomp.blocks import faults, threaded
from pyomo_decomp.blocks.general import GeneralBlock
from pyomo_decomp.blocks.groups import IntegerGroup
from pyomo_decomp.blocks.small.milps import MilpStack
from pyomo_decomp.blocks.staged import StagedBlocks
from pyomo_decomp.core.certificate import violation
from pyomo_decomp.masters.cut_master import CutMaster
from pyomo_decomp.masters.cuts import NO_GROUP
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.presolve.conditioning import Conditioned
from pyomo_decomp.reformulations.merging import Merger
from pyomo_decomp.search.aggregation import Aggregate
from pyomo_decomp.search.branch_and_cut import BranchAndCut
from pyomo_decomp.search.branch_and_price import BranchAndPrice
from pyomo_decomp.search.dual_decomposition import DualDecomposition
from pyomo_decomp.search.enumeration.closing import Enumeration
from pyomo_decomp.search.fixed_charge.branch_and_bound import LagrangianBranchAndBound
from pyomo_decomp.search.pricing import Pricer
from pyomo_decomp.search.routing.method import BranchCutAndPrice
from pyomo_decomp.search.routing.pricing import FleetAggregate, RoutePricer
from pyomo_decomp.search.tree import Tree
from pyomo_decomp.strategies.certifier import Certifier
from pyomo_decomp.strategies.investment import _InteriorBranchAndBound

TOLERANCE = 1e-6


def exceeds(value, limit):
    return value > limit + TOLERANCE * (1 + np.abs(limit))


def is_within(values, lower, upper):
    return not (exceeds(lower, values) | exceeds(values, upper)).any()


class Check:
    """The reference point in each form that the solver gives the problem, and what has been found so far."""

    def __init__(self, points):
        #: Each fault as a sentence that begins with the component's name, the earliest first.
        self.faults = []
        #: How often each component has been checked.
        self.counts = Counter()
        #: How many blocks have been priced without a kernel, by which a caller can limit the work of a solve.
        self.slow_solves = 0
        self.points = points
        self._by_problem = {}
        #: For each object of the solver that is being watched, what its checks need to know.
        self.notes = {}

    def require(self, component, holds, complaint):
        self.counts[component] += 1
        if not holds:
            self.faults.append(f"{component} {complaint}")

    def point_in(self, problem):
        """Return the reference point in a reformulated problem, or `None` if it is not feasible there.

        A reformulation appends its columns, so HiGHS finds their values with the known ones fixed.
        """
        if id(problem) not in self._by_problem:
            known = sorted((each for each in self.points if len(each) <= problem.column_count), key=len)
            found = (_completed(problem, each) for each in reversed(known))
            self.register(problem, next((each for each in found if each is not None), None))
        return self._by_problem[id(problem)][1]

    def register(self, problem, point):
        # Holding the problem keeps its identity from being reused.
        self._by_problem[id(problem)] = problem, point


def _completed(problem, start):
    if len(start) < problem.column_count:
        fixed = problem.with_bounds(np.arange(len(start)), start, start)
        rows = LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper)
        start = milp(problem.cost, constraints=rows, bounds=Bounds(fixed.lower, fixed.upper)).x
    return start if start is not None and violation(problem, start) <= TOLERANCE else None


_WRAPPERS = []


def wraps(owner, name):
    """Register a function that is called as `wrapper(check, original, *arguments)` in place of `owner.name`."""

    def register(wrapper):
        _WRAPPERS.append((owner, name, wrapper))
        return wrapper

    return register


@contextmanager
def checked_against(model):
    """Without a model there is no point, and only the failures of blocks are recorded."""
    check = Check([] if model is None else [read_pyomo(model).values()])

    def bound_to_check(wrapper, original):
        return lambda *arguments, **keywords: wrapper(check, original, *arguments, **keywords)

    with ExitStack() as patches:
        for owner, name, wrapper in _WRAPPERS:
            patches.enter_context(patch.object(owner, name, bound_to_check(wrapper, getattr(owner, name))))
        yield check


@wraps(Conditioned, "__init__")
def _scaling(check, original, self, *arguments):
    original(self, *arguments)
    if check.points and not self.scaling.is_identity:
        check.points.append(self.scaled_point(check.points[0]))


@wraps(Merger, "solved_by")
def _merging(check, original, self, method):
    if self.copies is not None and (point := check.point_in(self.original)) is not None:
        check.points.append(self.merged_point(point))
    return original(self, method)


@wraps(Certifier, "absorb")
def _bound(check, original, self, iterate):
    original(self, iterate)
    if (point := check.point_in(self._problem)) is not None:
        value = self._problem.objective(point)
        check.require(f"The bound of phase {iterate.phase!r}", not exceeds(self.bound, value), f"is above {value}.")


@wraps(threaded, "answer")
def _block_solve(check, original, member, method, request):
    """The solver tries a failed block again, which would hide the failure."""
    try:
        return getattr(member, method)(*request)
    except faults._VERDICTS:
        raise
    except Exception as error:
        check.require(f"{type(member).__name__}.{method}", False, f"raised {error!r}.")
        return original(member, method, request)


# The tree, and what each of its methods means by a node.


class Copies:
    """The reference point as branch-and-price sees it: for each block, a row of values for each copy of the block."""

    def __init__(self, aggregate, point):
        self.aggregate, self.paths = aggregate, None
        if isinstance(aggregate, FleetAggregate):
            self.paths, self.blocks = _routes(aggregate.fleet, point)
            self.masters = point[aggregate.fleet.others]
        else:
            self.blocks = [point[columns] for columns in aggregate._copies]
            self.masters = point[aggregate.columns[aggregate.masters]]
        totals = np.concatenate([*(table.sum(axis=0) for table in self.blocks), self.masters])
        self.objective = aggregate.problem.objective(totals)

    def are_within(self, restriction):
        aggregate, lower, upper = self.aggregate, restriction.lower, restriction.upper
        spans = [*map(aggregate.span, range(len(self.blocks))), aggregate.masters]
        tables = zip([*self.blocks, self.masters], spans, strict=True)
        if restriction.taken or not all(is_within(table, lower[span], upper[span]) for table, span in tables):
            return False
        counts = [sum(is_within(row, *rule.box) for row in self.blocks[rule.block]) for rule in restriction.rules]
        counts += [row.entries(self.paths).sum() for row in restriction.path_rows]
        rules = zip([*restriction.rules, *restriction.path_rows], counts, strict=True)
        return all(count >= rule.count if rule.is_least else count <= rule.count for rule, count in rules)


def _routes(fleet, point):
    """Return the arcs of each route in order, and for each kind of vehicle the arcs that each of its routes uses."""
    depot, paths, tables = fleet.customer_count, [], []
    for start, kind in zip(fleet.starts, fleet.kinds, strict=False):
        tables.append(np.zeros((0, len(kind[0].cost))))
        for vehicle in kind:
            graph, columns = vehicle.graph, fleet._arcs.column[vehicle.arcs]
            is_used = (columns >= 0) & (point[columns] > 0.5)
            # An arc that the model leaves implicit is used where the flow at its customer would not balance without it.
            surplus = np.bincount(graph.head, is_used, depot + 1) - np.bincount(graph.tail, is_used, depot + 1)
            is_needed = np.where(graph.head == depot, surplus[graph.tail] > 0, surplus[graph.head] < 0)
            used = np.flatnonzero(is_used | ((columns < 0) & is_needed))
            for arc in used[graph.tail[used] == depot]:
                route = [arc]
                while graph.head[route[-1]] != depot:
                    route.append(used[graph.tail[used] == graph.head[route[-1]]][0])
                paths.append(np.pad(start + np.array(route), (0, depot + 1 - len(route)), constant_values=-1))
                tables[-1] = np.vstack([tables[-1], np.bincount(route, minlength=len(vehicle.arcs))])
    return np.array(paths, dtype=int).reshape(-1, depot + 1), tables


@wraps(Aggregate, "__init__")
def _aggregate(check, original, self, problem, *arguments, **keywords):
    original(self, problem, *arguments, **keywords)
    if not isinstance(self, FleetAggregate) and (point := check.point_in(problem)) is not None:
        check.notes[self] = Copies(self, point)
        check.register(self.problem, point[self.columns])


@wraps(BranchCutAndPrice, "__init__")
def _fleet(check, original, self, search, *arguments):
    original(self, search, *arguments)
    if not search.fleet.expansions and (point := check.point_in(search.tree._problem)) is not None:
        check.notes[search.aggregate] = Copies(search.aggregate, point)


def _holds(check, explorer, state, point):
    """Return whether a node's state admits the reference point."""
    if isinstance(explorer, BranchAndPrice):
        problem = explorer._aggregate.problem
        own = replace(state.rest, lower=problem.lower.copy(), upper=problem.upper.copy())
        own.lower[state.columns], own.upper[state.columns] = state.bounds
        return explorer._aggregate in check.notes and check.notes[explorer._aggregate].are_within(own)
    if isinstance(explorer, BranchAndCut):
        return is_within(point[explorer._columns][explorer._integers], *state)
    if isinstance(explorer, DualDecomposition):
        return is_within(point[explorer._cutter.columns], state.lower, state.upper)
    if isinstance(explorer, LagrangianBranchAndBound):
        return is_within(point[explorer._form.sites], *state[0])
    assert isinstance(explorer, _InteriorBranchAndBound), f"The check does not know the nodes of {explorer}."
    return is_within(point[explorer._integers], *state)


def _is_wanted(check, tree):
    """Return whether the reference point is better than the cutoff, so that the search may not lose it."""
    point = check.point_in(tree._problem)
    return point is not None and exceeds(tree.cutoff, tree._problem.objective(point))


@wraps(Tree, "_explored")
def _node(check, original, self, node, explorer):
    point, name = check.point_in(self._problem), type(explorer).__name__
    check.notes["in node"] = held = point is not None and _holds(check, explorer, node.state, point)
    children = yield from original(self, node, explorer)
    if held and _is_wanted(check, self):
        value, place = self._problem.objective(point), f"at depth {node.depth}"
        check.require(f"{name}'s bound", not exceeds(node.bound, value), f"{place} is {node.bound}, above {value}.")
        heirs = [each for each in children if _holds(check, explorer, each.state, point)]
        is_kept = any(not exceeds(each.bound, value) for each in heirs)
        check.require(f"{name}'s branching", is_kept, f"{place} left the point in none of {len(children)} children.")
    return children


# Fixings and closed nodes.


@wraps(BranchAndPrice, "_fix")
def _fixing_by_rises(check, original, self, restriction, *arguments):
    copies = check.notes.get(self._aggregate)
    held = copies is not None and copies.are_within(restriction)
    original(self, restriction, *arguments)
    if held and _is_wanted(check, self._tree):
        check.require("Reduced-cost fixing in BranchAndPrice", copies.are_within(restriction), "ruled out the point.")


@wraps(Aggregate, "propagate")
def _propagation(check, original, self, restriction):
    held = self in check.notes and check.notes[self].are_within(restriction)
    is_feasible = original(self, restriction)
    if held:
        is_kept = is_feasible and check.notes[self].are_within(restriction)
        check.require("Propagation in Aggregate", is_kept, "ruled out the point.")
    return is_feasible


@wraps(Enumeration, "close")
def _enumeration(check, original, self, restriction, pricing):
    is_closed = yield from original(self, restriction, pricing)
    if is_closed and self._aggregate in check.notes:
        is_lost = _is_wanted(check, self._tree) and check.notes[self._aggregate].are_within(restriction)
        check.require("Enumeration", not is_lost, "closed a node that holds the point.")
    return is_closed


@wraps(LagrangianBranchAndBound, "_fix")
def _fixing_of_sites(check, original, self, bounds, *arguments):
    point = check.point_in(self._problem)
    held = point is not None and is_within(point[self._form.sites], *bounds)
    rises = original(self, bounds, *arguments)
    if held and _is_wanted(check, self._tree):
        is_kept = is_within(point[self._form.sites], *bounds)
        check.require("Reduced-cost fixing in LagrangianBranchAndBound", is_kept, "ruled out the point.")
    return rises


# Cuts.


@wraps(CutMaster, "__init__")
def _cut_master(check, original, self, problem, partition, cutter, backend):
    original(self, problem, partition, cutter, backend)
    if (point := check.point_in(problem)) is not None:
        in_block = partition.column_block >= 0
        groups = cutter.group_of_block[partition.column_block[in_block]]
        check.notes[self] = point[cutter.columns], np.bincount(groups, (problem.cost * point)[in_block])


@wraps(DualDecomposition, "explore")
def _box(check, original, self, node):
    """Lagrangian cuts hold only within their node's box."""
    check.notes["cuts are void"] = not check.notes["in node"]
    try:
        return (yield from original(self, node))
    finally:
        del check.notes["cuts are void"]


@wraps(CutMaster, "add")
def _cuts(check, original, self, cuts):
    if self in check.notes and len(cuts) and not check.notes.get("cuts are void"):
        values, costs = check.notes[self]
        limits = np.append(np.pad(costs, (0, self._group_count - len(costs))), 0.0)[cuts.groups]
        slack = TOLERANCE * (np.abs(cuts.constants) + abs(cuts.slopes) @ np.abs(values))
        is_wrong = exceeds(cuts.constants + cuts.slopes @ values - slack, limits)
        for kind, own in (("feasibility", cuts.groups == NO_GROUP), ("optimality", cuts.groups != NO_GROUP)):
            if own.any():
                check.require(f"A Benders {kind} cut", not is_wrong[own].any(), "cuts off the point.")
    original(self, cuts)


@wraps(BranchCutAndPrice, "_with_cuts")
def _cuts_on_routes(check, original, self, node, cuts):
    for cut in cuts if self._aggregate in check.notes else ():
        count = cut.entries(check.notes[self._aggregate].paths).sum()
        is_met = count >= cut.count if cut.is_least else count <= cut.count
        check.require(f"A cut of the kind {type(cut).__name__}", is_met, "cuts off the point.")
    return original(self, node, cuts)


# Pricing, and the searches of single blocks.


@wraps(RoutePricer, "value")
@wraps(Pricer, "value")
def _lagrangian_bound(check, original, self, prices, own_costs=True, roughly=False):
    pricing = original(self, prices, own_costs, roughly)
    if (copies := check.notes.get(self.aggregate)) is not None and copies.are_within(self._restriction):
        value = copies.objective * own_costs
        check.require(f"{type(self).__name__}'s bound", not exceeds(pricing.bound, value), f"is above {value}.")
    return pricing


@wraps(StagedBlocks, "__init__")
@wraps(IntegerGroup, "__init__")
def _blocks(check, original, self, problem, partition, *arguments):
    original(self, problem, partition, *arguments)
    if (point := check.point_in(problem)) is not None:
        check.notes[self] = point, partition
        check.notes.update({each: point[each.stack.columns] for each in self._solvers})


def _by_block(point, partition, cost, lower, upper):
    """Return whether each block's part of the point is within the bounds, and what that part costs."""
    own = partition.column_block >= 0
    is_outside = exceeds(lower, point) | exceeds(point, upper)
    outside, costs = (
        np.bincount(partition.column_block[own], terms[own], partition.block_count)
        for terms in (is_outside, cost * point)
    )
    return outside == 0, costs


@wraps(IntegerGroup, "solve")
def _pricing(check, original, self, cost, lower, upper, chosen, briefly=False):
    reply = original(self, cost, lower, upper, chosen, briefly)
    if self in check.notes and not briefly:
        is_inside, costs = _by_block(*check.notes[self], cost, lower, upper)
        wrong = np.flatnonzero(chosen & is_inside & exceeds(reply.bounds, costs))
        check.require("Pricing in IntegerGroup", not len(wrong), f"missed a cheaper point of the blocks {wrong}.")
    return reply


@wraps(GeneralBlock, "solve")
def _general_pricing(check, original, *arguments):
    check.slow_solves += 1
    return original(*arguments)


@wraps(MilpStack, "search")
def _small_search(check, original, self, posed, chosen, *arguments):
    found = original(self, posed, chosen, *arguments)
    if self in check.notes:
        is_inside, costs = _by_block(check.notes[self], self._partition, *posed)
        wrong = self.blocks[chosen & is_inside & exceeds(found.bounds, costs)]
        check.require("The search in MilpStack", not len(wrong), f"missed a cheaper point of the blocks {wrong}.")
    return found


@wraps(MilpStack, "_fixed")
def _fixing_in_small_search(check, original, self, problem, rest, cutoffs, granularities):
    fixed = original(self, problem, rest, cutoffs, granularities)
    if self in check.notes:
        (held, costs), (is_kept, _) = (
            _by_block(check.notes[self], self._partition, each.cost, each.lower, each.upper)
            for each in (problem, fixed)
        )
        wrong = self.blocks[held & ~is_kept & exceeds(cutoffs - 0.5 * granularities, costs) & (cutoffs < math.inf)]
        check.require("Reduced-cost fixing in MilpStack", not len(wrong), f"ruled out the point in the blocks {wrong}.")
    return fixed
