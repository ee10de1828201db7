"""The product families, which are the model's blocks."""

import networkx as nx

from pyomo_decomp.planning.plant import Plant

#: Products that share made parts are one family, unless it would have more than this share of all products.
LARGEST_SHARE = 0.5


def families_of(plant: Plant) -> dict[str, str]:
    """For each product, the name of its family: the one that it is given, or that of the family's first product."""
    families = {name: each.family for name, each in plant.products.items() if each.family is not None}
    if not families and plant.data.bom:
        position = {name: at for at, name in enumerate(plant.top_down)}
        links = nx.Graph((parent, name) for name, own in plant.parents.items() if plant.steps[name] for parent in own)
        for members in nx.connected_components(links):
            if len(members) <= LARGEST_SHARE * len(plant.products):
                families |= dict.fromkeys(members, min(members, key=position.__getitem__))
    for name in plant.top_down:
        users = {families[parent] for parent in plant.parents[name]}
        families.setdefault(name, users.pop() if len(users) == 1 else name)
    # Transfers and common periods tie the copies of a product together.
    return {name: families[plant.pools[plant.places[name].name][0]] for name in families}
