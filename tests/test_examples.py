import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def output_of(script, *arguments):
    return subprocess.run(
        [sys.executable, EXAMPLES / script, *arguments], capture_output=True, text=True, check=True
    ).stdout


def test_demo():
    ours, theirs = (
        float(cost.replace(",", "")) for cost in re.findall(r"cost ([\d,.]+) in", output_of("demo.py", "20"))
    )
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_annotate():
    assert "timber is worth 2." in output_of("annotate.py")
