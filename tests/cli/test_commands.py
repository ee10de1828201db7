import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_decomp.cli.main import main

LP = """Maximize
 gain: x1 + x2 + 2 y1 + @y2
Subject To
 shared: x1 + 2 x2 + 2 y1 + @y2 <= 40
 a1: x1 + 3 x2 <= 30
 a2: 2 x1 + x2 <= 20
 b1: y1 + @y2 <= 15
Bounds
 y1 <= 10
 @y2 <= 10
End
"""
ABSTRACT = """import pyomo.environ as pyo
print("building")
model = pyo.AbstractModel()
model.K = pyo.Set()
model.worth = pyo.Param(model.K)
model.x = pyo.Var(model.K, [1, 2], bounds=(0, None))
model.own = pyo.Constraint(model.K, rule=lambda m, k: m.x[k, 1] + m.x[k, 2] <= 4)
model.shared = pyo.Constraint(rule=lambda m: sum(m.x[k, 1] for k in m.K) <= 5)
model.gain = pyo.Objective(rule=lambda m: sum(m.worth[k] * m.x[k, 1] + m.x[k, 2] for k in m.K), sense=pyo.maximize)
"""
DATA = "set K := a b c;\nparam worth := a 2 b 5 c 3;\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in {"m.lp": LP, "model.py": ABSTRACT, "data.dat": DATA}.items():
        Path(name).write_text(content)


def as_json(capfd, line):
    code = main([*line.split(), "--json"])
    return code, json.loads(capfd.readouterr().out)


def test_solve(capfd):
    code, summary = as_json(capfd, "solve m.lp --strategy price --solution out.json")
    assert (code, summary["status"], summary["strategy"], summary["structure"]["blocks"]) == (0, "optimal", "price", 2)
    assert summary["objective"] == pytest.approx(110 / 3)
    written = json.loads(Path("out.json").read_text())
    assert written["variables"] == pytest.approx({"x1": 25 / 3, "x2": 10 / 3, "y1": 10, "@y2": 5})
    assert written["duals"]["shared"] == pytest.approx(1 / 3)


def test_names_stay_text_in_csv(capfd):
    assert main(["solve", "m.lp", "--solution", "out.csv"]) == 0
    assert "36.66666667" in capfd.readouterr().out
    assert ["variable", "'@y2", "5.0"] in list(csv.reader(Path("out.csv").read_text().splitlines()))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_file_with_data(capfd, encoding):
    Path("data.dat").write_text(DATA, encoding=encoding)
    code, summary = as_json(capfd, "solve model.py data.dat --method dantzig_wolfe")
    assert (code, summary["objective"], summary["method"]) == (0, pytest.approx(30), "dantzig_wolfe")


def test_inspect_writes_a_dec_file_that_solve_reads(capfd):
    code, summary = as_json(capfd, "inspect model.py data.dat --write-dec m.dec")
    assert (code, summary["blocks"], summary["coupling_constraints"], summary["variables"]) == (0, 3, 1, 6)
    assert as_json(capfd, "solve model.py data.dat --dec m.dec --strategy price")[1]["structure"]["source"] == "m.dec"
    assert main(["inspect", "m.lp"]) == 0
    assert "coupling   shared" in capfd.readouterr().out


def test_the_report_of_an_infeasible_model(capfd):
    Path("m.lp").write_text(LP.replace("<= 40", ">= 400"))
    assert as_json(capfd, "solve m.lp --strategy price --report out.html")[0] == 1
    page = Path("out.html").read_text(encoding="utf-8")
    assert "Solve report: m.lp" in page and "satisfies shared" in page


def test_a_report_that_cannot_be_written_loses_nothing(capfd):
    Path("out.html").symlink_to("nowhere/out.html")
    assert main(["solve", "m.lp", "--report", "out.html", "--solution", "out.json", "--json"]) == 2
    output = capfd.readouterr()
    assert json.loads(output.out)["status"] == json.loads(Path("out.json").read_text())["status"] == "optimal"
    assert "out.html: the report cannot be written" in output.err


def test_not_solved(capfd):
    Path("m.lp").write_text(LP.replace("<= 40", ">= 400"))
    code, summary = as_json(capfd, "solve m.lp --strategy price")
    assert (code, summary["status"], summary["objective"]) == (1, "infeasible", None)
    assert "shared" in summary["message"]


@pytest.mark.parametrize(
    ("line", "file", "content", "words"),
    [
        ("solve absent.mps", "other", "", "absent.mps: cannot be read"),
        ("solve .", "other", "", "cannot be read"),
        ("inspect m.lp", "m.lp", LP[:60], "truncated"),
        ("solve m.lp --strategy prize", "other", "", "'price'"),
        ("solve m.lp --dec m.dec", "m.dec", "NBLOCKS 1\nBLOCK 1\nzz\n", "line 3"),
        ("solve m.lp data.dat", "other", "", "Python model file"),
        ("solve m.lp --solution nowhere/out.csv", "other", "", "nowhere"),
        ("solve m.lp --solution m.lp", "other", "", "is the input"),
        ("solve m.lp --report nowhere/out.html", "other", "", "nowhere"),
        ("solve m.lp --report m.lp", "other", "", "is the model file"),
        ("solve m.lp --report out --solution out", "other", "", "is the solution file"),
        ("inspect m.lp --write-dec nowhere/m.dec", "other", "", "nowhere"),
        ("solve model.py", "model.py", "x = 1\n1 / 0\n", "line 2: ZeroDivisionError"),
        ("solve model.py", "model.py", "x = (\n", "line 1: SyntaxError"),
        ("solve model.py", "model.py", "x = 1\n", "no Pyomo model"),
        ("solve model.py", "other", "", "data file"),
        ("solve model.py data.dat", "data.dat", "set K := a b;\nparam worth := a 2;\n", "worth"),
        ("solve model.py data.dat", "data.dat", "param := ;;(", "data.dat"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capfd, line, file, content, words):
    Path(file).write_text(content)
    assert main(line.split()) == 2
    output = capfd.readouterr()
    errors = [line for line in output.err.splitlines() if line != "building"]
    assert (output.out, len(errors)) == ("", 1)
    assert words in errors[0]


def test_the_installed_command():
    command = [Path(sys.executable).with_name("pyomo-decomp"), "solve", "m.lp", "--json"]
    assert json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["status"] == "optimal"


@pytest.mark.parametrize("options", [[], ["--solver-options=strategy=price rel_gap=1e-7", "--solver-suffix=dual"]])
def test_pyomo_solve(options):
    command = [Path(sys.executable).with_name("pyomo"), "solve", "--solver=decomp", "model.py", "data.dat", *options]
    done = subprocess.run(
        [*command, "--stream-solver", "--save-results=r.json", "--results-format=json"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert ("strategy: price" if options else "strategy: direct") in done.stdout
    solution = json.loads(Path("r.json").read_text())["Solution"][1]
    assert solution["Objective"]["gain"]["Value"] == pytest.approx(30)
    assert not options or solution["Constraint"]["shared"]["Dual"] == pytest.approx(2)
