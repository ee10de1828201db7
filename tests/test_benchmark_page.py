import pytest

from benchmarks import page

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
