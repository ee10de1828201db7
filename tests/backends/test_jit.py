import importlib
import runpy
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest

import pyomo_decomp
from benchmarks.families import assignment
from pyomo_decomp.backends import jit, signatures
from pyomo_decomp.cli.main import main
from pyomo_decomp.core import subprocesses
from pyomo_decomp.core.clock import Clock, stoppable
from pyomo_decomp.core.solution import Halt
from tests.models import solve


@pytest.fixture
def load(tmp_path, monkeypatch):
    """A function compiled afresh, as by a new process, whose cache can only be beside its source."""
    (tmp_path / "loop.py").write_text("def double(number):\n    return 2 * number\n")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "loop.py"))
    monkeypatch.setattr(subprocesses, "is_available", lambda: False)
    jit._say_uncached.cache_clear()
    return lambda: jit.cached_jit()(runpy.run_path(str(tmp_path / "loop.py"), run_name="loop")["double"])


def test_with_nowhere_to_write(load, tmp_path, caplog):
    # A file in a folder's place stops even the superuser.
    (tmp_path / "__pycache__").touch()
    assert load()(21) == load()(21) == 42
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1


def test_when_writing_fails_later(load, tmp_path):
    double = load()
    shutil.rmtree(tmp_path / "__pycache__")
    (tmp_path / "__pycache__").touch()
    assert double(21) == 42


def test_a_damaged_cache_is_replaced_and_then_used(load, tmp_path):
    load()(1)
    next(tmp_path.glob("__pycache__/*.nbi")).write_bytes(b"")
    assert load()(21) == 42
    assert (double := load())(21) == 42 and double.stats.cache_hits


@pytest.fixture
def loops(tmp_path, monkeypatch, request):
    """A module of loops that have never been compiled."""
    (tmp_path / f"{request.node.name}.py").write_text(
        "from pyomo_decomp.backends.jit import cached_jit\n"
        "@cached_jit()\n"
        "def count(counts, stop):\n"
        "    while counts[0] < counts[1] and not stop[0]:\n"
        "        counts[0] += 1\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(subprocesses, "_idle", [])
    return importlib.import_module(request.node.name)


def test_another_process_compiles_and_the_time_limit_stops_the_loop(loops):
    stoppable(loops.count, counts := np.array([0.0, 5.0]))
    assert counts[0] == 5 and loops.count.stats.cache_hits and not loops.count.stats.cache_misses
    with Clock(0.05).running(), pytest.raises(Halt, match="time_limit"):
        stoppable(loops.count, np.array([0.0, np.inf]))


def test_the_time_limit_ends_a_compilation(loops):
    with Clock(0.01).running(), pytest.raises(Halt, match="time_limit"):
        stoppable(loops.count, np.array([0.0, 5.0]))
    assert not loops.count.signatures and not jit._in_progress


def test_the_recorded_signatures_fit_the_loops():
    """If this fails, run `python -m pyomo_decomp.backends.signatures` after the other tests."""
    calls = signatures.recorded()
    assert all(len(types) == loop.py_func.__code__.co_argcount for _, loop, types in calls)
    public = {name for name, _ in signatures.all_loops() if ":_" not in name}
    assert public <= {name for name, _, _ in calls}


def test_the_compile_command_compiles_what_a_solve_calls(monkeypatch, capsys):
    calls = [call for call in signatures.recorded() if call[0].endswith("knapsack:solve")]
    monkeypatch.setattr(signatures, "recorded", lambda: calls)
    assert main(["compile"]) == 0 and "knapsack:solve" in capsys.readouterr().out
    compiled = list(calls[0][1].signatures)
    assert solve(assignment(4), strategy="price").status == "optimal" and calls[0][1].signatures == compiled


def test_no_loop_asks_numba_for_a_cache_itself():
    sources = Path(pyomo_decomp.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")] == ["jit.py"]
