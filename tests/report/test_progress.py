import io

import pyomo.environ as pyo
import pytest

from tests.models import lasdon, solve


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_silent_without_tee(capfd):
    solve(lasdon(), strategy="price")
    assert capfd.readouterr() == ("", "")


def test_plain_lines(capfd):
    report = solve(lasdon(), strategy="price", tee=True)
    output = capfd.readouterr().out
    lines = [line.split() for line in output.splitlines()]
    rows = [line for line in lines if line[0].isdigit()]
    assert ["iteration", "phase", "bound", "objective", "gap", "seconds"] in lines
    assert [float(row[2]) for row in rows] == pytest.approx([record.bound for record in report.history])
    assert "\x1b" not in output


def test_a_terminal_is_redrawn_in_place(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    terminal = Terminal()
    solve(lasdon(), strategy="price", tee=terminal)
    assert "\x1b[2K" in terminal.getvalue()
    assert "36.66666667" in terminal.getvalue()


def test_the_report():
    solver = pyo.SolverFactory("decomp")
    solver.solve(lasdon(), strategy="price")
    report = solver.report
    for words in ("optimal", "36.66666667", "price (active_set)", "2 blocks, 1 coupling row"):
        assert words in str(report)
    activities = {"reading", "detection", "blocks", "master", "checking", "crossover", "loading"}
    assert set(report.timing) == activities | {"total"}
