import multiprocessing
import os
import signal
import time

import pytest

from pyomo_decomp.core import subprocesses
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.solution import Halt


def call(function, *arguments, limit=None):
    return subprocesses.call(function, arguments, Clock(limit), is_long=True)


def test_what_a_library_prints_spoils_neither_the_result_nor_the_console(capfd):
    assert call(os.write, 1, b"a banner") == 8
    assert not capfd.readouterr().out


def test_one_process_serves_a_series_of_calls():
    assert call(os.getpid) == call(os.getpid) != os.getpid()


def test_the_process_is_ended_at_the_time_limit():
    process = call(os.getpid)
    with pytest.raises(Halt, match="time_limit"):
        call(time.sleep, 600, limit=0.1)
    assert process not in [child.pid for child in multiprocessing.active_children()]


def test_a_process_that_ends_without_a_result_is_named():
    with pytest.raises(SubsolverError, match="_exit failed: it ended without a result"):
        call(os._exit, 0)


def test_an_error_in_the_process_is_passed_on():
    with pytest.raises(SubsolverError, match="divmod failed: ZeroDivisionError"):
        call(divmod, 1, 0)


def test_a_daemon_may_have_such_a_process(monkeypatch):
    monkeypatch.setattr(subprocesses, "_idle", [])
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert call(divmod, 7, 2) == (3, 1) and multiprocessing.current_process().daemon


def test_a_process_that_is_still_starting_is_ended_even_if_it_ignores_sigterm():
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        process = subprocesses._Subprocess()
    finally:
        signal.signal(signal.SIGTERM, before)
    process.kill()
    assert process._process.exitcode == -getattr(signal, "SIGKILL", signal.SIGTERM)
