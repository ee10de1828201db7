import os
from pathlib import Path

import pytest

from pyomo_decomp.cli.main import main

FILES = {
    "m.lp": "Maximize\n x + y\nSubject To\n a: x <= 1\n b: y <= 1\nEnd\n",
    "m.dec": "NBLOCKS 2\nBLOCK 1\na\nBLOCK 2\nb\n",
    **dict.fromkeys(("s.cor", "s.tim", "s.STO.gz", "model.py", "data.dat", "old.json"), "kept"),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in FILES.items():
        Path(name).write_text(content)
    Path("soft").symlink_to("m.dec")
    Path("hard").hardlink_to("m.dec")
    Path("also_old").hardlink_to("old.json")
    Path("dangling").symlink_to("new")
    Path("here").symlink_to(".")


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "solve m.lp --dec m.dec --solution m.dec",
        "solve m.lp --dec m.dec --solution soft",
        "solve m.lp --dec soft --report hard",
        "solve m.lp --dec m.dec --checkpoint m.dec",
        "solve model.py data.dat --solution here/data.dat",
        "solve s.cor --solution s.tim",
        "solve s.tim --report s.STO.gz",
        "solve m.lp --solution old.json --report also_old",
        "solve m.lp --solution new --report dangling",
        "solve m.lp --solution new --checkpoint here/new",
        "inspect m.lp --dec m.dec --write-dec hard",
        "inspect s.cor --write-dec s.tim",
        "petri m.dec --reduce hard",
    ],
)
def test_no_output_replaces_an_input_or_another_output(capsys, line):
    before = contents()
    assert main(line.split()) == 2
    assert "would destroy it" in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize(("link", "target"), [("loads.png", "../data/demand.csv"), ("loads.csv", "summary.csv")])
def test_the_files_of_a_plan(capsys, link, target):
    assert main(["plan", "--template", "data"]) == 0
    Path("out").mkdir()
    Path("out", link).symlink_to(target)
    assert main(["plan", "data", "--output", "out"]) == 2
    assert "would destroy it" in capsys.readouterr().err


def test_earlier_results_and_devices_may_be_written_to():
    assert main(["solve", "m.lp", "--solution", "old.json"]) == 0
    assert "optimal" in Path("old.json").read_text()
    assert main(["solve", "m.lp", "--solution", os.devnull, "--report", os.devnull]) == 0


@pytest.mark.parametrize(
    ("rows", "flags", "code"),
    [("a: x <= -1", "", 1), ("a: x <= 1", "--time-limit 0", 1), ("a: x <= 1", "--method lagrangian", 2)],
)
def test_a_run_without_a_solution_leaves_no_earlier_one(rows, flags, code):
    Path("m.lp").write_text(f"Maximize\n x\nSubject To\n {rows}\nEnd\n")
    Path("old.html").write_text("kept")
    assert main(f"solve m.lp --solution old.json --report old.html {flags}".split()) == code
    assert not Path("old.json").exists()
    assert Path("old.html").read_text() != "kept" if code == 1 else not Path("old.html").exists()


def test_a_command_whose_model_cannot_be_read_loses_nothing():
    assert main(["solve", "missing.json", "--solution", "m.lp"]) == 2
    assert Path("m.lp").read_text() == FILES["m.lp"]


def test_a_private_solution_file_stays_private():
    Path("old.json").chmod(0o600)
    assert main(["solve", "m.lp", "--solution", "old.json"]) == 0
    assert Path("old.json").stat().st_mode & 0o777 == 0o600
