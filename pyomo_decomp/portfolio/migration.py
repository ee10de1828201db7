"""Adapt what a checkpoint holds to this release. No other code knows how earlier releases saved their work."""

from pyomo_decomp.core.memory import Archive, Memory
from pyomo_decomp.core.settings import Formulation
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.reformulations.first_stage import with_own_copies
from pyomo_decomp.strategies.integer import COLUMNS_TOPIC, CUT_TREE, PRICED_TREE


def migrate(archive: Archive, survey: Survey) -> tuple[Archive, Formulation]:
    """Return the notes in today's form, and the formulation in which a saved tree can be resumed.

    Release 0.1.0 did not count a master's effort, and it searched plainer formulations. The nodes of a tree mean
    nothing in another formulation, so the solve goes on in the one whose digest the tree is filed under.
    """
    archive = {
        key: (data, {"effort": 0.0} | notes if key.startswith(f"{COLUMNS_TOPIC}:") else notes)
        for key, (data, notes) in archive.items()
    }
    saved = Memory(archive)
    has_priced_tree = saved.holds(PRICED_TREE)
    if not (has_priced_tree or saved.holds(CUT_TREE)):
        return archive, Formulation()
    merged = survey.merged
    copied = with_own_copies(merged.problem, merged.partition, may_add_rows=True)
    formulation = Formulation(
        leaves_twins_apart=not has_priced_tree,
        counts_open_arcs=saved.about(CUT_TREE, merged.problem, merged.partition).key not in archive,
        groups_scenarios=saved.about(PRICED_TREE, copied.problem, copied.partition).key not in archive,
        # Release 0.1.0 ran dual decomposition wherever Benders cuts were not exact.
        moves_integers=not has_priced_tree,
    )
    return archive, formulation
