import io
import json
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from pyomo_decomp import petri
from pyomo_decomp.cli.main import main
from pyomo_decomp.petri import exact
from tests.petri.nets import cell, chain, from_rules, mutex


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*arguments, net=None):
        petri.write_pnml(net or mutex(), "net.pnml")
        return main(["petri", "net.pnml", *arguments]), *capsys.readouterr()

    return command


def test_text(command):
    status, output, _ = command("--sum", "busy a", "busy b", "--semiflow", "key", "--marking", "key=2")
    assert status == 0
    for text in ("5 places", "structurally bounded", "busy a + busy b: at most 1", "+ key = 1", "unreachable"):
        assert text in output


def test_json_has_certificates_and_null_for_no_bound(command):
    net = petri.PetriNet.from_arcs({"pile": 0, "still": 2}, ["make"], [("make", "pile")])
    status, output, _ = command("--json", net=net)
    summary = json.loads(output)
    assert status == 0 and summary["boundedness"]["certificate"]["firings"] == {"make": 1}
    assert [entry["bound"] for entry in summary["bounds"].values()] == [None, 2]
    summary = json.loads(command("--json", "--only", "bounds", "--firings", "4", net=net)[1])
    assert summary["bounds"]["pile"]["bound"] == 4 and "liveness" not in summary


def test_witnesses_invariants_and_the_token_game(command):
    status, output, _ = command("--invariants", "--fire", "a1", net=cell())
    assert status == 0
    for text in ("can deadlock: no transition is enabled after a1, b1", "a1 + a2 + a3", "enabled      a2, b1"):
        assert text in output
    summary = json.loads(command("--json", "--marking", "A2=1", "--covering", net=cell())[1])
    assert summary["deadlock"]["witness"] == ["a1", "b1"] and summary["reachability"]["witness"] == ["a1", "a2"]
    assert "witness: t0, t0" in command(net=chain(1, 1, 1, 20))[1]
    assert json.loads(command("--json", "--time-limit", "0")[1])["deadlock"]["verdict"] == "inconclusive"


def test_cycle_time_and_makespan(command):
    durations = "--durations", "a1=2", "a2=3", "a3=1", "b1=1.5", "b2=1"
    question = "--marking", "A2=1", "--covering", "--makespan"
    summary = json.loads(command("--json", *durations, "--mix", "a3=2", *question, net=cell())[1])
    assert summary["cycle_time"]["time"] == pytest.approx(10) and summary["makespan"]["time"] == 5
    assert [(each["start"], each["transition"]) for each in summary["makespan"]["schedule"]] == [(0, "a1"), (2, "a2")]
    output = command(*durations, *question, "--horizon", "4", net=cell())[1]
    assert "at least 6.5: the bottleneck is" in output and "no schedule" in output
    source = from_rules({}, {"make": "> pile"}, durations={"make": 1})
    assert json.loads(command("--json", net=source)[1])["throughput_bounds"] == {"make": None}
    assert "0, optimal" in command("--marking", "pile=0", "--makespan", net=source)[1]


def test_a_terminal_without_accents(command, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii", write_through=True))
    assert command(net=replace(mutex(), names={"key": "clé"}))[0] == 0
    assert rb"key (cl\xe9)" in written.getvalue()


def test_reduce(command):
    assert command("--only", "--reduce", "small.pnml")[0] == 0
    assert petri.read_pnml("small.pnml").places == ("busy a", "busy b", "key")


def test_an_analysis_that_cannot_finish_exits_with_1(command, monkeypatch):
    monkeypatch.setattr(exact, "MOST_OPERATIONS", 0)
    status, output, _ = command("--json", net=chain(40, 1, 2**62, 1))
    assert status == 1 and json.loads(output)["status"] == "incomplete"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--reduce", "./net.pnml"], "is the input"),
        (["--draw", "nowhere/net.png"], "folder that exists"),
        (["--draw", "net.doc"], ".png"),
        (["--sum", "kay"], "Did you mean 'key'"),
        (["--marking", "key"], "PLACE=N"),
        (["--covering"], "needs a --marking"),
        (["--makespan"], "No transition has a duration"),
        (["--horizon", "3"], "needs --makespan"),
        (["--durations", "enter a=2,5"], "as in cut=2.5"),
        (["--fire", "leave a"], "not enabled"),
        (["--time-limit", "-1"], "time limit is -1"),
        (["--firings", "-1"], "--firings is -1"),
    ],
)
def test_bad_input_exits_with_2(command, arguments, message):
    status, _, errors = command(*arguments)
    assert status == 2 and message in errors


def test_names_stay_text_in_a_drawing(command):
    pytest.importorskip("matplotlib")
    names = {"key": r"$\nonsense{$", "idle a": "<script>&</script>"}
    assert command("--only", "--draw", "net.svg", net=replace(mutex(), names=names))[0] == 0
    assert set(names.values()) <= set(ElementTree.parse("net.svg").getroot().itertext())


def test_drawing_says_what_it_lacks(command, monkeypatch):
    assert "at most 500" in command("--draw", "net.png", net=chain(300, 1, 1, 1))[2]
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install 'pyomo-decomp[plot]'" in command("--draw", "net.png")[2]
