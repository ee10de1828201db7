"""A primal-dual interior point method for LPs: Mehrotra's predictor and corrector, with Gondzio's further ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_decomp.backends import interior_loops as loops
from pyomo_decomp.backends.ordering import augmented
from pyomo_decomp.backends.schur import InParallel, SchurSystem, Stacks
from pyomo_decomp.core.garbage import return_free_memory
from pyomo_decomp.core.problem import Problem, Vector, entry_rows, inner

MOST_STEPS, MOST_CORRECTORS, MOST_REFINEMENTS, SCALING_PASSES = 300, 2, 6, 4
#: From so many rows and columns on, the memory that setting up has freed is worth the time to return it.
LARGE_SYSTEM = 50_000
#: The method gives up after so many steps in which neither the gap nor a residual has fallen by a tenth. The gap alone
#: is no measure, since it grows for as long as the duals, or the values, are still far smaller than at the optimum.
PATIENCE = 15
#: Residuals below this size count as removed.
LEAST_RESIDUAL = 1e-7
#: A step goes this share of the way to the nearest bound; nearer to 1 as the gap closes.
LEAST_DAMPING, MOST_DAMPING = 0.95, 0.999
#: Until this relative gap, this share of the bounds may not shorten a step, up to so many times its length. They are
#: held back, and the next step removes the residuals that this leaves. It saves a third of the steps on large LPs.
OVERRUN_GAP, OVERRUN_SHARE, MOST_OVERRUN = 1e-7, 0.005, 4
#: Added to the pivots of columns, free columns, inequalities and equations, so that any order of elimination is stable.
#: Refinement takes its effect out again.
REGULARIZATION = (1e-9, 1e-6, 1e-9, 1e-9)
#: A step may leave residuals of this share of the relative gap.
RESIDUAL_SHARE = 1e-4
#: The multipliers start at this size at least. Their mean is far too small where one column carries the whole cost.
LEAST_START = 0.1
#: Values or duals that outgrow this size get a unit that is larger by the second factor. The regularisation would
#: otherwise stop their growth, which on an LP without an optimum is what reveals the ray that proves it.
LARGE_UNKNOWN, UNIT_STEP = 1e6, 2.0**10
#: The method gives up once a unit has grown by this factor.
MOST_GROWTH = 1e24

Lengths = tuple[float, float]


@dataclass(frozen=True)
class Progress:
    objective: float
    #: The sum of each distance times its multiplier, and what the residuals are worth.
    gap: float
    #: The size of the objective without any constant, and at least that of a typical term.
    size: float
    #: Whether the values, or the duals, have grown so large that they may be following a ray.
    values_diverge: bool
    duals_diverge: bool


class CentralPath:
    """For an LP with no fixed column and no free row. In its own units, entries, values and costs are near 1."""

    def __init__(self, problem: Problem, stacks: Stacks, in_parallel: InParallel) -> None:
        graph, width = augmented(problem.matrix), problem.column_count
        factors, pattern = np.ones(graph.shape[0]), (graph.indptr.astype(np.int32), graph.indices.astype(np.int32))
        loops.equilibrate(*pattern, np.abs(graph.data), factors, SCALING_PASSES)
        entries = graph.data * factors[entry_rows(graph)] * factors[graph.indices]
        scaled = sparse.csr_array((entries, graph.indices, graph.indptr), graph.shape)
        self._system = system = SchurSystem(stacks, scaled, in_parallel)
        # Other threads' heaps hold what ordering and planning have freed, and the steps' arrays could not use it.
        del graph, entries, scaled, pattern
        if len(factors) >= LARGE_SYSTEM:
            return_free_memory()

        is_column = np.arange(len(factors)) < width
        scale, cost = np.where(is_column, 1 / factors, factors), problem.cost * factors[:width]
        lower = scale * np.append(problem.lower, problem.row_lower)
        upper = scale * np.append(problem.upper, problem.row_upper)
        value_unit, cost_unit = _usual_size(np.append(lower, upper)), _usual_size(cost)
        lower, upper, is_equation = lower / value_unit, upper / value_unit, lower == upper
        self._units, self._width = factors * np.where(is_column, value_unit, cost_unit), width
        self._objective_unit, self._offset = value_unit * cost_unit, problem.offset

        def by_slot(numbers: Any, spare: float = 0.0) -> Vector:
            placed = np.full(system.size, spare)
            placed[system.slots] = numbers
            return placed

        given = np.append(cost / cost_unit, np.where(is_equation, lower, 0.0)[width:])
        self._lines = loops.Lines(by_slot(np.where(is_column, -1.0, 1.0)), by_slot(given), *np.zeros((6, system.size)))
        sides = [by_slot(np.where(is_equation, -np.inf, side), -np.inf) for side in (lower, -upper)]
        limits = np.column_stack(sides).ravel()
        finite = np.flatnonzero(np.isfinite(limits))
        slots = (finite // 2).astype(np.uint32)
        self._bounds = loops.Bounds(slots, np.where(finite % 2, -1.0, 1.0), limits[finite], *np.zeros((5, len(finite))))
        #: The newest step, and the one that it corrects.
        self._steps = [loops.Step(*np.zeros((2, system.size)), *np.zeros((3, len(finite)))) for _ in range(2)]
        self._spans = [tuple(map(np.uint64, (*span, *np.searchsorted(slots, span)))) for span in system.spans]
        #: Set this when a feasible point is soon needed: the next steps then remove the residuals.
        self.is_landing = self._has_overrun = False
        #: By what factor the units of the values and of the duals have grown.
        self._growth = np.ones(2)
        self._start(by_slot(np.clip(0.0, lower, upper)))
        self._large = LARGE_UNKNOWN * np.maximum(self._largest_unknowns() / UNIT_STEP, 1.0)

    def follow(self) -> Iterator[Progress]:
        """Yield after each step, until the steps make no more headway toward an optimum or along a ray."""
        least_gap, since_gap, marks, idle = np.inf, 0, np.full(3, np.inf), 0
        progress = self._linearise()
        for _ in range(MOST_STEPS):
            with np.errstate(all="ignore"):
                progress = self._advance(progress, may_overrun=not self.is_landing and since_gap < PATIENCE // 3)
                largest = (sizes := self._largest_unknowns()) * self._growth
                if (sizes > self._large).any():
                    progress = self._grow_units(*np.where(sizes > self._large, UNIT_STEP, 1.0))
            if not np.isfinite(progress.gap + progress.objective) or self._growth.max() > MOST_GROWTH:
                return
            yield progress
            least_gap, since_gap = (progress.gap, 0) if progress.gap < 0.9 * least_gap else (least_gap, since_gap + 1)
            # The last measure falls by a tenth when unknowns that diverge grow about threefold.
            divergence = largest[self._growth > 1].max(initial=1.0) ** -0.1
            measures = np.append(np.maximum(self._residuals, LEAST_RESIDUAL), divergence)
            if not since_gap or (self._relative_gap > OVERRUN_GAP and (measures < 0.9 * marks).any()):
                marks, idle = measures, 0
            else:
                marks, idle = np.maximum(marks, measures), idle + 1
            if idle == PATIENCE or self._relative_gap < 1e-20:
                return

    def solution(self) -> tuple[Vector, Vector]:
        """The values and the duals."""
        unknowns = self._lines.unknowns[self._system.slots] * self._units
        return unknowns[: self._width], unknowns[self._width :]

    def _largest_unknowns(self) -> Vector:
        """Return the largest size of a value and that of a dual."""
        signed = np.abs(self._lines.unknowns) * self._lines.signs
        return np.array([-signed.min(), signed.max()])

    def _grow_units(self, for_values: float, for_duals: float) -> Progress:
        """Multiply the units by these powers of two. The point that the numbers stand for stays the same."""
        lines, bounds = self._lines, self._bounds
        lines.unknowns[:] /= np.where(lines.signs < 0, for_values, for_duals)
        lines.given[:] /= np.where(lines.signs < 0, for_duals, for_values)
        bounds.limits[:] /= for_values
        bounds.distances[:] /= for_values
        bounds.multipliers[:] /= for_duals
        self._units[: self._width] *= for_values
        self._units[self._width :] *= for_duals
        self._growth *= for_values, for_duals
        return self._linearise()

    def _advance(self, before: Progress, may_overrun: bool) -> Progress:
        lines, bounds, products = self._lines, self._bounds, self._products
        self._system.factorise(lines.pivots, lines.signs)
        target = products / max(len(bounds.slots), 1)
        if self.is_landing and self._has_overrun:
            # With no pull toward the optimum, steps soon get long enough to remove the residuals.
            reach, _ = self._solve(loops.PREDICT, target, (1.0, 1.0))
        else:
            (primal, dual), sums = self._solve(loops.PREDICT, 0.0, (1.0, 1.0))
            left = max(products + primal * sums[0] + dual * sums[1] + primal * dual * sums[2], 0.0)
            target *= min(1.0, left / max(products, 1e-300)) ** 3
            reach, _ = self._solve(loops.CORRECT, target, (1.0, 1.0))
        for _ in range(MOST_CORRECTORS):
            if min(reach) > 0.9:
                break
            primal, dual = (min(1.0, 1.5 * length + 0.1) for length in reach)
            further, _ = self._solve(loops.CENTRE, target, (primal, dual))
            if sum(further) < 1.01 * sum(reach):
                self._steps.reverse()
                break
            reach = further
        step, spans = self._steps[0], self._spans
        if self._refine(step):
            replies = self._system.each(lambda span: loops.complete(lines, bounds, spans[span], step, step, False))
            reach = _lengths(np.array(replies))
        damping = float(np.clip(1 - 10 * np.sqrt(self._relative_gap), LEAST_DAMPING, MOST_DAMPING))

        def moved(lengths: Lengths) -> Progress:
            damped, least = (damping * lengths[0], damping * lengths[1]), (1 - damping) / 2
            self._system.each(lambda span: loops.advance(lines, bounds, spans[span], step, damped, least))
            return self._linearise()

        if min(reach) == 1:
            self._has_overrun = False
        elif may_overrun and self._relative_gap > OVERRUN_GAP:
            primal = _length_for_most(step.distances, bounds.inverse_distances, reach[0])
            dual = _length_for_most(step.multipliers, bounds.inverse_multipliers, reach[1])
            if (primal, dual) != reach:
                kept = [(each, each.copy()) for each in (lines.unknowns, bounds.distances, bounds.multipliers)]
                if (progress := moved((primal, dual))).gap <= 2 * before.gap:
                    self._has_overrun = True
                    return progress
                # The bounds that were overrun mattered after all.
                for each, copy in kept:
                    each[:] = copy
        return moved(reach)

    def _solve(self, stage: int, target: float, lengths: Lengths) -> tuple[Lengths, Vector]:
        """Make a new step the first. Return its longest lengths up to 1, and the sums that give the products there."""
        system, lines, bounds, spans = self._system, self._lines, self._bounds, self._spans
        self._steps.reverse()
        (step, last), goal = self._steps, (float(target), *map(float, lengths))
        replies = np.array(
            system.solve(
                step.unknowns,
                lambda span: loops.aim(system.rows, lines, bounds, spans[span], last, step, stage, goal),
                lambda span: loops.complete(lines, bounds, spans[span], last, step, stage != loops.PREDICT),
            )
        )
        return _lengths(replies), replies[:, 2:].sum(axis=0)

    def _refine(self, step: loops.Step) -> bool:
        """Where the step would leave more of the residuals than the gap allows, mend it by conjugate residuals."""
        system, lines, unknowns = self._system, self._lines, step.unknowns
        floor = max(RESIDUAL_SHARE * min(OVERRUN_GAP if self.is_landing else 1.0, self._relative_gap), 1e-13)
        allowed, left = (
            tuple(max((0.01 if self.is_landing else 0.1) * float(each), floor) for each in self._residuals),
            lines.work,
        )
        # The next linearisation writes the pivots anew, so they can hold the weights until then.
        worst = max(system.each(lambda span: loops.weigh(system.rows, lines, self._spans[span], step, allowed)))
        weights, earlier = lines.pivots, list[tuple[Vector, Vector]]()
        while worst > 1 and len(earlier) < MOST_REFINEMENTS:
            system.solve(direction := left / np.where(weights > 0, weights, 1.0))
            image = weights * (lines.diagonal * direction + system.matrix @ direction)
            for old_direction, old_image in earlier:
                share = inner(image, old_image)
                direction -= share * old_direction
                image -= share * old_image
            if not 0 < (size := np.sqrt(inner(image, image))) < np.inf:
                break
            earlier.append((direction / size, image / size))
            share = inner(image, left) / size**2
            unknowns += share * direction
            left -= share * image
            before, worst = worst, np.abs(left).max()
            if len(earlier) > 1 and worst > 0.9 * before:
                break
        return bool(earlier)

    def _linearise(self) -> Progress:
        system, unit = self._system, self._objective_unit * self._growth.prod()
        arguments = system.rows, self._lines, self._bounds
        replies = np.array(system.each(lambda span: loops.linearise(*arguments, self._spans[span], REGULARIZATION)))
        objective, self._products, worth = replies[:, :3].sum(axis=0)
        size = self._objective_unit + unit * abs(objective)
        self._relative_gap, self._residuals = unit * self._products / size, replies[:, 3:].max(axis=0)
        diverges = (self._growth > 1).tolist()
        return Progress(self._offset + unit * objective, unit * (self._products + worth), size, *diverges)

    def _start(self, nearest: Vector) -> None:
        """The least-squares values and duals, pushed inside. `nearest` is each line's feasible value nearest to 0."""
        system, lines, bounds = self._system, self._lines, self._bounds
        is_column, is_row = lines.signs < 0, lines.signs > 0
        diagonal = np.where(is_column, -1.0, 1e-8 * is_row)
        diagonal[bounds.slots] = lines.signs[bounds.slots]
        system.factorise(diagonal, lines.signs)
        values, duals = (nearest - system.matrix @ (nearest * is_column)) * is_row, lines.given * is_column
        system.solve(values)
        system.solve(duals)
        lines.unknowns[:] = np.where(is_column, nearest + values, duals * is_row)
        values = np.where(is_column, lines.unknowns, system.matrix @ lines.unknowns)[bounds.slots]
        distances, multipliers = np.abs(bounds.signs * values - bounds.limits), np.abs(duals[bounds.slots])
        if len(distances):
            # A bound that stands for none would put every distance far out.
            bounds.distances[:] = distances + np.minimum(distances, 1e3 * np.median(distances) + 1).mean() + 1e-3
            bounds.multipliers[:] = multipliers + max(multipliers.mean(), LEAST_START)


def _length_for_most(changes: Vector, inverses: Vector, reach: float) -> float:
    """The length that all but a few bounds allow, judged by a sample. `reach` is the one that all of them allow."""
    stride = 1 + 2 * (len(changes) // 40_000)
    rates = changes[::stride] * inverses[::stride]
    if not (overrun := int(OVERRUN_SHARE * len(rates))):
        return reach
    return min(1 / max(1.0, -float(np.partition(rates, overrun)[overrun])), MOST_OVERRUN * reach)


def _lengths(replies: Vector) -> Lengths:
    primal, dual = 1 / np.maximum(replies[:, :2].max(axis=0), 1.0)
    return float(primal), float(dual)


def _usual_size(numbers: Vector) -> float:
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    return float(np.exp(np.log(sizes).mean())) if len(sizes) else 1.0
