"""The scheduler, with members whose results and speeds the tests control."""

import multiprocessing
import threading
import time

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.families import assignment
from pyomo_decomp.core import subprocesses
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import count
from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.portfolio import lineup
from pyomo_decomp.portfolio.lanes import Account
from pyomo_decomp.portfolio.member import Proposal, Role
from pyomo_decomp.portfolio.parameters import Shares
from pyomo_decomp.portfolio.shared import IncumbentLog
from pyomo_decomp.portfolio.shares import Standing, share_of
from tests.models import highs_optimum, solve


@pytest.fixture
def members(monkeypatch, tune):
    """Return a function that puts the given runs in the place of all decompositions."""
    tune(min_nonzeros=0, trials_wait=0.0)

    def use(role, *runs):
        proposals = [Proposal("price", run.__name__, "It is a test.", run, role) for run in runs]
        monkeypatch.setattr(lineup, "MEMBERS", [lambda _, each=each: each for each in proposals])

    return use


def figures(report):
    return [(record.phase, record.objective, record.bound) for record in report.history]


def test_highs_ends_the_solve_when_the_favourite_is_stuck(members):
    def stuck(seat):
        while True:
            count(0.5)
            yield Iterate("stuck")

    members(Role.FAVOURITE, stuck)
    report = solve(assignment(5))
    assert (report.status, report.objective) == ("optimal", pytest.approx(highs_optimum(assignment(5))))
    assert (report.strategy, report.ended_by) == ("direct", "hand-over")
    assert sum(each.share for each in report.members) == pytest.approx(1)


@pytest.mark.parametrize("error", [Halt(Status.UNKNOWN, detail="it gave up"), IndexError("a fault")])
def test_a_trial_that_fails_is_reported_and_the_others_go_on(members, error):
    def failing(seat):
        raise error
        yield

    members(Role.TRIAL, failing)
    report = solve(assignment(5))
    outcome = next(each.outcome for each in report.members if each.name == "price (failing)")
    assert report.status == "optimal" and ("it gave up" in outcome or "IndexError('a fault')" in outcome)


def test_the_result_does_not_depend_on_the_speed_of_a_member(members):
    optimum, delays = highs_optimum(assignment(6)), [0.0, 0.02]

    def bounding(seat):
        for step in range(8, -1, -1):
            time.sleep(delays[0])
            count(0.07)
            yield Iterate("bounding", proven_bound=optimum - step)

    members(Role.FAVOURITE, bounding)
    quick = solve(assignment(6), threads=2)
    delays.pop(0)
    slow = solve(assignment(6), threads=2)
    assert quick.status == "optimal" and figures(quick) == figures(slow)
    assert len({record.phase for record in quick.history}) > 1


def test_on_one_thread_members_take_turns(tune):
    tune(min_nonzeros=0)
    report = solve(assignment(7, 1), threads=1)
    assert (report.status, report.objective) == ("optimal", pytest.approx(highs_optimum(assignment(7, 1))))
    assert len(report.members) > 1


def test_nothing_is_left_running_after_a_solve(favourites_win):
    assert solve(assignment(8), threads=2).strategy == "price"
    assert not [thread for thread in threading.enumerate() if thread.name == "decomp"]
    assert len(multiprocessing.active_children()) == len(subprocesses._idle)


def test_a_cold_member_does_not_hold_up_the_result_of_highs(members):
    def compiling(seat):
        seat.workers.clock.on_compiling()
        while seat.workers.clock.remaining:
            time.sleep(0.01)
        yield Iterate("compiled")

    members(Role.FAVOURITE, compiling)
    solver = pyo.SolverFactory("decomp")
    solver.solve(assignment(4), threads=2)
    assert (solver.report.status, solver.report.strategy) == ("optimal", "direct")


def test_a_member_sees_the_incumbent_of_the_count_that_it_asks_for():
    first, second = np.zeros(1), np.ones(1)
    log = IncumbentLog(None)
    for work, point in ((1.0, None), (2.0, first), (3.0, first), (4.0, second)):
        log.advance(work, point)
    seen = [log.at(work, Clock(), lambda: True) for work in (-1.0, 1.0, 1.5, 3.0, 3.5)]
    assert [id(each) for each in seen] == [id(each) for each in (None, None, first, first, second)]


def test_work_goes_to_the_decomposition_that_closes_the_gap():
    def share(role, work, bound):
        return share_of(
            Proposal("price", "x", "", iter, role), Account(work, bound=bound), Standing(100.0, 80.0, 1.0, 2), Shares()
        )

    assert share(Role.TRIAL, 20, 95) > 1 > share(Role.TRIAL, 1, 70) > share(Role.TRIAL, 20, 70) == 0
    assert share(Role.FAVOURITE, 1, 70) > share(Role.FAVOURITE, 30, 95) > 1 > share(Role.FAVOURITE, 12, 70) > 0
