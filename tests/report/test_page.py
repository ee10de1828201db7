import html
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import assignment, charging, planning, two_stage
from pyomo_decomp.portfolio.members.decomposition import decomposition
from pyomo_decomp.strategies.driver import Record
from tests.models import lasdon, solve, two_blocks

#: Opens the report in a frame of a phone's width, and writes down what the browser made of it.
PROBE = """<!DOCTYPE html><pre></pre><script>
function look(page) {
  const all = selector => [...page.querySelectorAll(selector)];
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    sections: all("h2").length,
    names: all("td.name").map(cell => cell.innerText),
    bars: all("#resources .bar span").map(bar => bar.getBoundingClientRect().width),
    pictures: all("img").map(picture => picture.naturalWidth > 0),
    foreign: all("script, b, i, link, [href], [src]:not([src^='data:'])").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });
}
</script><iframe src="report.html" width="420" onload="look(this.contentDocument)"></iframe>"""


def page_of(report, folder):
    report.write_html(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def words_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def shared_by(rule, **options):
    model = two_blocks(**options)
    model.shared = pyo.Constraint(expr=rule(model.x[0] + model.x[1]))
    return model


def one_block(objective=lambda x: x):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 2))
    model.cost = pyo.Objective(expr=objective(model.x))
    return model


@pytest.mark.parametrize(
    ("build", "options", "phrases"),
    [
        (lasdon, {}, ["small enough", "did not look for blocks", "shared 0.333333 2", "Solving the model whole"]),
        (lasdon, {"method": "subgradient", "iteration_limit": 2}, ["Iteration limit.", "did not reach an optimum"]),
        (lasdon, {"method": "bundle", "time_limit": 0}, ["Time limit.", "before its first iteration"]),
        (lambda: shared_by(lambda x: x >= 50), {"strategy": "price"}, ["Infeasible.", "at fault", "without prices"]),
        (lambda: shared_by(lambda x: x >= 1, cost=(-1, 1), upper=None), {}, ["Unbounded.", "no other was tried"]),
        (lambda: shared_by(lambda x: x <= 50), {"strategy": "price"}, ["has a price of zero"]),
        (one_block, {}, ["the model is one block", "no way to split"]),
        (lambda: one_block(lambda x: 3), {}, ["0 constraints, 0 variables"]),
        (lambda: two_stage(3), {"strategy": "resource"}, ["linking build[0]", "has no coupling rows"]),
        (lambda: assignment(3), {"strategy": "direct"}, ["(27 integer)", "without prices"]),
        (lambda: charging(5), {}, ["Optimal.", "5 blocks"]),
    ],
)
@pytest.mark.filterwarnings("ignore:decomp is solving the model directly")
def test_every_outcome_has_a_page(build, options, phrases, tmp_path):
    words = words_of(page_of(solve(build(), **options), tmp_path))
    assert [phrase for phrase in phrases if phrase not in words] == []


def rows_of(page, section):
    return [words_of(row) for row in re.findall("<tr>.*?</tr>", re.search(f'id="{section}".*?</section>', page)[0])[1:]]


def test_the_rejected_splits_leave_out_the_winner(tmp_path):
    report = solve(planning(6), strategy="direct")
    rows = rows_of(page_of(report, tmp_path), "rejected")
    assert any("times the expected work" in row for row in rows)
    assert not any(f" 6 {len(report.structure.coupling_constraints)} 0 " in row for row in rows)


def test_a_method_that_handed_over_is_listed_before_the_one_that_ended_the_solve(tmp_path, monkeypatch):
    def hopeful(survey):
        return [decomposition(survey, "price", "subgradient", "It looked good.", effort_limit=0.0)]

    monkeypatch.setattr("pyomo_decomp.portfolio.continuous._for_lp", hopeful)
    first, second = rows_of(page_of(solve(planning(3)), tmp_path), "choice")
    assert re.fullmatch(r"price \(subgradient\) It looked good. \d+% 0 1 ended, because it had used up .*", first)
    assert re.fullmatch(r"direct The price strategy handed over, because .* \d+% 1 1 optimal", second)


@pytest.mark.parametrize(
    ("name", "script", "title"),
    [("plant", "run.py", "plant"), ("unknown", "here/run.py", "run.py"), ("unknown", None, "an unnamed model")],
)
def test_the_page_names_the_model(name, script, title, tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules["__main__"], "__file__", script, raising=False)
    model = one_block()
    model.name = name
    assert f"<h1>Solve report: {title}</h1>" in page_of(solve(model), tmp_path)


def test_a_long_history_makes_a_small_page(odd_names, tmp_path):
    history = [Record(k, "price", 10 + 1 / k, 10 - 1 / k, k / 100) for k in range(1, 100_001)]
    page = page_of(replace(odd_names, history=history), tmp_path)
    assert "price 100,000 1,000.00 s" in words_of(page) and len(page) < 300_000


def test_without_matplotlib(odd_names, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    page = page_of(odd_names, tmp_path)
    assert "<img" not in page and "pip install 'pyomo-decomp[plot]'" in page and "shared[炉] 4 2" in words_of(page)
    assert "objective 50 bound 50 strategy price (dantzig_wolfe)" in words_of(odd_names._repr_html_())
    shown = odd_names.structure._repr_html_()
    assert "2 blocks, 4 coupling rows" in shown and "&lt;script&gt;" in shown and "<script" not in shown


def test_a_path_that_cannot_be_written(odd_names, tmp_path):
    with pytest.raises(decomp.InputError, match=r"nowhere.*cannot be written"):
        odd_names.write_html(tmp_path / "nowhere" / "report.html")


def test_in_a_browser(odd_names, tmp_path):
    pytest.importorskip("matplotlib")
    if (browser := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("chromium is not on PATH")
    odd_names.write_html(tmp_path / "report.html")
    (tmp_path / "probe.html").write_text(PROBE)
    command = [
        *(browser, "--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"),
        *("--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files"),
        # Chromium does not start as root with its sandbox on.
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        *("--dump-dom", (tmp_path / "probe.html").as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom)[1]))
    bars = seen.pop("bars")
    assert [width / bars[0] for width in bars] == pytest.approx([1, 0.75, 0.5, 0.25], abs=0.02)
    assert seen == {
        "title": f"Solve report: {odd_names.structure._labelled.model.local_name}",
        "sections": 6,
        "names": [row.name for row in reversed(odd_names.prices)],
        "pictures": [True, True],
        "foreign": 0,
        "overflow": 0,
    }
