"""The manual's code runs, and its site builds with no broken link."""

import re
import subprocess
import sys
from doctest import ELLIPSIS, NORMALIZE_WHITESPACE, OutputChecker
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from pyomo_decomp import petri, planning
from tests.instances import FOLDER

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SNIPPET = re.compile(r"(?:<!-- (.*) -->\n)?```python\n((?:.*\n)*?)```\n(?:\n```text\n((?:.*\n)*?)```)?")


def snippets_of(page):
    """Each one's remark, code and shown output. docs/contributing.md says what these mean."""
    return SNIPPET.findall(page.read_text(encoding="utf-8"))


def readers_model(code):
    """What stands for the reader's own model, where a snippet speaks of one without building it."""
    if re.search(r"^model = ", code, re.MULTILINE) or not re.search(r"\bmodel\b", code):
        return {}
    names = {}
    exec(snippets_of(ROOT / "docs" / "tutorial.md")[0][1], names)
    return {"model": names["model"]}


def run_snippets(page, capsys):
    names = {}
    for remark, code, shown in snippets_of(page):
        compiled = compile(code, str(page), "exec")
        if remark.startswith("needs"):
            continue
        if re.search(r"\.cor\b", code):
            if not FOLDER.exists():
                continue
            for path in [*FOLDER.glob("smps/lands/*"), *FOLDER.glob("smps/pgp2/*")]:
                Path(path.name).symlink_to(path.resolve())
        if remark != "continues":
            names = {"__name__": "__main__", **readers_model(code)}
        if "model.plant[" in code:
            names["model"].timber, names["model"].plant = pyo.Constraint(), pyo.Block(["north", "south"])
        exec(compiled, names)
        printed = capsys.readouterr().out
        for line in re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE):
            assert line in printed.splitlines()
        assert not shown or OutputChecker().check_output(shown, printed, ELLIPSIS | NORMALIZE_WHITESPACE), printed


@pytest.mark.parametrize("page", [page for page in PAGES if snippets_of(page)], ids=lambda page: page.stem)
def test_each_snippet_runs_by_itself_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    planning.write_data(planning.random_job_shop(3), "plant")
    run_snippets(page, capsys)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("```python\nimport math\n```\n\n```python\nmath.pi\n```\n", NameError),
        ("```python\nprint(1 + 1)  # 3\n```\n", AssertionError),
        ("```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n", AssertionError),
    ],
)
def test_a_faulty_snippet_is_caught(text, fault, tmp_path, capsys):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(fault):
        run_snippets(tmp_path / "page.md", capsys)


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
