import gzip

import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from pyomo_decomp.formats import text
from tests.models import highs_optimum

#: Both maximise 3 x + 2 y + 10 with 2 <= x + y <= 4, x <= 2.5 and y integer: 20 at (2, 2).
MPS = """NAME small
OBJSENSE
    MAX
ROWS
 N gain
 L both
COLUMNS
 x gain 3 both 1
 M1 'MARKER' 'INTORG'
 y gain 2 both 1
 M2 'MARKER' 'INTEND'
RHS
 rhs both 4 gain -10
RANGES
 rng both 2
BOUNDS
 UP bnd x 2.5
 UP bnd y 9
ENDATA
"""
LP = """\\ a comment
Maximize
 gain: 3 x + 2 y + 10
Subject To
 both: x + y <= 4
 low: x + y >= 2
Bounds
 x <= 2.5
General
 y
End
"""
SAVINGS = {
    "plain": str.encode,
    "gzip": lambda content: gzip.compress(content.encode()),
    "windows": lambda content: content.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda content: content.replace("\n", "\r").encode(),
    "utf-16": lambda content: content.encode("utf-16"),
    "utf-16 without a mark": lambda content: content.encode("utf-16-le"),
    "tabs": lambda content: content.replace(" ", "\t").encode(),
    "no last line end": lambda content: content.rstrip().encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(("name", "content"), [("a.mps", MPS), ("a.LP.GZ", LP), ("no_suffix", MPS)], ids=range(3))
def test_however_it_was_saved(tmp_path, name, content, saving):
    (tmp_path / name).write_bytes(SAVINGS[saving](content))
    model = decomp.read_model(tmp_path / name)
    assert highs_optimum(model) == 20
    assert (model.x["y"].is_integer(), model.c["both"].ub, model.objective.sense) == (True, 4, pyo.maximize)


def test_harmless_oddities(tmp_path):
    odd = MPS.replace("RHS\n", "RHS rhs\n rhs both 4\n").replace("UP bnd y 9", "UI bnd y 1e+30")
    odd = odd.replace(" L both", " L both\n L free\n E empty").replace("RANGES", " rhs free 1e30\nRANGES")
    (tmp_path / "a.mps").write_text(odd)
    assert highs_optimum(decomp.read_model(tmp_path / "a.mps")) == 20


def test_names_in_a_windows_code_page(tmp_path):
    (tmp_path / "a.mps").write_bytes(MPS.replace("both", "d\xe9p\xf4t").encode("cp1252"))
    assert list(decomp.read_model(tmp_path / "a.mps").c) == ["dépôt"]


def test_quadratic_objective(tmp_path):
    (tmp_path / "q.lp").write_text(
        "Minimize\n o: - 3 x + [ 2 x^2 + 2 x * y + 4 y^2 ] / 2\nSubject To\n c: x + y >= 0\nEnd\n"
    )
    model = decomp.read_model(tmp_path / "q.lp")
    model.x["x"], model.x["y"] = 2, 5
    assert pyo.value(model.objective) == -6 + 4 + 10 + 50


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mps", MPS[: MPS.index("RANGES")].encode(), "line 13: .* truncated"),
        ("a.lp", LP[: LP.index("Bounds")].encode(), "line 6: .* truncated"),
        ("a.mps.gz", gzip.compress(MPS.encode())[:-20], "truncated"),
        ("a.mps", bytes(range(256)), "binary"),
        ("a.mps", b"", "empty"),
        ("a.txt", b"Dear reader", "neither"),
        ("a.mps", MPS.replace("3 both 1", "3 both nan").encode(), r"line 8: .*nan"),
        ("a.mps", MPS.replace("3 both 1", "3 both 1,5").encode(), r"line 8: .*1,5"),
        ("a.mps", MPS.replace("gain 3", "gain 1e30").encode(), "x in the objective"),
        ("a.mps", MPS.replace("rhs both", "rhs typo").encode(), "line 13: .*typo"),
        ("a.mps", MPS.replace("3 both 1", "3 typo 1").encode(), "line 8: .*typo"),
        ("a.mps", MPS.replace("RANGES", " rhs both 7\nRANGES").encode(), "line 14: .*duplicate"),
        ("a.mps", MPS.replace("UP bnd x", "SC bnd x").encode(), "x is semi-continuous"),
        ("a.lp", LP.replace("x + y <= 4", "x + y + 1 <= 4").encode(), "line 5: .*right-hand side"),
        ("a.lp", LP.replace("x + y <= 4", "x y <= 4").encode(), "line 5"),
        ("a.lp", LP.replace("low:", "both:").encode(), "named both"),
        ("a.lp", LP.replace("End", "SOS\n s: S1:: x:1 y:2\nEnd").encode(), "line 11: SOS"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(decomp.InputError, match=f"{name}.*{message}"):
        decomp.read_model(tmp_path / name)


def test_a_file_that_unpacks_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_FILE", 10_000)
    (tmp_path / "a.mps.gz").write_bytes(gzip.compress(b" " * 20_000))
    with pytest.raises(decomp.InputError, match="10,000 bytes"):
        decomp.read_model(tmp_path / "a.mps.gz")
