import importlib
from pathlib import Path

import pytest

from benchmarks import page, runs

TEXT = """Measured on an abacus.

| model | seed | time |
|---|---|---|
| b | 0 | 2 s |
| c | 0 | 3 s |

| model | seed |
|---|---|
| b | 0 |
"""
COLUMNS, ORDER = ("model", "seed", "time"), [(name, "0") for name in "abc"]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "PAGE", tmp_path / "benchmarks.md")
    page.PAGE.write_text(TEXT)
    return page.PAGE


def test_rows_are_replaced_or_put_in_order_and_the_rest_stays(path):
    page.write_row(COLUMNS, ["b", 0, "9 s"], ORDER)
    page.write_row(COLUMNS, ["a", 0, "1 s"], ORDER)
    machine, rest = path.read_text().split("\n", 1)
    assert "highspy" in machine
    assert rest == TEXT.split("\n", 1)[1].replace("| b | 0 | 2 s |", "| a | 0 | 1 s |\n| b | 0 | 9 s |")


def test_a_missing_table_is_an_error(path):
    with pytest.raises(ValueError, match="no table"):
        page.write_row(("file", "seed"), ["a", 0], ORDER)
    assert path.read_text() == TEXT


def test_the_means_in_the_readme_are_those_of_the_rows(monkeypatch):
    monkeypatch.syspath_prepend(str(Path(page.__file__).parent))
    summary = importlib.import_module("summary")
    results = [summary.Result.of(row) for row in page.read_rows(summary.COLUMNS)]
    for group in summary.GROUPS:
        line = page.table_line(summary.means_row(group, [each for each in results if each.group == group]))
        assert line in page.PAGE.read_text(encoding="utf-8")
        assert line in (page.PAGE.parents[1] / "README.md").read_text(encoding="utf-8")


def test_an_interrupted_benchmark_repeats_only_the_run_that_was_cut(tmp_path):
    def interrupted():
        raise KeyboardInterrupt

    path = tmp_path / "runs.json"
    assert runs.kept(path, "first", lambda: {"seconds": 1}) == {"seconds": 1}
    with pytest.raises(KeyboardInterrupt):
        runs.kept(path, "second", interrupted)
    assert runs.kept(path, "first", interrupted) == {"seconds": 1}
    assert runs.kept(path, "second", lambda: {"seconds": 2}) == {"seconds": 2}
