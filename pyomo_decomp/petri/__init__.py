"""Petri nets: PNML files, analyses with exact certificates and witnesses, cycle times, and optimal firing plans.

The names in `__all__` are the public interface. The modules beneath may change in any release.
"""

from pyomo_decomp.petri.behaviour import check_deadlock, check_reachability
from pyomo_decomp.petri.bounds import bound_certificate, check_boundedness, place_bound, semiflow
from pyomo_decomp.petri.drawing import draw
from pyomo_decomp.petri.findings import Certificate, Finding
from pyomo_decomp.petri.firing import enabled, fire
from pyomo_decomp.petri.implicit import implicit_places, remove_implicit_places
from pyomo_decomp.petri.invariants import place_invariants, transition_invariants
from pyomo_decomp.petri.liveness import check_liveness
from pyomo_decomp.petri.makespan import firing_schedule, makespan_plan
from pyomo_decomp.petri.net import PetriNet
from pyomo_decomp.petri.performance import CycleTime, cycle_time, throughput_bounds
from pyomo_decomp.petri.plans import firing_plan
from pyomo_decomp.petri.reader import read_pnml
from pyomo_decomp.petri.writer import write_pnml

__all__ = [
    "Certificate",
    "CycleTime",
    "Finding",
    "PetriNet",
    "bound_certificate",
    "check_boundedness",
    "check_deadlock",
    "check_liveness",
    "check_reachability",
    "cycle_time",
    "draw",
    "enabled",
    "fire",
    "firing_plan",
    "firing_schedule",
    "implicit_places",
    "makespan_plan",
    "place_bound",
    "place_invariants",
    "read_pnml",
    "remove_implicit_places",
    "semiflow",
    "throughput_bounds",
    "transition_invariants",
    "write_pnml",
]
