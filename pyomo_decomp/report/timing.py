"""Where a solve's time went, in words."""

from collections.abc import Mapping

_ACTIVITIES = {
    "reading": "Reading the model",
    "scaling": "Scaling",
    "presolve": "Presolve",
    "detection": "Finding the structure",
    "blocks": "Solving the blocks",
    "master": "Solving the master",
    "heuristics": "Heuristics",
    "direct": "Solving the model whole",
    "crossover": "Moving to a vertex",
    "checking": "Checking points and bounds",
    "compiling": "Compiling loops",
    "saving": "Saving checkpoints",
    "loading": "Loading the solution",
}
#: An activity with a smaller share of the time is not listed on its own.
LEAST_SHARE = 0.005


def activities(timing: Mapping[str, float]) -> list[tuple[str, float]]:
    """Each activity and its seconds, the longest first."""
    least = LEAST_SHARE * timing["total"]
    parts = {
        _ACTIVITIES.get(name, name.capitalize()): seconds
        for name, seconds in timing.items()
        if name != "total" and seconds > least
    }
    if (rest := timing["total"] - sum(parts.values())) > least:
        parts["Everything else"] = rest
    return sorted(parts.items(), key=lambda part: -part[1])
