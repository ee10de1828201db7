"""`pyomo-decomp solve model.py` calls the hooks that `pyomo solve` calls."""

import json
from pathlib import Path

import pytest

from pyomo_decomp.cli.main import main

MODEL = """import pyomo.environ as pyo
model = pyo.AbstractModel()
model.need = pyo.Param(default=1, mutable=True)
model.x = pyo.Var(bounds=(0, 100))
model.c = pyo.Constraint(rule=lambda m: m.x >= m.need)
model.o = pyo.Objective(rule=lambda m: m.x)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def solve(hooks):
        Path("m.py").write_text(MODEL + hooks)
        code, printed = main(["solve", "m.py", "--json"]), capsys.readouterr()
        return code, json.loads(printed.out), printed.err

    return solve


@pytest.mark.parametrize(
    "hook",
    [
        "def pyomo_modify_instance(instance=None, options=None, model=None): instance.need = 70",
        "def pyomo_modify_instance(**given): given['instance'].x.setlb(70)",
        "def pyomo_create_dataportal(options, model): return pyo.DataPortal(data_dict={None: {'need': {None: 70}}})",
        "def pyomo_preprocess(options): model.more = pyo.Constraint(rule=lambda m: m.x >= 70)",
        "def pyomo_create_model(a, b): return model.create_instance({None: {'need': {None: 70}}})",
    ],
)
def test_a_hook_that_changes_the_model(run, hook):
    code, summary, _ = run(hook)
    assert (code, summary["objective"]) == (0, 70)


def test_every_hook_is_called_in_pyomos_order_and_the_last_see_the_solution(run):
    names = ["preprocess", "print_model", "modify_instance", "print_instance", "save_instance"]
    names += ["print_results", "save_results"]
    hooks = "".join(f"def pyomo_{name}(**_): print('{name}')\n" for name in names)
    hooks += "def pyomo_postprocess(options, instance, results):\n"
    hooks += "    print(options.model.filename, instance.x.value, results.solver.termination_condition)"
    assert run(hooks)[2].split() == [*names, "m.py", "1.0", "optimal"]


def test_a_hook_that_fails_or_sets_pyomos_options_is_an_error(run):
    assert "m.py, line 7: ZeroDivisionError" in run("def pyomo_modify_instance(**_): 1 / 0")[1]["message"]
    code, summary, _ = run("def pyomo_preprocess(options): options.transform.append('core.relax_integer_vars')")
    assert code == 2 and "changes options.transform" in summary["message"]
    code, summary, errors = run("def pyomo_postprocess(**_): 1 / 0")
    assert (code, summary["status"]) == (2, "optimal") and "ZeroDivisionError" in errors
