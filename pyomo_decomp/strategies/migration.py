"""Adapt what a checkpoint holds to this release. No other code knows how earlier releases saved their work."""

from dataclasses import replace

from pyomo_decomp.core.memory import Archive, Memory
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Formulation, Settings
from pyomo_decomp.reformulations.first_stage import with_own_copies
from pyomo_decomp.reformulations.merging import merge_copies
from pyomo_decomp.strategies.choice.decision import Choice
from pyomo_decomp.strategies.integer import COLUMNS_TOPIC, CUT_TREE, PRICED_TREE, takes_cuts


def migrate(
    archive: Archive, problem: Problem, partition: Partition | None, choice: Choice, settings: Settings
) -> tuple[Archive, Choice, Settings]:
    """Return the notes in today's form, and the choice and the settings with which a saved tree can be resumed.

    Release 0.1.0 did not count a master's effort, and it searched plainer formulations. The nodes of a tree mean
    nothing in another formulation, so the solve goes on in the one whose digest the tree is filed under.
    """
    archive = {
        key: (data, {"effort": 0.0} | notes if key.startswith(f"{COLUMNS_TOPIC}:") else notes)
        for key, (data, notes) in archive.items()
    }
    saved = Memory(archive)
    has_priced_tree = saved.holds(PRICED_TREE)
    if partition is None or not (has_priced_tree or saved.holds(CUT_TREE)):
        return archive, choice, settings
    merged = merge_copies(problem, partition)
    copied = with_own_copies(merged.problem, merged.partition, may_add_rows=True)
    formulation = Formulation(
        leaves_twins_apart=not has_priced_tree,
        counts_open_arcs=saved.about(CUT_TREE, merged.problem, merged.partition).key not in archive,
        groups_scenarios=saved.about(PRICED_TREE, copied.problem, copied.partition).key not in archive,
    )
    # Release 0.1.0 ran dual decomposition wherever Benders cuts were not exact.
    branches_on_first_stage = choice.method in ("benders", "schur") and settings.method != "schur"
    if has_priced_tree and branches_on_first_stage and not takes_cuts(merged.problem, merged.partition):
        choice = Choice("resource", "It was asked for; the saved tree has integer blocks.", "dual_decomposition")
    return archive, choice, replace(settings, formulation=formulation)
