"""What an LP, MILP and QP solver must offer, and what is built on that for all of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Semaphore
from typing import Any, ClassVar, Literal, TypedDict, Unpack

import numpy as np
from scipy import sparse

from pyomo_decomp.core.clock import GLANCE, Clock
from pyomo_decomp.core.effort import count, is_counting, pivot_effort
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.core.threads import Task

#: From this many nonzeros a run may take seconds, so it gets a thread that can be abandoned at the time limit.
LONG_RUN = 20_000
#: Up to ten times that size, an LP needs none after a run of less than so many seconds. It keeps its own time limit.
WARM_RUN = 0.02
#: A run that needs more pivots than this is cycling.
LEAST_PIVOTS, PIVOTS_A_LINE = 20_000, 100
#: Apart from its pivots, a run takes about this effort in Python.
RUN_EFFORT = 3e-4
#: A run that reports its progress does so after this effort.
STRETCH_EFFORT = 0.25
#: Whatever a backend's `basis` returns. It must survive pickling.
Basis = Any


class Options(TypedDict, total=False):
    """A backend ignores those that it has no counterpart for."""

    presolve: bool
    #: "barrier" ends at a vertex, and "interior" does not. "factorising" is a barrier for LPs with sparse factors.
    algorithm: Literal["auto", "primal", "dual", "barrier", "interior", "factorising"]
    primal_tolerance: float
    dual_tolerance: float
    integer_tolerance: float
    edge_weights: Literal["auto", "devex", "steepest"]
    perturb_bounds: bool
    perturb_costs: bool
    #: The term that an active-set QP solver adds to the Hessian's diagonal.
    regularization: float
    rel_gap: float
    abs_gap: float
    node_limit: int
    #: A tree search wants only points below this objective.
    cutoff: float
    #: Leave out the heuristics, restarts and symmetry detection that take longer than they save on a small MILP.
    is_small: bool
    #: For `earlier_points`.
    keeps_points: bool
    seed: int


DEFAULTS: Options = {
    "presolve": True,
    "algorithm": "auto",
    "primal_tolerance": 1e-7,
    "dual_tolerance": 1e-7,
    "edge_weights": "auto",
    "perturb_bounds": True,
    "perturb_costs": True,
}
#: Tried in turn, from a cold start, after an answer such as "unknown", which says nothing about the problem.
_RETRIES: tuple[Options, ...] = (
    {"presolve": False, "algorithm": "dual"},
    {"presolve": False, "algorithm": "primal"},
    DEFAULTS | {"algorithm": "dual"},
    DEFAULTS | {"presolve": False, "algorithm": "barrier"},
)


@dataclass(frozen=True, eq=False)
class Answer:
    """An optimal solution, with duals signed as in Pyomo: the objective's slope in the right-hand side."""

    point: Vector
    duals: Vector
    objective: float


class Listener(ABC):
    """The callbacks of a branch-and-cut search."""

    @abstractmethod
    def found(self, point: Vector, bound: float) -> None:
        """Take a better point, with the dual bound at that moment."""

    @abstractmethod
    def must_stop(self, bound: float, nodes: int) -> bool:
        """Return whether to end the search, given its dual bound and the number of nodes so far."""

    @abstractmethod
    def offer(self) -> Vector | None:
        """Return a feasible point for the search to take, if there is a new one."""


class Solver(ABC):
    """One problem held by a backend, which keeps its basis between solves. It is used by one thread at a time."""

    NAME: ClassVar[str]
    #: Whether it has a barrier method that factorises, and takes convex QPs. If not, PIQP and our own stand in.
    HAS_FULL_BARRIER: ClassVar[bool]
    #: Whether a search may run in another process, which for a commercial solver would take another licence.
    MAY_RUN_APART: ClassVar[bool] = False
    #: Whether `tune` follows options under HiGHS's names. If not, they are refused.
    READS_HIGHS_OPTIONS: ClassVar[bool] = False

    def __init__(self, problem: Problem, clock: Clock, **options: Unpack[Options]) -> None:
        self._clock, self._options = clock, DEFAULTS.copy()
        self._is_lp, self._is_warm = problem.is_lp, False
        self._load(problem)
        self.configure(**options)

    @classmethod
    @abstractmethod
    def check_available(cls) -> None:
        """Raise `InputError` if the package or its licence is missing."""

    @classmethod
    def session(cls) -> AbstractContextManager[None]:
        """Return a context for one solve, at whose end the backend gives back what it holds, such as licences."""
        return nullcontext()

    @abstractmethod
    def _load(self, problem: Problem) -> None:
        """Start with the `DEFAULTS`, and print nothing."""

    @abstractmethod
    def _set(self, name: str, setting: Any) -> None:
        """One of the `Options`."""

    @abstractmethod
    def _prepared_run(self, pivots: int, seconds: float) -> Callable[[], object]:
        """The next run, as a call that releases the GIL."""

    @abstractmethod
    def _interrupt(self) -> None:
        """Called from another thread."""

    @abstractmethod
    def search(self, threads: int | None, listener: Listener) -> None:
        """Search a MILP, and call the listener back. The calling thread must not have run a solver before."""

    @abstractmethod
    def set_costs(self, columns: Indices, cost: Vector) -> None: ...

    @abstractmethod
    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None: ...

    @abstractmethod
    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None: ...

    @abstractmethod
    def add_columns(self, cost: Vector, starts: Indices, rows: Indices, entries: Vector) -> None:
        """Append non-negative columns. Each has the `rows` and `entries` from its start on."""

    @abstractmethod
    def add_rows(self, lower: Vector, matrix: sparse.csr_array) -> None:
        """Append `matrix x >= lower`."""

    @abstractmethod
    def delete_columns(self, columns: Indices) -> None: ...

    @abstractmethod
    def delete_rows(self, rows: Indices) -> None: ...

    @abstractmethod
    def suggest(self, point: Vector) -> None:
        """Give a tree search an incumbent to start with."""

    @abstractmethod
    def basis(self) -> Basis | None: ...

    @abstractmethod
    def set_basis(self, basis: Basis, is_of_this_matrix: bool = False) -> None:
        """One that does not suit the problem is repaired or ignored."""

    @abstractmethod
    def forget_basis(self) -> None: ...

    @abstractmethod
    def basic_lines(self) -> tuple[Mask, Mask]:
        """Which rows' slacks, and which columns, are basic."""

    @property
    @abstractmethod
    def size(self) -> tuple[int, int]:
        """The rows and columns together, and the nonzeros."""

    @property
    @abstractmethod
    def status(self) -> Status:
        """Of the last run. `UNKNOWN` covers every failure, and "infeasible or unbounded"."""

    @property
    @abstractmethod
    def pivots(self) -> int: ...

    @property
    @abstractmethod
    def objective(self) -> float: ...

    @property
    @abstractmethod
    def tree_bound(self) -> float: ...

    @property
    @abstractmethod
    def has_feasible_point(self) -> bool: ...

    @abstractmethod
    def answer(self) -> Answer: ...

    @abstractmethod
    def reduced_costs(self) -> Vector: ...

    @abstractmethod
    def dual_ray(self) -> Vector | None:
        """After `INFEASIBLE`: multipliers that add the rows up to a contradiction, if they come cheaply."""

    def earlier_points(self) -> list[Vector]:
        """Of a tree search that `keeps_points`: the incumbents before its last, the worst first."""
        return []

    def duals_past(self, value: float) -> Vector | None:
        """Run the dual simplex method until its objective passes the value. `None` if it does not, or cannot."""
        return None

    def tune(self, options: Iterable[tuple[str, Any]]) -> None:  # noqa: B027
        """Take the user's options for HiGHS, until the next call puts others in their place."""

    @property
    def has_met_users_limit(self) -> bool:
        """Whether a limit on work among those options ended the last run."""
        return False

    def configure(self, **options: Unpack[Options]) -> None:
        self._options.update(options)
        for name, setting in options.items():
            self._set(name, setting)

    @contextmanager
    def configured(self, **options: Unpack[Options]) -> Iterator[None]:
        """For options that have `DEFAULTS`."""
        before: Any = {name: self._options.get(name) for name in options}
        self.configure(**options)
        try:
            yield
        finally:
            self.configure(**before)

    @property
    def is_brief(self) -> bool:
        return self.size[1] < LONG_RUN

    @property
    def effort(self) -> float:
        """Of the last simplex run, from its iteration count, so that it is the same on every run."""
        lines, nonzeros = self.size
        return float(pivot_effort(100 + self.pivots, nonzeros + 5 * lines))

    def bare_run(self, pivots: int | None = None) -> Callable[[], object]:
        """The next run, for any thread to make. Its `pivots` are always limited, since a simplex method can cycle."""
        pivots = pivots or LEAST_PIVOTS + PIVOTS_A_LINE * self.size[0]
        run = self._prepared_run(min(pivots, 2**31 - 1), self._clock.remaining)
        return partial(self._counted, run) if self._is_lp and is_counting() else run

    def _counted(self, run: Callable[[], object]) -> None:
        run()
        count(RUN_EFFORT + self.effort)

    def run(self, pivots: int | None = None) -> Status:
        start = self._clock.elapsed
        if self.is_brief or (self._is_warm and self.size[1] < 10 * LONG_RUN):
            self.bare_run(pivots)()
        else:
            self._clock.in_background(self.bare_run(pivots), self._interrupt)
        self._is_warm = self._is_lp and self._clock.elapsed - start < WARM_RUN
        return self.status

    def run_in_stretches(self) -> Generator[float, None, None]:
        """`run` for an LP, which pauses to yield the effort of each stretch of pivots. Closing it stops the solver."""
        lines, nonzeros = self.size
        stride = due = math.ceil(STRETCH_EFFORT / pivot_effort(1, nonzeros + 5 * lines))
        news, resumed, abandoned = SimpleQueue[float | None](), Semaphore(0), Event()

        def must_stop(pivots: int) -> bool:
            nonlocal due
            if pivots >= due and not abandoned.is_set():
                due += stride
                news.put(STRETCH_EFFORT)
                resumed.acquire()
            return abandoned.is_set()

        def abandon() -> None:
            abandoned.set()
            resumed.release()

        with closing(self._news_of(self._watched_run(must_stop), news, abandon)) as stretches:
            for effort in stretches:
                yield effort
                resumed.release()

    def _watched_run(self, must_stop: Callable[[int], bool]) -> Callable[[], object]:
        """The next run, which tells its pivots so far if the backend can."""
        return self.bare_run()

    def _news_of(
        self, run: Callable[[], object], news: SimpleQueue[Any], abandon: Callable[[], None]
    ) -> Generator[Any, None, None]:
        running = Task(lambda: self._clock.in_background(run, self._interrupt))
        running.add_done_callback(lambda _: news.put(None))
        try:
            while (found := _next_of(news)) is not None:
                yield found
        finally:
            abandon()
            running.join()
        running.result()

    def solve(self, distrust: tuple[Status, ...] = ()) -> Status:
        """Solve to `OPTIMAL`, `INFEASIBLE` or `UNBOUNDED`, trying again after a failure or a distrusted answer.

        A distrusted answer is returned only if no other way of solving gives a better one.
        """
        self._clock.check()
        self.run()
        return self.conclude(distrust)

    def conclude(self, distrust: tuple[Status, ...] = ()) -> Status:
        """The rest of `solve`, after its first run."""
        status = fallback = _verdict(self.status)
        for options in _RETRIES:
            if status is not Status.UNKNOWN and status not in distrust:
                break
            self.forget_basis()
            with self.configured(**options):
                status = _verdict(self.run())
            fallback = fallback if status is Status.UNKNOWN else status
        if status is Status.TIME_LIMIT:
            raise Halt(status)
        if fallback is Status.UNKNOWN:
            raise SubsolverError(f"{self.NAME} could not solve an LP in any way; the model may be badly scaled.")
        return fallback

    def optimum(self) -> Answer:
        """Solve an LP that is known to have an optimum."""
        status = self.solve(distrust=(Status.INFEASIBLE, Status.UNBOUNDED))
        if status is not Status.OPTIMAL:
            raise SubsolverError(f"{self.NAME} called an LP {status} that has an optimum; it may be badly scaled.")
        return self.answer()

    def integer_optimum(self) -> tuple[Vector | None, float]:
        """Solve a MILP that is not unbounded: its point and bound, or `None` and infinity if it is infeasible."""
        status = self.solve()
        if status is Status.INFEASIBLE:
            return None, np.inf
        if status is not Status.OPTIMAL:
            raise SubsolverError(f"{self.NAME} found no optimum of an integer problem that has one")
        return self.answer().point, self.tree_bound


def _verdict(status: Status) -> Status:
    return Status.UNKNOWN if status is Status.ITERATION_LIMIT else status


def _next_of(news: SimpleQueue[Any]) -> Any:
    """A wait without end would not let Ctrl-C through on Windows."""
    while True:
        with suppress(Empty):
            return news.get(timeout=GLANCE)
