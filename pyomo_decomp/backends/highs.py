"""HiGHS, the default backend.

Each thread has its own HiGHS scheduler, sized by its first run. A later run there that asks for another size fails,
so no problem sets `threads`: it uses the scheduler of whichever thread it runs on.
"""

import os
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_decomp.backends.highs_options import HighsOptions, has_hipo, is_work_limit
from pyomo_decomp.backends.protocol import Answer, Listener, Solver
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import INNER_SEARCH_SHARE, SearchEffort, count
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import SMALLEST_COEFFICIENT, Indices, Mask, Problem, Vector
from pyomo_decomp.core.settings import usable_cores
from pyomo_decomp.core.solution import Status

_STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kModelEmpty: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    highspy.HighsModelStatus.kTimeLimit: Status.TIME_LIMIT,
    highspy.HighsModelStatus.kInterrupt: Status.TIME_LIMIT,
    highspy.HighsModelStatus.kIterationLimit: Status.ITERATION_LIMIT,
    highspy.HighsModelStatus.kSolutionLimit: Status.ITERATION_LIMIT,
}
_NAMES = {
    "primal_tolerance": "primal_feasibility_tolerance",
    "dual_tolerance": "dual_feasibility_tolerance",
    "integer_tolerance": "mip_feasibility_tolerance",
    "regularization": "qp_regularization_value",
    "rel_gap": "mip_rel_gap",
    "abs_gap": "mip_abs_gap",
    "node_limit": "mip_max_nodes",
    "cutoff": "objective_bound",
    "seed": "random_seed",
}
_CHOICES: dict[str, dict[Any, dict[str, Any]]] = {
    "presolve": {True: {"presolve": "choose"}, False: {"presolve": "off"}},
    "algorithm": {
        "auto": {"solver": "choose", "simplex_strategy": 1},
        "dual": {"solver": "simplex", "simplex_strategy": 1},
        "primal": {"solver": "simplex", "simplex_strategy": 4},
        "barrier": {"solver": "ipx", "run_crossover": "on"},
        "factorising": {"solver": "hipo" if has_hipo() else "ipx", "run_crossover": "on"},
        "interior": {"solver": "ipx", "run_crossover": "off"},
    },
    "edge_weights": {
        name: {"simplex_dual_edge_weight_strategy": code}
        for name, code in (("auto", -1), ("devex", 1), ("steepest", 2))
    },
    "perturb_bounds": {on: {"primal_simplex_bound_perturbation_multiplier": float(on)} for on in (True, False)},
    "perturb_costs": {on: {"dual_simplex_cost_perturbation_multiplier": float(on)} for on in (True, False)},
    "keeps_points": {on: {"mip_improving_solution_save": on} for on in (True, False)},
    "is_small": {
        True: {
            "mip_heuristic_run_feasibility_jump": False,
            "mip_heuristic_run_rens": False,
            "mip_heuristic_run_rins": False,
            "mip_heuristic_run_root_reduced_cost": False,
            "mip_allow_restart": False,
            "mip_detect_symmetry": False,
            "mip_pscost_minreliable": 0,
            "mip_pool_soft_limit": 1,
        }
    },
}
#: An interior point run that needs more steps than this is cycling.
MOST_STEPS = 1000
#: Before 1.16, HiGHS crashes the process when its crossover is called from a given point.
HAS_CROSSOVER = (highspy.HIGHS_VERSION_MAJOR, highspy.HIGHS_VERSION_MINOR) >= (1, 16)

if hasattr(os, "register_at_fork"):
    # A child would wait for ever on the scheduler's threads, which a fork does not copy. The next run starts new ones.
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


def size_scheduler(threads: int) -> None:
    """Give a new thread's HiGHS scheduler so many threads, itself included. The default is half the machine's."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.run()


class _Basis:
    """HiGHS's own object, or after pickling, its statuses as numbers."""

    def __init__(self, held: Any) -> None:
        self._held = held

    def for_highs(self) -> Any:
        if not isinstance(self._held, tuple):
            return self._held
        basis, statuses = highspy.HighsBasis(), [highspy.HighsBasisStatus(number) for number in range(5)]
        basis.row_status, basis.col_status = ([statuses[number] for number in side] for side in self._held)
        basis.valid = basis.alien = True
        return basis

    def rearranged(self, rows: Indices, columns: Indices) -> "_Basis":
        """Given each line's position here, or -1 for a new one. A new row's slack is basic, and a new column is not."""
        fresh = int(highspy.HighsBasisStatus.kBasic), int(highspy.HighsBasisStatus.kNonbasic)
        sides = (np.frombuffer(side + bytes([new]), np.uint8) for side, new in zip(self._numbers(), fresh, strict=True))
        return _Basis(tuple(side[lines].tobytes() for side, lines in zip(sides, (rows, columns), strict=True)))

    def _numbers(self) -> tuple[bytes, ...]:
        held = self._held
        return (
            held
            if isinstance(held, tuple)
            else tuple(bytes(map(int, side)) for side in (held.row_status, held.col_status))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _Basis, (self._numbers(),)


class Highs(Solver):
    NAME, HAS_FULL_BARRIER, READS_HIGHS_OPTIONS = "HiGHS", False, True
    MAY_RUN_APART = True

    @classmethod
    def check_available(cls) -> None:
        """It is a required dependency, and needs no licence."""

    def _load(self, problem: Problem) -> None:
        self._highs, clock = highspy.Highs(), self._clock
        #: The user's options, and the values that they replaced.
        self._tuned, self._untuned = dict[str, Any](), dict[str, Any]()
        if problem.integer.any():
            self._highs.cbMipInterrupt.subscribe(partial(_watch, clock, SearchEffort(problem.matrix.nnz)))
        self._pass(output_flag=False, small_matrix_value=SMALLEST_COEFFICIENT, ipm_iteration_limit=MOST_STEPS)
        matrix = problem.matrix.tocsc()
        outcome = self._highs.passModel(
            *(problem.column_count, problem.row_count, matrix.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), problem.offset),
            *(problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, problem.integer.astype(np.int32)),
        )
        _accept(outcome)
        if problem.hessian is not None:
            half, triangular = sparse.tril(problem.hessian, format="csc"), int(highspy.HessianFormat.kTriangular)
            _accept(self._highs.passHessian(half.shape[0], half.nnz, triangular, half.indptr, half.indices, half.data))
            # Its QP solver cycles when the Hessian is singular.
            self._pass(qp_iteration_limit=min(2**31 - 1, 2000 + 50 * self.size[0]))

    def _set(self, name: str, setting: Any) -> None:
        self._pass(**({_NAMES[name]: setting} if name in _NAMES else _CHOICES[name].get(setting, {})))

    def _pass(self, **options: Any) -> None:
        for name, setting in options.items():
            _accept(self._highs.setOptionValue(name, setting))

    def tune(self, options: HighsOptions) -> None:
        self._pass(**self._untuned)
        self._tuned = dict(options)
        self._untuned = {name: self._highs.getOptionValue(name)[1] for name in self._tuned}
        self._pass(**self._tuned)

    @property
    def has_met_users_limit(self) -> bool:
        return self.status is Status.ITERATION_LIMIT and any(map(is_work_limit, self._tuned))

    def _prepared_run(self, pivots: int, seconds: float) -> Callable[[], object]:
        highs = self._highs
        highs.setOptionValue("simplex_iteration_limit", min(pivots, self._tuned.get("simplex_iteration_limit", pivots)))
        # HiGHS's limit counts all runs of this object together.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        return highs.run

    def _interrupt(self) -> None:
        """Subscribing only now spares HiGHS a call into Python at every iteration."""
        highs = self._highs
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            callback.subscribe(lambda event: event.interrupt())

    def _watched_run(self, must_stop: Callable[[int], bool]) -> Callable[[], object]:
        highs, bare_run = self._highs, self.bare_run()
        highs.cbSimplexInterrupt.subscribe(
            lambda event: event.interrupt(must_stop(event.data_out.simplex_iteration_count))
        )

        def run() -> None:
            bare_run()
            highs.clearCallbacks()

        return run

    def search(self, threads: int | None, listener: Listener) -> None:
        highs = self._highs

        def offer(event: Any) -> None:
            if (point := listener.offer()) is not None:
                event.data_in.setSolution(point)

        highs.clearCallbacks()
        highs.cbMipUserSolution.subscribe(offer)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: listener.found(np.array(event.data_out.mip_solution), event.data_out.mip_dual_bound)
        )
        highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(
                listener.must_stop(event.data_out.mip_dual_bound, event.data_out.mip_node_count)
            )
        )
        # HiGHS's own default is half the machine's cores, whatever the container's quota.
        size_scheduler(threads or (usable_cores() + 1) // 2)
        self.bare_run()()
        highs.clearCallbacks()

    def set_costs(self, columns: Indices, cost: Vector) -> None:
        _accept(self._highs.changeColsCost(len(columns), columns, cost))

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        _accept(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        _accept(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def add_columns(self, cost: Vector, starts: Indices, rows: Indices, entries: Vector) -> None:
        bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
        _accept(self._highs.addCols(len(cost), cost, *bounds, len(rows), starts, rows, entries))

    def add_rows(self, lower: Vector, matrix: sparse.csr_array) -> None:
        sides = lower, np.full(len(lower), np.inf)
        _accept(self._highs.addRows(len(lower), *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))

    def delete_columns(self, columns: Indices) -> None:
        _accept(self._highs.deleteCols(len(columns), columns))

    def delete_rows(self, rows: Indices) -> None:
        _accept(self._highs.deleteRows(len(rows), rows))

    def suggest(self, point: Vector) -> None:
        self._highs.setSolution(len(point), np.arange(len(point), dtype=np.int32), point)

    def basis(self) -> _Basis | None:
        basis = self._highs.getBasis()
        return _Basis(basis) if basis.valid else None

    def set_basis(self, basis: Any, is_of_this_matrix: bool = False) -> None:
        if isinstance(basis, _Basis):
            held = basis.for_highs()
            if not is_of_this_matrix:
                # HiGHS spends a factorisation on checking such a basis, and repairs it.
                held.alien = True
            self._highs.setBasis(held)

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def cross_over(self, point: Vector, duals: Vector, reduced_costs: Vector) -> _Basis | None:
        """Return the basis that pushes reach from a complementary solution, or `None`. It needs `HAS_CROSSOVER`."""
        highs, start, must_stop = self._highs, highspy.HighsSolution(), list[bool]()
        start.col_value, start.row_dual, start.col_dual = point, duals, reduced_costs
        start.value_valid = start.dual_valid = True

        def on_push(_kind: Any, _message: str, _progress: Any, reply: Any, _own: Any) -> None:
            if must_stop:
                reply.user_interrupt = True

        # The crossover holds the GIL, and only a callback lets other threads and Ctrl-C through. It is called for each
        # push, where highspy's own events would take as long as the pushes.
        highs.setCallback(on_push, None)
        highs.startCallback(highspy.cb.HighsCallbackType.kCallbackIpmInterrupt)
        highs.setOptionValue("time_limit", self._clock.remaining)
        work = partial(highs.crossover, start)
        outcome = work() if self.is_brief else self._clock.in_background(work, lambda: must_stop.append(True))
        highs.disableCallbacks()
        highs.enableCallbacks()
        if outcome == highspy.HighsStatus.kError or not (basis := highs.getBasis()).valid:
            return None
        # HiGHS would check an alien basis by a factorisation that holds the GIL and has no time limit.
        basis.alien = False
        return _Basis(basis)

    def basic_lines(self) -> tuple[Mask, Mask]:
        basis, basic = self._highs.getBasis(), highspy.HighsBasisStatus.kBasic
        rows, columns = ([status == basic for status in side] for side in (basis.row_status, basis.col_status))
        return np.array(rows, dtype=bool), np.array(columns, dtype=bool)

    def write(self, path: Path) -> None:
        _accept(self._highs.writeModel(str(path)))

    @property
    def size(self) -> tuple[int, int]:
        return self._highs.getNumRow() + self._highs.getNumCol(), self._highs.getNumNz()

    @property
    def status(self) -> Status:
        return _STATUSES.get(self._highs.getModelStatus(), Status.UNKNOWN)

    @property
    def pivots(self) -> int:
        return int(self._highs.getInfo().simplex_iteration_count)

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    @property
    def tree_bound(self) -> float:
        return float(self._highs.getInfo().mip_dual_bound)

    @property
    def has_feasible_point(self) -> bool:
        return bool(self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)

    def answer(self) -> Answer:
        solution = self._highs.getSolution()
        return Answer(_vector(solution.col_value), _vector(solution.row_dual), self._highs.getObjectiveValue())

    def earlier_points(self) -> list[Vector]:
        return [_vector(each.col_value) for each in self._highs.getSavedMipSolutions()[:-1]]

    def reduced_costs(self) -> Vector:
        return _vector(self._highs.getSolution().col_dual)

    def dual_ray(self) -> Vector | None:
        # If presolve gave the verdict, HiGHS solves again without it, which is not worth a long wait.
        spent = self._highs.getRunTime()
        self._pass(time_limit=spent + min(self._clock.remaining, 0.25 + 0.2 * spent))
        _, found, weights = self._highs.getDualRay()
        return weights if found else None

    def duals_past(self, value: float) -> Vector | None:
        self._highs.setOptionValue("objective_bound", value)
        self.run()
        self._highs.setOptionValue("objective_bound", np.inf)
        has_passed = self._highs.getModelStatus() == highspy.HighsModelStatus.kObjectiveBound
        return _vector(self._highs.getSolution().row_dual) if has_passed else None


def _watch(clock: Clock, efforts: SearchEffort, event: Any) -> None:
    count(INNER_SEARCH_SHARE * efforts.of_callback(event.data_out.mip_dual_bound, event.data_out.mip_node_count))
    event.interrupt(not clock.remaining)


def _accept(outcome: Any) -> None:
    if outcome == highspy.HighsStatus.kError:
        raise SubsolverError("HiGHS refused a subproblem's data; the model may hold extremely large numbers.")


def _vector(numbers: list[float]) -> Vector:
    """Three times as quick as `np.array`, which counts where threads wait for the GIL."""
    vector = np.empty(len(numbers))
    struct.pack_into(f"{len(numbers)}d", vector.data, 0, *numbers)
    return vector
