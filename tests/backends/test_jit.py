import importlib
import runpy
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest

import pyomo_decomp
from pyomo_decomp.backends import jit
from pyomo_decomp.core import subprocesses
from pyomo_decomp.core.clock import Clock, stoppable
from pyomo_decomp.core.solution import Halt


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


def test_no_loop_asks_numba_for_a_cache_itself():
    sources = Path(pyomo_decomp.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")] == ["jit.py"]
