"""A name that the console cannot print is escaped, and the work goes on."""

import io
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_decomp import read_model
from pyomo_decomp.cli.main import main


@pytest.fixture
def console(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.lp").write_text("Minimize\n x\nSubject To\n need: x + y >= 50\n piła: x + y <= 10\nEnd\n", encoding="utf-8")
    return io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)


def test_a_command_still_writes_its_files(console, monkeypatch):
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["solve", "m.lp", "--report", "r.html"]) == 1
    assert rb"pi\u0142a" in console.buffer.getvalue() and "piła" in Path("r.html").read_text(encoding="utf-8")


def test_tee_leaves_the_users_stream_as_it_is(console, monkeypatch):
    monkeypatch.setattr(sys, "stdout", console)
    pyo.SolverFactory("decomp").solve(read_model("m.lp"), tee=True, report_timing=True, load_solutions=False)
    assert rb"pi\u0142a" in console.buffer.getvalue() and console.errors == "strict"
