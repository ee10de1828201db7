"""The `decomp` executable."""

import os
import struct
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.opt import ReaderFactory

from pyomo_decomp.cli import ampl
from tests.models import highs_optimum, lasdon
from tests.plugin.test_kernel import kernel_lasdon

ROOT = Path(__file__).parents[2]
#: Maximise 3 x + 2 y + 1 with x + y <= 4, 1 <= x - y + 2 <= 3, 0 <= x <= 9 and y >= 0: 11.5 at (2.5, 1.5).
HEADER = "g3 1 1 0\n 2 2 1 1 0\n 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 0 0 0 0\n 4 2\n 0 0\n 0 0 0 0 0\n"
TINY = (
    HEADER
    + "C0\nn0\nC1\nn2\nO0 1\nn1\nx1\n0 1\nr\n1 4\n0 1 3\nb\n0 0 9\n2 0\nk1\n2\n"
    + "J0 2\n0 1\n1 1\nJ1 2\n0 1\n1 -1\nG0 2\n0 3\n1 2\n"
)


def binary_tiny(order):
    def packed(layout, *numbers):
        return struct.pack(order + layout, *numbers)

    def listed(letter, owner, *values):
        return letter + packed("ii", owner, 2) + b"".join(packed("id", *pair) for pair in enumerate(values))

    return b"".join(
        [
            HEADER.replace("g", "b").replace("0 0 0 1", f"0 0 {'<>'.index(order) + 1} 1").encode(),
            b"S" + packed("iii", 1, 1, 5) + b"block" + packed("ii", 0, 1),
            b"C" + packed("i", 0) + b"n" + packed("d", 0) + b"C" + packed("i", 1) + b"o" + packed("ii", 54, 3),
            b"s" + packed("h", 1) + b"l" + packed("i", -1) + b"n" + packed("d", 2),
            b"O" + packed("ii", 0, 1) + b"s" + packed("h", 1),
            b"r1" + packed("d", 4) + b"0" + packed("dd", 1, 3) + b"b0" + packed("dd", 0, 9) + b"2" + packed("d", 0),
            b"k" + packed("ii", 1, 2) + listed(b"J", 0, 1, 1) + listed(b"J", 1, 1, -1) + listed(b"G", 0, 3, 2),
        ]
    )


@pytest.fixture
def run(tmp_path, capsys):
    """The exit status, the `.sol` file as Pyomo reads it, and what was printed."""

    def run(content, *options):
        path, answer = tmp_path / "m.nl", tmp_path / "m.sol"
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        answer.write_text("stale")
        status = ampl.main([str(tmp_path / "m"), "-AMPL", *options])
        results = ReaderFactory("sol")(str(answer), suffixes=["dual", "rc"]) if answer.exists() else None
        return status, results, "".join(capsys.readouterr())

    return run


@pytest.fixture
def solve(run, tmp_path):
    """Through Pyomo's writer and reader, as its interface to such executables goes."""

    def solve(model, *options):
        _, symbols = model.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
        _, results, printed = run(None, *options)
        if results.solver.id < 100:
            results._smap_id = symbols
            model.solutions.load_from(results)
        return results.solver.id, printed

    return solve


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for the installed executable is a shell script")
def test_a_script_that_never_imports_the_package(tmp_path):
    (tmp_path / "decomp").write_text(f'#!/bin/sh\nexec "{sys.executable}" "{ROOT / "pyomo_decomp_launcher.py"}" "$@"\n')
    (tmp_path / "decomp").chmod(0o755)
    script = """
import sys, pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x, m.y, m.dual = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 9)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
m.both, m.gain = pyo.Constraint(expr=m.x + m.y <= 4), pyo.Objective(expr=3 * m.x + 2 * m.y, sense=pyo.maximize)
solver = pyo.SolverFactory("decomp")
results = solver.solve(m, options={"mip_max_nodes": 9, "log_file": "a log.txt"})
status = results.solver.termination_condition
print(status, m.gain(), m.dual[m.both], solver.version()[0], "pyomo_decomp" in sys.modules)
"""
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout == "optimal 11.0 2.0 0 False\n", done.stderr
    assert "optimal" in (tmp_path / "a log.txt").read_text()


@pytest.mark.parametrize(
    "content",
    [
        TINY,
        TINY.replace("\n", "\t# a comment\r\n"),
        b"\xef\xbb\xbf" + TINY.encode() + b"\n\n",
        TINY.encode("utf-16"),
        TINY.replace("g3 1 1 0", "g4 0 3 0 0 1e-7"),
        TINY.replace("C1\nn2", "V2 1 0\n0 2\nn4\nC1\no1\no3\nv2\nn2\nv0"),
        binary_tiny("<"),
        binary_tiny(">"),
    ],
    ids=["plain", "comments", "mark", "utf-16", "tolerance", "defined variable", "binary", "big-endian"],
)
def test_every_way_to_write_a_file(run, content):
    status, results, printed = run(content)
    solution = results.solution(0)
    assert (status, results.solver.id) == (0, 0) and "Objective 11.5" in printed
    assert [entry["Value"] for entry in solution.variable.values()] == pytest.approx([2.5, 1.5])
    assert [entry["Dual"] for entry in solution.constraint.values()] == pytest.approx([2.5, 0.5])


@pytest.mark.parametrize("sense", [1, -1])
def test_duals_and_reduced_costs_have_pyomos_signs(solve, sense):
    m = lasdon()
    m.z = pyo.Var(bounds=(1, 2))
    m.profit.set_value(-sense * (m.profit.expr - 3 * m.z))
    m.profit.set_sense(pyo.minimize if sense > 0 else pyo.maximize)
    assert solve(m, "strategy=price")[0] == 0
    assert (m.y[1].value, m.dual[m.shared], m.rc[m.z]) == pytest.approx((10, -sense / 3, 3 * sense))


def test_integers_and_sos_constraints(solve):
    m = lasdon()
    del m.dual, m.rc
    m.x[2].domain, m.y[2].domain = pyo.NonNegativeIntegers, pyo.Binary
    assert solve(m)[0] == 0 and pyo.value(m.profit) == pytest.approx(highs_optimum(m))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.y[2].domain = pyo.NonNegativeReals
    assert solve(m)[0] == 0 and pyo.value(m.profit) == pytest.approx(35)


def test_a_start_from_the_integers_alone(run, tmp_path):
    m = lasdon()
    del m.dual, m.rc
    m.x[1].domain, m.x[1].value, m.x[2].value = pyo.NonNegativeIntegers, 2, 1000
    m.write(str(tmp_path / "m.nl"))
    first = next(line for line in run(None, "warmstart_discrete_vars=1")[2].splitlines() if "resumed" in line)
    m.x[1].fix(2)
    assert float(first.split()[3]) == pytest.approx(highs_optimum(m))


def test_a_quadratic_objective(solve):
    m = lasdon()
    m.wear = pyo.Expression(expr=(m.x[1] - m.y[1] + 1) ** 2 / 4 + m.y[2])
    m.profit.expr -= m.wear + m.x[2] * m.x[2]
    assert solve(m)[0] == 0
    found = pyo.value(m.profit)
    pyo.SolverFactory("decomp").solve(m)
    assert found == pytest.approx(pyo.value(m.profit), rel=2e-6)


def test_a_kernel_model(run, tmp_path):
    kernel_lasdon().write(str(tmp_path / "m.nl"))
    assert "Objective 36.66666" in run(None)[2]


def test_the_block_suffix(solve):
    m = lasdon()
    m.decomp_block = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
    m.decomp_block.update({m.first[1]: 0, m.second[1]: 1, m.second[3]: -1, m.second[2]: 2, m.shared: -1})
    code, printed = solve(m, "strategy", "price")
    assert code == 0 and "3 blocks, 2 coupling rows (from the decomp_block" in printed


@pytest.mark.parametrize(
    ("spoil", "code", "words"),
    [
        (lambda m: m.first.add(m.x[1] >= 99), 200, "first[3]"),
        (lambda m: (m.shared.deactivate(), m.second.deactivate()), 300, "unbounded"),
        (lambda m: m.first.add(m.x[1] * m.x[2] <= 9), 510, "Constraint first[3] is not linear"),
        (lambda m: m.profit.set_value(pyo.log(m.x[1] + 1)), 510, "objective is neither"),
        (lambda m: m.profit.set_value(m.x[1] ** 2), 510, "not concave in x[1]"),
        (lambda m: m.first.add(1e18 * m.x[1] <= 9), 510, "x[1] in constraint first[3]"),
    ],
)
def test_what_has_no_optimum_or_cannot_be_taken_gets_its_code(solve, spoil, code, words):
    m = lasdon()
    spoil(m)
    found, printed = solve(m)
    assert found == code and words in printed


def test_options_from_the_environment_and_the_command_line(run, monkeypatch):
    monkeypatch.setenv("decomp_options", 'timelim = 0 outlev 0 solver="ipm" wantsol=1')
    _, results, printed = run(TINY)
    assert results.solver.id == 470 and printed.count("\n") == 1
    assert run(TINY, "time_limit=9")[1].solver.id == 0
    assert "Objective 0" in run(TINY, "time_limit=9", "objno=0")[2]


def test_the_answer_names_the_objective_that_was_solved(tmp_path):
    header = "g3 1 1 0\n 1 0 2 0 0\n 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 0 0 0 0\n 0 2\n 0 0\n 0 0 0 0 0\n"
    (tmp_path / "m.nl").write_text(header + "O0 0\nn0\nO1 1\nn0\nb\n0 1 2\nk0\nG0 1\n0 1\nG1 1\n0 1\n")
    for options, ending in (([], "1.0\nobjno 0 0"), (["objno=2"], "2.0\nobjno 1 0")):
        assert ampl.main([str(tmp_path / "m.nl"), "-AMPL", *options]) == 0
        assert ending in (tmp_path / "m.sol").read_text()


@pytest.mark.parametrize(
    ("option", "words"), [("stratgy=price", "'strategy'"), ("threads", "no value"), ("objno=3", "objno")]
)
def test_a_wrong_option(run, option, words):
    status, results, printed = run(TINY, option)
    assert (status, results) == (2, None) and words in printed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g3", "NAME", "line 1: an .nl file begins"),
        (" 2 2 1 1 0", " 2 two 1", "line 2: expected the numbers of variables"),
        (" 2 2 1 1 0", " 99999999999 2 1", "line 22: this segment should have 99,999,999,999 records"),
        ("0 0 0 0 0\n 4", "3 0 0 0 0\n 4", "line 7: these counts of integer"),
        ("C1", "C0", "line 13: this segment was given above"),
        ("n2", "o2\nn2", "line 14: this operator lacks"),
        ("n2", "v7", "line 14: the file has no variable 7"),
        ("1 4", "1 4,5", "line 20: '1 4,5' holds something"),
        ("1 4", "7 4", "line 20: 7 is not a type of bound"),
        ("0 1 3", "0 1", "line 21: expected 2 numbers"),
        ("1 -1", "2 -1", "line 32: 2 is not a variable"),
        ("J1 2", "J1 3", "line 30: this segment should have 3 records"),
        ("k1", "Q1", "line 25: 'Q1'"),
    ],
)
def test_a_malformed_file(run, old, new, message):
    status, results, printed = run(TINY.replace(old, new))
    assert (status, results) == (2, None) and message in printed


@pytest.mark.parametrize("content", [TINY.encode(), binary_tiny("<")], ids=["text", "binary"])
def test_a_file_cut_off_anywhere(run, content):
    for length in range(1, len(content)):
        status, results, printed = run(content[:length])
        assert (status, results) == (2, None), length
        assert ", line " in printed or ", byte " in printed


def test_names_of_another_model_are_left_aside(run, tmp_path):
    (tmp_path / "m.row").write_text("only\n")
    assert "does not hold 2 names" in run(TINY)[2]


def test_usage(capsys):
    assert (ampl.main([]), ampl.main(["-="]), ampl.main(["absent.nl"])) == (2, 0, 2)
    printed = capsys.readouterr()
    assert "rel_gap" in printed.out and "usage" in printed.err and "absent.nl: cannot be read" in printed.err
