"""Gurobi, through gurobipy."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.protocol import Answer, Listener, Solver
from pyomo_decomp.core.errors import InputError, SubsolverError
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector
from pyomo_decomp.core.settings import usable_cores
from pyomo_decomp.core.solution import Status

#: By Gurobi's status codes.
_STATUSES = {
    2: Status.OPTIMAL,
    3: Status.INFEASIBLE,
    5: Status.UNBOUNDED,
    7: Status.ITERATION_LIMIT,
    8: Status.ITERATION_LIMIT,
    9: Status.TIME_LIMIT,
    11: Status.TIME_LIMIT,
}
_SIZE_LIMIT_EXCEEDED = 10010
_NAMES = {
    "primal_tolerance": "FeasibilityTol",
    "dual_tolerance": "OptimalityTol",
    "integer_tolerance": "IntFeasTol",
    "rel_gap": "MIPGap",
    "abs_gap": "MIPGapAbs",
    "node_limit": "NodeLimit",
    "cutoff": "Cutoff",
    "seed": "Seed",
}
_CHOICES: dict[str, tuple[str, dict[Any, int]]] = {
    "presolve": ("Presolve", {True: -1, False: 0}),
    # Its default, a race between methods, may end at another optimum on each run.
    "algorithm": ("Method", {"auto": 4, "primal": 0, "dual": 1, "barrier": 2, "interior": 2, "factorising": 2}),
}


class _Environments:
    """The Gurobi environments that no model uses at the moment.

    An environment serves one thread at a time, and holds a licence token. Starting one may be slow, so they are
    reused while any solve is running, and disposed of when none is.
    """

    def __init__(self) -> None:
        self._idle: list[Any] = []
        self._solves: list[None] = []

    def take(self) -> Any:
        try:
            import gurobipy
        except ImportError:
            raise InputError(
                "backend='gurobi' needs the package gurobipy: pip install 'pyomo-decomp[gurobi]'."
            ) from None
        with suppress(IndexError):
            return self._idle.pop()
        try:
            return gurobipy.Env(params={"OutputFlag": 0})
        except gurobipy.GurobiError as error:
            raise InputError(f"backend='gurobi' found no usable licence: {error}") from None

    def give_back(self, environment: Any) -> None:
        self._idle.append(environment)
        self._dispose_unless_needed()

    @contextmanager
    def kept(self) -> Iterator[None]:
        self._solves.append(None)
        try:
            yield
        finally:
            self._solves.pop()
            self._dispose_unless_needed()

    def _dispose_unless_needed(self) -> None:
        # The garbage collector may call this at any moment, so it relies on atomic list operations instead of a lock.
        with suppress(IndexError):
            while not self._solves:
                self._idle.pop().dispose()


_ENVIRONMENTS = _Environments()


def _call_if_alive(reference: "weakref.ref[Callable[[Any, int], None]]", model: Any, where: int) -> None:
    if (callback := reference()) is not None:
        callback(model, where)


def _release(model: Any, environment: Any) -> None:
    model.dispose()
    _ENVIRONMENTS.give_back(environment)


class Gurobi(Solver):
    """Gurobi has no ranged rows. One that gets two sides becomes `row - slack = 0`, with the sides as its bounds."""

    NAME, HAS_FULL_BARRIER = "Gurobi", True

    @classmethod
    def check_available(cls) -> None:
        _ENVIRONMENTS.give_back(_ENVIRONMENTS.take())

    @classmethod
    def session(cls) -> AbstractContextManager[None]:
        return _ENVIRONMENTS.kept()

    def _load(self, problem: Problem) -> None:
        environment = _ENVIRONMENTS.take()
        import gurobipy

        self._api, self._model = gurobipy, gurobipy.Model(env=environment)
        weakref.finalize(self, _release, self._model, environment)
        model, self._is_integer = self._model, bool(problem.integer.any())
        self._is_lp, self._has_failed = problem.is_lp, False
        kinds = np.where(problem.integer, "I", "C")
        columns = model.addMVar(problem.column_count, problem.lower, problem.upper, problem.cost, kinds)
        model.ObjCon, self._columns = problem.offset, _objects(columns.tolist())
        if problem.hessian is not None:
            model.setMObjective(problem.hessian / 2, problem.cost, problem.offset, columns, columns, columns)
        self._rows, self._slacks = _objects([]), _objects([])
        self.add_rows(np.zeros(problem.row_count), problem.matrix)
        self.set_row_bounds(np.arange(problem.row_count), problem.row_lower, problem.row_upper)
        for name, setting in self._options.items():
            self._set(name, setting)
        model.Params.BarConvTol = 1e-8 if self._is_lp else 1e-12
        # Short runs are made side by side on our own threads.
        model.Params.Threads = 1 if self.is_brief else _default_threads()

    def _set(self, name: str, setting: Any) -> None:
        if name == "algorithm":
            self._model.Params.Crossover = 0 if setting == "interior" else -1
        if name in _NAMES:
            self._model.setParam(_NAMES[name], setting % 2_000_000_000 if name == "seed" else setting)
        elif name in _CHOICES and (name != "algorithm" or self._is_lp):
            self._model.setParam(_CHOICES[name][0], _CHOICES[name][1][setting])
            self._model.Params.InfUnbdInfo = int(self._is_lp and not self._options["presolve"])

    def _prepared_run(self, pivots: int, seconds: float) -> Callable[[], object]:
        self._model.Params.TimeLimit = seconds
        self._model.Params.IterationLimit = np.inf if self._is_integer else pivots
        return self._optimize

    def _optimize(self, callback: Any = None) -> None:
        self._has_failed = True
        try:
            self._model.optimize(callback)
        except self._api.GurobiError as error:
            if error.errno != _SIZE_LIMIT_EXCEEDED:
                raise SubsolverError(f"Gurobi failed: {error}") from error
            raise InputError(
                f"A problem of {self._model.NumConstrs:,} constraints and {self._model.NumVars:,} variables is too "
                "large for the size-limited licence that comes with gurobipy. Install a full Gurobi licence, or leave "
                "out backend='gurobi'."
            ) from None
        self._has_failed = False

    def _interrupt(self) -> None:
        self._model.terminate()

    def search(self, threads: int | None, listener: Listener) -> None:
        codes, columns = self._api.GRB.Callback, self._columns.tolist()

        def callback(model: Any, where: int) -> None:
            if where == codes.MIPSOL:
                listener.found(np.array(model.cbGetSolution(columns)), _bound(model.cbGet(codes.MIPSOL_OBJBND)))
            elif where == codes.MIP:
                if listener.must_stop(_bound(model.cbGet(codes.MIP_OBJBND)), int(model.cbGet(codes.MIP_NODCNT))):
                    model.terminate()
                elif (point := listener.offer()) is not None:
                    model.cbSetSolution(columns, point.tolist())

        self.bare_run()
        self._model.Params.Threads = threads or _default_threads()
        # The model keeps its last callback. A strong reference would keep this solver, and so its licence, for ever.
        self._optimize(partial(_call_if_alive, weakref.ref(callback)))

    def set_costs(self, columns: Indices, cost: Vector) -> None:
        self._write(self._columns[columns], Obj=cost)

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._write(self._columns[columns], LB=lower, UB=upper)

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        is_ranged = (np.isfinite(lower) & np.isfinite(upper) & (lower != upper)) | self._has_slack[rows]
        for row in rows[is_ranged & ~self._has_slack[rows]].tolist():
            self._slacks[row] = self._model.addVar(column=self._api.Column(-1.0, self._rows[row]))
        self._write(self._slacks[rows[is_ranged]], LB=lower[is_ranged], UB=upper[is_ranged])
        senses = np.where(is_ranged | (lower == upper), "=", np.where(np.isfinite(lower), ">", "<"))
        sides = np.where(is_ranged, 0.0, np.where(np.isfinite(lower), lower, upper))
        self._write(self._rows[rows], Sense=senses, RHS=sides)

    def add_columns(self, cost: Vector, starts: Indices, rows: Indices, entries: Vector) -> None:
        # gurobipy takes columns only one by one.
        parts = (np.split(each, starts[1 : len(cost)]) for each in (entries, self._rows[rows]))
        added = [
            self._model.addVar(obj=price, column=self._api.Column(values.tolist(), held.tolist()))
            for price, values, held in zip(cost.tolist(), *parts, strict=False)
        ]
        self._columns = np.append(self._columns, _objects(added))

    def add_rows(self, lower: Vector, matrix: sparse.csr_array) -> None:
        if not len(self._columns):
            added = [self._model.addLConstr(self._api.LinExpr(), ">", side) for side in lower.tolist()]
        else:
            added = self._model.addMConstr(matrix, self._columns.tolist(), ">", lower).tolist() if len(lower) else []
        self._rows = np.append(self._rows, _objects(added))
        self._slacks = np.append(self._slacks, _objects([None] * len(added)))

    def delete_columns(self, columns: Indices) -> None:
        self._model.update()
        self._model.remove(self._columns[columns].tolist())
        self._columns = np.delete(self._columns, columns)

    def delete_rows(self, rows: Indices) -> None:
        self._model.update()
        self._model.remove([*self._rows[rows], *self._slacks[rows[self._has_slack[rows]]]])
        self._rows, self._slacks = np.delete(self._rows, rows), np.delete(self._slacks, rows)

    def suggest(self, point: Vector) -> None:
        self._write(self._columns, Start=point)

    def basis(self) -> tuple[list[int], list[int]] | None:
        try:
            return self._model.getAttr("CBasis"), self._model.getAttr("VBasis")
        except (self._api.GurobiError, AttributeError):
            return None

    def set_basis(self, basis: Any, is_of_this_matrix: bool = False) -> None:
        model = self._model
        model.update()
        if isinstance(basis, tuple) and (len(basis[0]), len(basis[1])) == (model.NumConstrs, model.NumVars):
            model.setAttr("CBasis", model.getConstrs(), basis[0])
            model.setAttr("VBasis", model.getVars(), basis[1])

    def forget_basis(self) -> None:
        self._model.reset()

    def basic_lines(self) -> tuple[Mask, Mask]:
        rows, has_slack = self._read("CBasis", self._rows) == 0, self._has_slack
        rows[has_slack] |= self._read("VBasis", self._slacks[has_slack]) == 0
        return rows, self._read("VBasis", self._columns) == 0

    @property
    def size(self) -> tuple[int, int]:
        self._model.update()
        return len(self._rows) + len(self._columns), self._model.NumNZs

    @property
    def status(self) -> Status:
        return Status.UNKNOWN if self._has_failed else _STATUSES.get(self._model.Status, Status.UNKNOWN)

    @property
    def pivots(self) -> int:
        return int(self._model.IterCount)

    @property
    def objective(self) -> float:
        return float(self._model.ObjVal)

    @property
    def tree_bound(self) -> float:
        return _bound(getattr(self._model, "ObjBound", -np.inf))

    @property
    def has_feasible_point(self) -> bool:
        return self._model.SolCount > 0 and (self._is_integer or self.status is Status.OPTIMAL)

    def answer(self) -> Answer:
        duals = np.zeros(len(self._rows)) if self._is_integer else self._read("Pi", self._rows)
        return Answer(self._read("X", self._columns), duals, self.objective)

    def earlier_points(self) -> list[Vector]:
        points = []
        for number in range(self._model.SolCount - 1, 0, -1):
            self._model.Params.SolutionNumber = number
            points.append(self._read("Xn", self._columns))
        return points

    def reduced_costs(self) -> Vector:
        return self._read("RC", self._columns)

    def dual_ray(self) -> Vector | None:
        if self._is_lp and self._options["presolve"] and self.is_brief:
            with self.configured(presolve=False, algorithm="dual"):
                self.forget_basis()
                self.run()
        try:
            return -self._read("FarkasDual", self._rows)
        except (self._api.GurobiError, AttributeError):
            return None

    @property
    def _has_slack(self) -> Mask:
        # An array of objects holds their addresses, and comparing a `Var` would build a constraint.
        return np.frombuffer(self._slacks, np.uintp) != id(None) if len(self._slacks) else np.zeros(0, dtype=bool)

    def _write(self, lines: Any, **attributes: Any) -> None:
        for name, values in attributes.items() if len(lines) else ():
            self._model.setAttr(name, lines.tolist(), values.tolist())

    def _read(self, name: str, lines: Any) -> Vector:
        return np.array(self._model.getAttr(name, lines.tolist()) if len(lines) else [], dtype=float)


def _default_threads() -> int:
    """Return Gurobi's own default of up to 32 threads, but within the container's CPU quota."""
    return min(usable_cores(), 32)


def _objects(things: list[Any]) -> Any:
    return np.fromiter(things, dtype=object, count=len(things))


def _bound(number: float) -> float:
    return -np.inf if number <= -1e30 else float(number)
