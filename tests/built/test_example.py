import runpy
from pathlib import Path

import pytest

from tests.built.cases import whole_optimum


def test_by_blocks(capsys):
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "by_blocks.py"), run_name="__main__")
    best = whole_optimum(names["workshop"], range(60), {"use": (None, names["STOCK"])})
    assert names["result"].objective == pytest.approx(best, rel=1e-6)
    assert "optimal by price" in capsys.readouterr().out
