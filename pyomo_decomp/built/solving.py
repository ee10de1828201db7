"""`solve_blocks`: from a recipe and keys to a result."""

import os
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_decomp.backends.catalogue import BACKENDS
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.built.certifier import ShardCertifier
from pyomo_decomp.built.methods import STRATEGIES, choose, run
from pyomo_decomp.built.outline import Outline
from pyomo_decomp.built.recipe import Recipe, checked_keys, spelled
from pyomo_decomp.built.result import BlocksResult, Store, by_name
from pyomo_decomp.built.shard_worker import ShardWorker
from pyomo_decomp.built.shards import Shards, deal
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.contradiction import plain_contradiction
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.fingerprint import digest
from pyomo_decomp.core.memory import Memory
from pyomo_decomp.core.problem import LabelledProblem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Conflict, Halt, Solution, Status
from pyomo_decomp.formats.saving import Checkpoint
from pyomo_decomp.plugin.options import checked_option, settings_from
from pyomo_decomp.report.messages import PLAIN, describe, some_names
from pyomo_decomp.report.progress import Progress
from pyomo_decomp.strategies.driver import Driver, Record

OPTIONS = (
    *("strategy", "backend", "rel_gap", "abs_gap", "time_limit", "iteration_limit", "threads"),
    *("seed", "executor", "callback", "tee", "checkpoint"),
)


def solve_blocks(
    build: Callable[[Any], Any],
    keys: Iterable[Hashable],
    *,
    coupling: Mapping[str, tuple[Any, Any]] | None = None,
    linking: str | Iterable[str] | None = None,
    **options: Any,
) -> BlocksResult:
    """Solve a model that is given block by block, without ever holding it whole.

    `build(key)` returns one block's Pyomo model, the same one every time. The blocks' objectives add up.

    `coupling` maps the name of an `Expression` or `Var` to `(lower, upper)`, between which its sum over the blocks
    must lie, index by index. A side is `None`, a number, or a mapping from index to number.

    `linking` names the `Var`s that are one and the same in all blocks, index by index.

    The options are the solver's `strategy` (`auto`, `price`, `resource` or `proximal`), `backend`, `rel_gap`,
    `abs_gap`, `time_limit`, `iteration_limit`, `threads`, `seed`, `executor`, `callback`, `tee` and `checkpoint`.
    """
    options = _checked(options)
    settings, clock = settings_from(options), Clock(options.get("time_limit"))
    BACKENDS[settings.backend].check_available()
    store = Store(
        replace(Recipe.checked(build, coupling, linking), backend=settings.backend),
        deal(checked_keys(keys), settings.seed),
    )
    if settings.checkpoint is not None and not os.path.isfile(os.path.expanduser(settings.checkpoint)):
        # A path that cannot be used is refused before the long wait for the blocks.
        Checkpoint(settings.checkpoint, "", clock)
    streams = [sys.stdout] if options.get("tee") else []
    with clock.running(), clock.stopped_by_ctrl_c(), Progress(streams) as progress, Workers(settings, clock) as workers:
        try:
            result = _solve(store, settings, workers, progress)
        except Halt as halt:
            status = clock.verdict if halt.status is Status.TIME_LIMIT else halt.status
            strategy = None if settings.strategy == "auto" else settings.strategy
            traffic = {"blocks": sum(workers.executor.traffic), "rounds": 0, "results": 0}
            result = BlocksResult(status, halt.detail or PLAIN[status], strategy, None, None, [], {}, traffic, store)
        progress.say(f"{result.status}: {result.message}")
    return replace(result, timing={**clock.timing, "total": clock.elapsed})


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    checked = {name: checked_option(name, setting, ["tee"]) for name, setting in options.items()}
    for name in checked:
        if name not in OPTIONS:
            raise InputError(f"solve_blocks does not take the option {name!r}. It takes {', '.join(OPTIONS)}.")
    if checked.get("strategy") not in (None, *STRATEGIES):
        raise InputError(f"solve_blocks has no strategy {checked['strategy']!r}. It has {', '.join(STRATEGIES)}.")
    if checked.get("tee") not in (None, True, False):
        raise InputError(f"{checked['tee']!r} is not a valid tee. It must be True or False.")
    return checked


def _solve(store: Store, settings: Settings, workers: Workers, progress: Progress) -> BlocksResult:
    executor, clock = workers.executor, workers.clock
    shards = _build(store, workers, progress)
    outline, set_up = shards.outline, sum(executor.traffic)
    strategy, checkpoint = choose(outline, settings.strategy), None
    if settings.checkpoint is not None:
        signatures = [each.signatures for each in outline.summaries]
        model = digest([*signatures, outline.subjects, outline.problem.row_lower, outline.problem.row_upper])
        checkpoint = Checkpoint(settings.checkpoint, model, clock)
        workers.memory = Memory(checkpoint.archive)

    def watch(record: Record) -> None:
        progress.show(record)
        if checkpoint is not None:
            checkpoint.save_if_due(workers.memory)

    progress.say(f"strategy: {strategy}")
    certifier = ShardCertifier(shards, settings)
    driver = Driver(outline.problem, settings, clock, watch, certifier)
    solution = plain_contradiction(outline.problem) or run(strategy, shards, driver, certifier, workers)
    if checkpoint is not None:
        checkpoint.save(workers.memory)
    solution, in_rounds = solution.in_units_of(outline.unit), sum(executor.traffic)
    if solution.point is not None:
        duals = [] if solution.duals is None else [outline.unit * each + 0.0 for each in certifier.block_duals()]
        store = replace(store, summaries=outline.summaries, values=certifier.values, duals=duals)
    return BlocksResult(
        *(solution.status, _message(solution, outline), strategy, solution.objective, solution.bound, driver.history),
        timing={},
        traffic={"blocks": set_up, "rounds": in_rounds - set_up, "results": sum(executor.traffic) - in_rounds},
        _store=store,
        prices={} if solution.duals is None else by_name(outline.rows, solution.duals[: len(outline.rows)]),
        linking={} if solution.point is None else by_name(outline.links, outline.linking_values(solution.point)),
    )


def _build(store: Store, workers: Workers, progress: Progress) -> Shards:
    clock = workers.clock
    progress.say(f"decomp: building {len(store.places):,} blocks")
    team = workers.executor.team([ShardWorker(store.recipe, keys, clock) for keys in store.keys])
    with clock.charge("building"):
        summaries, faults = zip(
            *team.call("summarise", dict.fromkeys(range(len(store.keys)), ())).values(), strict=True
        )
    outline = Outline.of(summaries, store.recipe)
    rows, columns = (sum(getattr(each, name)[-1] for each in summaries) for name in ("row_starts", "column_starts"))
    progress.say(
        f"structure: {rows:,} constraints and {columns:,} variables in blocks, {len(outline.rows):,} shared rows, "
        f"{len(outline.links):,} linking variables"
    )
    if fault := next(filter(None, faults), ""):
        raise Halt(Status.INFEASIBLE, detail=fault)
    return Shards(team, outline, workers.backend)


def _message(solution: Solution, outline: Outline) -> str:
    if solution.status is Status.INFEASIBLE and solution.detail:
        return solution.detail
    conflict, count = solution.conflict or Conflict(), len(outline.rows)
    chained = outline.origins[np.flatnonzero(np.diff(outline.origins) == 0)]
    disputed = [*conflict.disputed, *(int(chained[row - count]) for row in conflict.rows if row >= count)]
    conflict = Conflict(tuple(row for row in conflict.rows if row < count), disputed=tuple(dict.fromkeys(disputed)))
    rows, links = ([spelled(label) for label in labels] for labels in (outline.rows, outline.links))
    if conflict.rows and not conflict.disputed:
        names = some_names([rows[row] for row in conflict.rows])
        return f"The shared rows are at fault: no solution that the blocks allow satisfies {names}."
    return describe(replace(solution, conflict=conflict), LabelledProblem(outline.problem, rows, links), None)
