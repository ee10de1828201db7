"""The manual's code runs, and its site builds with no broken link."""

import re
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from pyomo_decomp import petri, planning
from tests.instances import FOLDER

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_of(page):
    """Each block, with the comment that says why it cannot run here."""
    return re.findall(r"(<!-- needs .* -->\n)?```python\n((?:.*\n)*?)```", page.read_text(encoding="utf-8"))


def tutorial_model():
    names = {}
    exec(code_of(ROOT / "docs" / "tutorial.md")[0][1], names)
    return names["model"]


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.stem)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"model": tutorial_model(), "pyo": pyo, "decomp": decomp, "__name__": "__main__"}
    planning.write_data(planning.random_job_shop(3), "plant")
    for excuse, code in code_of(page):
        compiled = compile(code, str(page), "exec")
        if ".cor" in code:
            if not FOLDER.exists():
                pytest.skip("the public instances are absent; point DECOMP_INSTANCES at them")
            for path in [*FOLDER.glob("smps/lands/*"), *FOLDER.glob("smps/pgp2/*")]:
                Path(path.name).symlink_to(path.resolve())
        if "model.timber" in code:
            names["model"].timber, names["model"].plant = pyo.Constraint(), pyo.Block(["north", "south"])
        if not excuse:
            exec(compiled, names)


def test_every_public_name_is_in_the_reference():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for module in (decomp, planning, petri) for name in module.__all__ if f"`{name}" not in page] == []


def test_the_site_builds(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert "A Pyomo solver" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_importing_the_package_leaves_the_heavy_imports_for_later():
    script = "import sys, pyomo.environ, pyomo_decomp; print({'scipy', 'highspy', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
