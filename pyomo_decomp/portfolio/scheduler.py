"""The scheduler, which takes the members' iterates in an order that depends only on their counted work.

Each member has a time of its own, which advances by its work divided by its share. The scheduler always takes the next
iterate of the member whose time is least, and waits for it if need be. Members on other threads may run ahead while
there are free cores, which changes when their iterates are ready but never the order in which they are taken.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.errors import DecompError, SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.core.solution import Halt, Solution, Status
from pyomo_decomp.portfolio.lanes import Account, Lane, ThreadedLane, is_only_work
from pyomo_decomp.portfolio.member import Contribution, Proposal, Role, Seat
from pyomo_decomp.portfolio.shares import Standing, share_of
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.strategies.certifier import Certifier
from pyomo_decomp.strategies.driver import Driver
from pyomo_decomp.strategies.tamed_forms import TamedForms

#: A member that has done `work` is shown the incumbent from when the scheduler had taken `work - LAG` of it. Once it
#: has been shown a point, `SIGHT * work` is used if that is less, so that it rarely has to wait for slower members.
LAG, SIGHT = 1.5, 0.2
#: The backend's search is shown the incumbent from when the busiest member had done this share of the search's work.
FULL_SEARCH_SIGHT = 0.5
#: Detection takes up to about this much work for each nonzero, for which the backend's search must not have to wait.
DETECTION_EFFORT = 2e-5
#: A proof for an integer model waits for its turn for at most these seconds, plus this share of the time it took.
LONGEST_WAIT, WAIT_SHARE = 3.0, 0.5
_LIMITS = (Status.TIME_LIMIT, Status.INTERRUPTED)


class _OvertakenError(Exception):
    """Another member's result is to be taken out of turn, while the member that is due has none yet."""


class Scheduler:
    def __init__(self, survey: Survey, driver: Driver, workers: Workers, say: Callable[[str], None]) -> None:
        self._survey, self._driver, self._workers, self._say = survey, driver, workers, say
        self._settings, self._clock = survey.settings, driver.clock
        self._threads = self._settings.thread_count
        self._forms = self._tamed_forms(driver.certifier, workers)
        self._lanes: list[Lane] = []
        self._reserves: list[Proposal] = []
        self._lineup: Iterator[Callable[[], bool]] = iter(())
        self._is_due: Callable[[], bool] | None = lambda: True
        #: The member whose iterate is being judged, and the one that gave the present bound.
        self._current: Lane | None = None
        self._prover: Lane | None = None
        #: Whether a member has had to wait for the compiler, after which the solve need not be repeatable.
        self._is_cold = self._has_said_so = False
        self._clock.on_compiling = self._note_compilation
        #: When the members started, and from when a proof that has been reported is taken out of turn.
        self._start, self._overdue = self._clock.elapsed, math.inf
        self._traffic = [workers]
        workers.best_known = lambda: driver.point

    def add(self, proposal: Proposal) -> None:
        if proposal.role is Role.RESERVE:
            self._reserves.append(proposal)
            return
        now = min((lane.account.time for lane in self._live()), default=0.0)
        # A checkpoint is saved between the iterates of the member that it belongs to, so that one has to be at rest.
        if proposal.role is Role.LEAD or (proposal.role is Role.FAVOURITE and self._settings.checkpoint is not None):
            lane = Lane(proposal, self._clock, self._seat, bool(self._survey.problem.integer.any()))
        else:
            lane = ThreadedLane(proposal, self._clock, self._seated, self._driver.point, self._survey.problem.objective)
            lane.clock.on_compiling = self._note_compilation
        lane.account.time, lane.account.expected = max(now, proposal.start), proposal.first_effort
        self._lanes.append(lane)
        lane.account.share = self._share(lane)
        if not proposal.start:
            self._announce(lane)
            self._permit(None)

    def run(self, lineup: Iterator[Callable[[], bool]], first: Iterates) -> Solution:
        """Run the members until the driver has a verdict, or none is left that could reach one.

        The `lineup` adds members, and yields the condition on which it is to be resumed. `first` are earlier results.
        """
        self._lineup = lineup
        try:
            solution = self._driver.run(self._iterates(first))
            while solution.status is Status.UNKNOWN and self._replace_current(solution):
                solution = self._driver.run(self._iterates(first))
            if solution.status in _LIMITS and not self._clock.remaining:
                solution = self._with_leftovers(solution)
            elif solution.status not in (Status.OPTIMAL, Status.ITERATION_LIMIT, *_LIMITS):
                self._prover = self._current
            return solution
        finally:
            self._close()

    @property
    def proposals(self) -> list[Proposal]:
        return [lane.proposal for lane in self._lanes]

    @property
    def prover(self) -> Proposal | None:
        """The member that gave the final bound or the verdict, if any did."""
        return None if self._prover is None else self._prover.proposal

    @property
    def traffic(self) -> tuple[int, int]:
        blocks, rounds = zip(*(workers.executor.traffic for workers in self._traffic), strict=True)
        return sum(blocks), sum(rounds)

    def has_done(self, proposal: Proposal, work: float) -> bool:
        """Return whether the member has done this much work, has lost its share, or has ended."""
        account = self._account_of(proposal)
        return account.work >= work or account.share < 1 or account.ending is not None

    def ending_of(self, proposal: Proposal) -> str | None:
        return self._account_of(proposal).ending

    def _account_of(self, proposal: Proposal) -> Account:
        return next(lane.account for lane in self._lanes if lane.proposal is proposal)

    def contributions(self, status: Status) -> list[Contribution]:
        started = [lane for lane in self._lanes if lane.account.has_started]
        total = sum(lane.account.work for lane in started)
        return [
            Contribution(
                *(lane.proposal.name, lane.proposal.reason),
                lane.account.work / total if total else float(lane is started[-1]),
                *(lane.account.points, lane.account.bounds),
                self._outcome(lane, status),
            )
            for lane in started
        ]

    def _outcome(self, lane: Lane, status: Status) -> str:
        if lane.account.ending is not None:
            return f"ended, because {lane.account.ending}"
        return status.replace("_", " ") if lane is self._prover or len(self._lanes) == 1 else "ran until the end"

    def _resume_lineup(self) -> None:
        while self._is_due is not None and (self._is_due() or not self._can_prove()):
            self._is_due = next(self._lineup, None)

    def _iterates(self, first: Iterates) -> Iterates:
        certifier = self._driver.certifier
        yield from first
        while True:
            self._current = None
            self._resume_lineup()
            if not self._can_prove():
                return
            self._current = lane = self._next_lane()
            try:
                iterate = self._take(lane)
            except _OvertakenError:
                continue
            except StopIteration:
                return
            account, point, bound = lane.account, certifier.incumbent.point, certifier.claimed
            is_news = iterate.point is not None or iterate.duals is not None or iterate.proven_bound > bound
            account.work, account.time = account.work + iterate.effort, account.time + iterate.effort / account.share
            account.bound = max(account.bound, iterate.proven_bound)
            if isinstance(lane, ThreadedLane):
                account.expected = iterate.effort if lane.proposal.role is Role.FULL else 0.0
            try:
                if is_news or self._is_shown(lane, iterate):
                    yield iterate
            finally:
                self._credit(lane, point, bound)
            self._after_taking(lane)

    def _is_shown(self, lane: Lane, iterate: Iterate) -> bool:
        """Return whether an iterate without news is recorded: each of the main method's rounds is."""
        is_main = lane.proposal.role in (Role.LEAD, Role.FAVOURITE, Role.RESERVE)
        is_search = iterate.phase == "direct" and bool(self._survey.problem.integer.any())
        return is_main and not is_search and not is_only_work(iterate)

    def _next_lane(self) -> Lane:
        return self._out_of_turn() or min(self._live(), key=lambda lane: lane.account.due)

    def _out_of_turn(self) -> Lane | None:
        """Return a member whose results are taken at once, because they may end the solve and have waited too long.

        That happens only in a cold solve, or where a member takes far longer than its counted work says.
        """
        is_integer = self._survey.problem.integer.any()
        lanes = [lane for lane in self._live() if isinstance(lane, ThreadedLane)]
        finished = [lane for lane in lanes if lane.has_finished and lane.proposal.role is Role.FULL]
        if not finished and not (is_integer and self._closes_gap(lanes)):
            return None
        now = self._clock.elapsed
        self._overdue = min(self._overdue, now + LONGEST_WAIT + WAIT_SHARE * (now - self._start))
        if not self._is_cold and not (is_integer and now >= self._overdue):
            return None
        return next((lane for lane in finished + lanes if lane.has_news), None)

    def _closes_gap(self, lanes: list[ThreadedLane]) -> bool:
        """Return whether the gap would be closed if all that has been reported were taken."""
        certifier = self._driver.certifier
        objective = min([certifier.incumbent.objective, *(lane.objective for lane in lanes)])
        bound = max([certifier.claimed, *(lane.bound for lane in lanes)])
        return objective < math.inf and objective - bound <= self._settings.gap_at(objective, self._survey.problem)

    def _take(self, lane: Lane) -> Iterate:
        def while_waiting() -> None:
            self._clock.check()
            self._permit(lane)
            if self._is_cold and not self._has_said_so:
                self._say_cold()
            if self._out_of_turn() not in (None, lane):
                raise _OvertakenError

        self._announce(lane)
        if not isinstance(lane, ThreadedLane) and len(self._lanes) > 1:
            self._permit(lane)
        try:
            return lane.take(while_waiting)
        except (StopIteration, Halt, DecompError, _OvertakenError):
            raise
        except Exception as error:
            if lane.proposal.role not in (Role.TRIAL, Role.HEURISTIC):
                raise
            # The user did not ask for this member, and the others can solve the model without it.
            raise SubsolverError(f"it failed with {error!r}") from error

    def _credit(self, lane: Lane, point_before: Vector | None, bound_before: float) -> None:
        certifier, account = self._driver.certifier, lane.account
        if certifier.incumbent.point is not point_before:
            account.points, account.work_at_last_point = account.points + 1, account.work
        if certifier.claimed > bound_before:
            account.bounds, self._prover = account.bounds + 1, lane

    def _after_taking(self, lane: Lane) -> None:
        if lane.account.work > lane.proposal.effort_limit:
            raise Halt(Status.UNKNOWN, detail="it had used up the work that it was expected to save")
        if len(self._lanes) == 1 and not isinstance(lane, ThreadedLane):
            return
        most_work = max(each.account.work for each in self._lanes)
        for each in self._live():
            if isinstance(each, ThreadedLane):
                is_full = each.proposal.role is Role.FULL
                each.incumbents.advance(most_work if is_full else each.account.work, self._driver.point)
        if not (share := self._share(lane)):
            raise Halt(Status.UNKNOWN, detail="its bound stayed behind that of the full model's search")
        lane.account.share = share

    def _share(self, lane: Lane) -> float:
        full = (each.account.bound for each in self._lanes if each.proposal.role in (Role.FULL, Role.HEURISTIC))
        favourites = (each.account.share for each in self._live() if each.proposal.role is Role.FAVOURITE)
        objective = self._driver.certifier.incumbent.objective
        standing = Standing(objective, max(full, default=-math.inf), max([1.0, *favourites]), self._threads)
        return share_of(lane.proposal, lane.account, standing, self._survey.parameters.shares)

    def _permit(self, awaited: Lane | None) -> None:
        """Let the awaited member run, then the backend's search, then on any free cores those that are least ahead."""

        def priority(lane: ThreadedLane) -> tuple[bool, float]:
            ahead = (lane.reported - lane.account.work) / lane.account.share
            return lane.proposal.role is not Role.FULL, lane.account.time + ahead

        threaded = [lane for lane in self._live() if isinstance(lane, ThreadedLane)]
        ready = [
            lane for lane in threaded if lane is not awaited and lane.account.has_started and not lane.has_finished
        ]
        is_busy = not isinstance(awaited, ThreadedLane) or not awaited.has_finished
        chosen = sorted(ready, key=priority)[: self._threads - is_busy]
        for lane in threaded:
            lane.permit(lane is awaited or lane in chosen)

    def _replace_current(self, ending: Solution) -> bool:
        """End the member that has stalled or failed, start its reserve if any, and return whether to go on."""
        objective = self._driver.certifier.incumbent.objective
        # If a feasible point has contradicted a bound, the member at fault is the one that gave the bound.
        mistaken = [lane for lane in self._live() if lane is self._prover and lane.account.bound > objective]
        if (lane := next(iter(mistaken), self._current)) is not None:
            self._end(lane, ending)
        with suppress(Halt):
            self._resume_lineup()
        return self._can_prove()

    def _end(self, lane: Lane, ending: Solution) -> None:
        lane.account.ending = ending.detail
        lane.close()
        if lane.proposal.role in (Role.LEAD, Role.RESERVE) and self._reserves:
            for rival in self._live():
                if rival.proposal.role is Role.FULL:
                    rival.account.ending = "a reserve took over"
                    rival.close()
            reserve = self._reserves.pop(0)
            reserve = replace(reserve, reason=reserve.reason.format(ending.detail))
            self._lanes.append(successor := Lane(reserve, self._clock, partial(self._seat, ending), is_metered=False))
            successor.account.time = lane.account.time

    def _with_leftovers(self, solution: Solution) -> Solution:
        """Take what the members had found when time ran out, and what the backend's search says as it stops."""
        certifier, last = self._driver.certifier, None
        for lane in self._live():
            if not isinstance(lane, ThreadedLane):
                continue
            if lane.proposal.role is Role.FULL:
                lane.join()
            for iterate in reversed(lane.leftovers()):
                point, bound = certifier.incumbent.point, certifier.claimed
                certifier.absorb(iterate)
                self._credit(lane, point, bound)
                last = iterate if certifier.incumbent.point is not point or certifier.claimed > bound else last
        return solution if last is None else self._driver.conclude(last)

    def _close(self) -> None:
        for lane in self._lanes:
            lane.close()
        for lane in self._lanes:
            if isinstance(lane, ThreadedLane):
                lane.join()
        # Members work at the same time, so only one's activities can be set beside the total.
        timed = self._prover or next(iter(self._lanes), None)
        if isinstance(timed, ThreadedLane):
            spare = self._clock.elapsed - sum(self._clock.timing.values())
            own = dict(timed.clock.timing)
            for activity, seconds in own.items():
                self._clock.timing[activity] += seconds * min(1.0, max(spare, 0.0) / max(sum(own.values()), 1e-9))
        self._clock.on_compiling = lambda: None

    def _live(self) -> list[Lane]:
        return [lane for lane in self._lanes if lane.account.ending is None]

    def _can_prove(self) -> bool:
        return any(lane.proposal.role is not Role.HEURISTIC for lane in self._live())

    def _announce(self, lane: Lane) -> None:
        if not lane.account.has_started:
            lane.account.has_started = True
            self._say(f"strategy: {lane.proposal.name}. {lane.proposal.reason}")

    def _note_compilation(self) -> None:
        self._is_cold = True
        if not isinstance(self._current, ThreadedLane) and not self._has_said_so:
            self._say_cold()

    def _say_cold(self) -> None:
        self._has_said_so = True
        self._say("compiling: loops are being compiled for their first use, and will be kept for later solves")

    def _tamed_forms(self, certifier: Certifier, workers: Workers) -> TamedForms | None:
        is_tied = self._settings.is_tied_to_units
        return None if is_tied else TamedForms(self._survey.problem, self._settings, workers.clock, certifier)

    def _seat(self, predecessor: Solution | None = None) -> Seat:
        problem, latest = self._survey.problem, self._driver.latest
        return Seat(problem, self._settings, self._workers, self._forms, predecessor, latest)

    @contextmanager
    def _seated(self, lane: ThreadedLane) -> Iterator[Iterates]:
        """Give a member on another thread its own workers and certifier. Only a favourite gets the cluster."""
        problem, role, settings = self._survey.problem, lane.proposal.role, self._settings
        if role is Role.FULL and problem.integer.any():
            settings = replace(settings, threads=max(1, self._threads // 2))
        is_main = role is Role.FAVOURITE or lane.proposal.keeps_notes
        own = (
            settings if role is Role.FAVOURITE else replace(settings, executor=None, threads=max(1, self._threads - 1))
        )
        memory, names = self._workers.memory if is_main else None, self._workers.name_blocks
        with Workers(own, lane.clock, memory, names, partial(self._incumbent_for, lane)) as workers:
            self._traffic.append(workers)
            certifier = Certifier(problem, settings, lane.clock, self._survey.analysis.row_units)
            if (point := workers.best_known()) is not None:
                certifier.absorb(Iterate("resumed", point))
            seat = Seat(problem, settings, workers, self._tamed_forms(certifier, workers))
            yield _absorbed(lane.proposal.run(seat), certifier) if problem.integer.any() else lane.proposal.run(seat)

    def _incumbent_for(self, lane: ThreadedLane) -> Vector | None:
        work = lane.reported
        if lane.proposal.role is Role.FULL:
            count = FULL_SEARCH_SIGHT * work - DETECTION_EFFORT * self._survey.problem.matrix.nnz
        else:
            count = min(work - LAG, SIGHT * work) if lane.incumbents.has_shown_point else work - LAG
        return lane.incumbents.at(count, lane.clock, lambda: not self._is_cold)


def _absorbed(iterates: Iterates, certifier: Certifier) -> Iterates:
    """Let a member's own certifier see its iterates, since its tamed forms depend on its points and bounds."""
    try:
        for iterate in iterates:
            yield iterate
            certifier.absorb(iterate)
    finally:
        iterates.close()
