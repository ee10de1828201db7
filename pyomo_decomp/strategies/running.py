"""Run what was chosen, then the finish or the direct solver if it falls short."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import pricing_effort
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates, in_phase
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Solution, Status
from pyomo_decomp.presolve.conditioning import Conditioned
from pyomo_decomp.presolve.outliers import penalties
from pyomo_decomp.reformulations.separation import separate
from pyomo_decomp.search.beside import PHASE as WHOLE
from pyomo_decomp.search.beside import Rival, beside
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.barrier import schur
from pyomo_decomp.strategies.catalogue import INTEGER_METHODS, METHODS
from pyomo_decomp.strategies.choice.decision import Choice, OwnSearch
from pyomo_decomp.strategies.direct import solve_directly
from pyomo_decomp.strategies.driver import Driver
from pyomo_decomp.strategies.integer import branch_and_price
from pyomo_decomp.strategies.presolved import solved_after, worthwhile_reduction
from pyomo_decomp.strategies.price.methods import DUALS, finish
from pyomo_decomp.strategies.routing import route
from pyomo_decomp.strategies.stages import Solver, Stages

#: These take the problem with its terms where the user put them.
TAKE_CROSS_TERMS = ("dc", "block_descent")
#: With this relative gap at the root, on this many integer variables, branch-and-price gives up a user's split.
HOPELESS_GAP, MANY_INTEGERS = 0.3, 100
#: The effort after which the backend's tree on a small model counts as long.
LONG_TREE = 2.0
#: A whole solve first reports after presolve and an ordering, which take about so many passes over the blocks.
SET_UP_PASSES = 6


@dataclass(frozen=True, eq=False)
class Run:
    conditioned: Conditioned
    partition: Partition | None
    settings: Settings
    driver: Driver
    workers: Workers
    say: Callable[[str], None]
    #: If the user gave the split: detection's, provided it is another.
    other_split: Callable[[], Partition | None]
    analysis: Analysis

    @property
    def problem(self) -> Problem:
        return self.conditioned.problem

    def of(self, choice: Choice, users_point: Callable[[], Vector | None]) -> tuple[Choice, Solution]:
        """What really ran, and its solution."""
        driver, partition, given_up = self.driver, self.partition, None
        start = self._start(choice, users_point)
        if choice.fleet is not None:
            self.say(f"strategy: {choice.strategy} ({choice.method}). {choice.reason}")
            solution = driver.run(_chained(start, route(self.problem, choice.fleet, self.workers, self.settings)))
            if solution.status is not Status.UNKNOWN:
                return choice, solution
            if choice.effort_limit == math.inf and partition is not None and partition.block_count > 1:
                reason = f"It was asked for; a MILP priced each vehicle, because {solution.detail}."
                return self.of(replace(choice, reason=reason, fleet=None), users_point)
            choice = _handed_over(choice, solution)
        elif choice.method == "schur" and choice.effort_limit < math.inf:
            self.say(f"strategy: {choice.strategy} ({choice.method}). {choice.reason}")
            method = partial(self._schur, None if choice.uses_subtrees else partition)
            solution = driver.run(_chained(start, self._staged(method, as_it_is_first=True)))
            if solution.status is not Status.UNKNOWN:
                duals = solution.duals
                self.workers.memory.about(DUALS, self.problem).keep(lambda: {"duals": duals}, lasts=False)
                return choice, solution
            choice, given_up = _handed_over(choice, solution), choice.method
        elif choice.method is not None and partition is not None:
            self.say(f"strategy: {choice.strategy} ({choice.method}). {choice.reason}")
            is_named = choice.effort_limit == math.inf
            steps, others = _chained(start, self._staged(partial(self._method, choice, partition))), list[Partition]()
            if (
                is_named
                and self.settings.finish
                and self.problem.integer.sum() >= MANY_INTEGERS
                and choice.method == "dantzig_wolfe"
            ):
                steps = self._until_hopeless(steps, others)
            if choice.head_start < math.inf:
                choice, solution = self._raced(choice, steps)
            else:
                solution = driver.run(steps, choice.effort_limit)
            if others:
                reason = "It was asked for; the split given left a wide gap at the root, so the finish used another."
                return replace(choice, reason=reason, ended_by="finish"), driver.run(
                    self._staged(partial(self._finish, others[0], None, None))
                )
            if solution.status is Status.UNKNOWN and is_named and self.settings.finish and self._has_finish(choice):
                reason = f"It was asked for; the finish took over, because {solution.detail}."
                choice = replace(choice, reason=reason, ended_by="finish")
                # A proximal method's last point is close to the optimum, whether or not its duals prove anything.
                latest = driver.latest if choice.strategy == "proximal" else None
                duals, guess = (solution.duals, None) if latest is None else (latest.duals, latest.near)
                solution = driver.run(self._staged(partial(self._finish, partition, duals, guess)))
            if solution.status is not Status.UNKNOWN or is_named:
                return choice, solution
            choice, given_up = _handed_over(choice, solution), choice.method
        self.say(f"strategy: direct. {choice.reason}")
        has_penalties = choice.search is None and self.problem.integer.any() and penalties(self.problem).any()
        is_counted, better = bool(choice.second_thought or has_penalties), list[tuple[Choice, Partition]]()
        direct = partial(self._direct, given_up, is_counted=is_counted)
        steps = self._staged(
            direct if choice.search is None else partial(self._after, choice.search), self.problem.is_lp
        )
        solution = driver.run(_chained(start, _until_long(steps, choice, better) if is_counted else steps))
        if better:
            return replace(self, partition=better[0][1]).of(better[0][0], users_point)
        if choice.is_in_doubt and solution.status is Status.OPTIMAL:
            winner = "simplex" if driver.history[-1].phase == "direct" else "interior point"
            choice = replace(choice, reason=f"{choice.reason.rstrip('.')}; the {winner} method won.")
        return choice, solution

    def _raced(self, choice: Choice, steps: Iterates) -> tuple[Choice, Solution]:
        """A coordination that outruns its head start gets the whole solve beside it."""
        problem, settings, driver = self.problem, self.settings, self.driver

        def whole(clock: Clock) -> Iterates:
            return in_phase(WHOLE, solve_directly(problem, settings, clock, is_counted=True))

        first_effort = SET_UP_PASSES * pricing_effort(problem.matrix.nnz)
        with closing(Rival(whole, driver.clock, first_effort, is_threaded=settings.thread_count > 1)) as rival:
            solution = driver.run(beside(steps, rival, choice.head_start), choice.effort_limit)
        if not rival.has_started or not (rival.has_verdict or solution.status is Status.OPTIMAL):
            return choice, solution
        if not rival.has_verdict and driver.history[-1].phase != WHOLE:
            return replace(choice, reason=f"{choice.reason.rstrip('.')}; it beat a whole solve beside it."), solution
        reason = f"The {choice.strategy} strategy handed over, because a whole solve beside it ended first."
        return Choice("direct", reason, ended_by="hand-over"), solution

    def _start(self, choice: Choice, users_point: Callable[[], Vector | None]) -> Iterates:
        """The best point and bound from before. They are checked like any others, and so cannot be stale."""
        problem, conditioned = self.problem, self.conditioned
        topic = self.workers.memory.about("best", conditioned.original)
        if choice.method == "dc":
            # A local method has to end at a point of its own.
            return
        known, is_same = topic.recall(), topic.recall(only_if_unchanged=True) is not None
        topic.keep(lambda: conditioned.restored_notes(self.driver.certifier.notes()))
        if known is not None:
            known = conditioned.scaled_notes(known)
            proven = known["bound"] if is_same and not problem.is_lp else -math.inf
            if problem.integer.any():
                yield Iterate(
                    "resumed", known["point"], proven_bound=proven, prices=known["duals"] if is_same else None
                )
            else:
                # Terms are convex only within the bounds, which may have moved.
                near = None if known["near"] is None else known["near"].clip(problem.lower, problem.upper)
                yield Iterate("resumed", known["point"], known["duals"], near, proven)
        if (known is None or problem.integer.any()) and (point := users_point()) is not None:
            yield Iterate("resumed", conditioned.scaled_point(point))

    def _staged(self, solver: Solver, as_it_is_first: bool = False) -> Iterates:
        if is_tied_to_units(self.settings):
            return solver(self.problem, self.settings)
        return self._stages.solved_by(solver, as_it_is_first)

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.problem, self.settings, self.driver)

    def _method(self, choice: Choice, partition: Partition, problem: Problem, settings: Settings) -> Iterates:
        workers = self.workers
        if choice.search is not None:
            yield from choice.search(problem, settings, workers, self.driver.point)
            return
        method = (INTEGER_METHODS if problem.integer.any() else METHODS)[choice.strategy][str(choice.method)]
        if choice.is_in_doubt:
            method = partial(branch_and_price, is_in_doubt=True)
        is_presolved = choice.method == "benders" and choice.effort_limit == math.inf
        if is_presolved and (reduction := worthwhile_reduction(self.analysis.of(problem), settings)) is not None:
            yield from solved_after(
                reduction, problem, partition, lambda own, split: method(own, split, workers, settings)
            )
        elif choice.method in TAKE_CROSS_TERMS:
            yield from method(problem, partition, workers, settings)
        else:
            yield from separate(problem, partition).solved_by(lambda own, split: method(own, split, workers, settings))

    def _until_hopeless(self, steps: Iterates, others: list[Partition]) -> Iterates:
        """No tree closes so wide a gap. End at the root if there is another split, and put that in `others`."""
        is_root = True
        with closing(steps):
            for step in steps:
                yield step
                if is_root and step.phase == "tree":
                    is_root, gap = False, self.driver.history[-1].gap
                    if gap is not None and gap > HOPELESS_GAP and (other := self.other_split()) is not None:
                        others.append(other)
                        return

    def _schur(self, partition: Partition | None, problem: Problem, settings: Settings) -> Iterates:
        return schur(problem, partition, self.workers, settings, self.analysis)

    def _direct(self, given_up: str | None, problem: Problem, settings: Settings, is_counted: bool = False) -> Iterates:
        """`given_up` is the method that has handed over, if one has."""
        driver, topic = self.driver, self.workers.memory.about("basis", problem)
        yield from solve_directly(
            *(problem, settings, driver.clock, driver.point, given_up is not None, topic),
            analysis=self.analysis,
            may_use_barrier=given_up != "schur",
            is_counted=is_counted,
        )

    def _after(self, search: OwnSearch, problem: Problem, settings: Settings) -> Iterates:
        """Where that search proves nothing, as on an infeasible model, the direct solve finds out why."""
        try:
            yield from search(problem, settings, self.workers, self.driver.point)
        except SubsolverError:
            pass
        except Halt as halt:
            if halt.status not in (Status.UNKNOWN, Status.INFEASIBLE):
                raise
        yield from self._direct(None, problem, settings)

    def _has_finish(self, choice: Choice) -> bool:
        """Not those that are the finish themselves."""
        if self.problem.integer.any():
            return choice.method not in ("dantzig_wolfe", "dual_decomposition")
        return choice.method not in ("active_set", "dc")

    def _finish(
        self, partition: Partition, duals: Vector | None, guess: Vector | None, problem: Problem, settings: Settings
    ) -> Iterates:
        workers, seed = self.workers, settings.seed
        duals = None if duals is None else duals * (self.problem.objective_unit / problem.objective_unit)
        if problem.integer.any():
            return in_phase("finish", branch_and_price(problem, partition, workers, settings, duals))
        return separate(problem, partition).solved_by(
            lambda own, split: finish(own, split, workers, seed, duals, guess)
        )


def is_tied_to_units(settings: Settings) -> bool:
    """A user's pricing function, and the two parts of a difference, are written for the model's own numbers."""
    return settings.pricing_function is not None or settings.method == "dc"


def _until_long(steps: Iterates, choice: Choice, better: list[tuple[Choice, Partition]]) -> Iterates:
    """End if the search takes long and the choice then knows of another, which is put in `better`."""
    spent, second_thought = 0.0, choice.second_thought
    with closing(steps):
        for step in steps:
            if not step.effort:
                yield step
            elif (spent := spent + step.effort) > LONG_TREE and second_thought is not None:
                if (other := second_thought()) is not None:
                    better.append(other)
                    return
                second_thought = None


def _handed_over(choice: Choice, solution: Solution) -> Choice:
    reason = f"The {choice.strategy} strategy handed over, because {solution.detail}."
    return Choice("direct", reason, ended_by="hand-over")


def _chained(first: Iterates, second: Iterates) -> Iterates:
    yield from first
    yield from second
