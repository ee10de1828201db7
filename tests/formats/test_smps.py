import gzip
import json

import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from pyomo_decomp.cli.main import main
from tests.instances import FOLDER, known_optima, needs_instances
from tests.models import highs_optimum, solve

#: Order at 1, sell at 2.4 up to the demand, then sell what is left at 0.5 up to a second demand.
CORE = """NAME shop
ROWS
 N cost
 L budget
 L stocked
 L wanted
 L left
 L later
COLUMNS
 order cost 1 budget 1
 order stocked -1 left -1
 sell cost -2.4 stocked 1
 sell wanted 1 left 1
 dump cost -0.5 left 1
 dump later 1
RHS
 sides budget 100 wanted 5
 sides later 1
ENDATA
"""
TWO = "TIME shop\nPERIODS LP\n order cost NOW\n sell stocked THEN\nENDATA\n"
THREE = TWO.replace("ENDATA", " dump left LAST\nENDATA")
EXPLICIT = (
    "TIME\nPERIODS EXPLICIT\n NOW\n THEN\nROWS\n cost NOW\n budget NOW\n stocked THEN\n wanted THEN\n left THEN\n"
    " later THEN\nCOLUMNS\n order NOW\n sell THEN\n dump THEN\nENDATA\n"
)
INDEP = "INDEP DISCRETE\n RHS wanted 2 0.25\n RHS wanted 8 0.75\n"


@pytest.fixture
def files(tmp_path):
    def write(stoch, time=TWO, core=CORE):
        for suffix, content in (("cor", core), ("tim", time), ("sto", f"STOCH shop\n{stoch}ENDATA\n")):
            (tmp_path / f"shop.{suffix}").write_text(content)
        return tmp_path / "shop.cor"

    return write


def by_hand(*scenarios):
    """The two-stage optimum. A scenario is its probability and what it changes."""
    m = pyo.ConcreteModel()
    m.order, m.sell, m.dump = pyo.Var(bounds=(0, 100)), pyo.VarList(bounds=(0, None)), pyo.VarList(bounds=(0, None))
    m.rows, cost = pyo.ConstraintList(), m.order
    for probability, changes in scenarios:
        data = {"wanted": 5, "later": 1, "price": 2.4, "kept": 1, "spoils": 0} | changes
        sell, dump = m.sell.add(), m.dump.add()
        m.rows.add(sell <= data["kept"] * m.order)
        m.rows.add(sell + data["spoils"] * m.order <= data["wanted"])
        m.rows.add(sell + dump <= m.order)
        m.rows.add(dump <= data["later"])
        cost = cost - probability * (data["price"] * sell + 0.5 * dump)
    m.cost = pyo.Objective(expr=cost)
    return highs_optimum(m)


LOW_OR_HIGH = [(0.25, {"wanted": 2}), (0.75, {"wanted": 8})]
FORMS = {
    "four fields": (INDEP, LOW_OR_HIGH),
    "five fields, tabs, the core's name": (
        "INDEP\tDISCRETE\n\tsides\twanted\t2\tTHEN\t.25\n sides wanted 8 THEN .75\n",
        LOW_OR_HIGH,
    ),
    "add": ("INDEP DISCRETE ADD\n rhs wanted -3 0.25\n rhs wanted 3 0.75\n", LOW_OR_HIGH),
    "multiply": ("INDEP DISCRETE MULTIPLY\n rhs wanted 0.4 0.25\n rhs wanted 1.6 0.75\n", LOW_OR_HIGH),
    "two factors": (
        INDEP + "BLOCKS DISCRETE\n BL b THEN 0.4\n sell cost -1\n BL b THEN 0.6\n sell cost -4\n",
        [(p * q, changes | {"price": price}) for p, changes in LOW_OR_HIGH for q, price in ((0.4, 1), (0.6, 4))],
    ),
    "a block's outcomes inherit from its first": (
        "BLOCKS DISCRETE\n BL b THEN 0.25\n RHS wanted 2 later 4\n BL b THEN 0.75\n RHS wanted 8\n",
        [(0.25, {"wanted": 2, "later": 4}), (0.75, {"wanted": 8, "later": 4})],
    ),
    "scenarios inherit from their parent": (
        "SCENARIOS\n SC a 'ROOT' 0.2 NOW\n RHS wanted 9\n SC b a 0.5 THEN\n order stocked -0.8\n SC c ROOT 0.3 THEN\n",
        [(0.2, {"wanted": 9}), (0.5, {"wanted": 9, "kept": 0.8}), (0.3, {})],
    ),
    "an entry that the core lacks": (
        "INDEP DISCRETE\n order wanted 0.5 0.5\n order wanted 0 0.5\n",
        [(0.5, {"spoils": 0.5}), (0.5, {})],
    ),
    "bounds": (
        "INDEP DISCRETE\n UP bnd sell 2 0.25\n UP bnd sell 4 0.75\n",
        [(0.25, {"wanted": 2}), (0.75, {"wanted": 4})],
    ),
}


@pytest.mark.parametrize("time", [TWO, EXPLICIT], ids=["implicit", "explicit"])
@pytest.mark.parametrize("form", FORMS)
def test_forms(files, form, time):
    stoch, scenarios = FORMS[form]
    model = decomp.read_model(files(stoch, time))
    assert highs_optimum(model) == pytest.approx(by_hand(*scenarios))
    assert len(decomp.detect(model).blocks) == len(scenarios)


def test_scenarios_that_agree_may_set_the_first_stage(files):
    stoch = "SCENARIOS\n SC a ROOT 0.5 NOW\n RHS budget 3\n SC b a 0.5 THEN\n RHS wanted 2\n"
    assert decomp.read_model(files(stoch)).c["budget"].ub == 3


def test_maximising(files):
    core = (
        CORE.replace("ROWS", "OBJSENSE\n MAX\nROWS")
        .replace("cost 1", "cost -1")
        .replace("cost -2.4", "cost 2.4")
        .replace("cost -0.5", "cost 0.5")
    )
    model = decomp.read_model(files("INDEP DISCRETE\n sell cost 1 0.4\n sell cost 4 0.6\n", core=core))
    assert highs_optimum(model) == pytest.approx(-by_hand((0.4, {"price": 1}), (0.6, {"price": 4})))


def test_three_stages_share_their_second(files):
    model = decomp.read_model(files(INDEP + " RHS later 0 0.5\n RHS later 9 0.5\n", THREE))
    assert list(model.x) == ["order", "sell@1", "sell@2", "dump@1", "dump@2", "dump@3", "dump@4"]
    assert str(model.c["left@3"].body) == "- x[order] + x['sell@2'] + x['dump@3']".replace("'", "")
    assert highs_optimum(model) == pytest.approx(8 - 2.4 * 6.5 - 0.125 * 0.5 * 6)


def test_other_suffixes_encodings_and_packing(files):
    core = files(INDEP)
    for old, new in (("cor", "CORE"), ("tim", "time"), ("sto", "stoch.gz")):
        text = "* caf\xe9\n" + core.with_suffix(f".{old}").read_text().replace("STOCH", "NAME").replace("\n", "\r\n")
        content = text.encode("latin-1")
        core.with_name(f"other.{new}").write_bytes(gzip.compress(content) if new.endswith("gz") else content)
    assert highs_optimum(decomp.read_model(core.with_name("other.CORE"))) == pytest.approx(by_hand(*LOW_OR_HIGH))


def test_probabilities_slightly_off_are_used_as_written(files):
    with pytest.warns(UserWarning, match="line 3: .*0.995"):
        model = decomp.read_model(files(INDEP.replace("0.75", "0.745")))
    assert highs_optimum(model) == pytest.approx(by_hand((0.25, {"wanted": 2}), (0.745, {"wanted": 8})))


def test_a_sample_of_many_stages_is_a_tree(files):
    """Selling leaves less to dump. A seller who knew the last demand would do better than one who does not."""
    noise = "".join(f" RHS wanted {50 + k / 100} THEN 0.002\n" for k in range(500))
    stoch = f"INDEP DISCRETE\n{noise} dump cost 0 LAST 0.5\n dump cost -4 LAST 0.5\n"
    path = files(stoch, THREE, CORE.replace("later 1\nENDATA", "later 100\nENDATA").replace("budget 100", "budget 40"))
    # The dump is worth 2 on average, so all 40 are sold at 2.4. With foresight they would fetch 3.2.
    assert highs_optimum(decomp.read_model(path, scenarios=60, seed=1)) == pytest.approx(40 - 2.4 * 40)
    with pytest.raises(decomp.InputError, match="at least 4"):
        decomp.read_model(path, scenarios=3)


def test_the_children_of_a_sampled_node_are_drawn_given_its_history(files):
    lines = []
    for first in range(8):
        for second in range(8):
            parent, period = (f"s{first}_0", "LAST") if second else ("ROOT", "THEN")
            lines.append(f" SC s{first}_{second} {parent} {(1 + 2 * (second > 3)) / 128} {period}\n")
            lines.append(f" RHS later {100 * first + second}\n" + f" RHS wanted {first}\n" * (not second))
    path, seconds = files("SCENARIOS\n" + "".join(lines), THREE), []
    assert highs_optimum(decomp.read_model(path, scenarios=64)) == pytest.approx(highs_optimum(decomp.read_model(path)))
    for seed in range(12):
        model = decomp.read_model(path, scenarios=25, seed=seed)
        sides = {
            kind: [row.ub for name, row in model.c.items() if name.startswith(kind)] for kind in ("wanted", "later")
        }
        assert len(sides["later"]) == 25 and {side // 100 for side in sides["later"]} == set(sides["wanted"])
        seconds += [side % 100 for side in sides["later"]]
    assert sum(second > 3 for second in seconds) / len(seconds) == pytest.approx(0.75, abs=0.08)


def test_sampling(files):
    def demands(seed):
        model = decomp.read_model(files(INDEP), scenarios=400, seed=seed)
        return model, [model.c[f"wanted@{node}"].ub for node in range(1, 401)]

    model, drawn = demands(1)
    assert drawn == demands(1)[1] != demands(2)[1]
    share = drawn.count(2) / 400
    assert share == pytest.approx(0.25, abs=0.07)
    assert highs_optimum(model) == pytest.approx(by_hand((share, {"wanted": 2}), (1 - share, {"wanted": 8})))


def test_too_many_scenarios(files):
    many = "".join(
        f" {name} {value} 0.01\n" for name in ("RHS wanted", "RHS later", "sell cost") for value in range(100)
    )
    with pytest.raises(decomp.InputError, match=r"1,000,000 scenarios .* scenarios=N"):
        decomp.read_model(files(f"INDEP DISCRETE\n{many}"))
    for count in (0, 2.5, 10**9):
        with pytest.raises(decomp.InputError, match="scenarios"):
            decomp.read_model(files(INDEP), scenarios=count)


@pytest.mark.parametrize(
    ("stoch", "time", "message"),
    [
        (INDEP.replace("wanted 8", "wonted 8"), TWO, "sto, line 4: .*row named wonted"),
        (INDEP.replace("RHS wanted 8", "sold wanted 8"), TWO, "sto, line 4: .*column named sold"),
        (INDEP.replace("8 0.75", "8 SOON 0.75"), TWO, "sto, line 4: .*period named SOON"),
        (INDEP.replace("0.75", "0,75"), TWO, "sto, line 4: '0,75'"),
        (INDEP.replace("8 0.75", "nan 0.75"), TWO, "sto, line 4: 'nan'"),
        (INDEP.replace("0.75", "-0.75"), TWO, "sto, line 4: the probability"),
        (INDEP.replace("0.75", "0.5"), TWO, "sto, line 3: .*0.75, not 1"),
        (INDEP.replace(" 8 0.75", ""), TWO, "sto, line 4: expected"),
        (INDEP.replace("DISCRETE", "NORMAL"), TWO, "sto, line 2: .*NORMAL"),
        (INDEP.replace("wanted", "budget"), TWO, "sto, line 3: .*before it is known"),
        (INDEP + "BLOCKS\n BL b THEN 1\n RHS wanted 3\n", TWO, "sto, line 7: .*already random"),
        ("BLOCKS DISCRETE\n RHS wanted 3\n", TWO, "sto, line 3: expected"),
        ("SCENARIOS\n SC a b 1 THEN\n", TWO, "sto, line 3: the parent b"),
        ("INDEP\n dump wanted 1 1\n", THREE, "sto, line 3: .*later period"),
        (INDEP, TWO.replace("sell", "sold"), "tim, line 4: .*column named sold"),
        (INDEP, TWO.replace("sell", "order"), "tim, line 4: .*starts before"),
        (INDEP, TWO.replace("ENDATA\n", ""), "tim, line 4: .*truncated"),
        (INDEP, TWO.replace("stocked", "left"), "tim: the row stocked holds the column sell"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_malformed(files, stoch, time, message):
    with pytest.raises(decomp.InputError, match=f"shop.{message}"):
        decomp.read_model(files(stoch, time))


def test_a_missing_companion(files):
    core = files(INDEP)
    core.with_suffix(".tim").unlink()
    with pytest.raises(decomp.InputError, match=r"shop\.cor: .*shop\.tim or shop\.time"):
        decomp.read_model(core)


def test_the_command_builds_no_pyomo_model(files, capsys, monkeypatch):
    expected = highs_optimum(decomp.read_model(files(INDEP), scenarios=30, seed=4))
    monkeypatch.setattr(pyo, "ConcreteModel", None)
    assert main(["solve", str(files(INDEP)), "--scenarios=30", "--seed=4", "--strategy=resource", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["objective"], summary["structure"]["blocks"]) == (pytest.approx(expected), 30)


#: Integer ones and the largest are left out of the solves.
UNSOLVED = ("dcap", "farmer", "sizes", "sslp", "stormG2_1000")
PUBLISHED = {
    file: optimum for file, optimum in known_optima("smps").items() if optimum and not file[5:].startswith(UNSOLVED)
}


@needs_instances
@pytest.mark.filterwarnings("ignore:.*used as written")
@pytest.mark.parametrize("strategy", ["auto", "resource"])
@pytest.mark.parametrize("file", PUBLISHED)
def test_published_optima(file, strategy):
    report = solve(decomp.read_model(FOLDER / file), strategy=strategy, finish=False)
    assert (report.status, report.objective) == ("optimal", pytest.approx(PUBLISHED[file], rel=1e-5))


@needs_instances
@pytest.mark.filterwarnings("ignore:.*used as written")
@pytest.mark.parametrize("name", ["20term", "ssn", "baa99", "bl42", "dcap243_200", "sizes3", "sslp_5_25_50", "farmer"])
def test_samples_of_the_other_public_files(name):
    model = decomp.read_model(FOLDER / "smps" / name / f"{name}.cor.gz", scenarios=4)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    report = solve(model, strategy="resource")
    assert (len(report.structure.blocks), report.objective) == (
        4,
        pytest.approx(highs_optimum(model), rel=1e-6, abs=1e-8),
    )


@needs_instances
def test_an_astronomical_file_is_refused_with_its_count():
    with pytest.raises(decomp.InputError, match=r"\de\+70 scenarios"):
        decomp.read_model(FOLDER / "smps" / "ssn" / "ssn.cor.gz")


@pytest.mark.parametrize(
    ("kind", "width", "sides"), [("L", 3, (5, 8)), ("G", 3, (8, 11)), ("E", 3, (8, 11)), ("E", -3, (5, 8))]
)
def test_a_range_moves_with_its_random_side(files, kind, width, sides):
    core = CORE.replace("L wanted", f"{kind} wanted").replace("ENDATA", f"RANGES\n widths wanted {width}\nENDATA")
    row = decomp.read_model(files(INDEP, core=core)).c["wanted@2"]
    assert (row.lb, row.ub) == sides


@pytest.mark.parametrize(
    "core",
    [CORE.replace("wanted 5", "wanted 1e30"), CORE.replace("ROWS", "OBJNAME cost\nROWS\n N other")],
    ids=["no side until the stoch file gives one", "objective by name"],
)
def test_unusual_cores(files, core):
    assert highs_optimum(decomp.read_model(files(INDEP, core=core))) == pytest.approx(by_hand(*LOW_OR_HIGH))


def test_fixed_columns_with_spaces_in_names(files):
    def fixed(content):
        def line(fields):
            kind = fields.pop(0) if len(fields[0]) == 1 else ""
            fields = [field.replace("wanted", "want ed").replace("order", "or der") for field in fields]
            return " {:2} {:8}  {:8}  {:12}   {:8}  {:12}".format(kind, *fields, *[""] * 4)

        return "".join(f"{line(each.split()) if each[0] == ' ' else each}\n" for each in content.splitlines())

    path = files(fixed(INDEP), fixed(TWO), fixed(CORE))
    assert highs_optimum(decomp.read_model(path)) == pytest.approx(by_hand(*LOW_OR_HIGH))
