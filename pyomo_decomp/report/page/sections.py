"""The parts of the page, each a list of elements."""

from base64 import b64encode
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.partition import meetings
from pyomo_decomp.core.solution import Status
from pyomo_decomp.report.canvas import import_matplotlib
from pyomo_decomp.report.markup import bar, facts, note, table, tag
from pyomo_decomp.report.matrix_picture import draw_matrix
from pyomo_decomp.report.outcome import Outcome
from pyomo_decomp.report.pictures.convergence import draw_convergence, why_no_course
from pyomo_decomp.report.pictures.prices import MOST_NAMED, draw_price_profile
from pyomo_decomp.report.resources import Resources
from pyomo_decomp.report.structure import structure_facts
from pyomo_decomp.report.timing import activities
from pyomo_decomp.report.wording import counted, duration, figure
from pyomo_decomp.structure.layout import Trial
from pyomo_decomp.structure.scoring import Score

if TYPE_CHECKING:
    from pyomo_decomp.report.figure import Picture

MOST_REJECTED = 10
#: Pictures are shown at the first of these dots an inch, and drawn at the second to stay sharp.
SHOWN_DPI, DRAWN_DPI = 105, 160


def outcome(report: Outcome) -> list[Element]:
    verdict = tag("strong", f"{report.status.replace('_', ' ').capitalize()}.")
    lines = {
        "objective": "" if report.objective is None else figure(report.objective),
        "bound": "" if report.bound is None else figure(report.bound),
        "time": duration(report.timing["total"]),
    }
    kind = "outcome solved" if report.status.is_solved else "outcome"
    return [tag("p", verdict, f" {report.message}", class_=kind), facts(lines)]


def found(report: Outcome) -> list[Element]:
    structure = report.structure
    matrix, partition = structure._labelled.problem.skeleton.matrix, structure._partition
    was_used = report._structure is structure or report._uses_subtrees
    late = [] if was_used else [note("The solve did not look for blocks; this report did.")]
    picture = _picture(lambda: draw_matrix(matrix, partition, None), f"The matrix ordered by block: {structure}")
    return [*late, facts(structure_facts(structure)), picture]


def tried(report: Outcome) -> list[Element]:
    """Return a table with a row for each member of the portfolio that ran."""
    if not report.members:
        return [tag("p", report.reason)]
    columns = {"what ran": "label", "why": "text", "work": "number", "points": "number", "bounds": "number"}
    rows = [
        (each.name, each.reason, f"{each.share:.0%}", f"{each.points:,}", f"{each.bounds:,}", each.outcome)
        for each in report.members
    ]
    return [table(columns | {"result": "text"}, rows)]


def rejected(report: Outcome) -> list[Element]:
    layout = report.structure._layout
    if layout.trials is None or report._uses_subtrees:
        return [tag("p", f"The split came from {layout.source}, so no other was tried.")]
    # Detectors often propose the same split, or one that differs in nothing shown here. The best stands for all.
    ranked = sorted((trial for trial in layout.trials if trial.score.is_split), key=lambda trial: trial.score.rank)
    distinct = {trial.sizes: trial for trial in reversed(ranked)}
    distinct.pop(Trial.of(layout.partition, layout.score, layout.source).sizes, None)
    losers = sorted(distinct.values(), key=lambda trial: trial.score.rank)
    if not losers:
        return [tag("p", f"Detection found no {'other ' * layout.score.is_split}way to split the model.")]
    columns = {"from": "text", "blocks": "number", "coupling rows": "number", "linking variables": "number"}
    rows = [
        [trial.source, *(f"{size:,}" for size in trial.sizes), _fault(trial.score, layout.score)]
        for trial in losers[:MOST_REJECTED]
    ]
    rest = [note(f"And {len(losers) - MOST_REJECTED:,} more, all worse.")] if len(losers) > MOST_REJECTED else []
    return [table(columns | {"against the split above": "text"}, rows), *rest]


def convergence(report: Outcome) -> list[Element]:
    history = report.history
    if not history:
        return [tag("p", "The solve ended before its first iteration.")]
    counts, last = Counter(record.phase for record in history), {record.phase: record for record in history}
    columns = {"phase": "text"} | dict.fromkeys(("iterations", "ended at", "objective", "bound", "gap"), "number")
    rows = [
        (
            *(end.phase, f"{counts[end.phase]:,}", duration(end.seconds), figure(end.objective), figure(end.bound)),
            "-" if end.gap is None else f"{end.gap:.1e}",
        )
        for end in sorted(last.values(), key=lambda record: record.iteration)
    ]
    if absence := why_no_course(history):
        return [tag("p", absence), table(columns, rows)]
    picture = _picture(lambda: draw_convergence(report, None, with_timing=False), "The gap over time, by phase")
    return [picture, table(columns, rows)]


def time_spent(report: Outcome) -> list[Element]:
    total = report.timing["total"]
    rows = [
        (name, duration(seconds), f"{seconds / total:.0%}", bar(seconds / total))
        for name, seconds in activities(report.timing)
    ]
    return [table({"activity": "text", "time": "number", "share": "number", "": "bar"}, rows)]


def dearest(report: Outcome) -> list[Element]:
    resources = Resources(report)
    if resources.absence:
        return [tag("p", resources.absence)]
    problem, partition = report.structure._labelled.problem, report.structure._partition
    prices, priced = resources.prices, resources.dearest()
    users, highest = np.diff(meetings(problem.skeleton.matrix, partition).indptr), np.abs(prices).max()
    rows = [
        (resources.name(place), f"{prices[place]:.6g}", f"{users[place]:,}", bar(abs(prices[place]) / highest))
        for place in priced[:MOST_NAMED]
    ]
    meaning = "A price is the change in the objective for one more unit of the row's right-hand side."
    if problem.integer.any() or not report.status.is_solved:
        why = "The model has integers" if report.status is Status.OPTIMAL else "The solve did not reach an optimum"
        meaning = f"{why}, so these prices only estimate what one more unit of a row's right-hand side is worth."
    parts = [
        tag("p", f"With a price: {len(priced):,} of {counted(len(prices), 'coupling row')}. {meaning}"),
        table({"constraint": "name", "price": "number", "blocks": "number", "": "bar"}, rows),
    ]
    if len(prices) > MOST_NAMED:
        parts.append(_picture(lambda: draw_price_profile(resources), "The price of every coupling row"))
    return parts


def _fault(score: Score, best: Score) -> str:
    if score.rank < best.rank:
        return "set aside for the quadratic or nonlinear terms"
    if score.is_lopsided and not best.is_lopsided:
        return "one block or the border is too large"
    ratio = score.own_effort / best.own_effort if best.own_effort else 1.0
    if ratio >= 1.05:
        return f"{ratio:,.{int(ratio < 10)}f} times the expected work"
    return "uneven blocks, or a weaker bound" if score.handicap > 1.05 * best.handicap else "about as good"


def _picture(draw: Callable[[], "Picture"], description: str) -> Element:
    try:
        import_matplotlib()
    except InputError as error:
        return note(f"A picture is left out here. {error}")
    picture = draw()
    width, height = (str(round(SHOWN_DPI * inches)) for inches in picture.get_size_inches())
    source = f"data:image/png;base64,{b64encode(picture.png(DRAWN_DPI)).decode()}"
    return tag("img", src=source, alt=description, width=width, height=height)
