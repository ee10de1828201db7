"""A small model for each strategy, on which it needs several rounds."""

from functools import cache

from benchmarks.families import assignment, charging, cutting_stock, facility, planning, two_stage
from tests.models import solve


def few_sites():
    model = facility(3)
    for site in range(8):
        model.build[site].fix(site % 2)
    return model


CASES = {
    "price": (lambda: planning(30), {"strategy": "price"}),
    "columns": (lambda: planning(4), {"method": "dantzig_wolfe"}),
    "resource": (lambda: two_stage(12), {"strategy": "resource"}),
    "proximal": (lambda: charging(30), {"strategy": "proximal"}),
    "branch-and-price": (lambda: assignment(9, 1), {"strategy": "price"}),
    "identical blocks": (lambda: cutting_stock(60), {"strategy": "price"}),
    "branch-and-cut": (few_sites, {"strategy": "resource"}),
}
MAIN = ["price", "resource", "proximal"]


@cache
def plain(case):
    """The report of an undisturbed solve on threads, which other tests compare with HiGHS."""
    build, options = CASES[case]
    report = solve(build(), **options)
    assert report.status == "optimal"
    return report


def assert_brackets(report, optimum):
    slack = 2e-4 * abs(optimum)
    assert report.bound is None or report.bound <= optimum + slack
    assert report.objective is None or report.objective >= optimum - slack
