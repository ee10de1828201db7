"""A planning model as arrays, with the way from its Pyomo components to their rows and columns."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_decomp.core.problem import Indices, LabelledProblem, Mask, Vector
from pyomo_decomp.planning.capacities import MACHINE_VARIABLES
from pyomo_decomp.planning.lots import all_switches
from pyomo_decomp.planning.plant import Plant


class ModelArrays:
    """A fixed variable has no column, and a deactivated constraint has no row."""

    def __init__(self, plant: Plant, labelled: LabelledProblem) -> None:
        self.plant, self.labelled, self.problem = plant, labelled, labelled.problem
        self.model: Any = labelled.model
        self._rows = {id(row): at for at, row in enumerate(labelled.constraints)}
        self._columns = {id(variable): at for at, variable in enumerate(labelled.variables)}
        self._items = {name: at for at, name in enumerate(plant.top_down)}
        self._machines = {name: at for at, name in enumerate(plant.users)}
        self._families: dict[str, int] = {}
        #: For each column, the positions of its item and its machine (or -1) and of its period; a number for its
        #: component; and a number that it shares with the same variable in the other periods.
        self.owner, self.machine, self.period, self._family, self.series = self._places()
        #: The columns that belong to no item and no machine, because the user has added them.
        self.is_foreign = (self.owner < 0) & (self.machine < 0)
        #: The columns that count units, which are integers for a product with `whole_units`.
        self.is_unit = self.is_of("make", "buy", "ship", "assign")

    def _places(self) -> Indices:
        places, series, periods = [], dict[object, int](), self.plant.position
        for variable in self.labelled.variables:
            # The binaries that the solver adds for SOS constraints are no Pyomo variables.
            index = variable.index() if hasattr(variable, "index") else None
            if isinstance(index, tuple) and index[-1] in periods and variable.parent_block() is self.model:
                name = variable.parent_component().local_name
                is_machines = name in MACHINE_VARIABLES
                owners = (-1, self._machines[index[0]]) if is_machines else (self._items.get(index[0], -1), -1)
                family = self._families.setdefault(name, len(self._families))
                places.append((*owners, periods[index[-1]], family, series.setdefault((name, index[:-1]), len(series))))
            else:
                places.append((-1, -1, 0, -1, series.setdefault(id(variable), len(series))))
        return np.array(places, dtype=int).reshape(-1, 5).T

    def is_of(self, *names: str) -> Mask:
        """Return which columns belong to the components with these names."""
        return np.isin(self._family, [self._families[name] for name in names if name in self._families])

    def positions_of(self, items: Iterable[str]) -> list[int]:
        return [self._items[name] for name in items]

    def is_owned_by(self, items: Iterable[str], machines: Iterable[str] = ()) -> Mask:
        is_of_machine = np.isin(self.machine, [self._machines[name] for name in machines])
        return np.isin(self.owner, self.positions_of(items)) | is_of_machine

    def row(self, constraint: Any) -> int | None:
        return self._rows.get(id(constraint))

    def column(self, variable: Any) -> int | None:
        return self._columns.get(id(variable))

    def rows(self, constraints: Iterable[Any]) -> Indices:
        return np.array([at for at in map(self.row, constraints) if at is not None], dtype=int)

    def columns(self, variables: Iterable[Any]) -> Indices:
        return np.array([at for at in map(self.column, variables) if at is not None], dtype=int)

    @cached_property
    def switches(self) -> Indices:
        """Three rows: the column of each set-up or order binary, that of its quantity, and the row that links them."""
        found = []
        for switches in all_switches(self.plant):
            quantity, link = self.model.component(switches.quantity), self.model.component(switches.link)
            for key, binary in self.model.component(switches.binary).items():
                places = self.column(binary), self.column(quantity[key]), self.row(link[key])
                if None not in places:
                    found.append(places)
        return np.array(found, dtype=int).reshape(-1, 3).T

    def load(self, point: Vector) -> None:
        load_values(self.labelled, point)


def load_values(labelled: LabelledProblem, point: Vector) -> None:
    for variable, number in zip(labelled.variables, (point + 0.0).tolist(), strict=True):
        variable.set_value(number, skip_validation=True)
