"""Petri nets: PNML files, analyses by linear programming with exact certificates, and optimal firing plans.

The names in `__all__` are the public interface. The modules beneath may change in any release.
"""

from pyomo_decomp.petri.behaviour import check_liveness, check_reachability
from pyomo_decomp.petri.bounds import bound_certificate, check_boundedness, place_bound, semiflow
from pyomo_decomp.petri.drawing import draw
from pyomo_decomp.petri.findings import Certificate, Finding
from pyomo_decomp.petri.implicit import implicit_places, remove_implicit_places
from pyomo_decomp.petri.net import PetriNet
from pyomo_decomp.petri.plans import firing_plan
from pyomo_decomp.petri.reader import read_pnml
from pyomo_decomp.petri.writer import write_pnml

__all__ = [
    "Certificate",
    "Finding",
    "PetriNet",
    "bound_certificate",
    "check_boundedness",
    "check_liveness",
    "check_reachability",
    "draw",
    "firing_plan",
    "implicit_places",
    "place_bound",
    "read_pnml",
    "remove_implicit_places",
    "semiflow",
    "write_pnml",
]
