#!/usr/bin/env python3
"""From the corpus's table in docs/benchmarks.md, draw its chart and write its means, there and in the README.

python benchmarks/summary.py
"""

from dataclasses import dataclass
from statistics import geometric_mean

import page
from corpus import COLUMNS

GROUPS = {
    "lp": "Energy-system, traffic and stochastic LPs",
    "pricing": "Routing, rostering, packing, colouring, lot sizing",
    "commitment": "Unit commitment",
    "cuts": "Location, network design, stochastic integer programs",
}
MEANS = "models", "group", "proven", "times sooner than HiGHS", "least", "most"


@dataclass(frozen=True)
class Result:
    model: str
    group: str
    is_proven: bool
    ratio: float
    #: Whether HiGHS was stopped, so that the true ratio is higher.
    is_floor: bool

    @classmethod
    def of(cls, row: dict[str, str]) -> "Result":
        if row["ratio"] == "wrong":
            raise SystemExit(f"The answer to {row['model']} is wrong, so its group has no mean.")
        is_proven, ratio = row["decomp"][0].isdigit(), row["ratio"]
        return cls(row["model"], row["group"], is_proven, float(ratio.split()[-1]), ratio.startswith("over"))

    def __str__(self) -> str:
        return f"{'over ' * self.is_floor}{self.ratio:.1f}"


def means_row(group: str, results: list[Result]) -> list[str]:
    over, ranked = "over " * any(each.is_floor for each in results), sorted(results, key=lambda each: each.ratio)
    proven = f"{sum(each.is_proven for each in results)} of {len(results)}"
    mean = geometric_mean(each.ratio for each in results)
    return [GROUPS[group], f"`{group}`", proven, f"{over}{mean:.1f}", str(ranked[0]), str(ranked[-1])]


def draw(results: list[Result]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1.3 + 0.2 * len(results)), layout="constrained")
    axes = figure.subplots()
    for group, label in GROUPS.items():
        own = sorted((each for each in results if each.group == group), key=lambda each: -each.ratio)
        bars = axes.barh([each.model for each in own], [each.ratio - 1 for each in own], left=1, label=label)
        notes = [str(each) if each.is_proven else "not proven" for each in own]
        axes.bar_label(bars, notes, padding=3, fontsize=8)
    axes.axvline(1, color="black", linewidth=0.8)
    ratios = [each.ratio for each in results]
    axes.set(xscale="log", xlim=(0.7 * min(1, *ratios), 2 * max(ratios)), ylim=(len(results) - 0.4, -0.6))
    axes.set_xlabel("times sooner than the quickest HiGHS")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="y", labelsize=8, length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=8)
    figure.savefig(page.PAGE.parent / "images" / "corpus.png", dpi=110)


def main() -> None:
    results = [Result.of(row) for row in page.read_rows(COLUMNS)]
    order = [(label, f"`{group}`") for group, label in GROUPS.items()]
    for group in dict.fromkeys(each.group for each in results):
        row = means_row(group, [each for each in results if each.group == group])
        for path in (page.PAGE, page.PAGE.parents[1] / "README.md"):
            page.write_row(MEANS, row, order, path)
    draw(results)


if __name__ == "__main__":
    main()
