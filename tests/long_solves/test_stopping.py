import re
import signal
import threading
from pathlib import Path

import pytest

import pyomo_decomp as decomp
from benchmarks.families import assignment, charging, planning
from pyomo_decomp.backends import highs, quadratic
from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.blocks.priced import PricedStack
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.plugin import rows
from pyomo_decomp.plugin.reading import read_pyomo
from tests.long_solves.cases import CASES, MAIN, assert_brackets, plain
from tests.models import highs_optimum, lasdon, solve


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("decomp")]


@pytest.mark.parametrize("case", [*MAIN, "branch-and-price"])
def test_ctrl_c_returns_the_best_so_far(case):
    build, options = CASES[case]
    report = solve(
        build(), callback=lambda record: record.iteration == 4 and signal.raise_signal(signal.SIGINT), **options
    )
    assert (report.status, len(report.history)) == ("interrupted", 4)
    assert (report.bound, report.objective) == (plain(case).history[3].bound, plain(case).history[3].objective)
    assert_brackets(report, plain(case).objective)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_raises():
    with pytest.raises(KeyboardInterrupt):
        solve(lasdon(), strategy="price", callback=lambda _: [signal.raise_signal(signal.SIGINT) for _ in range(2)])


def test_ctrl_c_ends_a_search_by_highs_that_would_take_hours():
    def press(record):
        if record.iteration == 1:
            signal.raise_signal(signal.SIGINT)

    report = solve(assignment(40), strategy="direct", callback=press)
    assert report.status == "interrupted" and report.objective is not None


def test_a_long_lp_is_interrupted_from_another_thread(monkeypatch):
    clock = Clock()
    solver = highs.Highs(read_pyomo(planning(150)).problem, clock, presolve="off")
    monkeypatch.setattr("pyomo_decomp.core.clock.GRACE", 60)
    solver._highs.cbSimplexInterrupt.subscribe(lambda _: clock.stop())
    assert solver.run() == "time_limit"
    assert solver._highs.modelStatusToString(solver._highs.getModelStatus()).startswith("Interrupted")


def test_work_that_never_looks_at_the_clock_is_left_behind():
    release = threading.Event()
    with pytest.raises(Halt, match="time_limit"):
        Clock(0.01).in_background(release.wait)
    release.set()


def test_piqp_in_a_process_of_its_own_gives_the_same(monkeypatch):
    problem = read_pyomo(charging(8)).problem
    inside = quadratic.solve_quadratic(problem, Backend(Clock()))
    monkeypatch.setattr(quadratic, "LONG_SOLVE", 0)
    assert quadratic.solve_quadratic(problem, Backend(Clock())).objective == pytest.approx(inside.objective)


def test_the_time_limit_cuts_reading_short(monkeypatch):
    monkeypatch.setattr(rows, "LOOK_EVERY", 10)
    report = solve(planning(2), time_limit=0)
    assert (report.status, report.history, report.prices) == ("time_limit", [], {})
    assert "being read" in report.reason and len(report.structure.blocks) >= 2


@pytest.mark.parametrize("options", [{"strategy": "price"}, {"strategy": "resource"}, {"strategy": "direct"}])
def test_an_error_in_the_callback_leaves_no_thread(options):
    for thread in our_threads():
        thread.join()
    with pytest.raises(ZeroDivisionError):
        solve(assignment(12) if options["strategy"] == "direct" else planning(3), callback=lambda _: 1 / 0, **options)
    assert not our_threads()


def test_a_block_that_fails_once_is_solved_again_cold(monkeypatch):
    price, warm = PricedStack.price, []

    def flaky(self, *request):
        warm.append("_solver" in vars(self))
        if len(warm) == 3:
            raise RuntimeError("out of luck")
        return price(self, *request)

    monkeypatch.setattr(PricedStack, "price", flaky)
    m = planning(3)
    assert solve(m, strategy="price").objective == pytest.approx(highs_optimum(m), rel=1e-6)
    assert warm[:5] == [False, True, True, False, True]


def test_a_warm_run_that_raises_is_made_again_cold(monkeypatch):
    bare_run, prepare, broken = highs.Highs.bare_run, PricedStack.prepare_price, []

    def prepare_to_fail(self, *request):
        if solver := prepare(self, *request):
            broken.append(solver)
            solver.fails = True
        return solver

    monkeypatch.setattr(PricedStack, "prepare_price", prepare_to_fail)
    monkeypatch.setattr(
        highs.Highs,
        "bare_run",
        lambda self, *limit: (lambda: 1 / 0) if vars(self).pop("fails", False) else bare_run(self, *limit),
    )
    m = planning(3)
    assert solve(m, strategy="price", finish=False).objective == pytest.approx(highs_optimum(m), rel=1e-6)
    assert len(broken) > 1


@pytest.mark.parametrize("strategy", ["price", "resource"])
def test_a_block_that_keeps_failing_is_named_and_saved(monkeypatch, tmp_path, strategy):
    m, run = lasdon(), highs.Highs.solve
    m.second.add(4 * m.y[1] + m.y[2] <= 700)
    m.decomp_block = type(m.dual)()
    m.decomp_block.update([(m.first, "north"), (m.second, "south"), (m.shared, decomp.COUPLING)])

    def fussy(self, *args, **options):
        if 700 in self._highs.getLp().row_upper_:
            raise RuntimeError("too hard")
        return run(self, *args, **options)

    monkeypatch.setattr(highs.Highs, "solve", fussy)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    report = solve(m, strategy=strategy, finish=False)
    assert report.status == "unknown"
    assert re.search(r"block 'south' .*too hard.*Likely causes: ", report.message)
    saved = decomp.read_model(Path(re.search(r"saved as (\S+)\. ", report.message)[1]))
    assert len(saved.x) == 2
