import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import lot_sizing, planning, two_stage
from tests.models import annotate, assert_valid, contents, lasdon, names, solve
from tests.random_lps import as_model, random_lp


@pytest.mark.parametrize(
    "marks",
    [
        lambda m: [(m.shared, decomp.COUPLING)],
        lambda m: [(m.x, "a"), (m.y, "b")],
        lambda m: [(m.first, "a"), (m.second, "b")],
        lambda m: [(m.x[1], "a"), (m.second[1], "b")],
        lambda m: [(m.first[2], ("a", 1)), (m.shared, decomp.COUPLING)],
    ],
)
def test_partial_annotations_are_completed(marks):
    m = lasdon()
    assert contents(decomp.detect(annotate(m, *marks(m)))) == contents(decomp.detect(lasdon()))


@pytest.mark.parametrize(
    "marks", [lambda m: [(m.build, decomp.LINKING)], lambda m: [(c, i[0]) for i, c in m.limit.items()]]
)
def test_linking_variables_given_or_implied(marks):
    m = two_stage(3)
    assert contents(decomp.detect(annotate(m, *marks(m)))) == contents(decomp.detect(two_stage(3)))


def test_annotations_beat_detection():
    m = planning(20)
    annotate(m, *((variable, index[-1]) for family in (m.make, m.stock, m.short) for index, variable in family.items()))
    report = solve(m, strategy="price")
    assert [block.key for block in report.structure.blocks] == list(range(24))
    assert report.objective == pytest.approx(solve(m, strategy="direct").objective, rel=1e-6)


def test_the_nearest_mark_counts():
    m = pyo.ConcreteModel()

    @m.Block(["a", "b"])
    def plant(b, _):
        b.x = pyo.Var([1, 2])
        b.own = pyo.Constraint(expr=b.x[1] + b.x[2] <= 1)

    m.plant["b"].trade = pyo.Constraint(expr=m.plant["a"].x[1] <= m.plant["b"].x[1])
    annotate(m, *((block, key) for key, block in m.plant.items()))
    with pytest.raises(decomp.InputError, match=r"constraint plant\[b\].trade .* plant\[a\].x\[1\]"):
        decomp.detect(m)
    m.decomp_block[m.plant["b"].trade] = decomp.COUPLING
    assert [names(block.constraints) for block in decomp.detect(m).blocks] == [["plant[a].own"], ["plant[b].own"]]


@pytest.mark.parametrize("strategy", ["auto", "price"])
@pytest.mark.parametrize(
    ("marks", "message"),
    [
        (lambda m: [(m.x, 1), (m.y, 2), (m.shared, 1)], r"constraint shared is in block 1, .* y\[1\] is in block 2"),
        (lambda m: [(m.first, 1), (m.x[2], decomp.COUPLING)], r"constraint first\[1\].* master variable"),
        (lambda m: [(m.shared, decomp.LINKING)], "shared as LINKING"),
        (lambda m: [(m.x, [1])], "key"),
    ],
)
def test_an_invalid_split_is_refused(marks, message, strategy):
    m = lasdon()
    with pytest.raises(decomp.InputError, match=message):
        solve(annotate(m, *marks(m)), strategy=strategy)


@pytest.mark.parametrize("build", [planning, two_stage, lot_sizing])
def test_annotate_survives_a_clone(build):
    m, other = build(8), build(8)
    structure = decomp.detect(m)
    structure.annotate(m)
    structure.annotate(other)
    for model in (m.clone(), other):
        again = decomp.detect(model)
        assert "annotations" in again.source
        assert contents(again) == contents(structure)


@pytest.mark.parametrize("kept", [2, 5])
def test_any_part_of_a_valid_split_completes_to_a_valid_split(kept):
    for seed in range(40):
        m = as_model(random_lp(seed, "both"))
        given = list(m.decomp_block.items())[::kept]
        m.decomp_block.clear()
        m.decomp_block.update(given)
        assert_valid(decomp.detect(m), m)


def test_a_structure_is_checked_against_the_model_as_it_is_now():
    m = lasdon()
    structure = decomp.detect(m)
    m.new = pyo.Constraint(expr=m.x[1] + m.y[1] <= 12)
    report = solve(m, strategy="price", structure=structure)
    assert names(report.structure.coupling_constraints) == ["new", "shared"]
    m.first[1].set_value(m.x[1] + m.y[2] <= 3)
    with pytest.raises(decomp.InputError, match=r"first\[1\]"):
        solve(m, structure=structure)
    with pytest.raises(decomp.InputError, match="another model"):
        solve(lasdon(), structure=structure)
