"""The parts of a plant that the lot search plans one at a time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.problem import Mask
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.families import families_of


@dataclass(frozen=True, eq=False)
class Group:
    items: list[str]
    #: Its own columns; and those together with its components' columns and the columns of no item.
    own: Mask
    free: Mask


class Grouping:
    """A product's copies at all sites and in all scenarios stay together."""

    def __init__(self, arrays: ModelArrays, integer: Mask) -> None:
        self._arrays, self._integer, plant = arrays, integer, arrays.plant
        counts = np.bincount(arrays.owner + 1, integer, len(plant.products) + 1)[1:]
        self._sizes = {product: counts[arrays.positions_of(items)].sum() for product, items in plant.pools.items()}

        def products(lines: dict[str, dict[str, float]], items: list[str]) -> list[str]:
            return list(dict.fromkeys(plant.places[each].name for name in items for each in lines[name]))

        self._components = {product: products(plant.components, items) for product, items in plant.pools.items()}
        self._parents = {product: products(plant.parents, items) for product, items in plant.pools.items()}

    def levels(self) -> dict[str, int]:
        """Return each item's depth in the bill of materials."""
        plant, depths = self._arrays.plant, dict[str, int]()
        for product in plant.pools:
            depths[product] = 1 + max((depths[parent] for parent in self._parents[product]), default=-1)
        return {name: depths[place.name] for name, place in plant.places.items()}

    def partition(self, size: float) -> list[Group]:
        """Return groups of about so many integers, parents first. A family of up to twice as many stays together."""
        plant, families = self._arrays.plant, defaultdict(list)
        family_of = families_of(plant)
        for product, items in plant.pools.items():
            families[family_of[items[0]]].append(product)
        groups: list[list[str]] = []
        total = math.inf
        for members in families.values():
            is_large = sum(map(self._sizes.__getitem__, members)) > 2 * size
            for products in [[each] for each in members] if is_large else [members]:
                if total >= size:
                    groups.append([])
                    total = 0
                groups[-1] += products
                total += sum(map(self._sizes.__getitem__, products))
        found = [self._group(products) for products in groups]
        # Changeovers, and integers that a user has added, go with the first group.
        found[0].own[(self._arrays.owner < 0) & self._integer] = True
        return [group for group in found if (group.own & self._integer).any()]

    def neighbourhoods(self, random: np.random.Generator, size: int) -> Iterator[Group]:
        """Yield a group of related products around each product. `own` has about so many integers in a few periods."""
        arrays, plant = self._arrays, self._arrays.plant
        seeds, count = [product for product, own in self._sizes.items() if own], len(plant.periods)
        for seed in (seeds[at] for at in random.permutation(len(seeds))):
            width = min(count, int(random.choice([4, 6, 8, 12])))
            products = self._grown(random, seed, size * count / width)
            group, first = self._group(products), random.integers(count - width + 1)
            machines = {each.machine for name in group.items for each in plant.operations[name]} & set(
                plant.changeovers
            )
            own = group.own | arrays.is_owned_by((), machines)
            yield Group(group.items, own & (arrays.period >= first) & (arrays.period < first + width), group.free)

    def _grown(self, random: np.random.Generator, seed: str, size: float) -> list[str]:
        """Grow a set of products along the bill of materials, and at times through a shared machine."""
        plant, products = self._arrays.plant, [seed]
        for _ in range(30):
            if sum(map(self._sizes.__getitem__, products)) >= size:
                break
            product = products[random.integers(len(products))]
            near = self._components[product] + self._parents[product]
            if not near or random.random() < 0.25:
                machines = [each.machine for name in plant.pools[product] for each in plant.operations[name]]
                near = near + [plant.places[each.product].name for machine in machines for each in plant.users[machine]]
            if near and (added := near[random.integers(len(near))]) not in products:
                products.append(added)
        return products

    def _group(self, products: list[str]) -> Group:
        below = list(products)
        for product in below:
            below += [each for each in self._components[product] if each not in below]
        arrays, items = self._arrays, self._items(products)
        return Group(items, arrays.is_owned_by(items), arrays.is_owned_by(self._items(below)) | (arrays.owner < 0))

    def _items(self, products: Iterable[str]) -> list[str]:
        return [name for product in products for name in self._arrays.plant.pools[product]]
